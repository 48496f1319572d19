"""How a table's labels are compared with the names that a study knows."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from seqdesign.tables._curve import in_curves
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

    def __init__(self, labels: Iterable[str]) -> None:
        self._labels = list(labels)
        self._exact, self._folded = defaultdict(list), defaultdict(list)
        for position, name in enumerate(self._labels):
            self._exact[name].append(position)
            self._folded[fold(name)].append(position)

    def positions(self, name: str) -> list[int]:
        """The columns that have this name: exactly; or else in any case; or else beside a unit."""
        found = self._exact.get(name) or self._folded.get(fold(name))
        return found or (self._bare.positions(name) if self._bare else [])

    def columns_of(self, names: Iterable[str]) -> set[int]:
        """The `positions` of all these names."""
        return {position for name in names for position in self.positions(name)}

    def count(self, names: Iterable[str]) -> int:
        """How many of these names have a column."""
        return sum(bool(self.positions(name)) for name in names)

    @cached_property
    def _bare(self) -> "Header | None":
        """The header without its units, if it has any."""
        of_curves = in_curves(self._labels)
        bare = [name if name in of_curves else without_unit(name) for name in self._labels]
        return None if bare == self._labels else Header(bare)
