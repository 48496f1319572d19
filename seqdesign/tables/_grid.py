"""A file's rows of cells, in one of the ways that it could be split, and its header among them."""

import csv
import io
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from seqdesign._errors import InputError
from seqdesign.tables._labels import Header, label
from seqdesign.tables._preamble import with_header

_HEADER_SEARCH_ROWS = 200
# Programs such as NumPy and COMSOL write the header as a comment.
MARKER = re.compile(r"\s*([#%!*]+|//)\s*")
_WORD = re.compile(r'"[^"]*"|\S+')
# The two ways to find names in a line with spaces between its columns.
NAME_AND_UNIT = re.compile(r'"[^"]*"|\S+(?: ?[\[(][^\])]*[\])])?')
PHRASE = re.compile(r"\S+(?: \S+)*")
# R starts both the header and the row under it with quoted text.
_QUOTED_STARTS = re.compile(r'".*\n"[^"\n]*"[^"]')

Row = Sequence[Any]


@dataclass(frozen=True)
class Wanted:
    """What to look for: the ``inputs``, ``others`` that may be there, and folded categories."""

    inputs: Sequence[str]
    others: Sequence[str] = ()
    categories: Collection[str] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return *self.inputs, *self.others


@dataclass
class Grid:
    """Rows of cells, under the one that looks most like a header.

    Attributes:
        delimiter: Empty for a worksheet.
        text: What the rows were split from.
        header: The names of the columns.
        body: The rows under the header, by their numbers from 1.
        known_data: The numbers of the rows that are surely no comment, rule or row of units.
        fit: How many inputs and other wanted names the header has; and 1 if it has several
            columns, or -1 if the file is empty.
    """

    source: str
    delimiter: str
    rows: list[Row]
    wanted: Wanted
    text: str = ""
    known_data: Collection[int] = ()

    def __post_init__(self) -> None:
        self.rows = self.rows or [[]]
        fits = [self._fit_of(place) for place, _ in enumerate(self.rows[:_HEADER_SEARCH_ROWS])]
        self.fit = max(fits)
        self._header_row = place = fits.index(self.fit)
        self.header = self._labels(place)
        self.body = dict(enumerate(self.rows[place + 1 :], place + 2))

    def aligned(self, number: int, row: Row) -> Row:
        """A row of data, with each cell in its column."""
        return row[1:] if self._has_row_names else row

    @cached_property
    def _has_row_names(self) -> bool:
        """Whether there is a first column that the header lacks, as R writes its row names.

        Such names differ from each other, and are no decimals.
        """
        rows = list(filter(None, self.body.values()))
        if not self.delimiter or set(map(len, rows)) != {len(self.header) + 1}:
            return False
        names = [row[0] for row in rows]
        is_counted = any(names == [str(k + first) for k in range(len(rows))] for first in (0, 1))
        is_text = not any(re.fullmatch(r"[-+\d.,eE\s]*", name) for name in names)
        is_named = (is_counted and len(rows) > 1) or is_text or _QUOTED_STARTS.match(self.text)
        last = len(trimmed(self.header))
        return bool(is_named) and len({*names}) == len(rows) and any(label(r[last]) for r in rows)

    def _labels(self, place: int) -> list[str]:
        """The names that a row would give the columns."""
        found = list(map(label, self.rows[place]))
        marker = found and self.delimiter and MARKER.match(found[0])
        if marker and found[0] not in self.wanted.names:
            found[0] = found[0][marker.end() :].strip('"')
        return found

    def _fit_of(self, place: int) -> tuple[int, int, int]:
        labels = self._labels(place)
        if not any(labels):
            return 0, 0, -1
        # With no name found, the first row split into columns makes the best message.
        has_columns = sum(map(bool, labels)) > 1 and self.delimiter != " "
        header = Header(labels)
        return header.count(self.wanted.inputs), header.count(self.wanted.others), has_columns


