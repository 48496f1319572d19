"""Find the header and the numbers in a table as people save it."""

import math
import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from seqdesign._errors import InputError, quoted
from seqdesign.tables._text import FORMULA_STARTS, readings

TableLike: TypeAlias = pd.DataFrame | np.ndarray | Mapping | Sequence | str | os.PathLike

_HEADER_SEARCH_ROWS = 50
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # But not a spreadsheet's #DIV/0! or #N/A.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d+$)")


@dataclass(frozen=True)
class Sheet:
    """A table whose cells are not yet numbers, and which knows where each came from.

    The index of ``cells`` holds the row numbers that the user sees.
    """

    source: str
    cells: pd.DataFrame
    decimal: str = "."

    def __len__(self) -> int:
        return len(self.cells)

    def place(self, position: int) -> str:
        """Name a row for a message."""
        return f"{self.source}, row {self.cells.index[position]}"

    def has(self, name: str) -> bool:
        """Whether there is such a column, in any letter case."""
        return bool(self._positions(name))

    def column(self, name: str) -> pd.Series:
        """The cells of one column."""
        found = self._positions(name)
        if len(found) != 1:
            fault = "more than one column" if found else "no column"
            raise InputError(
                f'{self.source} has {fault} "{name}". It needs exactly one; '
                f"its columns are {quoted(self.cells.columns)}."
            )
        return self.cells.iloc[:, found[0]]

    def numbers(self, name: str, *, if_empty: str | None = None) -> np.ndarray:
        """One column as floats. Empty cells are NaN if ``if_empty`` says what they are for."""
        column = self.column(name)
        if column.dtype.kind in "fiub":
            values = column.to_numpy(dtype=float, na_value=np.nan)
        else:
            values = np.empty(len(column))
            for position, cell in enumerate(column):
                try:
                    values[position] = _to_number(cell, self.decimal)
                except (TypeError, ValueError):
                    cure = f"Leave it empty to {if_empty}." if if_empty else "Write a plain number."
                    raise InputError(
                        f'{self.place(position)}: "{cell}" in column "{name}" is not a number. '
                        f"{cure}"
                    ) from None
        if if_empty is None:
            for position in np.flatnonzero(~np.isfinite(values)).tolist():
                raise InputError(f'{self.place(position)}: column "{name}" needs a finite number.')
        return values

    def labels(self, name: str) -> list[Any]:
        """One complete column of categories: text, or what a spreadsheet has made of it."""
        cells = [_label(c) if isinstance(c, str) else c for c in self.column(name).tolist()]
        for position, cell in enumerate(cells):
            if not isinstance(cell, str | int | float) or cell == "" or cell != cell:
                raise InputError(f'{self.place(position)}: column "{name}" needs a category.')
        return cells

    def other_numbers(self, taken: Sequence[str]) -> dict[str, np.ndarray]:
        """The named columns outside ``taken`` that hold numbers and nothing else."""
        used = {position for name in taken for position in self._positions(name)}
        found = {}
        for position, name in enumerate(self.cells.columns):
            if position not in used and name:
                try:
                    values = self.numbers(name, if_empty="skip it")
                except InputError:
                    continue
                if np.isfinite(values).any():
                    found[name] = values
        return found

    def _positions(self, name: str) -> list[int]:
        columns = list(self.cells.columns)
        exact = [i for i, column in enumerate(columns) if column == name]
        return exact or [i for i, column in enumerate(columns) if _fold(column) == _fold(name)]


def read_sheet(
    table: TableLike, names: Sequence[str], what: str = "The table", every: Sequence[str] = ()
) -> Sheet:
    """Open a file, a DataFrame, a mapping of columns, or an array whose columns are ``names``.

    An array may instead have the columns ``every``, which include those.
    """
    if isinstance(table, str | os.PathLike):
        return _read_file(Path(table), names)
    try:
        frame = _as_frame(table, names, every)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{what} must be a DataFrame, or an array with one column for each of "
            f"{quoted(names)}: {error}"
        ) from error
    return Sheet(what, frame.rename(columns=str))


def _as_frame(table: Any, names: Sequence[str], every: Sequence[str]) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, Mapping | pd.Series):
        one_row = all(np.ndim(cell) == 0 for _, cell in table.items())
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


def _read_file(path: Path, names: Sequence[str]) -> Sheet:
    wanted = {_fold(name) for name in names}
    best: tuple[tuple[int, int], str, Sequence[Sequence[Any]], int] | None = None
    for delimiter, rows in readings(path, names):
        for position, row in enumerate(rows[:_HEADER_SEARCH_ROWS]):
            labels = {_fold(_label(cell)) for cell in row} - {""}
            # With no name found, the first row split into columns makes the best message.
            fit = (len(wanted & labels), int(len(labels) > 1 and delimiter != " "))
            if labels and (best is None or fit > best[0]):
                best = (fit, delimiter, rows, position)
        if best and best[0] == (len(wanted), 1):
            break
    if best is None:
        raise InputError(f"{path} is empty. It needs a header with {quoted(names)}.")
    _, delimiter, rows, position = best
    header = [_label(cell) for cell in rows[position] if (delimiter, cell) != (" ", "#")]
    body = {}
    for number, row in enumerate(rows[position + 1 :], start=position + 2):
        filled = [i for i, cell in enumerate(row) if cell is not None and str(cell).strip()]
        if not filled or _COMMENT.match(str(row[0])):
            continue
        if filled[-1] >= len(header) and best[0][0]:
            raise InputError(
                f"{path}, row {number} has more cells than the header. "
                "If its numbers have decimal commas, separate the columns with semicolons."
            )
        body[number] = [*row, *[None] * len(header)][: len(header)]
    cells = pd.DataFrame(list(body.values()), index=list(body), columns=header, dtype=object)
    return Sheet(str(path), cells, _decimal_mark(path, cells, delimiter))


def _decimal_mark(path: Path, cells: pd.DataFrame, delimiter: str) -> str:
    """A comma is the decimal mark if some number can be read in no other way."""
    with_comma = [
        (number, cell.strip())
        for number, row in zip(cells.index, cells.to_numpy(), strict=True)
        for cell in row
        if isinstance(cell, str) and "," in cell and _is_number(cell, ",")
    ]
    if not with_comma:
        return "."
    if delimiter != ";" and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in with_comma):
        number, cell = with_comma[0]
        raise InputError(
            f'{path}, row {number}: the comma in "{cell}" could mark decimals or thousands. '
            "Save the numbers with a decimal point and no thousands separator."
        )
    return ","


def _to_number(cell: Any, decimal: str) -> float:
    if not isinstance(cell, str):
        return math.nan if pd.isna(cell) else float(cell)
    text = cell.strip().replace("\N{MINUS SIGN}", "-")
    if "_" in text or (decimal == "," and "." in text and _MAYBE_THOUSANDS.fullmatch(text)):
        raise ValueError(text)
    return float(_FORTRAN_EXPONENT.sub("e", text.replace(decimal, "."))) if text else math.nan


def _is_number(cell: str, decimal: str) -> bool:
    try:
        _to_number(cell, decimal)
    except ValueError:
        return False
    return True


def _label(cell: Any) -> str:
    """A header cell as text, less the apostrophe that `to_csv` puts before a would-be formula."""
    text = "" if cell is None else str(cell).strip()
    return text[1:] if text.startswith("'") and text[1:].startswith(FORMULA_STARTS) else text


def _fold(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()
