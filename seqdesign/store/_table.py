"""A store's runs as a table, from what the store itself holds."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from seqdesign.space import usual_output
from seqdesign.store._records import Run
from seqdesign.store._store import Store


def runs_table(
    runs: Sequence[Run], inputs: pd.DataFrame, outputs: Sequence[str] = ()
) -> pd.DataFrame:
    """The runs beside their ``inputs``. ``outputs`` names the columns if there are no results."""
    table = inputs.copy()
    table.insert(0, "run", np.array([run.number for run in runs], dtype=int))
    for name in dict.fromkeys(name for run in runs for name in run.outputs) or outputs:
        table[name] = np.array([run.outputs.get(name, np.nan) for run in runs])
    table["status"] = [run.status for run in runs]
    if any(run.reason for run in runs):
        table["reason"] = [run.reason for run in runs]
    return table


def stored_runs(path: Path) -> pd.DataFrame | None:
    """Every run in the file, whatever study it is of; None if there are none."""
    store = Store(path, lambda _: None)
    store.refresh()
    if not store.runs:
        return None
    kinds = store.settings["inputs"]
    inputs = pd.DataFrame([run.inputs for run in store.runs], columns=list(kinds))
    for name, column in inputs.items():
        is_whole = (
            column.dtype.kind == "f" and not (column % 1).any() and column.abs().max() < 2**53
        )
        if is_whole and kinds[name]["kind"] != "real":
            inputs[name] = column.astype(int)
    return runs_table(store.runs, inputs, [usual_output(kinds)])
