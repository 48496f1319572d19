"""Files of curves: those that a solver writes, and those that we export and are told back."""

import io
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seqdesign._errors import InputError, quoted, whole_number
from seqdesign.tables._curve import Curve, from_places
from seqdesign.tables._labels import label, positions
from seqdesign.tables._text import read_text, to_csv

# More values than this are exported as NumPy's archive, since text would be slow and huge.
_MOST_AS_TEXT = 2_000_000
_TABLE = "runs.csv"
_AXIS = re.compile(r"(.+)_axis\d*")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
_BRACKETED = re.compile(r"[,;]\s*\([\d.]+\)")  # How a spreadsheet may show a negative number.
_NAME = re.compile(r'"[^"]*"|\S+(?: ?\[[^\]]*\])?')


def write_curves(stem: Path, runs: pd.DataFrame, name: str, curves: Sequence[Curve]) -> Path:
    """Write each row of ``runs`` with its curve, to ``stem`` with the ending .csv or .npz."""
    if sum(curve.values.size for curve in curves) > _MOST_AS_TEXT:
        arrays: dict[str, Any] = {f"values-{k}": c.values for k, c in enumerate(curves)}
        arrays |= {f"axis-{k}": c.axis for k, c in enumerate(curves) if c.axis is not None}
        np.savez(path := Path(f"{stem}.npz"), **arrays)
        with zipfile.ZipFile(path, "a") as archive:
            archive.writestr(_TABLE, to_csv(runs.assign(**{name: range(len(runs))})))
        return path

    def rows(curve: Curve) -> pd.DataFrame:
        places = {f"{name}_axis": curve.places}
        if curve.values.ndim > 1:
            indices = enumerate(np.indices(curve.values.shape), 1)
            places = {f"{name}_axis{k}": index.ravel() for k, index in indices}
        return pd.DataFrame(places | {name: curve.values.ravel()})

    each = runs.iloc[np.repeat(range(len(runs)), [curve.values.size for curve in curves])]
    table = each.reset_index(drop=True).join(pd.concat(map(rows, curves), ignore_index=True))
    (path := Path(f"{stem}.csv")).write_text(to_csv(table), encoding="utf-8")
    return path


