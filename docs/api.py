"""Print the API reference, from the docstrings. ``make api`` writes it to ``api.md``."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol

import seqdesign as sd

# Users get these from a study, and never make or import them.
RESULTS = {
    "goals._contour_estimate": "ContourEstimate MultiContourEstimate ContourError",
    "goals._sets": "ConservativeSet",
    "goals._region": "RegionEstimate RegionError",
    "goals._surface": "SurfaceEstimate SurfaceError",
    "goals._optimum": "OptimumEstimate OptimumError",
    "goals._tails": "TailEstimate TailError",
    "goals._robust": "RobustEstimate RobustError",
    "study._findings": "Integral Sensitivity",
    "store": "Told",
    "analysis": "Diagnostics",
}
# A goal is given these, and never makes them.
GIVEN = (
    sd.goals.CurveEmulator,
    sd.goals.Domain,
    sd.goals.Emulator,
    sd.goals.Evidence,
    sd.goals.OutputScale,
)
INTRODUCTION = """# API reference

This page is made from the docstrings by `make api`. It lists the names that the README and the
other pages show, and the types that they return or raise. What those pages show stays supported, as
do the commands, the study file's keys and the registered names. Everything else may change. Models
and criteria also have the methods of their BoTorch and GPyTorch base classes.
"""


def shown_names() -> set[str]:
    """Every word in the code of the README, and of the hand-written pages that are for users."""
    docs = Path(__file__).parent
    pages = [
        page for page in docs.glob("*.md") if page.stem not in ("api", "architecture", "internals")
    ]
    texts = [page.read_text(encoding="utf-8") for page in [*pages, docs.parent / "README.md"]]
    spans = [span for text in texts for span in re.findall(r"(?s)(`+)(.+?)\1", text)]
    return {word for _, code in spans for word in re.findall(r"\w+", code)}


SHOWN = shown_names()


def sections() -> dict[str, dict[str, Any]]:
    """Every public class and function, by its module and its name."""
    top = {name: getattr(sd, name) for name in sd.__all__}
    modules = [sd, *filter(inspect.ismodule, top.values())]
    found = {m.__name__: {name: getattr(m, name) for name in m.__all__} for m in modules}
    first = sorted(top, key=lambda name: (name != "Study", name != "Space", "Error" in name))
    found["seqdesign"] = {name: top[name] for name in first if callable(top[name])}
    found["Results"] = {
        name: getattr(import_module(f"seqdesign.{module}"), name)
        for module, names in RESULTS.items()
        for name in names.split()
    }
    return found


def members(owner: Any) -> dict[str, Any]:
    """A class's own documented methods and properties, as far as the manual shows their names."""
    if not inspect.isclass(owner):
        return {}
    ours = [base for base in owner.__mro__[::-1] if base.__module__.startswith("seqdesign")]
    ours = [base for base in ours if base is owner or base is not sd.Goal]  # Its hooks stand once.
    found = {name: value for base in ours for name, value in vars(base).items()}
    return {
        name: value
        for name, value in found.items()
        if name in SHOWN
        and name[0] != "_"
        and name not in ("forward", "log_forward")
        and (inspect.isfunction(value) or isinstance(value, property))
        and value.__doc__
        and ":meta private:" not in value.__doc__
    }


def signature(name: str, value: Any, is_result: bool = False) -> str:
    """How it is called, without annotations; or for a result, its fields."""
    if is_result:
        return f"{name}: {', '.join(f.name for f in dataclasses.fields(value) if f.name[0] != '_')}"
    is_class = inspect.isclass(value)
    is_never_made = is_class and (
        issubclass(value, Exception) or Protocol in value.__bases__ or value in GIVEN
    )
    if isinstance(value, property) or is_never_made:
        return name
    given = inspect.signature(value).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in given if p.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def markdown(docstring: str) -> str:
    """Google-style sections as lists, and examples as code."""

    def section(match: re.Match[str]) -> str:
        title, body = match[1], textwrap.dedent(match[2])
        if title == "Example":
            return f"```pycon\n{body.rstrip()}\n```\n"
        return f"{title}:\n\n" + re.sub(r"(?m)^(\S+):", r"- `\1`:", body).replace("\n    ", "\n  ")

    text = inspect.cleandoc(docstring).replace("``", "`")
    return re.sub(r"(?m)^(\w+):\n((?:    .*\n)+)", section, text + "\n").strip()


def blocks() -> Iterator[str]:
    """The page, a paragraph at a time."""
    yield INTRODUCTION.strip()
    for title, values in sections().items():
        yield f"## {title}"
        for name, value in values.items():
            call = signature(name, value, title == "Results")
            yield f"### {name}"
            if call != name:
                yield f"```py\n{textwrap.fill(call, 96, subsequent_indent='    ')}\n```"
            yield markdown(value.__doc__)
            for member, method in members(value).items():
                yield f"**`{signature(f'{name}.{member}', method)}`**"
                yield markdown(method.__doc__)


if __name__ == "__main__":
    print("\n\n".join(blocks()))
