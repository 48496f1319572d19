"""The derivatives among runs' outputs, as a model on the unit cube takes them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from seqdesign.models import Derivatives
from seqdesign.selection import Results
from seqdesign.space import Space
from seqdesign.store import Run, derivatives_of

_STEP = 1e-5


def with_derivatives(data: Results, runs: Sequence[Run], output: str, space: Space) -> Results:
    """``data``, whose rows are ``runs``, with their derivatives if they have any."""
    is_real = np.array(
        [n in space.varying and space.axis(n) not in space.domain.categories for n in space.names]
    )
    found = [
        (row, np.array(direction)[np.isin(space.names, space.varying)], value)
        for row, run in enumerate(runs)
        if len(run.outputs) > 1
        for direction, value in derivatives_of(run.outputs, output, space.names)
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
