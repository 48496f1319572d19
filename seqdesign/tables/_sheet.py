"""A table as people save it: its columns by name, and its cells as numbers or categories."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import narwhals.stable.v2 as narwhals
import numpy as np
import pandas as pd

from seqdesign._errors import InputError, SeqDesignWarning, quoted
from seqdesign.tables._body import body_of
from seqdesign.tables._curve import (
    MOST_COLUMNS,
    Curve,
    TooLong,
    curve_columns,
    from_places,
    place_of,
)
from seqdesign.tables._curve_files import by_run, from_archive, from_long_text
from seqdesign.tables._grid import Grid, Wanted, text_grid
from seqdesign.tables._labels import Header, fold, label, unit_of, without_unit
from seqdesign.tables._numbers import Column, Marks, Unreadable, Unsaved, read_column
from seqdesign.tables._text import decode, read_bytes
from seqdesign.tables._workbook import ZIP, workbook_grid

TableLike: TypeAlias = pd.DataFrame | np.ndarray | Mapping | Sequence | str | os.PathLike

_MOST_NAMED = 8
# An input that reaches this far is no share, so its percentages are meant as they stand.
_PLAINLY_PERCENT = 10


@dataclass(frozen=True)
class Sheet:
    """A table whose cells are not yet numbers, and which knows where each came from.

    Attributes:
        cells: Its index holds the row numbers that the user sees.
        skipped: By number, why rows under the header are not among the cells.
        notes: What the user should know of how it was read. Reading a column may add one.
        units: The row of units under the header, if it has one.
    """

    source: str
    cells: pd.DataFrame
    marks: Marks = field(default_factory=Marks)
    skipped: Mapping[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    units: Sequence[str] = ()
    _read: dict[int, Column] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.cells)

    def place(self, position: int) -> str:
        """Name a row for a message."""
        return f"{self.source}, row {self.cells.index[position]}"

    def rows(self, kept: Sequence[int]) -> "Sheet":
        """Some of the rows, by position, read as they are in the whole."""
        read = {k: column._replace(values=column.values[kept]) for k, column in self._read.items()}
        return replace(self, cells=self.cells.iloc[kept], _read=read)

    def spelt_as(self, wanted: Wanted) -> "Sheet":
        """With the names of its curves in the letter case of the ``wanted`` ones."""
        known = [(place_of(name) or [name])[0] for name in wanted.others]
        own = {name: name for name in map(self.cells.columns.__getitem__, self._with_arrays)}
        own |= {c: n for n, each in curve_columns(tuple(self.cells.columns)).items() for c in each}
        spelt = {fold(name): name for name in known if name not in own.values()}
        names = {c: c.replace(n, spelt[fold(n)], 1) for c, n in own.items() if fold(n) in spelt}
        return replace(self, cells=self.cells.rename(columns=names)) if names else self

    def has(self, name: str) -> bool:
        """Whether there is such a column, in any letter case, and with or without a unit."""
        return bool(self._positions(name))

    def column(self, name: str) -> pd.Series:
        """The cells of one column."""
        return self.cells.iloc[:, self._position(name)]

    def is_varied(self, name: str) -> bool:
        """Whether a column plainly holds numbers and is no flag, or is one of several so named."""
        if len(found := self._positions(name)) != 1:
            return True
        read, cells = self._read.get(found[0]), self.cells.iloc[:, found[0]]
        values = (
            cells.to_numpy(float, na_value=np.nan)
            if cells.dtype.kind in "fiu"
            else read and read.values
        )
        return values is not None and not np.isin(values[np.isfinite(values)], (0, 1)).all()

    def units_of(self, names: Sequence[str]) -> dict[str, str]:
        """By name, the unit that stands beside each of these column names or under it."""
        found = {}
        for name in filter(self.has, names):
            k = self._positions(name)[0]
            beside = "" if fold(title := self.cells.columns[k]) == fold(name) else unit_of(title)
            found[name] = beside or "".join(self.units[k : k + 1]).strip("[]() ")
        return {name: unit for name, unit in found.items() if unit}

    def numbers(self, name: str, *, if_empty: str | None = None) -> np.ndarray:
        """One column as floats. Cells with none are NaN if ``if_empty`` says what they are for."""
        try:
            found = self._column(self._position(name))
        except Unreadable as fault:
            cure = f", or NA to {if_empty}" if if_empty else ""
            cause = fault.cause or f"is not a number. Write the number alone{cure}."
            cell = self.column(name).iloc[fault.position]
            raise InputError(
                f'{self.place(fault.position)}: "{cell}" in column "{name}" {cause}'
            ) from fault
        for position in np.flatnonzero(~np.isfinite(found.values))[: if_empty is None].tolist():
            cell = self.column(name).iloc[position]
            said = f'column "{name}" needs a finite number'
            if isinstance(cell, str) and cell.strip():
                said = f'"{cell}" in column "{name}" is not a number'
            raise InputError(f"{self.place(position)}: {said}.")
        if found.note and (note := f'The column "{name}" {found.note}.') not in self.notes:
            self.notes.append(note)
        return found.values

    def within(self, name: str, low: float, high: float) -> np.ndarray:
        """An input's `numbers`. Its bounds decide whether 45% is 0.45 or 45."""
        said, values = len(self.notes), self.numbers(name)
        if not self._column(self._position(name)).is_percent or not values.any():
            return values
        written = np.array([float(f"{100 * value:.15g}") for value in values])
        as_shares, as_written = (((low <= v) & (v <= high)).mean() for v in (values, written))
        if as_shares == as_written > 0 and high < _PLAINLY_PERCENT:
            raise InputError(
                f'{self.place(0)}: "{self.column(name).iloc[0]}" in column "{name}" could be '
                f"{values[0]:g} or {written[0]:g}. Write the numbers without the % sign."
            )
        if (as_written, high >= _PLAINLY_PERCENT) <= (as_shares, False):
            return values
        del self.notes[said:]
        return written

    def labels(self, name: str) -> list[Any]:
        """One complete column of categories: text, or what a spreadsheet has made of it."""
        cells = self.column(name).tolist()
        for position, cell in enumerate(cells):
            is_label = isinstance(cell, str | int | float) and not isinstance(cell, Unsaved)
            if not (is_label and label(cell)) or cell != cell:
                raise InputError(f'{self.place(position)}: column "{name}" needs a category.')
        return [label(cell) if isinstance(cell, str) else cell for cell in cells]

    def texts(self, name: str) -> list[str]:
        """Whatever a column holds, as text; all empty if there is no such column."""
        if not self.has(name):
            return [""] * len(self)
        return [
            "" if cell is None or cell is pd.NA or cell != cell else label(cell)
            for cell in self.column(name)
        ]

    def other_numbers(
        self, taken: Sequence[str], *, with_truths: bool = True
    ) -> dict[str, np.ndarray]:
        """The named columns outside ``taken`` that hold numbers and nothing else."""
        found, used = {}, {position for name in taken for position in self._positions(name)}
        used |= self._of_curves
        for position, name in enumerate(self.cells.columns):
            if position not in used and name and not name.startswith("Unnamed: "):
                try:
                    values = self.numbers(name, if_empty="skip it")
                except InputError as error:
                    if (
                        getattr(error.__cause__, "cause", "")
                        and (note := f"A column is left out. {error}") not in self.notes
                    ):
                        self.notes.append(note)
                    continue
                if np.isfinite(values).any() and (with_truths or not self._read[position].is_truth):
                    bare = without_unit(name)
                    is_special = bare == "y" or bare.endswith("_se")
                    found[bare if is_special and self._positions(bare) == [position] else name] = (
                        values
                    )
        return found

    @cached_property
    def curves(self) -> dict[str, list[Curve | None]]:
        """Each row's, if they fill cells, or too many columns to be taken one by one."""
        found: dict[str, list[Curve | None]] = {}
        for name, own in self._long_curves.items():
            places, block = np.array([*own.values()]), self.cells[list(own)]
            if all(kind.kind in "fiu" for kind in block.dtypes):
                values = block.to_numpy(dtype=float, na_value=np.nan)
            else:
                values = np.column_stack([self.numbers(c, if_empty="leave it out") for c in own])
            found[name] = [from_places(places, row, in_order=True) for row in values]
        for k in self._with_arrays:
            name, cells = self.cells.columns[k], self.cells.iloc[:, k].tolist()
            try:
                found[name] = [Curve.of(cell) if _is_array(cell) else None for cell in cells]
            except TooLong as fault:
                raise InputError(f'{self.source}: a cell of column "{name}" {fault}.') from None
            except ValueError as fault:
                self.notes.append(f'The column "{name}" is left out: a cell {fault}.')
        return {
            name: [c if c is not None and np.isfinite(c.values).any() else None for c in curves]
            for name, curves in found.items()
        }

    @cached_property
    def _long_curves(self) -> dict[str, dict[str, tuple[float, ...]]]:
        found = curve_columns(tuple(self.cells.columns))
        return {name: own for name, own in found.items() if len(own) > MOST_COLUMNS}

    @cached_property
    def _with_arrays(self) -> list[int]:
        long = {column for own in self._long_curves.values() for column in own}
        return [
            k
            for k, (name, kind) in enumerate(self.cells.dtypes.items())
            if kind.kind == "O"
            and name not in long
            and any(map(_is_array, self.cells.iloc[:, k].tolist()))
        ]

    @cached_property
    def _of_curves(self) -> set[int]:
        long = (k for own in self._long_curves.values() for c in own for k in self._positions(c))
        return {*long, *self._with_arrays}

    def warn(self) -> None:
        """Pass on the notes, once the columns have been read."""
        for note in self.notes:
            warnings.warn(note, SeqDesignWarning, stacklevel=4)

    def unused(self, names: Sequence[str]) -> list[str]:
        """The named columns that are none of ``names``."""
        used = {position for name in names for position in self._positions(name)}
        used |= self._of_curves
        return [name for k, name in enumerate(self.cells.columns) if name and k not in used]

    def _column(self, position: int) -> Column:
        if position not in self._read:
            cells = self.cells.iloc[:, position]
            if cells.dtype.kind in "fiub":
                self._read[position] = Column(cells.to_numpy(dtype=float, na_value=np.nan))
            else:
                self._read[position] = read_column(cells.tolist(), self.marks)
        return self._read[position]

    def _positions(self, name: str) -> list[int]:
        return self._header.positions(name)

    @cached_property
    def _header(self) -> Header:
        return Header(list(self.cells.columns))

    def _position(self, name: str) -> int:
        if len(found := self._positions(name)) != 1:
            fault = "more than one column" if found else "no column"
            raise InputError(
                f'{self.source} has {fault} "{name}". It needs exactly one; '
                f"its columns are {quoted(self.cells.columns)}."
            )
        return found[0]


