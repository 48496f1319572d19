"""A curve from a file of columns, which may have no header: a solver's, or a measurement's."""

import glob
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from seqdesign._errors import InputError, quoted, whole_number
from seqdesign.tables._axis import TIME, after_restarts, is_date, read_dates
from seqdesign.tables._body import sheet_of
from seqdesign.tables._curve import Curve
from seqdesign.tables._grid import Grid, Wanted
from seqdesign.tables._labels import Header, label
from seqdesign.tables._shape import NumberGrid, number_grid
from seqdesign.tables._sheet import Sheet
from seqdesign.tables._text import decode, read_bytes
from seqdesign.tables._workbook import ZIP, workbook_grid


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
        """The files in ``folder`` that ``file`` may mean."""
        return glob.glob(glob.escape(self.file).replace("[*]", "*"), root_dir=folder)

    def read(self, name: str, folder: Path) -> Curve:
        """The curve of this ``name``, from the one such file in ``folder``."""
        if len(found := self.matches(folder)) != 1:
            raise InputError(f'{len(found) or "No"} files match "{self.file}", where one should.')
        data = read_bytes(folder / found[0])
        wanted = Wanted([each for each in (name, self.column, self.axis) if isinstance(each, str)])
        if data.startswith(ZIP):
            book = workbook_grid(found[0], data, Wanted(()), None)
            grid = NumberGrid(book.source, "", book.rows, wanted)
        else:
            grid = number_grid(*decode(data, found[0], self.encoding), wanted)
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
        header = sheet.cells.columns

        def position(wanted: int | str) -> int:
            found = (
                Header(header).positions(wanted) if isinstance(wanted, str) else [int(wanted) - 1]
            )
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


def _axis(sheet: Sheet, position: int) -> np.ndarray | pd.DatetimeIndex:
    """The column as numbers or dates. Dates take the times of day from the column beside them."""
    if not is_date(sheet.cells.iat[0, position]):
        return _only(sheet, position).numbers(sheet.cells.columns[position])
    rows = sheet.cells.iloc[:, position : position + 2].map(label).to_numpy().tolist()
    has_times = TIME.fullmatch(rows[0][-1])
    return read_dates([f"{row[0].split()[0]} {row[-1]}" if has_times else row[0] for row in rows])


def _refuse_blocks(axis: np.ndarray, grid: Grid, sheet: Sheet) -> None:
    """One curve under another, as for each node of a mesh, would pass for a restart.

    A block is set apart by a line, or by a column that has one value in it and another in the next.
    """
    if after_restarts(axis).all():
        return
    steps, cells = np.sign(np.diff(axis)), sheet.cells
    start = int(np.argmax(steps * steps.sum() < 0)) + 1
    first, before, after = cells.index[[0, start - 1, start]]
    preamble, between = grid.rows[: first - 1], grid.rows[before : after - 1]
    is_new = axis[start] == axis[0] or any(row not in preamble for row in between)
    is_apart = between and is_new and not re.search("(?i)re-?start|resum", str(between))
    is_tag = (cells[:start].nunique() == 1) & (cells[start : start + 2].nunique() == 1)
    is_tag &= cells.iloc[0] != cells.iloc[start]
    if is_apart or (start > 1 and len(is_tag) > 2 and is_tag.any()):
        raise InputError(
            f"{sheet.place(start)} starts another block, whose axis goes over the same places. "
            "Write each curve to a file or a column of its own."
        )
