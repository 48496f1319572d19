"""A curve from a file of columns, which may have no header: a solver's, or a measurement's."""

import csv
import glob
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seqdesign._errors import InputError, quoted, whole_number
from seqdesign.tables._axis import DATE, after_restarts, is_date, read_dates
from seqdesign.tables._curve import Curve
from seqdesign.tables._grid import MARKER, NAME_AND_UNIT, PHRASE, Grid, Row, Wanted
from seqdesign.tables._labels import label, positions
from seqdesign.tables._numbers import is_no_result, rough_number
from seqdesign.tables._preamble import with_header
from seqdesign.tables._sheet import Sheet, sheet_of
from seqdesign.tables._text import decode, read_bytes
from seqdesign.tables._workbook import ZIP, workbook_grid

_SAMPLED_ROWS = 200
_STARTS_AS_NUMBER = re.compile(r"\s*[+-]?\.?\d")
_WORD = re.compile(rf'{DATE.pattern}(?!\S)|"[^"]*"|\S+')
_VECTOR = re.compile(r"\((?=[^()\n]*\d\s+[-+\d])([-+.\deE\s]+)\)")  # As OpenFOAM writes them.
_GLUED = re.compile(r"(\.\d*(?:[eEdD][+-]\d+)?)(?=-\d*\.\d)")  # Fortran's sign fills the gap.
_TIME = re.compile(r"\d\d?:\d\d[\d:.]*")


@dataclass
class CurveFile:
    """Which ``column`` of a ``file`` is a curve, against which ``axis``: by name, or from 1.

    ``file`` may have a ``*`` in it, for a folder that is named after a time.
    """

    file: str
    column: int | str | None = None
    axis: int | str = 1
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        self.file = str(self.file)
        for given in (self.column, self.axis):
            if not isinstance(given, str | None):
                whole_number("A column's number", given)

    def matches(self, folder: Path) -> list[str]:
        """The files in ``folder`` that it may mean."""
        return glob.glob(glob.escape(self.file).replace("[*]", "*"), root_dir=folder)

    def read(self, name: str, folder: Path) -> Curve:
        """The curve of this ``name``, from the one such file in ``folder``."""
        if len(found := self.matches(folder)) != 1:
            raise InputError(
                f'There {f"are {len(found)} files" if found else "is no file"} "{self.file}".'
            )
        data, names = read_bytes(folder / found[0]), [name, str(self.column), str(self.axis)]
        if data.startswith(ZIP):
            grid = workbook_grid(found[0], data, Wanted(()), None)
            grid = _Columns(grid.source, "", grid.rows, Wanted((), names))
        else:
            grid = _of_text(*decode(data, found[0], self.encoding), Wanted((), names))
        sheet = sheet_of(grid, self.decimal)
        own, along = self._positions(name, sheet)
        values = _values(_only(sheet, own))
        try:
            curve = Curve.of(values if along is None else pd.Series(values, _axis(sheet, along)))
        except InputError:
            raise
        except ValueError as fault:
            raise InputError(f"{sheet.source} {fault}.") from None
        _refuse_blocks(curve.places, grid, sheet)
        return curve

    def _positions(self, name: str, sheet: Sheet) -> tuple[int, int | None]:
        """The places of the curve's column and of its axis, if it has one."""
        header = list(sheet.cells.columns)

        def position(wanted: int | str) -> int:
            found = positions(header, wanted) if isinstance(wanted, str) else [int(wanted) - 1]
            if len(found) != 1 or found[0] >= len(header):
                raise InputError(
                    f'{sheet.source} has no one column "{wanted}", among {quoted(header)}. '
                    f'Say which is the curve, as {name} = {{ file = "{self.file}", column = 2 }}.'
                )
            return found[0]

        if len(header) == 1:
            return position(self.column or 1), None
        along, is_pair = position(self.axis), len(header) == 2
        own = position(self.column or (2 - along if is_pair and not sheet.has(name) else name))
        if own == along and not (is_pair and own == 0):
            raise InputError(
                f'In {sheet.source}, "{name}" is its own axis. Name another, as axis = 2.'
            )
        return own, along + (own == along)


