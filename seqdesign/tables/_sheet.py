"""A table as people save it: its columns by name, and its cells as numbers or categories."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from seqdesign._errors import InputError, quoted, warn
from seqdesign.tables._curve import (
    MOST_COLUMNS,
    Curve,
    TooLong,
    curve_columns,
    curve_name,
    from_places,
    in_curves,
)
from seqdesign.tables._labels import Header, fold, label, unit_of, without_unit
from seqdesign.tables._numbers import Column, Marks, Unreadable, Unsaved, read_column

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
    marks: Marks
    skipped: Mapping[int, str] = field(default_factory=dict)
    units: Sequence[str] = ()
    notes: list[str] = field(default_factory=list)
    _read: dict[int, Column] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.cells)

    def place(self, position: int) -> str:
        """Name a row for a message."""
        return f"{self.source}, row {self.cells.index[position]}"

    def rows(self, kept: Sequence[int]) -> "Sheet":
        """Some of the rows, by position, read as they are in the whole."""
        read = {k: column._replace(values=column.values[kept]) for k, column in self._read.items()}
        return replace(self, cells=self.cells.iloc[kept], _read=read)

    def spelt_as(self, names: Iterable[str]) -> "Sheet":
        """The sheet with the names of its curves in the letter case of these ``names``."""
        own = {name: name for name in self._arrays} | in_curves(self.cells.columns)
        spelt = {fold(name): name for name in map(curve_name, names) if name not in own.values()}
        new = {c: c.replace(n, spelt[fold(n)], 1) for c, n in own.items() if fold(n) in spelt}
        return replace(self, cells=self.cells.rename(columns=new)) if new else self

    def has(self, name: str) -> bool:
        """Whether there is such a column, in any letter case, and with or without a unit."""
        return bool(self._header.positions(name))

    def column(self, name: str) -> pd.Series:
        """The cells of one column."""
        return self.cells.iloc[:, self._position(name)]

    def is_varied(self, name: str) -> bool:
        """Whether a column plainly holds numbers and is no flag, or is one of several so named."""
        position, *others = self._header.positions(name)
        if others or not (position in self._read or self.column(name).dtype.kind in "fiu"):
            return bool(others)
        values = self._numbers(name).values
        return not np.isin(values[np.isfinite(values)], (0, 1)).all()

    def units_of(self, names: Sequence[str]) -> dict[str, str]:
        """By name, the unit that stands beside each of these column names or under it."""
        found = {}
        for name in filter(self.has, names):
            k = self._header.positions(name)[0]
            title = self.cells.columns[k]
            beside = "" if fold(title) == fold(name) else unit_of(title)
            if unit := beside or "".join(self.units[k : k + 1]).strip("[]() "):
                found[name] = unit
        return found

    def numbers(self, name: str, *, if_empty: str | None = None) -> np.ndarray:
        """One column as floats. Cells with none are NaN if ``if_empty`` says what they are for."""
        try:
            found = self._numbers(name)
        except Unreadable as fault:
            position, cause = fault.args
            cure = f", or NA to {if_empty}" if if_empty else ""
            cause = cause or f"is not a number. Write the number alone{cure}."
            raise self._refusal(name, position, cause) from fault
        for position in () if if_empty else np.flatnonzero(~np.isfinite(found.values)).tolist():
            if isinstance(cell := self.column(name).iloc[position], str) and cell.strip():
                raise self._refusal(name, position, "is not a number.")
            raise InputError(f'{self.place(position)}: column "{name}" needs a finite number.')
        if found.note:
            self._note(f'The column "{name}" {found.note}.')
        return found.values

    def within(self, name: str, low: float, high: float) -> np.ndarray:
        """An input's `numbers`. Its bounds decide whether 45% is 0.45 or 45."""
        said, values = len(self.notes), self.numbers(name)
        if not self._numbers(name).is_percent or not values.any():
            return values
        written = np.array([float(f"{100 * value:.15g}") for value in values])
        as_shares, as_written = (((low <= v) & (v <= high)).mean() for v in (values, written))
        if as_shares == as_written > 0 and high < _PLAINLY_PERCENT:
            cause = (
                f"could be {values[0]:g} or {written[0]:g}. Write the numbers without the % sign."
            )
            raise self._refusal(name, 0, cause)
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
        return ["" if cell is pd.NA or cell != cell else label(cell) for cell in self.column(name)]

    def other_numbers(
        self, taken: Sequence[str], *, with_truths: bool = True
    ) -> dict[str, np.ndarray]:
        """The named columns outside ``taken`` that hold numbers and nothing else."""
        found = {}
        for name in self.unused(taken):
            if name.startswith("Unnamed: "):
                continue
            try:
                values = self.numbers(name, if_empty="skip it")
            except InputError as error:
                if error.__cause__ and error.__cause__.args[1]:  # It is not just text.
                    self._note(f"A column is left out. {error}")
                continue
            if np.isfinite(values).any() and (with_truths or not self._numbers(name).is_truth):
                bare = without_unit(name)
                is_special = bare == "y" or bare.endswith("_se")
                is_alone = self._header.positions(bare) == self._header.positions(name)
                found[bare if is_special and is_alone else name] = values
        return found

    @cached_property
    def curves(self) -> dict[str, list[Curve | None]]:
        """Each row's curves, if they fill cells, or too many columns to be taken one by one."""
        found: dict[str, list[Curve | None]] = {}
        for name, own in curve_columns(tuple(self.cells.columns)).items():
            if len(own) <= MOST_COLUMNS:
                continue
            places, block = np.array([*own.values()]), self.cells[list(own)]
            if all(kind.kind in "fiu" for kind in block.dtypes):
                values = block.to_numpy(dtype=float, na_value=np.nan)
            else:
                values = np.column_stack([self.numbers(c, if_empty="leave it out") for c in own])
            found[name] = [from_places(places, row, in_order=True) for row in values]
        for name, cells in self._arrays.items():
            try:
                found[name] = [Curve.of(cell) if _is_array(cell) else None for cell in cells]
            except TooLong as fault:
                raise InputError(f'{self.source}: a cell of column "{name}" {fault}.') from None
            except ValueError as fault:
                self._note(f'The column "{name}" is left out: a cell {fault}.')
        return {
            name: [c if c and np.isfinite(c.values).any() else None for c in curves]
            for name, curves in found.items()
        }

    def warn(self) -> None:
        """Pass on the notes, once the columns have been read."""
        for note in self.notes:
            warn(note)

    def unused(self, names: Sequence[str]) -> list[str]:
        """The named columns that are none of ``names``."""
        used = self._header.columns_of([*names, *self._of_long_curves, *self._arrays])
        return [name for k, name in enumerate(self.cells.columns) if name and k not in used]

    @cached_property
    def _header(self) -> Header:
        return Header(self.cells.columns)

    @cached_property
    def _of_long_curves(self) -> dict[str, str]:
        return in_curves(self.cells.columns, more_than=MOST_COLUMNS)

    @cached_property
    def _arrays(self) -> dict[str, list[Any]]:
        """By name, the columns that have arrays in their cells."""
        objects = {
            name: self.cells.iloc[:, k].tolist()
            for k, (name, kind) in enumerate(self.cells.dtypes.items())
            if kind.kind == "O" and name not in self._of_long_curves
        }
        return {name: cells for name, cells in objects.items() if any(map(_is_array, cells))}

    def _numbers(self, name: str) -> Column:
        """A column as numbers, which is read only once."""
        if (position := self._position(name)) not in self._read:
            cells = self.cells.iloc[:, position]
            if cells.dtype.kind in "fiub":
                self._read[position] = Column(cells.to_numpy(dtype=float, na_value=np.nan))
            else:
                self._read[position] = read_column(cells.tolist(), self.marks)
        return self._read[position]

    def _position(self, name: str) -> int:
        if len(found := self._header.positions(name)) != 1:
            fault = "more than one column" if found else "no column"
            raise InputError(
                f'{self.source} has {fault} "{name}". It needs exactly one; '
                f"its columns are {quoted(self.cells.columns)}."
            )
        return found[0]

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _refusal(self, name: str, position: int, cause: str) -> InputError:
        cell = self.column(name).iloc[position]
        return InputError(f'{self.place(position)}: "{cell}" in column "{name}" {cause}')


def _is_array(cell: Any) -> bool:
    if isinstance(cell, list | tuple | pd.Series | np.ndarray):
        return np.size(cell) > 1
    return isinstance(cell, Curve)
