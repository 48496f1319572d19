"""Descend from many starts at once, within bounds, by damped Newton steps.

Each start keeps a quadratic model of the loss. Its curvature is the caller's estimate, if there
is one, and is corrected along each step by the BFGS rule with Powell's (1978) damping. No start
affects another, so a batch ends where its members would have ended alone. The starts may be
an array or a tensor, and the work stays where they are.
"""

from collections.abc import Callable, Container
from typing import Any, NamedTuple

import numpy as np
import torch

from seqdesign.models._device import Values, library_of

_TINY = 1e-150
# A step that fails when it promised fewer tolerances than this was lost in the loss's rounding.
_ROUNDING = 10
# A guess of the curvature that no step has tried may promise this share of the true gain.
_UNTRIED = 0.01


class Local(NamedTuple):
    """The loss at ``b x k`` points, its gradient, and any positive semi-definite curvature.

    Attributes:
        profiled: At each point, the best value of a parameter that the loss has solved for itself.
    """

    loss: Values
    gradient: Values
    curvature: Values = None
    profiled: Values = None


class Pace(NamedTuple):
    """How to descend.

    Attributes:
        steps: The most that a start may take.
        radius: About how far the first may move a coordinate. Later ones reach four times that.
        tolerance: A start ends when its next step promises a smaller gain.
        first: The length of the first step, where the loss gives no curvature.
        sifts: The steps before which the starts that have ended are set aside; by default all.
            Until then they stand still. To sift, the host has to wait for a device.
    """

    steps: int
    radius: float
    tolerance: float
    first: float
    sifts: Container[int] | None = None


def descend(
    evaluate: Callable[[Values, Values], Local],
    starts: Values,
    bounds: tuple[Any, Any],
    pace: Pace,
    is_over: Callable[[Values, Values], Values] | None = None,
) -> tuple[Values, ...]:
    """The lowest point reached from each of ``b x k`` starts, its loss, and what that profiled.

    Args:
        evaluate: Takes points, and the numbers of the starts that they came from.
        is_over: Takes the best points and losses so far, and says which starts to end early.
    """
    (low, high), xp, points = bounds, library_of(starts), 1 * starts
    rows = xp.arange(len(starts), device=starts.device)
    eye = xp.eye(starts.shape[1], dtype=starts.dtype, device=starts.device)
    loss, slope, bend, profiled = evaluate(here := starts, rows)
    if is_guess := bend is None:
        is_free = xp.where(slope > 0, here > low, here < high)
        bend = xp.linalg.norm(slope * is_free, axis=1)[:, None, None] / pace.first * eye
    radius, goes_on = xp.full_like(loss, pace.radius), rows >= 0
    for taken in range(pace.steps):
        # This damping alone would move each coordinate by the radius, or twice to its bound.
        room = xp.minimum(2 * xp.where(slope > 0, here - low, high - here), radius[:, None])
        damping = (abs(slope) + 1e-12) / (room + _TINY)
        step = _solved(bend + damping[..., None] * eye, slope)
        promise = (slope * step).sum(1) / 2
        goes_on &= promise > pace.tolerance * (_UNTRIED if is_guess and not taken else 1)
        if is_over is not None:
            goes_on &= ~is_over(points, loss)[rows]
        if pace.sifts is None or taken in pace.sifts:
            [kept] = xp.where(goes_on)
            if not len(kept):
                break
            if len(kept) < len(rows):
                rows, here, slope, bend, radius, step, promise, goes_on = (
                    part[kept] for part in (rows, here, slope, bend, radius, step, promise, goes_on)
                )
        step *= (2 * radius / xp.amax(abs(step), 1)).clip(max=1)[:, None]
        there = xp.where(goes_on[:, None], (here - step).clip(low, high), here)
        found, step = evaluate(there, rows), there - here
        gains, length = goes_on & (found.loss < loss[rows]), xp.amax(abs(step), 1)
        if not is_guess:
            bend = xp.where(gains[:, None, None], found.curvature, bend)
        bend = _corrected(bend, step, found.gradient - slope, is_guess)
        grown = xp.maximum(radius, 3 * length).clip(max=4 * pace.radius)
        radius = xp.where(gains, grown, length / 4)
        slope = xp.where(gains[:, None], found.gradient, slope)
        points[rows] = here = xp.where(gains[:, None], there, here)
        loss[rows] = xp.where(gains, found.loss, loss[rows])
        if profiled is not None:
            profiled[rows] = xp.where(gains, found.profiled, profiled[rows])
        goes_on &= gains | (promise > _ROUNDING * pace.tolerance)
    return points, loss, profiled


def _solved(matrices: Values, vectors: Values) -> Values:
    """The Newton steps. Where a matrix is singular, its diagonal stands in for it.

    A steep wall, such as a limit that the model is sure of, has a curvature of rank one beside
    which the damping is lost in rounding.
    """
    if isinstance(matrices, np.ndarray):
        try:
            return np.linalg.solve(matrices, vectors[..., None])[..., 0]
        except np.linalg.LinAlgError:  # It does not say which, and torch does.
            return _solved(torch.from_numpy(matrices), torch.from_numpy(vectors)).numpy()
    steps = torch.linalg.solve_ex(matrices, vectors[..., None])[0][..., 0]
    by_diagonal = vectors / matrices.diagonal(dim1=-2, dim2=-1).abs().clamp_min(_TINY)
    return steps.where(steps.isfinite().all(-1, keepdim=True), by_diagonal)


def _corrected(bend: Values, step: Values, change: Values, guessed: bool) -> Values:
    """The curvature that turns ``step`` into this ``change`` of gradient, or nearly so."""
    xp, expected = library_of(bend), (bend @ step[..., None])[..., 0]
    along = abs((expected * step).sum(1, keepdims=True)) + _TINY  # Rounding can flip its sign.
    share = (change * step).sum(1, keepdims=True) / along
    weight = 0.8 / (1 - share).clip(min=0.8)
    change, share = expected + weight * (change - expected), share.clip(min=0.2)
    lost, won = expected / xp.sqrt(along), change / xp.sqrt(along * share)
    rest = bend - lost[..., None] * lost[:, None]
    if guessed:  # Too stiff along this step, a guess is likely too stiff along the others.
        rest *= share.clip(0.5, 1)[..., None]
    return rest + won[..., None] * won[:, None]
