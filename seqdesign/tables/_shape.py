"""Finding a table by its rows of numbers, when its column names are unknown or absent."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from itertools import dropwhile
from statistics import mode
from typing import Any

from seqdesign._errors import InputError, quoted
from seqdesign.tables._axis import DATE, TIME, is_date
from seqdesign.tables._grid import MARKER, NAME_AND_UNIT, PHRASE, Grid, Row, Wanted, trimmed
from seqdesign.tables._labels import Header, label
from seqdesign.tables._numbers import is_no_result, rough_number
from seqdesign.tables._preamble import with_header

_SAMPLED_ROWS = 200
_STARTS_AS_NUMBER = re.compile(r"\s*[+-]?\.?\d")
_WORD = re.compile(r"[^\W\d]{3}")
_CELL = re.compile(rf'{DATE.pattern}(?!\S)|"[^"]*"|\S+')
_VECTOR = re.compile(r"\((?=[^()\n]*\d\s+[-+\d])([-+.\deE\s]+)\)")  # As OpenFOAM writes them.
_GLUED = re.compile(r"(\.\d*(?:[eEdD][+-]\d+)?)(?=-\d*\.\d)")  # Fortran's sign fills the gap.


class NumberGrid(Grid):
    """A grid whose data are found first, and whose header is then sought above them.

    The header is a line with a name for each column, which may need another delimiter than the
    numbers. If there is none, the columns are named "1", "2" and so on.
    """

    def __post_init__(self) -> None:
        if len(data := _rows_of_data(self.rows)) < 2:
            raise InputError(f"{self.source} has fewer than two rows of numbers.")
        some = [self.rows[k] for k in _sampled(data)]
        # How many cells a row has, and how many of those are ever filled.
        self._cells = mode(map(len, some))
        self._filled = max(len(trimmed(row[: self._cells])) for row in some)
        start = data[0] - self._is_faulty(data[0] - 1)
        end = data[-1] + 1 + self._is_faulty(data[-1] + 1)
        self.header = self._header_above(start)
        self.known_data = {k + 1 for k in (start, *data)}
        # A solver's remark among the data is skipped, unless it could be a row with a faulty cell.
        self.body = {
            number: row
            for number, row in enumerate(self.rows[start:end], start + 1)
            if number in self.known_data or len(row) == self._cells
        }
        self.fit = 0, 0, 1

    def aligned(self, number: int, row: Row) -> Row:
        if self.text and (len(row) < self._filled or trimmed(row[self._cells :])):
            raise InputError(
                f"{self.source}, row {number} has {len(row)} cells, and the others {self._cells}."
            )
        return row

    def _is_faulty(self, place: int) -> bool:
        """Whether a row just before or after the data is a data row with a faulty cell."""
        if self.delimiter == " " or not 0 < place < len(self.rows):
            return False
        above, row = self.rows[place - 1 : place + 1]
        has_value = any(is_date(cell) or rough_number(cell) is not None for cell in row)
        if not (has_value and len(above) == len(row) == self._cells):
            return False
        return is_no_result(first := label(row[0])) or not MARKER.match(first)

    def _header_above(self, start: int) -> list[str]:
        """Of the lines with a name for each column, the nearest that has most wanted names."""

        def wanted_in(names: list[str]) -> int:
            return Header(names).count(self.wanted.names)

        above = self.rows[:start][::-1][:_SAMPLED_ROWS]
        if self.text:
            lines = self.text.split("\n", start)[:start][::-1][:_SAMPLED_ROWS]
            above = [row for line in lines for row in _ways_to_split(line, self.delimiter)]
        ways = [[label(name).strip('"') for name in trimmed(row)] for row in above]
        ways = [names for names in ways if re.search(r"[^\W\d]", "".join(names))]
        if fits := [names for names in ways if self._filled <= len(names) <= self._cells]:
            return max(fits, key=wanted_in)
        if ways and self.delimiter in (",", ";") and (len(ways[0]) > 1 or wanted_in(ways[0])):
            raise InputError(
                f"{self.source} has {self._filled} columns of numbers under the names "
                f"{quoted(ways[0])}. If its numbers have commas in them, put them in quotes."
            )
        return [str(k + 1) for k in range(self._filled)]


def number_grid(source: str, text: str, wanted: Wanted) -> NumberGrid:
    """Split a text at the delimiter that gives the most rows of numbers."""
    text = _GLUED.sub(r"\1 ", with_header(text) or text)
    text, vectors = _VECTOR.subn(lambda vector: "\t".join(vector[1].split()), text)
    if vectors:
        text = re.sub("[()]", " ", text)
    lines = text.split("\n")

    def sound_rows(mark: str) -> int:
        rows = (_split(line, mark) for line in _sampled(lines))
        return sum(len(row) > 1 and _is_sound(row) for row in rows)

    mark = max([*filter(text.__contains__, ";\t|"), " ", ","], key=sound_rows)
    return NumberGrid(source, mark, [_split(line, mark) for line in lines], wanted, text)


def _ways_to_split(line: str, mark: str) -> list[Row]:
    """The lists of names that a line may hold, above numbers with ``mark`` between them."""
    if marker := MARKER.match(line):
        line = line[marker.end() :]
    ways = [_split(line, mark), _split(line, "\t")]
    if mark.isspace():
        ways += NAME_AND_UNIT.findall(line), PHRASE.findall(line)
    return ways


def _rows_of_data(rows: Sequence[Row]) -> list[int]:
    """The places of the rows that start with a number, after any columns of labels.

    A title may start with one too, and a first row may only say how many follow.
    """
    values = Counter(k for row in _sampled(rows) for k, cell in enumerate(row) if _is_value(cell))
    lead = min((k for k in values if 2 * values[k] >= max(values.values())), default=0)
    starts = ((k, row[lead]) for k, row in enumerate(rows) if len(row) > lead)
    data = [k for k, cell in starts if _STARTS_AS_NUMBER.match(str(cell)) or _is_value(cell)]
    has_dates = data and is_date(rows[data[len(data) // 2]][lead])

    def is_title(row: Row) -> bool:
        has_words = not _is_sound(row) and _WORD.search(str(trimmed(row)))
        return bool(has_words) or (is_date(row[lead]) and not has_dates)

    data = list(dropwhile(lambda k: is_title(rows[k]), data))
    if len(data) > 2 and _gives_sizes([rows[k] for k in data[:3]], len(data) - 1):
        del data[0]
    return data


def _gives_sizes(rows: Sequence[Row], count: int) -> bool:
    """Whether the first of three rows says that ``count`` rows follow, and perhaps how wide."""
    first, second, third = (rough_number(row[0]) or 0 for row in rows)
    sizes, width = sorted(map(label, trimmed(rows[0]))), len(trimmed(rows[1]))
    if width == 1 or (len(sizes) == width and first + third == 2 * second):
        return False  # It is a value, or is in step with the axis.
    return any(sizes == sorted(map(str, [count, *rest])) for rest in ([], [width], [width - 1]))


def _split(line: str, mark: str) -> Row:
    if mark == " ":
        line = line.partition(" #")[0]
        # A date with its time, or a name in quotes, has spaces in it.
        if ":" in line or '"' in line:
            return [cell[0].strip('"') for cell in _CELL.finditer(line)]
        return line.split()
    if '"' in line:
        line = line[: csv.field_size_limit()]
        return next(csv.reader([line], delimiter=mark, skipinitialspace=True))
    return (line.strip("| ") if mark == "|" else line).split(mark)


def _is_value(cell: Any) -> bool:
    """Whether a cell is a number, a date, or a mark for no number."""
    text = label(cell)
    is_mark = is_no_result(text) and (text.isalpha() or not text.strip("*"))
    return is_mark or is_date(text) or (rough_number(text) is not None and text[-1] != ",")


def _is_sound(row: Row) -> bool:
    """Whether most of a row's cells are values, and no other starts as a number would."""
    others = [t for t in map(label, row) if t and not (_is_value(t) or TIME.fullmatch(t))]
    is_mostly_values = any(map(_is_value, row)) and 2 * len(others) < len(row)
    return is_mostly_values and not any(map(_STARTS_AS_NUMBER.match, others))


def _sampled(items: Sequence[Any]) -> Sequence[Any]:
    return items[:: len(items) // _SAMPLED_ROWS + 1]
