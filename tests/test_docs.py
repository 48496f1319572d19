import re
from pathlib import Path

import pytest

from seqdesign import registry

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


@pytest.mark.parametrize("name", PAGES)
def test_the_examples_run_and_the_links_lead_somewhere(name, tmp_path, monkeypatch):
    text = PAGES[name].read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {"__name__": "page"})
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (PAGES[name].parent / link).exists()


def test_every_criterion_is_in_the_table():
    table = PAGES["criteria.md"].read_text(encoding="utf-8")
    assert [e.name for e in registry.entries("criterion") if f"`{e.name}`" not in table] == []