class Spaced(Grid):
    """Columns with spaces between them. A blank cell shows only by where the others stand."""

    def __init__(self, source: str, text: str, wanted: Wanted, name: re.Pattern[str]) -> None:
        self._lines, self._name = text.expandtabs().split("\n"), name
        super().__init__(source, " ", list(map(_cells, self._lines)), wanted, text)
        self._names = self._names_at(self._header_row)

    def aligned(self, number: int, row: Row) -> Row:
        width = len(self.header)
        if len(row) == width or self._has_row_names:
            return row[-width:]
        columns = self._columns(number)
        if len(row) > width or columns is None or not self._is_aligned:
            raise InputError(
                f"{self.source}, row {number} has {len(row)} cells under a header of {width}, so "
                "it is not clear which is which. Write NA for a missing result, or save the table "
                "as CSV."
            )
        cells = dict(zip(columns, row, strict=True))
        return [cells.get(column) for column in range(width)]

    @cached_property
    def _is_aligned(self) -> bool:
        """Whether in every whole row, each cell stands under one name."""
        return all(
            self._columns(number)
            for number, row in self.body.items()
            if len(row) == len(self.header) and not MARKER.match(row[0])
        )

    def _columns(self, number: int) -> list[int] | None:
        """For each cell of a row, the one name that it stands under; None if that is not plain."""
        found = []
        for cell in _WORD.finditer(self._lines[number - 1]):
            above = [
                k
                for k, name in enumerate(self._names)
                if name.start() < cell.end() and cell.start() < name.end()
            ]
            if len(above) != 1 or above[0] in found:
                return None
            found += above
        return found

    def _names_at(self, place: int) -> list[re.Match[str]]:
        line = self._lines[place]
        marker = not line.lstrip().startswith(self.wanted.names) and MARKER.match(line)
        return list(self._name.finditer(line, marker.end() if marker else 0))

    def _labels(self, place: int) -> list[str]:
        return [label(name[0].strip('"')) for name in self._names_at(place)]


def text_grid(source: str, text: str, wanted: Wanted) -> Grid:
    """The way of splitting ``text`` whose header fits best, if need be from its preamble."""
    grids = (_split(source, each, wanted) for each in (with_header(text), text) if each is not None)
    return max(grids, key=lambda grid: grid.fit[:2])


def trimmed(row: Row) -> Row:
    """A row without the empty cells at its end."""
    return row[: max((k for k, cell in enumerate(row, 1) if label(cell)), default=0)]


def _split(source: str, text: str, wanted: Wanted) -> Grid:
    """``text`` split in the way that suits its first rows best."""
    head = "\n".join(text[: 2**22].split("\n")[: _HEADER_SEARCH_ROWS + 20])
    marks = [mark for mark in ";\t|" if mark in head]
    ways: list = [",", *marks, NAME_AND_UNIT, PHRASE]
    best = max(ways, key=lambda way: _merit(_grid(source, head, wanted, way)))
    return _grid(source, text, wanted, best)


def _merit(grid: Grid) -> tuple:
    """Among equal fits, a delimiter wins; and then a header as long as some row."""
    return grid.fit, grid.delimiter != " " or len(grid.header) in map(len, grid.body.values())


def _grid(source: str, text: str, wanted: Wanted, way: str | re.Pattern[str]) -> Grid:
    """``text`` split at a delimiter; or at spaces, under the names that a pattern finds."""
    if not isinstance(way, str):
        return Spaced(source, text, wanted, way)
    reader = csv.reader(io.StringIO(text), delimiter=way, skipinitialspace=True)
    try:
        return Grid(source, way, list(reader), wanted, text)
    except csv.Error as error:
        raise InputError(f"{source}, row {reader.line_num}: {error}.") from error


def _cells(line: str) -> Row:
    """The words of a line, up to a comment."""
    words = [word.strip('"') for word in _WORD.findall(line)]
    return words[: words.index("#", 1)] if "#" in words[1:] else words
