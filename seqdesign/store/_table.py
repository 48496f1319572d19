"""A store's runs as a table, from what the store itself holds."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from seqdesign.space import usual_output
from seqdesign.store._records import Run
from seqdesign.store._store import Store
from seqdesign.store._streams import STREAM, stream_column


def runs_table(
    runs: Sequence[Run], inputs: pd.DataFrame, outputs: Sequence[str] = (), last: Sequence[str] = ()
) -> pd.DataFrame:
    """The runs beside their ``inputs``. ``outputs`` stand in for none, and ``last`` follow them."""
    table = inputs.copy()
    table.insert(0, "run", np.array([run.number for run in runs], dtype=int))
    if any(run.stream is not None for run in runs):
        table[STREAM] = stream_column(runs)
    given = dict.fromkeys(name for run in runs for name in run.outputs if name not in last)
    for name in [*(given or outputs), *last]:
        table[name] = np.array([run.outputs.get(name, np.nan) for run in runs])
    table["status"] = [run.status for run in runs]
    if any(run.reason for run in runs):
        table["reason"] = [run.reason for run in runs]
    return table


def steps_table(store: Store) -> pd.DataFrame:
    """What chose each run. The runs at one point share the seconds that it took to choose."""
    found = {
        number: (origin.chosen_by, origin.model, origin.seconds / origin.count)
        for step in store.steps
        for origin in step.origins
        for number in range(origin.first, origin.first + origin.count)
    }

    def otherwise(run: Run) -> tuple[str, str, float]:
        if run.step is None:
            return "user", "", 0.0
        # A run that the user has retried takes the step of the one that failed.
        return ("retry", "", 0.0) if store.steps[run.step - 1].origins else ("unknown", "", np.nan)

    rows = [(run.number, *(found.get(run.number) or otherwise(run))) for run in store.runs]
    table = pd.DataFrame(rows, columns=["run", "chosen_by", "model", "seconds"])
    return table.astype({"run": int, "seconds": float})


def stored_runs(path: Path, steps: bool = False) -> pd.DataFrame | None:
    """Every run in the file, whatever study it is of, or their ``steps``; None if it has none."""
    store = Store(path, lambda _: None)
    store.refresh()
    if not store.runs:
        return None
    if steps:
        return steps_table(store)
    kinds = store.settings["inputs"]
    inputs = pd.DataFrame([run.inputs for run in store.runs], columns=list(kinds))
    for name, column in inputs.items():
        is_whole = (
            column.dtype.kind == "f" and not (column % 1).any() and column.abs().max() < 2**53
        )
        if is_whole and kinds[name]["kind"] != "real":
            inputs[name] = column.astype(int)
    return runs_table(store.runs, inputs, [usual_output(kinds)])