def read_sheet(
    table: TableLike,
    wanted: Wanted,
    what: str = "The table",
    every: Sequence[str] = (),
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Sheet:
    """Open a file, a DataFrame, a mapping of columns, or an array of the wanted inputs.

    An array may instead have the columns ``every``, which include those.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}.')
    is_file = isinstance(table, str | os.PathLike)
    data = read_bytes(Path(table)) if isinstance(table, str | os.PathLike) else b""
    if sheet is not None and not data.startswith(ZIP):
        raise InputError(
            f'{table if is_file else what} is no workbook, so it has no sheet "{sheet}".'
        )
    if is_file:
        return _read_file(str(table), data, wanted, sheet, decimal, encoding)
    try:
        frame = _as_frame(table, wanted.inputs, every)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{what} must be a DataFrame, or an array with one column for each of "
            f"{quoted(wanted.inputs)}: {error}"
        ) from error
    return Sheet(
        what, by_run(what, frame.rename(columns=str), Marks(decimal)), Marks(decimal)
    ).spelt_as(wanted)


def _is_array(cell: Any) -> bool:
    return isinstance(cell, Curve | list | tuple | pd.Series | np.ndarray) and (
        isinstance(cell, Curve) or np.size(cell) > 1
    )


def _read_file(
    path: str,
    data: bytes,
    wanted: Wanted,
    sheet: str | None,
    decimal: str | None,
    encoding: str | None,
) -> Sheet:
    is_zip = data.startswith(ZIP)
    path, text = (path, "") if is_zip else decode(data, path, encoding)
    if (curves := from_archive(path, data) if is_zip else from_long_text(path, text)) is not None:
        return Sheet(path, curves, Marks(".")).spelt_as(wanted)
    grid = workbook_grid(path, data, wanted, sheet) if is_zip else text_grid(path, text, wanted)
    if grid.fit[2] < 0:
        raise InputError(f"{grid.source} is empty. It needs a header with {quoted(wanted.inputs)}.")
    found = sheet_of(grid, decimal)
    return replace(found, cells=by_run(path, found.cells, found.marks)).spelt_as(wanted)


def sheet_of(grid: Grid, decimal: str | None) -> Sheet:
    """The rows of data under a grid's header."""
    body, width = body_of(grid), len(grid.header)
    rows = [[*row, *[None] * (width - len(row))][:width] for row in body.data.values()]
    cells = pd.DataFrame(rows, index=list(body.data), columns=grid.header, dtype=object)
    marks = Marks.of((cell for row in rows for cell in row), grid.delimiter, decimal)
    notes = []
    if body.notable:
        listed = ", ".join(f"{k} ({body.skipped[k]})" for k in body.notable[:_MOST_NAMED])
        more = " and more" * (len(body.notable) > _MOST_NAMED)
        notes.append(f"{grid.source}: skipped row {listed}{more}, though it has numbers.")
    units = [
        label(c) for k, why in body.skipped.items() if why == "units" for c in grid.rows[k - 1]
    ]
    return Sheet(grid.source, cells, marks, body.skipped, notes, units)


def _as_frame(table: Any, names: Sequence[str], every: Sequence[str]) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        return table
    if getattr(getattr(table, "dtype", None), "names", None):
        return pd.DataFrame(table)
    if not isinstance(table, Mapping | Sequence | pd.Series | np.ndarray):
        frame = narwhals.from_native(table, pass_through=True)
        frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
        if isinstance(frame, narwhals.DataFrame):
            return pd.DataFrame(frame.to_dict(as_series=False), columns=frame.columns)
    if isinstance(table, Mapping | pd.Series):
        # Beside one value of each input, a list is of replicates, and a Series is a curve.
        is_single = not any(np.ndim(table[name]) for name in (*names, "run") if name in table)
        one_row = all(
            np.ndim(cell) == 0 or (is_single and (isinstance(cell, pd.Series) or np.ndim(cell) > 1))
            for _, cell in table.items()
        ) and any(np.ndim(cell) == 0 for _, cell in table.items())
        return pd.DataFrame([dict(table)] if one_row else table)
    if isinstance(table, Sequence) and table and isinstance(table[0], Mapping):
        return pd.DataFrame(table)
    array = np.asarray(table)
    if array.dtype.kind == "U":  # Numbers beside text stay numbers.
        array = np.asarray(table, dtype=object)
    if array.ndim < 2:
        array = array.reshape((-1, 1) if len(names) == 1 else (1, -1))
    columns = every if array.shape[-1] == len(every) else names
    return pd.DataFrame(array, columns=list(columns), copy=False)
