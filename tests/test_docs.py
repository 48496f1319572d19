import re
from pathlib import Path

import pytest

from seqdesign import registry

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])}


@pytest.mark.parametrize("name", PAGES)
@pytest.mark.slow
def test_the_examples_run_and_the_links_lead_somewhere(name, tmp_path, monkeypatch):
    text = PAGES[name].read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {"__name__": "page"})
    for link, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        target = PAGES[name].parent / (link or name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_criterion_is_in_the_table():
    table = PAGES["criteria.md"].read_text(encoding="utf-8")
    assert [e.name for e in registry.entries("criterion") if f"`{e.name}`" not in table] == []
