"""Maximise the likelihood of each experiment in a batch, from several starts, in step."""

import math
from collections import deque
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import torch
from botorch.generation.gen import get_reasons_against_fast_path
from scipy.optimize import minimize
from scipy.stats import qmc

from seqdesign.models._likelihood import ProfileLikelihood
from seqdesign.models._threads import threads_for

# Starting length scales, as multiples of each input's range in the data.
_EVEN_STARTS = (0.1, 0.25, 0.6, 1.5)
_UNEVEN_STARTS = 8
# Ripples finer than the runs are best taken for a nugget. The likelihood is flat in the smallest
# nugget, so no climb from there would find that out.
_RIPPLE_RATIO = 0.03
# The places of categories creep on long after the predictions have settled. So their climb ends
# when this many evaluations have gained less than this log likelihood.
_PATIENCE, _SETTLED = 10, 1.2


class Optimum(NamedTuple):
    """A row for each member. ``ratio`` is the factor on the noise pattern, over ``variance``."""

    theta: np.ndarray
    ratio: np.ndarray
    variance: np.ndarray
    log_likelihood: np.ndarray


def maximise_likelihood(
    likelihood: ProfileLikelihood, theta: np.ndarray, ratio: np.ndarray | None, restarts: int
) -> Optimum:
    """Climb from the ``restarts`` most likely starts; with none, just from the given one.

    ``theta`` and ``ratio`` are an earlier optimum, unless ``ratio`` is None.
    """
    count = len(likelihood.origin)
    given = points_of(likelihood, theta, np.ones(count) if ratio is None else ratio)
    starts = given[:, None]
    if restarts:
        fresh = _fresh_starts(likelihood, given, uneven=restarts > 1)
        starts = fresh if ratio is None else np.concatenate([starts, fresh], axis=1)
    is_free = likelihood.low < likelihood.high
    starts = np.where(is_free, starts.clip(likelihood.low, likelihood.high), starts)
    mode = torch.inference_mode if likelihood.is_analytic else torch.no_grad
    with mode(), threads_for(likelihood.n):
        if starts.shape[1] > max(restarts, 1):
            starts = _likeliest(likelihood, starts, restarts)
        loss, variance, points = _climb(likelihood, starts, is_free)
    best = np.arange(count), loss.argmin(1)
    constant = likelihood.dof / 2 * np.log(2 * math.pi * likelihood.unit)
    return Optimum(
        points[best][:, :-1] + likelihood.origin,
        np.exp(points[best][:, -1]),
        variance[best] * likelihood.unit,
        -loss[best] - constant,
    )


def points_of(likelihood: ProfileLikelihood, theta: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """Parameters as the likelihood takes them, a row for each member."""
    relative = theta.reshape(likelihood.origin.shape) - likelihood.origin
    return np.column_stack([relative, np.log(np.maximum(ratio, 1e-300)).reshape(-1)])


def _fresh_starts(likelihood: ProfileLikelihood, given: np.ndarray, *, uneven: bool) -> np.ndarray:
    """Length scales alike in every input, then unlike; points lie farther apart as d grows."""
    columns = np.flatnonzero(likelihood.is_length & (likelihood.low < likelihood.high))
    scales = np.log(_EVEN_STARTS[: None if len(columns) else 1])[:, None].repeat(len(columns), 1)
    if uneven and len(columns):
        scales = np.vstack([scales, scales[0] + (scales[-1] - scales[0]) * _halton(len(columns))])
    ratios = (0.1, 1.0) if likelihood.known else (0.02, 0.5)
    log_ratios = [likelihood.low[-1]] if likelihood.interpolates else np.log(ratios)
    starts = given[:, None].repeat(len(scales) * len(log_ratios), axis=1)
    starts[..., columns] = scales.repeat(len(log_ratios), axis=0) + math.log(likelihood.dim) / 2
    starts[..., -1] = np.tile(log_ratios, len(scales))
    if likelihood.interpolates:
        rippled = starts[:, 2 : len(_EVEN_STARTS)].copy()
        rippled[..., -1] = math.log(_RIPPLE_RATIO)
        starts = np.concatenate([starts, rippled], axis=1)
    return starts


def _likeliest(likelihood: ProfileLikelihood, starts: np.ndarray, keep: int) -> np.ndarray:
    count, each, size = starts.shape
    members = np.arange(count).repeat(each)
    loss = likelihood.evaluate(starts.reshape(-1, size), members, slope=False).loss
    order = loss.reshape(count, each).argsort(axis=1, kind="stable")[:, :keep]
    return np.take_along_axis(starts, order[..., None], axis=1)


def _climb(
    likelihood: ProfileLikelihood, starts: np.ndarray, is_free: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The least loss seen from each start, with its variance and its point."""
    count, each, size = starts.shape
    best, members = starts.reshape(-1, size).copy(), np.arange(count).repeat(each)
    least, variance = np.full(len(best), np.inf), np.ones(len(best))
    # L-BFGS-B's first step is the gradient itself, which unscaled would leap to a bound, where
    # the likelihood is flat. This scaling also makes the curvature about one.
    scale = math.sqrt(likelihood.n / 2)
    history: deque[np.ndarray] = deque(maxlen=_PATIENCE + 1)

    def objective(scaled: np.ndarray, batch_indices: list[int]) -> tuple[np.ndarray, np.ndarray]:
        rows = np.array(batch_indices)
        points = best[rows]
        points[:, is_free] = scaled / scale
        found = likelihood.evaluate(points, members[rows], slope=True)
        gains = found.loss < least[rows]
        rows = rows[gains]
        best[rows], least[rows] = points[gains], found.loss[gains]
        variance[rows] = found.variance[gains]
        if likelihood.has_places:
            history.append(least.copy())
            is_settled = (
                history[0] - least < _SETTLED if len(history) > _PATIENCE else least < -np.inf
            )
            found.gradient[is_settled[batch_indices] & gains] = 0  # That ends its climb.
        return found.loss, found.gradient[:, is_free] / scale

    bounds = np.column_stack([likelihood.low, likelihood.high])[is_free] * scale
    _minimiser(likelihood.has_places)(objective, best[:, is_free] * scale, bounds.tolist())
    return least.reshape(count, each), variance.reshape(count, each), best.reshape(starts.shape)


@cache
def _minimiser(has_places: bool) -> Callable[..., Any]:
    """BoTorch's batched L-BFGS-B; or, with a SciPy that it does not know, SciPy's own in a loop."""
    limits = {"maxiter": 100, "maxls": 6, "ftol": 1e-6}
    limits |= {"maxcor": 30, "maxls": 20} if has_places else {}

    def in_turn(objective: Callable[..., Any], starts: np.ndarray, bounds: Any) -> None:
        def one(point: np.ndarray, row: int) -> tuple[float, np.ndarray]:
            (loss,), (gradient,) = objective(point[None], [row])
            return loss, gradient

        for row, start in enumerate(starts):
            options = {**limits, "gtol": 0.02}
            minimize(one, start, (row,), "L-BFGS-B", jac=True, bounds=bounds, options=options)

    if get_reasons_against_fast_path("L-BFGS-B", True, {}, None):
        return in_turn
    from botorch.optim.batched_lbfgs_b import fmin_l_bfgs_b_batched

    return partial(fmin_l_bfgs_b_batched, factr=None, pgtol=0.02, pass_batch_indices=True, **limits)


@cache
def _halton(dim: int) -> np.ndarray:
    return qmc.Halton(dim, rng=0).random(_UNEVEN_STARTS)
