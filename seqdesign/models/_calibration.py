"""Check a kriging model's intervals on runs that its parameters have not seen.

Kriging takes its parameters as known, and so do its leave-one-out errors. With many parameters for
the runs, both can be twice too sure. Refitting without some of the runs shows by how much.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from seqdesign.models._builder import Builder, Data
from seqdesign.models._scale import OutputScale
from seqdesign.models._selection import MAX_COMPARED

_FOLDS = 5
_HELD_OUT = 40
_FEWEST_POINTS = 20
# A quantile of the errors, since one run beside a kink would otherwise widen every interval.
_QUANTILE = 0.9


def widening(
    builder: Builder,
    data: Data,
    scale: OutputScale,
    choices: Mapping[str, Any],
    parameters: Mapping[str, Any],
) -> float:
    """The factor, one or more, by which the variances of the fit ``parameters`` fall short."""
    data = data.thinned(MAX_COMPARED)
    order = np.unique(data.sites(), return_index=True)[1]
    size = len(order) // _FOLDS
    if len(order) < _FEWEST_POINTS or len(order) - size < builder.fewest_points:
        return 1.0
    held = order[: size * min(_FOLDS, -(-_HELD_OUT // size))].reshape(-1, size)
    kept = np.array([np.setdiff1d(order, rows) for rows in held])
    X, Y = data.X, data.outputs(scale)
    if data.derivatives is None:
        batch = builder.of_tensors(X[kept], Y[kept], scale, None, **choices)
        start = {name: [value] * len(held) for name, value in parameters.items()}
        errors = _standard_errors(batch._refit(start, 0), X[held], Y[held])
    else:
        folds = (builder.build(data[rows], scale, **choices)._refit(parameters, 0) for rows in kept)
        errors = torch.cat(list(map(_standard_errors, folds, X[held], Y[held])))
    return max(1.0, float(errors.quantile(_QUANTILE) / ndtri((1 + _QUANTILE) / 2)) ** 2)


def _standard_errors(model: Any, X: Tensor, Y: Tensor) -> Tensor:
    posterior = model.posterior(X, observation_noise=True)
    return ((Y - posterior.mean).abs() / posterior.variance.sqrt()).view(-1)
