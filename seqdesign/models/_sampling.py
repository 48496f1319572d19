"""Draws from the posterior of the correlation parameters, by many short chains in one batch.

The chains start from Laplace's approximation, and take Metropolis-adjusted Langevin steps
(Roberts and Tweedie, 1996) in the coordinates in which that approximation is standard normal.
"""

from dataclasses import replace

import numpy as np
import torch

from seqdesign.models._fit import Fit
from seqdesign.models._optimise import optimised
from seqdesign.models._process import Process
from seqdesign.models._profile_likelihood import ProfileLikelihood
from seqdesign.models._threads import threads_for

_SWEEPS = 30
_ACCEPTANCE = 0.6
_DIFFERENCE = 0.05


def draw_parameters(mode: Fit, count: int, rng: np.random.Generator) -> Process:
    """The process of a fit, with a batch of ``count`` drawn parameters. Its nugget is held."""
    process, (value, noise, _), X = mode.process, mode.posterior.sites, mode.posterior.X
    if not (value.min() < value.max() or process.slopes):
        return replace(
            process, theta=process.theta.expand(count, -1), variance=process.variance.expand(count)
        )
    is_known = mode.likelihood.noise_role == "known"
    sampled = replace(process, estimation="posterior")
    data = X, value, noise if is_known else None, is_known
    likelihood = ProfileLikelihood(sampled, *data)
    peak = likelihood.point_of(optimised(sampled, *data, warm=True, restarts=0)[0])
    free = np.flatnonzero(likelihood.prior.is_free[: None if is_known else -1])
    with torch.no_grad(), threads_for(likelihood.n):
        points = _chains(likelihood, peak, _root(likelihood, peak, free), count, rng)
        variance = likelihood.evaluate(points, np.zeros(count, int), slope=False).profiled
    if not is_known:  # It was integrated out, under a flat prior on its logarithm.
        variance = variance * likelihood.dof / rng.chisquare(likelihood.dof, count)
    theta, variance = points[:, :-1] + likelihood.origin, variance * likelihood.unit
    return replace(process, theta=X.new_tensor(theta), variance=X.new_tensor(variance))


def _root(likelihood: ProfileLikelihood, mode: np.ndarray, free: np.ndarray) -> np.ndarray:
    """A square root of Laplace's covariance, with a row for each free parameter."""
    axes = np.eye(mode.shape[-1])[free]
    points = np.vstack([mode, mode - _DIFFERENCE * axes])
    slopes = likelihood.evaluate(points, np.zeros(len(points), int), slope=True).gradient[:, free]
    curvature = (slopes[0] - slopes[1:]) / _DIFFERENCE
    # Where the likelihood is flat, only the bounds hold a parameter.
    uniform = 12 / (likelihood.prior.high - likelihood.prior.low)[free] ** 2
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2 + np.diag(uniform))
    return (vectors / np.sqrt(np.maximum(np.abs(values), 0.25))).T @ axes


def _chains(
    likelihood: ProfileLikelihood,
    mode: np.ndarray,
    root: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """The last points of ``count`` chains, which move in ``z`` for ``mode + z @ root``."""

    def assess(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = mode + z @ root
        inside = np.where(
            root.any(0), points.clip(likelihood.prior.low, likelihood.prior.high), points
        )
        found = likelihood.evaluate(inside, np.zeros(count, int), slope=True)
        is_allowed = (np.abs(inside - points) < 1e-9).all(1)
        # A steep slope is cut short, or the step that follows it would never be accepted.
        return np.where(is_allowed, found.loss, np.inf), (found.gradient @ root.T).clip(-5, 5)

    z = rng.standard_normal((count, len(root)))
    z[np.isinf(assess(z)[0])] = 0
    (loss, slope), step = assess(z), 1.0
    for _ in range(_SWEEPS):
        kick = rng.standard_normal(z.shape)
        tried = z + step * kick - step**2 / 2 * slope
        tried_loss, tried_slope = assess(tried)
        back = kick - step / 2 * (slope + tried_slope)
        log_odds = loss - tried_loss + (kick**2 - back**2).sum(1) / 2
        moves = np.log(rng.random(count)) < log_odds
        z[moves], loss[moves], slope[moves] = tried[moves], tried_loss[moves], tried_slope[moves]
        step *= np.exp((moves.mean() - _ACCEPTANCE) / 2)
    return mode + z @ root
