"""The standard errors among runs' outputs, as a fit takes them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from seqdesign.selection import ModelConfig, Note, Results, of_missing_errors
from seqdesign.store import Run, error_column


def with_errors(
    data: Results, runs: Sequence[Run], config: ModelConfig, notes: list[Note]
) -> Results:
    """``data``, whose rows are ``runs``, with their errors if they have any. Adds to ``notes``."""
    column = error_column(data.name)
    errors = np.array([run.outputs.get(column, np.nan) for run in runs])
    is_given = errors >= 0
    if not (errors[is_given] > 0).any():
        return data
    if data.known.outcome not in (None, "normal") or not config.takes("train_Yvar"):
        cause = "the model takes no train_Yvar"
        cause = f'the outcome is "{data.known.outcome}"' if config.takes("train_Yvar") else cause
        notes.append(Note(f"{column} is not used, since {cause}.", is_loud=True))
        return data
    if not is_given.all():
        errors[~is_given] = largest = errors[is_given].max()
        notes.append(of_missing_errors(data.name, data.numbers[~is_given], largest))
    return replace(data, variances=errors**2)