def from_archive(source: str, data: bytes) -> pd.DataFrame | None:
    """What `write_curves` wrote as .npz, with a curve in each last cell; None for any other zip."""
    try:
        archive = np.load(io.BytesIO(data))
    except zipfile.BadZipFile:
        return None
    if _TABLE not in archive.files:
        return None
    try:
        table = _as_text(archive[_TABLE].decode())
        name = table.columns[-1]
        pairs = ((archive[f"values-{k}"], archive.get(f"axis-{k}")) for k in table[name])
        table[name] = [Curve.of(y if x is None else pd.Series(y, x)) for y, x in pairs]
    except (KeyError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{source} is damaged ({error}). Export it again.") from error
    return table


def from_long_text(source: str, text: str) -> pd.DataFrame | None:
    """`by_run` of a plain CSV file, which may be far too long to read cell by cell."""
    header = [label(name.strip('"')) for name in text[: 2**16].partition("\n")[0].split(",")]
    if not axes_in(header):
        return None
    try:
        return by_run(source, _as_text(text))
    except pd.errors.ParserError as error:
        raise InputError(f"{source}: {str(error).strip()}. Give each row all its cells.") from error


def axes_in(header: Sequence[str]) -> dict[str, list[str]]:
    """By curve, the columns of its places, in a table that has a row for each value."""
    found: dict[str, list[str]] = {}
    for match in filter(None, map(_AXIS.fullmatch, header)) if "run" in header else ():
        if match[1] in header:
            found.setdefault(match[1], []).append(match[0])
    return found


def by_run(source: str, table: pd.DataFrame) -> pd.DataFrame:
    """From a row for each value to a row for each run, with its curves in cells."""
    axes = axes_in(list(table.columns))
    if not axes or not table.columns.is_unique or not table["run"].duplicated().any():
        return table
    numbers = {}
    for column in (column for name, own in axes.items() for column in (name, *own)):
        cells = table[column].mask(table[column].isin(["", "NA", None]), np.nan)
        try:
            numbers[column] = cells.to_numpy(object).astype(float)
        except (TypeError, ValueError) as error:
            raise InputError(f'{source}, column "{column}": {error}. Write numbers.') from None
        if column not in axes and not np.isfinite(numbers[column]).all():
            raise InputError(f'{source}: column "{column}" needs a number in every row.')
    rest = table.drop(columns=list(numbers)).drop_duplicates()
    for row in rest.index[rest["run"].duplicated()][:1]:
        raise InputError(
            f"{source}, row {row}: it differs from an earlier row of run {rest['run'][row]} in "
            "more than the curve. Repeat a run's inputs in each of its rows."
        )
    rows = table.groupby("run", dropna=False).indices
    for name, own in axes.items():
        places = np.column_stack([numbers[column] for column in own])
        rest[name] = [from_places(places[rows[k]], numbers[name][rows[k]]) for k in rest["run"]]
    return rest


def _as_text(text: str) -> pd.DataFrame:
    table = pd.read_csv(io.StringIO(text), dtype=object, keep_default_na=False, index_col=False)
    return table.rename(columns=label).set_axis(table.index + 2)


def read_curve(path: Path, name: str, column: int | str | None, axis: int | str = 1) -> Curve:
    """One column of a solver's file against another. Columns have names, or count from 1."""
    header, rows = _columns_in(path)
    width = rows.shape[1]

    def position(wanted: int | str) -> int:
        found = positions(header, wanted) if isinstance(wanted, str) else [wanted - 1]
        if len(found) != 1 or found[0] >= width:
            named = f": {quoted(header)}" if header else ", with no names"
            raise InputError(
                f'{path.name} has no one column "{wanted}". It has {width} columns{named}. Say '
                f'which is the curve, as {name} = {{ file = "{path.name}", column = 2 }}.'
            )
        return found[0]

    if width == 1:
        return Curve.of(rows[:, position(column or 1)])
    own = position(column or (2 if width == 2 and not positions(header, name) else name))
    along = 1 if width == 2 and own == position(axis) == 0 else position(axis)
    if own == along:
        raise InputError(f'In {path.name}, "{name}" is its own axis. Name another, as axis = 2.')
    if not np.isfinite(rows[:, along]).all():
        raise InputError(f"The axis in {path.name} is not finite.")
    return Curve.of(pd.Series(rows[:, own], rows[:, along]))


def checked_column(given: Any) -> int | str:
    """A column's name or number."""
    return given if isinstance(given, str) else whole_number("A column's number", given)


def _columns_in(path: Path) -> tuple[list[str], np.ndarray]:
    """The names above the numbers, if there are as many, and the numbers."""
    above, rows = "", list[list[str]]()
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if _BRACKETED.search(line) and _NUMBER.match(line.lstrip(' "(')):
            raise InputError(
                f"{path.name}, line {number}, has a number in brackets. Write it bare."
            )
        # OpenFOAM puts vectors in brackets, and a semicolon goes with a decimal comma.
        is_european = ";" in line or ("\t" in line and "," in line and "." not in line)
        cells = re.sub(r'[,;|()"]', " ", line.replace(",", ".") if is_european else line).split()
        if not cells or re.fullmatch(r"[-=+_| ]+", line):
            continue
        if all(map(_NUMBER.fullmatch, cells)) and len(cells) == len(rows[0] if rows else cells):
            rows.append([cell.lower().replace("d", "e") for cell in cells])
        elif not rows:
            above = line
        elif _NUMBER.match(cells[0]) and line != above:
            raise InputError(
                f"{path.name}, line {number}, is not {len(rows[0])} numbers, as those above are."
            )
    if len(rows) < 2:
        raise InputError(f"{path.name} has fewer than two rows of numbers, so it is no curve.")
    above = above.lstrip("#%! \t")
    split = [above.split(mark) for mark in ",;\t|"]
    if len(rows[0]) == 1 and any(sum(map(bool, map(str.strip, h))) > 1 for h in split[:2]):
        raise InputError(f'{path.name} has one column of numbers under the names "{above:.80}".')
    header = next((h for h in (*split, _NAME.findall(above)) if len(h) == len(rows[0])), [])
    return [name.strip().strip('"') for name in header], np.array(rows, dtype=float)
