"""The files in which curves are exported, and from which they are told back."""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seqdesign._errors import InputError
from seqdesign._files import write_file
from seqdesign.tables._axis import as_dates, is_date
from seqdesign.tables._curve import Curve, from_places
from seqdesign.tables._labels import fold, label
from seqdesign.tables._numbers import Marks
from seqdesign.tables._sheet import Sheet
from seqdesign.tables._text import to_csv

# More values than this are exported as NumPy's archive, since text would be slow and huge.
_MOST_AS_TEXT = 2_000_000
_TABLE = "runs.csv"
_PARTS = "values", "axis", "origin"
_AXIS = re.compile(r"(.+)[_ ]axis\d*")


def write_curves(stem: Path, runs: pd.DataFrame, name: str, curves: Sequence[Curve]) -> Path:
    """Write each row of ``runs`` with its curve, to ``stem`` with the ending .csv or .npz.

    A CSV file has no place for a mark of ours. It replaces only one with the same header, all of
    whose values it has.
    """
    if sum(curve.values.size for curve in curves) > _MOST_AS_TEXT:
        is_archive = re.compile(rb"PK.{28}values-", re.DOTALL).match
        return write_file(f"{stem}.npz", to_archive(runs, {name: curves}), is_archive)

    def rows(curve: Curve) -> pd.DataFrame:
        places = {f"{name}_axis": curve.places}
        if curve.origin:
            places = {
                f"{name}_axis": as_dates(curve.places, curve.origin).map(pd.Timestamp.isoformat)
            }
        if curve.values.ndim > 1:
            indices = enumerate(np.indices(curve.values.shape), 1)
            places = {f"{name}_axis{k}": index.ravel() for k, index in indices}
        return pd.DataFrame(places | {name: curve.values.ravel()})

    each = runs.iloc[np.repeat(range(len(runs)), [curve.values.size for curve in curves])]
    table = each.reset_index(drop=True).join(pd.concat(map(rows, curves), ignore_index=True))
    data = to_csv(table).encode()

    def loses_nothing(old: Any) -> bool:
        values = re.compile(rb"[^,\n]+$", re.MULTILINE).findall
        return old.readline() == data[: data.index(b"\n") + 1] and {*values(old)} <= {*values(data)}

    return write_file(f"{stem}.csv", data, loses_nothing)


def to_archive(runs: pd.DataFrame, curves: Mapping[str, Sequence[Curve | None]]) -> bytes:
    """A NumPy archive of a table, and by name of a curve for each of its rows."""
    arrays: dict[str, Any] = {}
    for j, (name, own) in enumerate(curves.items()):
        runs = runs.assign(**{name: [curve and f"{j}-{k}" for k, curve in enumerate(own)]})
        for k, curve in enumerate(own):
            for part in _PARTS:
                if (value := getattr(curve, part, None)) is not None:
                    arrays[f"{part}-{j}-{k}"] = value
    np.savez(file := io.BytesIO(), **arrays, curves=[*curves])
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr(_TABLE, to_csv(runs))
    return file.getvalue()


def from_archive(source: str, data: bytes) -> Sheet | None:
    """What `to_archive` wrote, with the curves in cells; None for any other zip file."""
    try:
        archive = np.load(io.BytesIO(data))
    except zipfile.BadZipFile:
        return None
    if _TABLE not in archive.files:
        return None

    def curve(key: str) -> Curve:
        values, axis, origin = (archive.get(f"{part}-{key}") for part in _PARTS)
        index = axis if origin is None else as_dates(axis, str(origin))
        return Curve.of(values if axis is None else pd.Series(values, index))

    try:
        table = _as_text(archive[_TABLE].decode())
        for name in archive.get("curves", table.columns[-1:]):
            table[name] = [curve(key) if key else None for key in table[name]]
    except (KeyError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{source} is damaged ({error}). Export it again.") from error
    return Sheet(source, table, Marks("."))


def from_long_text(source: str, text: str) -> Sheet | None:
    """`by_run` of a plain CSV file, which may be far too long to read cell by cell."""
    header = [label(name.strip('"')) for name in text[: 2**16].partition("\n")[0].split(",")]
    if axes := _axes_in(header):
        with suppress(ValueError):  # It is not plain, and the tables' reader will see why.
            table = _as_text(text)
            for column in chain(axes, *axes.values()):
                if not any(map(is_date, table[column][:1])):
                    table[column] = table[column].replace("", "nan").to_numpy(object).astype(float)
            return by_run(Sheet(source, table, Marks(".")))
    return None


def by_run(sheet: Sheet) -> Sheet:
    """From a row for each value of its curves, if a sheet has that, to a row for each run."""
    if not (axes := _axes_in(sheet.cells.columns)):
        return sheet
    runs = sheet.cells.rename(columns=lambda name: "run" if fold(name) == "run" else name)
    if not runs.columns.is_unique or runs["run"].is_unique:
        return sheet
    rest = runs.drop(columns=chain(axes, *axes.values())).drop_duplicates()
    for row, run in rest["run"][rest["run"].duplicated()].items():
        raise InputError(
            f"{sheet.source}, row {row}: it differs from an earlier row of run {run} in more than "
            "the curve. Repeat a run's inputs in each of its rows."
        )
    rows = runs.groupby("run", dropna=False).indices
    numbers = partial(sheet.numbers, if_empty="leave a gap")
    for name, own in axes.items():
        is_dated = any(map(is_date, runs.loc[~runs["run"].duplicated(), own[0]]))
        places = runs[own].to_numpy() if is_dated else np.column_stack([*map(numbers, own)])
        values = numbers(name)
        try:
            rest[name] = [_curve(places[rows[k]], values[rows[k]]) for k in rest["run"]]
        except ValueError as fault:
            raise InputError(f'{sheet.source}: the curve "{name}" {fault}.') from None
    return replace(sheet, cells=rest, _read={})


def _axes_in(header: Sequence[str]) -> dict[str, list[str]]:
    """By curve, the columns of its places, in a table that has a row for each value."""
    found, spelt = defaultdict(list), {fold(name): name for name in header}
    for folded, name in spelt.items():
        if (match := _AXIS.fullmatch(folded)) and match[1] in spelt and "run" in spelt:
            found[spelt[match[1]]].append(name)
    return found


def _curve(places: np.ndarray, values: np.ndarray) -> Curve:
    if is_date(places[0, 0]):
        return Curve.of(pd.Series(values, places[:, 0]))
    if not np.isfinite(places := places.astype(float)).all():
        raise ValueError("has a gap in its axis")
    return from_places(places, values)


def _as_text(text: str) -> pd.DataFrame:
    table = pd.read_csv(io.StringIO(text), dtype=object, keep_default_na=False, index_col=False)
    return table.rename(columns=label).set_axis(table.index + 2)
