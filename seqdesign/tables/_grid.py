"""A file's rows of cells, in one of the ways that it could be split, and its header among them."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

from seqdesign._errors import InputError
from seqdesign.tables._labels import Header, label
from seqdesign.tables._preamble import with_header

_HEADER_SEARCH_ROWS = 200
# Programs such as NumPy and COMSOL write the header as a comment.
MARKER = re.compile(r"\s*([#%!*]+|//)\s*")
_WORD = re.compile(r'"[^"]*"|\S+')
NAME_AND_UNIT = re.compile(r'"[^"]*"|\S+(?: ?[\[(][^\])]*[\])])?')
PHRASE = re.compile(r"\S+(?: \S+)*")

Row = Sequence[Any]


@dataclass(frozen=True)
class Wanted:
    """What to look for: the ``inputs``, ``others`` that may be there, and folded categories."""

    inputs: Sequence[str]
    others: Sequence[str] = ()
    categories: frozenset[str] = frozenset()

    @property
    def names(self) -> list[str]:
        return [*self.inputs, *self.others]


@dataclass
class Grid:
    """Rows of cells, numbered from 1. ``delimiter`` is empty for a worksheet."""

    source: str
    delimiter: str
    rows: list[Row]
    wanted: Wanted
    has_quoted_starts: bool = False

    @cached_property
    def header_row(self) -> int:
        """The place of the row that looks most like the header."""
        places = range(min(len(self.rows), _HEADER_SEARCH_ROWS))
        return max(places, key=self._fit_of, default=0)

    @cached_property
    def fit(self) -> tuple[int, int, int]:
        """How many inputs and other names the header has, and whether it has several columns."""
        return self._fit_of(self.header_row) if self.rows else (0, 0, -1)

    @cached_property
    def header(self) -> list[str]:
        return self._labels(self.header_row)

    def body(self) -> Iterator[tuple[int, Row]]:
        """The rows after the header, by number."""
        return islice(enumerate(self.rows, 1), self.header_row + 1, None)

    def is_data(self, number: int) -> bool:
        """Whether the row of this number is known to be no comment, rule or row of units."""
        return False

    def aligned(self, number: int, row: Row) -> Row:
        """A row of data, with each cell in its column."""
        return row[1:] if self._has_row_names else row

    @cached_property
    def _has_row_names(self) -> bool:
        """R puts them in a first column that the header lacks. They differ, and are no decimals."""
        rows = [row for _, row in self.body() if row]
        if not (self.delimiter and rows and all(len(r) == len(self.header) + 1 for r in rows)):
            return False
        names = [row[0] for row in rows]
        is_counted = any(names == [str(k + first) for k in range(len(rows))] for first in (0, 1))
        is_text = not any(re.fullmatch(r"[-+\d.,eE\s]*", name) for name in names)
        is_named = (is_counted and len(rows) > 1) or is_text or self.has_quoted_starts
        named = max((k for k, name in enumerate(self.header, 1) if name), default=0)
        return is_named and len({*names}) == len(rows) and any(label(row[named]) for row in rows)

    def _labels(self, place: int) -> list[str]:
        found = list(map(label, self.rows[place]))
        if (
            found
            and self.delimiter
            and found[0] not in self.wanted.names
            and (marker := MARKER.match(found[0]))
        ):
            found[0] = found[0][marker.end() :].strip('"')
        return found

    def _fit_of(self, place: int) -> tuple[int, int, int]:
        labels = self._labels(place)
        if not any(labels):
            return 0, 0, -1
        header = Header(labels)
        inputs, others = (
            sum(bool(header.positions(name)) for name in names)
            for names in (self.wanted.inputs, self.wanted.others)
        )
        # With no name found, the first row split into columns makes the best message.
        return inputs, others, int(sum(map(bool, labels)) > 1 and self.delimiter != " ")


class Spaced(Grid):
    """Columns with spaces between them. A blank cell shows only by where the others stand."""

    def __init__(self, source: str, text: str, wanted: Wanted, name: re.Pattern[str]) -> None:
        self._lines, self._name = text.expandtabs().split("\n"), name
        super().__init__(source, " ", [_cells(line) for line in self._lines], wanted, _is_r(text))

    def aligned(self, number: int, row: Row) -> Row:
        if len(row) == len(self.header):
            return row
        if self._has_row_names:
            return row[1:]
        columns = self._columns(number)
        if len(row) > len(self.header) or columns is None or not self._is_aligned:
            raise InputError(
                f"{self.source}, row {number} has {len(row)} cells under a header of "
                f"{len(self.header)}, so it is not clear which is which. Write NA for a missing "
                "result, or save the table as CSV."
            )
        cells = dict(zip(columns, row, strict=True))
        return [cells.get(column) for column in range(len(self.header))]

    @cached_property
    def _is_aligned(self) -> bool:
        whole = [
            n for n, row in self.body() if len(row) == len(self.header) and not MARKER.match(row[0])
        ]
        return all(self._columns(number) is not None for number in whole)

    def _columns(self, number: int) -> list[int] | None:
        """For each cell, the one name that it stands under; None if that is not plain."""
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

    @cached_property
    def _names(self) -> list[re.Match[str]]:
        return self._names_at(self.header_row)

    def _names_at(self, place: int) -> list[re.Match[str]]:
        line = self._lines[place]
        marker = None if line.lstrip().startswith(tuple(self.wanted.names)) else MARKER.match(line)
        return list(self._name.finditer(line, marker.end() if marker else 0))

    def _labels(self, place: int) -> list[str]:
        return [label(name[0].strip('"')) for name in self._names_at(place)]

    @property
    def is_even(self) -> bool:
        """Whether some row has as many cells as the header."""
        return any(len(row) == len(self.header) for _, row in self.body())


def text_grid(source: str, text: str, wanted: Wanted) -> Grid:
    """The way of splitting ``text`` whose header fits best, if need be from its preamble."""
    grid = _split(source, text, wanted)
    if (other := with_header(text)) is None:
        return grid
    return max(_split(source, other, wanted), grid, key=lambda each: each.fit[:2])


def _split(source: str, text: str, wanted: Wanted) -> Grid:
    head = "\n".join(text[: 2**22].split("\n")[: _HEADER_SEARCH_ROWS + 20])
    delimiters = [mark for mark in ",;\t|" if mark in head or mark == ","]
    delimited = max(
        (_delimited(source, head, mark, wanted) for mark in delimiters), key=lambda g: g.fit
    )
    fits = {name: Spaced(source, head, wanted, name) for name in (NAME_AND_UNIT, PHRASE)}
    name = max(fits, key=lambda name: (fits[name].fit, fits[name].is_even))
    if fits[name].fit > delimited.fit:
        return Spaced(source, text, wanted, name)
    return _delimited(source, text, delimited.delimiter, wanted)


def _delimited(source: str, text: str, delimiter: str, wanted: Wanted) -> Grid:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return Grid(source, delimiter, list(reader), wanted, _is_r(text))
    except csv.Error as error:
        raise InputError(f"{source}, row {reader.line_num}: {error}.") from error


def _is_r(text: str) -> bool:
    """Whether the header and the row under it start with quoted text, as R's do."""
    return bool(re.match(r'".*\n"[^"\n]*"[^"]', text))


def _cells(line: str) -> list[str]:
    words = [word.strip('"') for word in _WORD.findall(line)]
    return words[: words.index("#", 1)] if "#" in words[1:] else words
