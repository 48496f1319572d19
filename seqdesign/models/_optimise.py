"""Maximise the likelihood of each experiment in a batch, from several starts, in step."""

import math
from collections import deque
from dataclasses import replace
from functools import cache

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor

from seqdesign.models._cholesky import CholeskyPosterior, with_stable_nugget
from seqdesign.models._descent import Local, Pace, descend
from seqdesign.models._device import Values, may_skip
from seqdesign.models._linearised import as_array
from seqdesign.models._process import Process
from seqdesign.models._profile_likelihood import ProfileLikelihood
from seqdesign.models._replicates import shuffled
from seqdesign.models._sites import Sites
from seqdesign.models._threads import threads_for

# Starting length scales, as multiples of each input's range in the data.
_EVEN_STARTS = (0.1, 0.25, 0.6, 1.5)
_UNEVEN_STARTS = 8
# Few runs in so many inputs look like white noise under the shorter ones, and no climb leaves that.
# So those are left out, and one more starts from this, at which the process is nearly a plane.
_MANY_INPUTS, _PLANE = 8, 5.0
# Ripples finer than the runs are best taken for a nugget. The likelihood is flat in the smallest
# nugget, so no climb from there would find that out.
_RIPPLE_RATIO = 0.03
# The places of categories creep on long after the predictions have settled. So their climb ends
# when this many evaluations have gained less than this log likelihood.
_PATIENCE, _SETTLED = 10, 1.2
# A climb ends when a step promises less log likelihood than this. A guessed curvature promises
# too little along a flat ridge.
_TOLERANCE, _WITHOUT_CURVATURE = 2e-3, 1e-4
# A study of exact results climbs on from there at its next step, so it can stop sooner.
_POOLED_TOLERANCE = 0.1
# A climb that comes this near a higher one, in every log parameter, is on the same hill.
_SAME_HILL = 0.5
# With more runs than this, the starts are first tried on a quarter of them.
_MOST_TRIED = 300
# A batch on a device waits for the host only before these steps of a climb.
_SIFTS = (3, 6, 12, 25, 50)


def optimised(
    process: Process,
    X: Tensor,
    y: Tensor,
    noise: Tensor | None,
    known: bool,
    present: Tensor | None = None,
    *,
    warm: bool,
    restarts: int,
    kind: type[ProfileLikelihood] = ProfileLikelihood,
) -> tuple[Process, np.ndarray]:
    """The process with its likeliest parameters, and their log likelihood.

    The data are as for `ProfileLikelihood`. Unless the noise is ``known``, the fitted factor on it
    becomes the process's nugget. An experiment whose outputs are all equal keeps its parameters.

    Args:
        warm: Whether the present parameters are an earlier optimum, to climb from.
        restarts: From how many of the likeliest fresh starts to climb.
        kind: The class of the likelihood.
    """
    shape = process.variance.shape
    low, high = y.reshape(*shape, -1).aminmax(dim=-1)
    varies = (low < high) | bool(process.slopes and process.slopes.values.any())
    if may_skip(~varies):
        return process, np.zeros(shape)
    likelihood = kind(process, X, y, noise, known, present)
    mode = torch.inference_mode if likelihood.is_analytic else torch.no_grad
    with mode(), threads_for(likelihood.n):
        points, loss, variance = _search(likelihood, likelihood.point_of(process), warm, restarts)
    theta = X.new_tensor(points[:, :-1] + likelihood.origin).view_as(process.theta)
    variance = X.new_tensor(variance * likelihood.unit).view(shape)
    found = replace(
        process,
        theta=theta.where(varies.unsqueeze(-1), process.theta),
        variance=variance.where(varies, process.variance),
        nugget=X.new_tensor(np.exp(points[:, -1]) * (not known)).view(shape) * varies,
    )
    found = with_stable_nugget(found, X)
    constant = as_array(likelihood.dof) / 2 * np.log(2 * math.pi * likelihood.unit)
    optima = [(found, -(loss + constant).reshape(shape))]
    if restarts and likelihood.has_places and y.dim() == 1:
        # Another start places the categories by what this optimum predicts of them.
        pattern = 0 * y if noise is None else noise
        errors = pattern if known else pattern * found.nugget * found.variance
        if start := found.kernel.latent.by_shape(CholeskyPosterior(found, X, Sites(y, errors))):
            optima.append(optimised(start, X, y, noise, known, warm=True, restarts=0))
    return max(optima, key=lambda optimum: optimum[1])


