"""From a file, a frame, a mapping or an array to a `Sheet`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import narwhals.stable.v2 as narwhals
import numpy as np
import pandas as pd

from seqdesign._errors import InputError, quoted
from seqdesign.tables._body import sheet_of
from seqdesign.tables._curve_files import by_run, from_archive, from_long_text
from seqdesign.tables._grid import Wanted, text_grid
from seqdesign.tables._numbers import Marks
from seqdesign.tables._sheet import Sheet
from seqdesign.tables._text import decode, read_bytes
from seqdesign.tables._workbook import ZIP, workbook_grid

TableLike: TypeAlias = pd.DataFrame | np.ndarray | Mapping | Sequence | str | os.PathLike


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
    data = None
    if isinstance(table, str | os.PathLike):
        what, data = str(table), read_bytes(Path(table))
    if data and data.startswith(ZIP):
        found = from_archive(what, data)
        if found is None:
            found = by_run(sheet_of(workbook_grid(what, data, wanted, sheet), decimal))
    elif sheet is not None:
        raise InputError(f'{what} is no workbook, so it has no sheet "{sheet}".')
    elif data is not None:
        what, text = decode(data, what, encoding)
        found = from_long_text(what, text)
        if found is None:
            found = by_run(sheet_of(text_grid(what, text, wanted), decimal))
    else:
        try:
            frame = _as_frame(table, wanted.inputs, every)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{what} must be a DataFrame, or an array with one column for each of "
                f"{quoted(wanted.inputs)}: {error}"
            ) from error
        found = by_run(Sheet(what, frame.rename(columns=str), Marks(decimal)))
    return found.spelt_as(wanted.others)


def _as_frame(table: Any, names: Sequence[str], every: Sequence[str]) -> pd.DataFrame:
    has_fields = getattr(getattr(table, "dtype", None), "names", None)
    has_rows = isinstance(table, Sequence) and table and isinstance(table[0], Mapping)
    if isinstance(table, pd.DataFrame) or has_fields or has_rows:
        return pd.DataFrame(table)
    if isinstance(table, Mapping | pd.Series):
        return pd.DataFrame([dict(table)] if _is_one_row(table, names) else table)
    frame = narwhals.from_native(table, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, narwhals.DataFrame):
        return pd.DataFrame(frame.to_dict(as_series=False))
    array = np.asarray(table)
    if array.dtype.kind == "U":  # Numbers beside text stay numbers.
        array = np.asarray(table, dtype=object)
    if array.ndim < 2:
        array = array.reshape((-1, 1) if len(names) == 1 else (1, -1))
    columns = every if array.shape[-1] == len(every) else names
    return pd.DataFrame(array, columns=columns, copy=False)


def _is_one_row(table: Mapping | pd.Series, names: Sequence[str]) -> bool:
    """Whether a mapping is one run. Beside single inputs, a list would be of replicates."""
    arrays = {name: cell for name, cell in table.items() if np.ndim(cell)}
    are_curves = all(isinstance(cell, pd.Series) or np.ndim(cell) > 1 for cell in arrays.values())
    return are_curves and len(arrays) < len(table) and arrays.keys().isdisjoint([*names, "run"])
