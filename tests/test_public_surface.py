"""What the README and the hand-written pages show keeps working, with the types that it returns.

``public-surface.txt`` pins those names with their signatures. Nothing that the pages show may go or
change its default; any other argument or field may. After a change that keeps to that rule, run
``python tests/test_public_surface.py > tests/public-surface.txt``.
"""

import runpy
from pathlib import Path

import typer

from seqdesign import registry
from seqdesign.cli._commands import app
from seqdesign.config import KEYS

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
    yield from (f"key {key}" for key in KEYS)
    for kind in registry.GROUPS:
        ours = [e for e in registry.entries(kind) if registry.package_of(e) == "seqdesign"]
        yield from (f"{kind} {entry.name}" for entry in ours)


def test_the_public_surface_is_exactly_the_pinned_one():
    assert sorted(surface()) == (HERE / "public-surface.txt").read_text().splitlines()


def test_the_reference_is_that_of_the_docstrings():
    written = (HERE.parent / "docs/api.md").read_text(encoding="utf-8")
    assert written == "\n\n".join(API["blocks"]()) + "\n", "Run: make api"


def test_each_public_name_is_shown_or_is_returned_or_raised():
    sections = API["sections"]()
    del sections["Results"]
    values = {name: value for section in sections.values() for name, value in section.items()}
    raised = {n for n, v in values.items() if isinstance(v, type) and issubclass(v, Exception)}
    plots = {name for name in values if name.startswith("plot_")}  # The manual shows the prefix.
    returned = {"Comparison", "CurveEmulator", "CurvePrediction", "Prediction", "Quality"}
    returned |= {"Domain", "OutputScale"}
    assert values.keys() - API["SHOWN"] - raised - plots == returned


if __name__ == "__main__":
    print("\n".join(sorted(surface())))