def _search(
    likelihood: ProfileLikelihood, given: np.ndarray, warm: bool, restarts: int
) -> tuple[Values, ...]:
    """For each member of a batch: the point with the least loss, that loss, and its variance."""
    prior, parts = likelihood.prior, [given[:, None]] if warm or not restarts else []
    is_large = likelihood.n > _MOST_TRIED and likelihood.has_curvature
    if restarts:
        parts.append(_fresh_starts(likelihood, given, uneven=restarts > 1 and not is_large))
    if restarts and is_large:
        runs = shuffled(likelihood.n)[: likelihood.n // 4]
        rough, *_ = _search(likelihood.among(runs), given, warm, restarts)
        parts.append(rough[:, None])
        # What a part of the runs takes for noise, all of them may resolve from another start.
        if likelihood.interpolates and (rough[:, -1] < math.log(_RIPPLE_RATIO**4)).all():
            restarts = 1
    starts = np.concatenate(parts, axis=1)
    starts = np.where(prior.is_free, starts.clip(prior.low, prior.high), starts)
    if starts.shape[1] > max(restarts, 1):
        loss = likelihood.evaluate(*_flattened(likelihood, starts), slope=False).loss
        order = as_array(loss).reshape(starts.shape[:2]).argsort(kind="stable")
        starts = np.take_along_axis(starts, order[:, :restarts, None], axis=1)
    if restarts and _has_few_runs(likelihood):
        plane = starts[:, :1].copy()
        plane[..., prior.is_length & prior.is_free] = math.log(_PLANE * likelihood.dim**0.5)
        starts = np.concatenate([starts, plane.clip(prior.low, prior.high)], axis=1)
    return _climb(likelihood, starts)


def _has_few_runs(likelihood: ProfileLikelihood) -> bool:
    """Whether there are few runs for many inputs."""
    return likelihood.dim >= _MANY_INPUTS and likelihood.n < 2 * likelihood.dim


def _flattened(likelihood: ProfileLikelihood, starts: np.ndarray) -> tuple[Values, Values]:
    """``members x starts x k`` points as `ProfileLikelihood.evaluate` takes them."""
    count, each, size = starts.shape
    return likelihood.own(starts.reshape(-1, size)), likelihood.own(np.arange(count).repeat(each))


def _fresh_starts(likelihood: ProfileLikelihood, given: np.ndarray, *, uneven: bool) -> np.ndarray:
    """Length scales alike in every input, then unlike; points lie farther apart as d grows."""
    columns = np.flatnonzero(likelihood.prior.is_length & likelihood.prior.is_free)
    scales = np.log(_EVEN_STARTS[: None if len(columns) else 1])[:, None].repeat(len(columns), 1)
    if uneven and len(columns):
        scales = np.vstack([scales, scales[0] + (scales[-1] - scales[0]) * _halton(len(columns))])
    if _has_few_runs(likelihood):
        scales = scales.clip(math.log(_EVEN_STARTS[2]))
    ratios = (0.1, 1.0) if likelihood.known else (0.02, 0.5)
    log_ratios = [likelihood.prior.low[-1]] if likelihood.interpolates else np.log(ratios)
    starts = given[:, None].repeat(len(scales) * len(log_ratios), axis=1)
    starts[..., columns] = scales.repeat(len(log_ratios), axis=0) + math.log(likelihood.dim) / 2
    starts[..., -1] = np.tile(log_ratios, len(scales))
    if likelihood.interpolates:
        rippled = starts[:, 2 : len(_EVEN_STARTS)].copy()
        rippled[..., -1] = math.log(_RIPPLE_RATIO)
        starts = np.concatenate([starts, rippled], axis=1)
    return starts


def _climb(likelihood: ProfileLikelihood, starts: np.ndarray) -> tuple[Values, ...]:
    """For each member of a batch: the lowest point that its starts reach, its loss and variance."""
    (count, each, _), prior = starts.shape, likelihood.prior
    whole, members = _flattened(likelihood, starts)
    free = np.flatnonzero(prior.is_free)
    low, high, free = map(likelihood.own, (prior.low[free], prior.high[free], free))
    history: deque[Values] = deque(maxlen=_PATIENCE + 1)

    def evaluate(moved: Values, rows: Values) -> Local:
        points = whole[rows]
        points[:, free] = moved
        loss, gradient, curvature, variance = likelihood.evaluate(points, members[rows], slope=True)
        curvature = curvature[:, free[:, None], free] if likelihood.has_curvature else None
        return Local(loss, gradient[:, free], curvature, variance)

    def is_settled(points: Values, loss: Values) -> Values:
        history.append(1 * loss)
        return (history[0] - loss < _SETTLED) & (len(history) > _PATIENCE)

    def is_overtaken(points: Values, loss: Values) -> Values:
        points, loss = points.reshape(count, each, -1), loss.reshape(count, each)
        is_near = (abs(points[:, None] - points[:, :, None]) < _SAME_HILL).all(-1)
        return (is_near & (loss[:, None] < loss[..., None])).any(-1).ravel()

    tolerance = _POOLED_TOLERANCE if prior.is_pooled and likelihood.interpolates else _TOLERANCE
    tolerance = tolerance if likelihood.has_curvature else _WITHOUT_CURVATURE
    whole[:, free], loss, variance = descend(
        evaluate,
        whole[:, free],
        (low, high),
        Pace(100, 2.0, tolerance, first=0.5, sifts=_SIFTS if likelihood.stays_on_device else None),
        is_settled if likelihood.has_places else is_overtaken if each > 1 else None,
    )
    points, loss, variance = map(as_array, (whole, loss, variance))
    best = each * np.arange(count) + loss.reshape(count, each).argmin(1)
    return points[best], loss[best], variance[best]


@cache
def _halton(dim: int) -> np.ndarray:
    return qmc.Halton(dim, rng=0).random(_UNEVEN_STARTS)