@dataclass
class _Columns(Grid):
    """A grid that is known by its rows of numbers. Its header is the line above that fits them."""

    lines: Sequence[str] = ()

    def __post_init__(self) -> None:
        sample = [row for row in _sampled(self.rows) if any(map(_is_value, row))]
        values = Counter(k for row in sample for k, cell in enumerate(row) if _is_value(cell))
        # A column of labels may come first.
        lead = min((k for k in values if 2 * values[k] >= max(values.values())), default=0)
        data = [k for k, r in enumerate(self.rows) if len(r) > lead and _is_value(r[lead])]
        while data and not _is_sound(self.rows[data[0]]):  # A title may start with a number.
            del data[0]
        if len(data) > 2 and _are_sizes([self.rows[k] for k in data[:3]], len(data) - 1):
            del data[0]
        if len(data) < 2:
            raise InputError(
                f"{self.source} has fewer than two rows of numbers, so it is no curve."
            )
        self._data, some = data, [self.rows[k] for k in _sampled(data)]
        self._size = Counter(map(len, some)).most_common(1)[0][0]
        self._filled = max(len(_trimmed(row[: self._size])) for row in some)
        self.header_row, self.fit = data[0] - 1, (0, 0, 1)

    @cached_property
    def header(self) -> list[str]:
        above = [self._names_at(k) for k in reversed(range(self._data[0])[-_SAMPLED_ROWS:])]
        above = [each for each in above if any(map(str.isalpha, "".join(each[0])))]
        fits = [n for each in above for n in each if self._filled <= len(n) <= self._size]
        if not fits and above and self.delimiter in (",", ";"):
            names = above[0][0]
            if len(names) > 1 or any(positions(names, name) for name in self.wanted.names):
                raise InputError(
                    f"{self.source} has {self._filled} columns of numbers under the names "
                    f"{quoted(names)}. If its numbers have commas in them, put them in quotes."
                )
        unnamed = [str(k + 1) for k in range(self._filled)]
        return max(
            [*fits, unnamed],
            key=lambda h: sum(
                bool(positions(h, n)) for n in self.wanted.names if not n.isdecimal()
            ),
        )

    def body(self) -> Any:
        """A solver's remarks are passed over, unless they could be a row with a faulty cell."""
        data = set(self._data)
        for k in range(self._data[0], self._data[-1] + 1):
            if k in data or len(self.rows[k]) == self._size:
                yield k + 1, self.rows[k]

    def aligned(self, number: int, row: Row) -> Row:
        if self.delimiter and not len(_trimmed(row)) <= self._size >= len(row) >= self._filled:
            raise InputError(
                f"{self.source}, row {number} has {len(row)} cells, and the others {self._size}."
            )
        return row

    def _names_at(self, place: int) -> list[list[str]]:
        """The ways in which a line splits into names."""
        ways: list[Row] = [self.rows[place]]
        if self.lines:
            line = self.lines[place]
            line = line[marker.end() :] if (marker := MARKER.match(line)) else line
            ways = [_split([line], mark)[0] for mark in (self.delimiter, "\t")]
            ways += [NAME_AND_UNIT.findall(line), PHRASE.findall(line)] * (self.delimiter in " \t")
        return [[label(name).strip('"') for name in _trimmed(names)] for names in ways]


def _of_text(source: str, text: str, wanted: Wanted) -> _Columns:
    """Split at the mark that makes the most rows of numbers."""
    text = _GLUED.sub(r"\1 ", with_header(text) or text)
    if _VECTOR.search(text):
        text = _VECTOR.sub(lambda vector: "\t".join(vector[1].split()), text).translate(
            {40: 32, 41: 32}
        )
    sample = _sampled(lines := text.split("\n"))

    def sound_rows(mark: str) -> int:
        return sum(len(row) > 1 and _is_sound(row) for row in _split(sample, mark))

    try:
        mark = max([*filter(text.__contains__, ";\t|"), " ", ","], key=sound_rows)
        return _Columns(source, mark, _split(lines, mark), wanted, lines=lines)
    except csv.Error as error:
        raise InputError(f"{source}: {error}.") from error


def _split(lines: Sequence[str], mark: str) -> list[Row]:
    if mark == " ":
        return [
            [word[0].strip('"') for word in _WORD.finditer(line)]
            if ":" in line or '"' in line
            else line.split()
            for line in (line.partition(" #")[0] for line in lines)
        ]
    edges = "| " if mark == "|" else ""
    return [
        next(csv.reader([line], delimiter=mark, skipinitialspace=True))
        if '"' in line
        else line.strip(edges).split(mark)
        for line in lines
    ]


