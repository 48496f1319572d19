"""The derivatives of an output, with their errors (Koehler and Owen, 1996).

Each is the difference between two close points, under their joint posterior. That serves any model
and any transform.
"""

import numpy as np
import torch
from scipy.special import ndtri

from seqdesign._errors import InputError
from seqdesign.space import Space
from seqdesign.surrogates._emulator import Emulator, Prediction

# On the unit cube. A shorter step would lose a small variance in rounding.
_STEP = 5e-4
_BLOCK = 1024
_SHARES = (np.arange(1000) + 0.5) / 1000
# An even sample of two standard normals: for the difference, and for the level.
_SCORES = ndtri([_SHARES, (np.arange(1000) * 0.618034 + 0.3) % 1])
_SCORES /= _SCORES.std(axis=1, keepdims=True)


def derivatives(emulator: Emulator, space: Space, points: np.ndarray) -> dict[str, Prediction]:
    """At unit points, in the user's units, by the name of each continuous input."""
    if any(_is_rough(module) for module in emulator.model.modules()):
        raise InputError('This kernel is too rough to have derivatives. Use kernel="matern52".')
    found = {}
    for name in space.varying:
        if not space.domain.steps[axis := space.axis(name)]:
            step = _STEP * np.eye(space.dim)[axis]
            ends = np.stack([points - step, points + step], axis=1)
            ends = ends.clip(np.minimum(points, 0)[:, None], np.maximum(points, 1)[:, None])
            gaps = space.numbers(ends[:, 1])[:, axis] - space.numbers(ends[:, 0])[:, axis]
            blocks = np.array_split(ends, len(ends) // _BLOCK + 1)
            found[name] = Prediction(*np.hstack([_changes(emulator, v) for v in blocks]) / gaps)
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
def _changes(emulator: Emulator, ends: np.ndarray) -> np.ndarray:
    """From the first of ``m x 2 x d`` points to the second: the value, its error and its bounds."""

    def moments(source: Emulator) -> list[np.ndarray]:
        normal = source.model.posterior(source.tensor(ends)).distribution
        turn = source.tensor(np.array([[-1, 1], [0.5, 0.5]]))
        parts = normal.mean @ turn.T, turn @ normal.covariance_matrix @ turn.T
        return [part.cpu().numpy() for part in parts]

    mean, covariance = moments(emulator)
    variance = own = np.maximum(covariance[:, 0, 0], 1e-300)
    for component, chance in emulator.components:
        other, doubt = moments(component)
        excess = (other[:, 0] - mean[:, 0]) ** 2 + doubt[:, 0, 0] - variance
        variance = variance + 2 * chance * np.maximum(excess, 0)
    level_sd = np.sqrt(np.maximum(covariance[:, 1, 1], 0))
    shared = (covariance[:, 0, 1] / np.sqrt(own)).clip(-level_sd, level_sd)
    change = mean[:, :1] + np.sqrt(variance)[:, None] * _SCORES[0]
    level = mean[:, 1:] + np.column_stack([shared, np.sqrt(level_sd**2 - shared**2)]) @ _SCORES

    def mapped(change: np.ndarray, level: np.ndarray) -> np.ndarray:
        undo = emulator.scale.from_model
        return undo(level + change / 2) - undo(level - change / 2)

    value, drawn = mapped(*mean.T), mapped(change, level)
    lower, upper = np.quantile(drawn, [0.025, 0.975], axis=1, method="hazen")
    return np.array([value, drawn.std(axis=1), np.minimum(lower, value), np.maximum(upper, value)])
