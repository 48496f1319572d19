"""How a table's labels are compared with the names that a study knows."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

from seqdesign.tables._curve import curve_columns
from seqdesign.tables._text import FORMULA_STARTS

_UNIT = re.compile(r"\s*(\[[^\[\]]*\]|\(.*\))$|(\s+/|,)\s+\S+$")


def label(cell: Any) -> str:
    """A cell as text, less the apostrophe that `to_csv` puts before a would-be formula."""
    text = "" if cell is None else str(cell).strip()
    return text[1:] if text.startswith("'") and text[1:].startswith(FORMULA_STARTS) else text


def fold(name: str) -> str:
    """``name`` in a normal form, for comparing names in any letter case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).split()).casefold()


def without_unit(name: str) -> str:
    """From "load [kN]", "load (kN)", "load / kN" or "load, kN" to "load"."""
    return _UNIT.sub("", name.strip())


def unit_of(name: str) -> str:
    """What `without_unit` takes away, less its brackets."""
    unit = name.strip().removeprefix(without_unit(name)).strip()
    return unit[1:-1].strip() if unit.startswith(("[", "(")) else unit[1:].strip()


class Header:
    """A table's labels, in which a name is found at once however many there are."""

    def __init__(self, labels: Sequence[str]) -> None:
        self._labels = list(labels)

    def positions(self, name: str) -> list[int]:
        """The columns that have this name: exactly; or else in any case; or else beside a unit."""
        found = self._exact.get(name) or self._folded.get(fold(name))
        return found or (self._bare.positions(name) if self._bare else [])

    @cached_property
    def _exact(self) -> dict[str, list[int]]:
        return _by_label(self._labels)

    @cached_property
    def _folded(self) -> dict[str, list[int]]:
        return _by_label(map(fold, self._labels))

    @cached_property
    def _bare(self) -> "Header | None":
        of_curves = {c for own in curve_columns(tuple(self._labels)).values() for c in own}
        bare = [name if name in of_curves else without_unit(name) for name in self._labels]
        return None if bare == self._labels else Header(bare)


def positions(header: Sequence[str], name: str) -> list[int]:
    """`Header.positions`, for one name."""
    return Header(header).positions(name)


def _by_label(labels: Iterable[str]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for position, name in enumerate(labels):
        found.setdefault(name, []).append(position)
    return found