def _is_value(cell: Any) -> bool:
    """Whether it is a number, a date, or a mark for none."""
    try:
        float(cell)
    except (TypeError, ValueError):
        text = label(cell)
        is_mark = is_no_result(text) and (text.isalpha() or not text.strip("*"))
        return is_date(cell) or is_mark or (rough_number(cell) is not None and text[-1] != ",")
    return True


def _is_sound(row: Row) -> bool:
    """Whether at least half its cells are values, and no other starts as a number would."""
    others = [
        text for text in map(label, row) if text and not (_is_value(text) or _TIME.fullmatch(text))
    ]
    is_mostly_values = any(map(_is_value, row)) and 2 * len(others) < len(row)
    return is_mostly_values and not any(map(_STARTS_AS_NUMBER.match, others))


def _are_sizes(rows: Sequence[Row], count: int) -> bool:
    """Whether the first of three rows says that ``count`` rows follow, and perhaps how wide."""
    first, second, third = (rough_number(row[0]) for row in rows)
    is_in_step = None not in (first, second, third) and first + third == 2 * second  # type: ignore[operator]
    sizes, width = sorted(map(label, _trimmed(rows[0]))), len(_trimmed(rows[1]))
    wanted = [sorted(map(str, each)) for each in ([count], [count, width], [count, width - 1])]
    return sizes in wanted and width > 1 and not (is_in_step and len(sizes) == width)


def _sampled(items: Sequence[Any]) -> Sequence[Any]:
    return items[:: len(items) // _SAMPLED_ROWS + 1]


def _trimmed(row: Row) -> Row:
    return row[: max((k for k, cell in enumerate(row, 1) if label(cell)), default=0)]


def _only(sheet: Sheet, position: int) -> Sheet:
    return replace(sheet, cells=sheet.cells.iloc[:, [position]], _read={})


def _values(column: Sheet) -> np.ndarray:
    """A value that overflowed its field is no gap: it may be the largest of all."""
    values = column.numbers(name := column.cells.columns[0], if_empty="leave a gap")
    if not np.isfinite(values).any():
        raise InputError(f'{column.source} has no numbers in column "{name}".')
    for k in np.flatnonzero(np.isnan(values)).tolist():
        if re.fullmatch(r"(?i)[+-]?inf(inity)?", text := label(column.cells.iat[k, 0])):
            values[k] = float(text)
        elif re.fullmatch(r"(?i)[*#]{2,}|.*#inf.*", text):
            raise InputError(f'{column.place(k)}: "{text}" is a number that overflowed its field.')
    return values


def _axis(sheet: Sheet, position: int) -> Any:
    """The column as numbers or dates. Dates take the times of day from the column beside them."""
    cells, beside = sheet.cells.iloc[:, position], sheet.cells.iloc[:, position + 1 :][:1]
    if not is_date(cells.iloc[0]):
        return _only(sheet, position).numbers(str(cells.name))
    if beside.size and _TIME.fullmatch(label(beside.iat[0, 0])):
        cells = (
            cells.map(lambda day: label(day).split()[0])
            + " "
            + sheet.cells.iloc[:, position + 1].map(label)
        )
    return read_dates(cells.tolist())


def _refuse_blocks(axis: np.ndarray, grid: Grid, sheet: Sheet) -> None:
    """One curve under another, as for each node of a mesh, would pass for a restart."""
    if after_restarts(axis).all():
        return
    steps, numbers = np.sign(np.diff(axis)), sheet.cells.index.tolist()
    preamble = grid.rows[: numbers[0] - 1]
    for k in np.flatnonzero(steps * steps.sum() < 0)[:1].tolist():
        between = grid.rows[numbers[k] : numbers[k + 1] - 1]
        before, after = sheet.cells.iloc[: k + 1], sheet.cells.iloc[k + 1 :]
        is_tagged = (
            k > 0
            and (
                (before.nunique() == 1)
                & (after.iloc[0] != before.iloc[0])
                & (after.iloc[1] == after.iloc[0])
            ).any()
        )
        is_new = axis[k + 1] == axis[0] or any(row not in preamble for row in between)
        if (is_tagged and before.shape[1] > 2) or (
            between and is_new and not re.search("(?i)re-?start|resum", str(between))
        ):
            raise InputError(
                f"{sheet.place(k + 1)} starts another block, whose axis goes over the same places. "
                "Write each curve to a file or a column of its own."
            )
