"""The one way from runs to the `Results` that a model is fitted to."""

from collections.abc import Sequence

import numpy as np
import torch

from seqdesign.selection import Results
from seqdesign.store import Run, Standing, stream_numbers
from seqdesign.study._settings import Settings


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
