"""How a table's labels are compared with the names that a study knows."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from seqdesign.tables._text import FORMULA_STARTS

_UNIT = re.compile(r"\s*(\[[^\[\]]*\]|\(.*\))$|(\s+/|,)\s+\S+$")


def label(cell: Any) -> str:
    """A cell as text, less the apostrophe that `to_csv` puts before a would-be formula."""
    text = "" if cell is None else str(cell).strip()
    return text[1:] if text.startswith("'") and text[1:].startswith(FORMULA_STARTS) else text


def fold(name: str) -> str:
    """The same in any letter case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).split()).casefold()


def without_unit(name: str) -> str:
    """From "load [kN]", "load (kN)", "load / kN" or "load, kN" to "load"."""
    return _UNIT.sub("", name.strip())


def positions(header: Sequence[str], name: str) -> list[int]:
    """The columns that have this name: exactly; or else in any case; or else beside a unit."""
    for form in (str, fold):
        if found := [k for k, column in enumerate(header) if form(column) == form(name)]:
            return found
    bare = list(map(without_unit, header))
    return [] if bare == list(header) else positions(bare, name)
