"""Descend from many starts at once, within bounds, by damped Newton steps.

Each start keeps a quadratic model of the loss. Its curvature is the caller's estimate, if there
is one, and is corrected along each step by the BFGS rule with Powell's (1978) damping. No start
affects another, so a batch ends where its members would have ended alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_TINY = 1e-150
# A step that fails when it promised fewer tolerances than this was lost in the loss's rounding.
_ROUNDING = 10
# A guess of the curvature that no step has tried may promise this share of the true gain.
_UNTRIED = 0.01


class Local(NamedTuple):
    """The loss at ``b x k`` points, its gradient, and any positive semi-definite curvature."""

    loss: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray | None = None


class Pace(NamedTuple):
    """How to descend.

    Attributes:
        steps: The most that a start may take.
        radius: About how far the first may move a coordinate. Later ones reach four times that.
        tolerance: A start ends when its next step promises a smaller gain. Each may have its own.
        first: The length of the first step, where the loss gives no curvature.
    """

    steps: int
    radius: float
    tolerance: float | np.ndarray
    first: float


def descend(
    evaluate: Callable[[np.ndarray, np.ndarray], Local],
    starts: np.ndarray,
    bounds: tuple[np.ndarray | float, np.ndarray | float],
    pace: Pace,
    is_over: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest point reached from each of ``b x k`` starts, and its loss.

    Args:
        evaluate: Takes points, and the numbers of the starts that they came from.
        is_over: Takes the best points and losses so far, and says which starts to end early.
    """
    (low, high), rows, eye = bounds, np.arange(len(starts)), np.eye(starts.shape[1])
    points = starts.copy()
    loss, gradient, curvature = evaluate(points, rows)
    is_guess = curvature is None
    if curvature is None:
        is_free = np.where(gradient > 0, points > low, points < high)
        curvature = np.linalg.norm(gradient * is_free, axis=1)[:, None, None] / pace.first * eye
    radius, tolerance = np.full(len(rows), pace.radius), pace.tolerance * np.ones(len(rows))
    for taken in range(pace.steps):
        here, slope, bend = points[rows], gradient[rows], curvature[rows]
        # This damping alone would move each coordinate by the radius, or twice to its bound.
        room = np.minimum(2 * np.where(slope > 0, here - low, high - here), radius[rows, None])
        damping = (np.abs(slope) + 1e-12) / np.maximum(room, _TINY)
        step = np.linalg.solve(bend + damping[..., None] * eye, slope[..., None])[..., 0]
        promise = (slope * step).sum(1) / 2
        goes_on = promise > tolerance[rows] * (_UNTRIED if is_guess and not taken else 1)
        if is_over is not None:
            goes_on &= ~is_over(points, loss)[rows]
        if not goes_on.all():
            rows, here, slope, bend, step, promise = (
                part[goes_on] for part in (rows, here, slope, bend, step, promise)
            )
            if not len(rows):
                break
        step *= np.minimum(1, 2 * radius[rows] / np.abs(step).max(1))[:, None]
        there = np.minimum(np.maximum(here - step, low), high)
        found, step = evaluate(there, rows), there - here
        gains, length = found.loss < loss[rows], np.abs(step).max(1)
        change = found.gradient - slope
        if found.curvature is not None:
            bend = np.where(gains[:, None, None], found.curvature, bend)
        curvature[rows] = _corrected(bend, step, change, is_guess)
        grown = np.minimum(np.maximum(radius[rows], 3 * length), 4 * pace.radius)
        radius[rows] = np.where(gains, grown, length / 4)
        better = rows[gains]
        points[better], loss[better] = there[gains], found.loss[gains]
        gradient[better] = found.gradient[gains]
        rows = rows[gains | (promise > _ROUNDING * tolerance[rows])]
        if not len(rows):
            break
    return points, loss


def _corrected(bend: np.ndarray, step: np.ndarray, change: np.ndarray, guessed: bool) -> np.ndarray:
    """The curvature that turns ``step`` into this ``change`` of gradient, or nearly so."""
    expected = (bend @ step[..., None])[..., 0]
    along = (expected * step).sum(1, keepdims=True) + _TINY
    share = (change * step).sum(1, keepdims=True) / along
    weight = 0.8 / np.maximum(1 - share, 0.8)
    change, share = expected + weight * (change - expected), np.maximum(share, 0.2)
    lost, won = expected / np.sqrt(along), change / np.sqrt(along * share)
    rest = bend - lost[..., None] * lost[:, None]
    if guessed:  # Too stiff along this step, a guess is likely too stiff along the others.
        rest *= np.clip(share, 0.5, 1)[..., None]
    return rest + won[..., None] * won[:, None]
