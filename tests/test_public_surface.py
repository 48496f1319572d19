"""What a release makes public stays public. A line of ``public-surface.txt`` may gain optional
arguments or fields at its end, and new lines may come; nothing may go or change its default.
"""

import runpy
from pathlib import Path

import typer

from seqdesign import registry
from seqdesign.cli._commands import app
from seqdesign.ledger import Keys

HERE = Path(__file__).parent
API = runpy.run_path(str(HERE.parent / "docs/api.py"))


def surface():
    for title, values in API["sections"]().items():
        for name, value in values.items():
            yield API["signature"](f"{title}.{name}", value, title == "Results")
            for member, method in API["members"](value).items():
                yield API["signature"](f"{title}.{name}.{member}", method)
    for name, command in typer.main.get_command(app).commands.items():
        yield " ".join(["command", name, *("|".join(p.opts) for p in command.params)])
    yield from (f"key {key}" for key in Keys.model_fields)
    for kind in registry.GROUPS:
        ours = [e for e in registry.entries(kind) if registry.package_of(e) == "seqdesign"]
        yield from (f"{kind} {entry.name}" for entry in ours)


def test_the_public_surface_is_exactly_the_pinned_one():
    assert sorted(surface()) == (HERE / "public-surface.txt").read_text().splitlines()


def test_the_reference_is_that_of_the_docstrings():
    written = (HERE.parent / "docs/api.md").read_text(encoding="utf-8")
    assert written == "\n\n".join(API["blocks"]()) + "\n", "Run: make api"
