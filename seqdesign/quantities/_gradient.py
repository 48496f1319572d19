"""The derivatives of an output, with their errors (Koehler and Owen, 1996).

Each is the difference between two close points, under their joint posterior. That serves any model
and any transform.
"""

import numpy as np
import torch
from scipy.special import ndtri

from seqdesign._errors import InputError
from seqdesign.models import as_array
from seqdesign.quantities._quantity import Prediction, Quantity
from seqdesign.space import Space

# On the unit cube. A shorter step would lose a small variance in rounding.
_STEP = 5e-4
_BLOCK = 1024
# From the values at two points to their difference and their mean.
_CONTRASTS = np.array([[-1, 1], [0.5, 0.5]])
_SHARES = (np.arange(1000) + 0.5) / 1000
# An even sample of two standard normals: for the difference, and for the level.
_SCORES = ndtri([_SHARES, (np.arange(1000) * 0.618034 + 0.3) % 1])
_SCORES /= _SCORES.std(axis=1, keepdims=True)


def derivatives(quantity: Quantity, space: Space, points: np.ndarray) -> dict[str, Prediction]:
    """The derivatives at unit points, in the user's units, by the name of each continuous input."""
    if any(_is_rough(module) for module in quantity.output.model.modules()):
        raise InputError('This kernel is too rough to have derivatives. Use kernel="matern52".')
    found = {}
    for name in space.varying:
        if not space.domain.steps[axis := space.axis(name)]:
            step = _STEP * np.eye(space.dim)[axis]
            ends = np.stack([points - step, points + step], axis=1)
            ends = ends.clip(np.minimum(points, 0)[:, None], np.maximum(points, 1)[:, None])
            gaps = space.numbers(ends[:, 1])[:, axis] - space.numbers(ends[:, 0])[:, axis]
            blocks = np.array_split(ends, len(ends) // _BLOCK + 1)
            found[name] = Prediction(*np.hstack([_changes(quantity, v) for v in blocks]) / gaps)
    if not found:
        raise InputError("Derivatives need a continuous input, and this space has none.")
    return found


def _is_rough(module: torch.nn.Module) -> bool:
    kernel = getattr(module, "correlation", None)
    kernel, theta = getattr(kernel, "shape", kernel), getattr(module, "theta", None)
    return kernel is not None and (
        hasattr(kernel, "is_rough") or (kernel.smoothness(theta) or 2) <= 1
    )


@torch.no_grad()
def _changes(quantity: Quantity, ends: np.ndarray) -> np.ndarray:
    """The change along ``m x 2 x d`` pairs of points. Its rows are those of a `Prediction`."""
    normal = quantity.model.posterior(quantity.tensor(ends)).distribution
    change, level = _CONTRASTS @ as_array(normal.mean).T
    covariance = _CONTRASTS @ as_array(normal.covariance_matrix) @ _CONTRASTS.T
    sd, level_sd = np.sqrt(covariance.diagonal(0, 1, 2).T.clip(1e-300))
    shared = (covariance[:, 0, 1] / sd).clip(-level_sd, level_sd)
    level_loadings = np.column_stack([shared, np.sqrt(level_sd**2 - shared**2)])

    def in_own_units(change: np.ndarray, level: np.ndarray) -> np.ndarray:
        undo = quantity.scale.from_model
        return undo(level + change / 2) - undo(level - change / 2)

    value = in_own_units(change, level)
    drawn = in_own_units(
        change[:, None] + np.outer(sd, _SCORES[0]), level[:, None] + level_loadings @ _SCORES
    )
    lower, upper = np.quantile(drawn, [0.025, 0.975], axis=1, method="hazen")
    return np.array([value, drawn.std(axis=1), np.minimum(lower, value), np.maximum(upper, value)])
