"""Replace the runs at each point by one normal observation of the latent value.

Its precision is the curvature of the runs' log likelihood, and its pull their slope, both averaged
over the latent posterior. At the fixed point that is the nearest Gaussian to the true posterior
(Opper and Archambeau, 2009; Khan and Lin, 2017). Laplace's method takes them at the mode instead,
and so is too sure of a point where every run has passed.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.linalg.lapack import dpotrf, dtrtri
from torch import Tensor

from seqdesign.models._linearised import as_array
from seqdesign.models._observations import Belief, Sites
from seqdesign.models._outcomes import Fitted, Outcome, Runs
from seqdesign.models._process import Process

_NODES, _WEIGHTS = hermegauss(10)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_SWEEPS = 40
_DAMPING = 0.7
# In posterior standard deviations.
_SETTLED = 0.02
# A wild run can give a likelihood no curvature, or the wrong sign. It keeps this usual share.
_LEAST_CURVATURE = 0.15
# One sweep moves a latent value under a link by no more than about this.
_LARGEST_STEP = 3.0
# Nor is a mean averaged over more than this many e-folds either way, since its far tail would rule.
_WIDEST = 3.0


def averaged(
    function: Callable[[np.ndarray], np.ndarray], mean: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """The expectation of ``function`` of a normal latent value."""
    nodes = mean[..., None] + np.sqrt(variance)[..., None] * _NODES
    return function(nodes) @ _WEIGHTS


def first_guess(outcome: Outcome, runs: Runs, dispersion: np.ndarray) -> Sites:
    """From each point's own runs alone."""
    latent = outcome.latent(runs.mean, runs)
    return Sites(latent, dispersion / (runs.count * outcome.information(latent)))


def settle(
    process: Process,
    X: Tensor,
    outcome: Outcome,
    runs: Runs,
    dispersion: np.ndarray,
    working: Sites,
) -> tuple[Sites, Fitted]:
    """The working observations at ``X``, from earlier ones; and the posterior that they give."""
    prior, terms = as_array(process.variance * process.between(X, X)), as_array(process.trend(X))

    def posterior(working: Sites) -> tuple[np.ndarray, np.ndarray]:
        return _marginals(prior, terms, working)

    working, mean, variance = _iterate(posterior, outcome, runs, dispersion, working)
    leverage = np.minimum(variance / working.noise, 1)  # The noise may be below its floor.
    return working, Fitted(mean, variance, leverage, dispersion)


def matched(
    outcome: Outcome, runs: Runs, mean: np.ndarray, variance: np.ndarray, dispersion: np.ndarray
) -> Sites:
    """Those of new points, each taken alone against the prediction there."""
    start = first_guess(outcome, runs, dispersion)
    return _iterate(Belief(mean, variance).given, outcome, runs, dispersion, start)[0]


def swept(
    outcome: Outcome,
    runs: Runs,
    dispersion: np.ndarray,
    sites: Sites,
    mean: np.ndarray,
    variance: np.ndarray,
    damping: float = _DAMPING,
) -> Sites:
    """One step from ``sites``, which have given this posterior, towards the fixed point."""
    precision, slope = _curvature_and_slope(outcome, runs, dispersion, mean, variance)
    precision = damping * precision + (1 - damping) / sites.noise
    slope = damping * slope + (1 - damping) * (sites.value - mean) / sites.noise
    return Sites(mean + slope / precision, 1 / precision)


def _iterate(
    posterior: Callable[[Sites], tuple[np.ndarray, np.ndarray]],
    outcome: Outcome,
    runs: Runs,
    dispersion: np.ndarray,
    working: Sites,
) -> tuple[Sites, np.ndarray, np.ndarray]:
    mean, variance = posterior(working)
    damping, before = _DAMPING, np.inf
    for _ in range(_SWEEPS):
        working = swept(outcome, runs, dispersion, working, mean, variance, damping)
        old, (mean, variance) = mean, posterior(working)
        change = np.abs((mean - old) / np.sqrt(variance)).max() / damping
        if change < _SETTLED:
            break
        damping, before = damping * (0.8 if change > before else 1), change
    return working, mean, variance


def _curvature_and_slope(
    outcome: Outcome, runs: Runs, dispersion: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    sd = np.sqrt(variance).clip(max=_WIDEST if outcome.link == "log" else np.inf)
    nodes = mean + sd * _NODES[:, None]
    scores = outcome.score(nodes, runs, dispersion)
    usual = runs.count * (_WEIGHTS @ outcome.information(nodes)) / dispersion
    # By Stein's lemma, the mean curvature needs only the slopes.
    curvature = np.maximum(-(_WEIGHTS * _NODES) @ scores / sd, _LEAST_CURVATURE * usual)
    slope = _WEIGHTS @ scores
    if outcome.link != "none":
        most = _LARGEST_STEP * np.maximum(1 / variance, curvature)
        slope = slope.clip(-most, most)
    return np.maximum(curvature, 1e-6 / variance), slope


def _marginals(
    prior: np.ndarray, terms: np.ndarray, working: Sites
) -> tuple[np.ndarray, np.ndarray]:
    """The kriging mean and variance at the points themselves, far quicker than a `Factor`."""
    value, noise = working.value, working.noise + 1e-11 * prior.diagonal()
    whiten = dtrtri(dpotrf(prior + np.diag(noise), lower=True)[0], lower=True)[0]
    by_trend = np.linalg.qr(whiten @ terms)[0].T @ whiten
    centred = value - np.median(value)
    pull = whiten.T @ (whiten @ centred) - by_trend.T @ (by_trend @ centred)
    precision = np.square(whiten).sum(axis=0) - np.square(by_trend).sum(axis=0)
    return value - noise * pull, noise * np.maximum(1 - noise * precision, 1e-12)
