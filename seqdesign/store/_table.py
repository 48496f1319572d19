"""A store's runs as a table, from what the store itself holds."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import chain, count
from pathlib import Path

import numpy as np
import pandas as pd

from seqdesign._files import NotOurs
from seqdesign.space import usual_output
from seqdesign.store._records import Run
from seqdesign.store._store import Store
from seqdesign.store._streams import STREAM
from seqdesign.tables import MOST_COLUMNS, Curve, is_loop, place_of, write_curves


def inputs_table(
    runs: Sequence[Run], inputs: pd.DataFrame, has_streams: bool = False
) -> pd.DataFrame:
    """The runs' numbers beside their ``inputs``, and any streams."""
    table = inputs.copy()
    table.insert(0, "run", np.array([run.number for run in runs], dtype=int))
    streams = [run.stream for run in runs]
    if has_streams or streams.count(None) < len(runs):
        table[STREAM] = pd.Series(streams, dtype="Int64" if None in streams else int)
    return table


def runs_table(
    runs: Sequence[Run], inputs: pd.DataFrame, outputs: Sequence[str], last: Sequence[str] = ()
) -> pd.DataFrame:
    """The runs beside their ``inputs``. ``outputs`` stand in for none, and ``last`` follow them."""

    def column(name: str) -> np.ndarray:
        return np.array([run.outputs.get(name, np.nan) for run in runs])

    table = inputs_table(runs, inputs)
    given = dict.fromkeys(name for run in runs for name in run.outputs if name not in last)
    columns = {name: column(name) for name in given}
    for name, curves in _curves_of(runs).items():
        if _is_short(name, curves):
            first = next(iter(curves.values()))
            none = np.full(first.values.size, np.nan)
            rows = [curves[r.number].values.ravel() if r.number in curves else none for r in runs]
            columns |= dict(zip(first.labels(name), np.transpose(rows), strict=True))
    for name in [*(() if any(run.has_results for run in runs) else outputs), *last]:
        columns[name] = column(name)
    table = table.join(pd.DataFrame(columns, table.index))
    table["status"] = [run.status for run in runs]
    if any(run.reason for run in runs):
        table["reason"] = [run.reason for run in runs]
    return table


def _curves_of(runs: Sequence[Run]) -> dict[str, dict[int, Curve]]:
    """By output and then by run, the curves that are not wholly among the runs' numbers."""
    return {
        name: {run.number: run.every_curve[name] for run in runs if name in run.every_curve}
        for name in dict.fromkeys(name for run in runs for name in run.curves)
    }


def _is_short(name: str, curves: Mapping[int, Curve]) -> bool:
    """Whether the curve can be shown as columns."""
    first, *others = curves.values()
    size = first.values.size
    is_short = size <= MOST_COLUMNS and len({*first.labels(name)}) == size
    is_short &= not (first.origin or is_loop(first.places))  # Columns keep neither.
    return is_short and all(map(first.has_steps_of, others))


def steps_table(store: Store) -> pd.DataFrame:
    """What chose each run. The runs at one point share the seconds that it took to choose."""
    found = {
        number: (origin.chosen_by, origin.model, origin.seconds / origin.count, origin.fallback)
        for step in store.steps
        for origin in step.origins
        for number in range(origin.first, origin.first + origin.count)
    }

    def otherwise(run: Run) -> tuple[str, str, float, str]:
        if run.step is None:
            return "user", "", 0.0, ""
        if store.steps[run.step - 1].origins:  # A retry takes the step of the run that failed.
            return "retry", "", 0.0, ""
        return "unknown", "", np.nan, ""

    rows = [(run.number, *(found.get(run.number) or otherwise(run))) for run in store.runs]
    table = pd.DataFrame(rows, columns=["run", "chosen_by", "model", "seconds", "fallback"])
    if not any(table.fallback):
        del table["fallback"]
    if any(jobs := [run.job_number for run in store.runs]):
        table["job"] = jobs
    return table.astype({"run": int, "seconds": float})


def export_curves(runs: Sequence[Run], table: pd.DataFrame, stem: Path) -> list[Path]:
    """Write each curve that the ``table`` of these runs leaves out to a file of its own.

    Such a file has every run, with its numbers too. If its name is taken, it gets a number.
    """
    paths: list[Path] = []
    for name, curves in _curves_of(runs).items():
        if not _is_short(name, curves):
            file = f"{stem}." + re.sub(r"[^\w-]+", "_", name)[:80]
            rows = table[[c for c in table if (place_of(c) or [c])[0] != name]]
            none = Curve(np.full((1,) * next(iter(curves.values())).values.ndim, np.nan))
            each = [curves.get(run.number, none) for run in runs]
            taken = {f"{path.with_suffix('')}".casefold() for path in paths}
            for own in chain([file], (f"{file}-{k}" for k in count(2))):
                with suppress(NotOurs):
                    if own.casefold() not in taken:
                        paths.append(write_curves(Path(own), rows, name, each))
                        break
    return paths


def stored_runs(store: Store) -> pd.DataFrame:
    """Every run in the store, whatever study it is of."""
    kinds = store.settings["inputs"]
    inputs = pd.DataFrame([run.inputs for run in store.runs], columns=list(kinds))
    for name, column in inputs.items():
        is_whole = (
            column.dtype.kind == "f" and not (column % 1).any() and column.abs().max() < 2**53
        )
        if is_whole and kinds[name]["kind"] != "real":
            inputs[name] = column.astype(int)
    return runs_table(store.runs, inputs, [usual_output(kinds)])
