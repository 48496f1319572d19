"""The one way from runs to the `Results` that a model is fitted to."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from seqdesign.models import Derivatives
from seqdesign.selection import ModelConfig, Note, Results, of_missing_errors
from seqdesign.space import Space
from seqdesign.store import Run, Standing, derivatives_of, error_column, stream_numbers
from seqdesign.study._settings import Settings

_STEP = 1e-5


def results_of(
    name: str,
    runs: Sequence[Run],
    y: Sequence[float],
    settings: Settings,
    standing: Standing,
    is_aside: bool = False,
) -> Results:
    """The values ``y`` that these runs gave for an output, a formula or the mean of a curve.

    Args:
        is_aside: Whether the goal is about something else, so that unnamed bounds are not of this.
    """
    return Results(
        torch.tensor(standing.unit(runs), dtype=torch.float64, device=settings.device),
        np.array(y, dtype=float),
        numbers=np.array([run.number for run in runs]),
        name=name,
        known=settings.known.of(name, is_aside),
        streams=stream_numbers(runs) if settings.common_streams else None,
    )


def with_derivatives(data: Results, runs: Sequence[Run], space: Space) -> Results:
    """``data``, whose rows are ``runs``, with their derivatives if they have any."""
    is_real = np.array(
        [n in space.varying and space.axis(n) not in space.domain.categories for n in space.names]
    )
    found = [
        (row, np.array(direction)[np.isin(space.names, space.varying)], value)
        for row, run in enumerate(runs)
        if len(run.outputs) > 1
        for direction, value in derivatives_of(run.outputs, data.name, space.names)
        if not np.compress(~is_real, direction).any()
    ]
    if not found:
        return data
    owners, directions, values = map(np.array, zip(*found, strict=True))
    unit = data.X.cpu().numpy()[owners]
    stretch = (space.numbers(unit + _STEP) - space.numbers(unit - _STEP)) / (2 * _STEP)
    parts = (unit, directions / stretch, values)
    derivatives = Derivatives(*(torch.as_tensor(p, device=data.X.device) for p in parts))
    return replace(data, derivatives=derivatives, owners=owners)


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
