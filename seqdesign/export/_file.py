"""Write the standalone module with one study's values in it."""

import inspect
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from seqdesign._files import write_file
from seqdesign.space import reduced

_TEMPLATE = Path(__file__).with_name("_standalone.py")
_FIRST_LINE = b'"""A model of a simulator, fitted by seqdesign.'
# A subclass of Part, down to the two blank lines that end it.
_PART = re.compile(r"^class (?P<name>\w+)\(Part\):.*?\n\n\n", re.DOTALL | re.MULTILINE)


def write_model(data: Mapping[str, Any], path: str | os.PathLike) -> Path:
    """Write the module. A file that is no earlier export is left alone: it may be the simulator."""
    text = _laid_out(data)
    # Without an apostrophe in the data, no name can end the string that holds it.
    literal = "r'''" + text.replace("'", r"\u0027") + "'''"
    source = _with_only({*re.findall(r'"part": "(\w+)"', text)}).replace('"{}"', literal)
    return write_file(path, source, re.compile(_FIRST_LINE).match)


def _with_only(parts: set[str]) -> str:
    """The template, less the kinds of part that this study does not use.

    A formula needs the module that reduces curves, whose text stands in for its import.
    """
    source = re.sub(r"from seqdesign\.space import .*\n\n", "", _TEMPLATE.read_text("utf-8"))
    if "Composite" in parts:
        reductions = Path(inspect.getfile(inspect.unwrap(reduced))).read_text("utf-8")
        source = source.replace("\nDATA = ", f"\n{reductions}\n\nDATA = ")
    return _PART.sub(lambda found: found[0] if found["name"] in parts else "", source)


def _laid_out(value: Any, indent: str = "\n") -> str:
    """JSON with a line for each name, and each array on one line."""
    inner = f"{indent} "
    if isinstance(value, dict) and value and not isinstance(value.get("array"), list):
        items = (f"{inner}{json.dumps(key)}: {_laid_out(v, inner)}" for key, v in value.items())
        return f"{{{','.join(items)}{indent}}}"
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        return f"[{', '.join(_laid_out(item, indent) for item in value)}]"
    return json.dumps(value)
