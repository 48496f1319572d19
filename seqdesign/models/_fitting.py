"""Maximise the likelihood of each experiment in a batch, from several starts, in step."""

import math
from collections import deque
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.stats import qmc

from seqdesign.models._descent import Local, Pace, descend
from seqdesign.models._likelihood import ProfileLikelihood
from seqdesign.models._lockstep import is_in_lockstep, together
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
# A climb ends when a step promises less log likelihood than this. A guessed curvature promises
# too little along a flat ridge.
_TOLERANCE, _WITHOUT_CURVATURE = 2e-3, 1e-4
# A climb that comes this near a higher one, in every log parameter, is on the same hill.
_SAME_HILL = 0.5
# With more runs than this, the starts are first tried on a quarter of them.
_MOST_TRIED = 300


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
    if is_in_lockstep() and likelihood.n <= _MOST_TRIED and (kind := likelihood.kind):
        serve = partial(_maximise_all, restarts)
        request = likelihood, theta.reshape(likelihood.origin.shape), ratio
        return together(likelihood.n, (kind, restarts, ratio is None), request, serve)
    count = len(likelihood.origin)
    given = points_of(likelihood, theta, np.ones(count) if ratio is None else ratio)
    mode = torch.inference_mode if likelihood.is_analytic else torch.no_grad
    with mode(), threads_for(likelihood.n):
        loss, variance, points = _search(likelihood, given, ratio is not None, restarts)
    constant = likelihood.dof / 2 * np.log(2 * math.pi * likelihood.unit)
    return Optimum(
        points[:, :-1] + likelihood.origin,
        np.exp(points[:, -1]),
        variance * likelihood.unit,
        -loss - constant,
    )


def _maximise_all(
    restarts: int, requests: list[tuple[ProfileLikelihood, np.ndarray, Any]]
) -> list[Optimum]:
    """`maximise_likelihood` for several studies, as one batch."""
    parts, thetas, ratios = zip(*requests, strict=True)
    ratio = None if ratios[0] is None else np.concatenate(ratios)
    best = maximise_likelihood(ProfileLikelihood.joined(parts), np.vstack(thetas), ratio, restarts)
    ends = np.cumsum([len(theta) for theta in thetas])[:-1]
    return [Optimum(*own) for own in zip(*(np.split(v, ends) for v in best), strict=True)]


def points_of(likelihood: ProfileLikelihood, theta: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """Parameters as the likelihood takes them, a row for each member."""
    relative = theta.reshape(likelihood.origin.shape) - likelihood.origin
    return np.column_stack([relative, np.log(np.maximum(ratio, 1e-300)).reshape(-1)])


def _search(
    likelihood: ProfileLikelihood, given: np.ndarray, warm: bool, restarts: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each member: the least loss found, with its variance and its point."""
    parts = [given[:, None]] if warm or not restarts else []
    is_large = likelihood.n > _MOST_TRIED and likelihood.has_curvature
    if restarts:
        parts.append(_fresh_starts(likelihood, given, uneven=restarts > 1 and not is_large))
    if restarts and is_large:
        runs = np.random.default_rng(0).permutation(likelihood.n)[: likelihood.n // 4]
        *_, rough = _search(likelihood.among(runs), given, warm, restarts)
        parts.append(rough[:, None])
        # What a part of the runs takes for noise, all of them may resolve from another start.
        if likelihood.interpolates and (rough[:, -1] < math.log(_RIPPLE_RATIO**4)).all():
            restarts = 1
    starts = np.concatenate(parts, axis=1)
    is_free = likelihood.low < likelihood.high
    starts = np.where(is_free, starts.clip(likelihood.low, likelihood.high), starts)
    if starts.shape[1] > max(restarts, 1):
        starts = _likeliest(likelihood, starts, restarts)
    loss, variance, points = _climb(likelihood, starts, np.flatnonzero(is_free))
    best = np.arange(len(given)), loss.argmin(1)
    return loss[best], variance[best], points[best]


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
    likelihood: ProfileLikelihood, starts: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The least loss reached from each start, with its variance and its point."""
    count, each, size = starts.shape
    whole, members = starts.reshape(-1, size).copy(), np.arange(count).repeat(each)
    least, variance = np.full(len(whole), np.inf), np.ones(len(whole))
    history: deque[np.ndarray] = deque(maxlen=_PATIENCE + 1)

    def evaluate(moved: np.ndarray, rows: np.ndarray) -> Local:
        points = whole[rows]
        points[:, free] = moved
        found = likelihood.evaluate(points, members[rows], slope=True)
        gains = found.loss < least[rows]
        least[rows[gains]], variance[rows[gains]] = found.loss[gains], found.variance[gains]
        curvature = found.curvature[:, free[:, None], free] if likelihood.has_curvature else None
        return Local(found.loss, found.gradient[:, free], curvature)

    def is_settled(points: np.ndarray, loss: np.ndarray) -> np.ndarray:
        history.append(loss.copy())
        return (history[0] - loss < _SETTLED) & (len(history) > _PATIENCE)

    def is_overtaken(points: np.ndarray, loss: np.ndarray) -> np.ndarray:
        points, loss = points.reshape(count, each, -1), loss.reshape(count, each)
        is_near = np.abs(points[:, None] - points[:, :, None]).max(-1) < _SAME_HILL
        return (is_near & (loss[:, None] < loss[..., None])).any(-1).ravel()

    tolerance = _TOLERANCE if likelihood.has_curvature else _WITHOUT_CURVATURE
    whole[:, free], loss = descend(
        evaluate,
        whole[:, free],
        (likelihood.low[free], likelihood.high[free]),
        Pace(steps=100, radius=2.0, tolerance=tolerance, first=0.5),
        is_settled if likelihood.has_places else is_overtaken if each > 1 else None,
    )
    return loss.reshape(count, each), variance.reshape(count, each), whole.reshape(starts.shape)


@cache
def _halton(dim: int) -> np.ndarray:
    return qmc.Halton(dim, rng=0).random(_UNEVEN_STARTS)
