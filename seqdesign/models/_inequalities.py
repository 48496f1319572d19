"""What a Gaussian learns from being told only that some of its values are positive.

Expectation propagation (Minka, 2001) replaces each inequality by a pseudo-observation with a
variance of its own, so that what comes out is again a Gaussian, which any criterion can use.
"""

from typing import NamedTuple

import numpy as np
import torch
from botorch.models.model import Model
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.special import erfcx, log_ndtr
from torch import Tensor

_SWEEPS = 40
_DAMPING = 0.6
_SETTLED = 0.02
# Each inequality is blurred by this share of its prior standard deviation, so that two that
# contradict each other leave a finite answer.
_BLUR = 1e-3
# A pseudo-observation with less precision than this, relative to the prior's, says nothing.
_IDLE = 1e-8


class Sites(NamedTuple):
    """Pseudo-observations, and the log probability that the inequalities had beforehand."""

    value: np.ndarray
    variance: np.ndarray
    log_probability: float


def propagate(mean: np.ndarray, covariance: np.ndarray, sign: np.ndarray) -> Sites:
    """The sites for ``sign * f > 0``, where ``f`` has this mean and covariance."""
    size = np.sqrt(covariance.diagonal())
    unit = sign * size
    start, correlation = mean / unit, covariance / np.outer(unit, unit)
    precision, pull = np.full(len(mean), _IDLE), np.zeros(len(mean))
    before = np.inf
    for _ in range(_SWEEPS):
        centre, spread, root = _cavities(correlation, precision, pull)
        blurred = np.sqrt(spread + _BLUR**2)
        height = (start + centre) / blurred
        before, earlier = log_ndtr(height), before
        if np.abs(before - earlier).max() < _SETTLED:
            break
        hazard = np.sqrt(2 / np.pi) / erfcx(-height.clip(-1e3, 20) / np.sqrt(2))
        shrink = (hazard * (hazard + height.clip(-1e3))).clip(0, 1) / blurred**2
        kept = np.maximum(1 - spread * shrink, 1e-9)
        wanted = np.maximum(shrink / kept, _IDLE)
        precision += _DAMPING * (wanted - precision)
        step = np.maximum(hazard, -height) / blurred
        pull += _DAMPING * (wanted * centre + step / kept - pull)
    else:
        centre, spread, root = _cavities(correlation, precision, pull)
    value, apart = pull / precision, 1 + precision * spread
    whitened = dtrtrs(root, value * np.sqrt(precision), lower=True)[0]
    each = log_ndtr((start + centre) / np.sqrt(spread + _BLUR**2))
    each += (np.log(apart) + precision * (value - centre) ** 2 / apart) / 2
    total = each.sum() - np.log(root.diagonal()).sum() - whitened @ whitened / 2
    return Sites(mean + unit * value, size**2 / precision, float(total))


def _cavities(
    correlation: np.ndarray, precision: np.ndarray, pull: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each value's mean and variance given all the sites but its own; and the factor used."""
    scale = np.sqrt(precision)
    scaled = scale[:, None] * correlation
    # At this size SciPy's wrappers would take as long as LAPACK itself.
    root, failed = dpotrf(scaled * scale + np.eye(len(pull)), lower=True)
    if failed:
        raise np.linalg.LinAlgError("The correlations of the inequalities are not definite.")
    explained = dtrtrs(root, scaled, lower=True)[0]
    variance = np.maximum(1 - np.square(explained).sum(0), 1e-14)
    mean = explained.T @ dtrtrs(root, pull / scale, lower=True)[0]
    spread = variance / np.maximum(1 - variance * precision, variance)
    return mean + spread * (precision * mean - pull), spread, root


@torch.no_grad()
def told_beyond(model: Model, X: Tensor, limit: Tensor, sign: Tensor) -> tuple[Model, float]:
    """The model given ``sign * (f - limit) > 0`` at ``m x d`` points, and the log chance of it."""
    prior = model.posterior(X).distribution
    mean, covariance = (prior.mean - limit).cpu().numpy(), prior.covariance_matrix.cpu().numpy()
    # Rounding can leave the covariance of close points a little short of positive definite.
    values, vectors = np.linalg.eigh(covariance)
    covariance = (vectors * np.maximum(values, 1e-12 * values.max())) @ vectors.T
    sites = propagate(mean, covariance, sign.cpu().numpy())
    value, variance = limit + X.new_tensor(sites.value), X.new_tensor(sites.variance)
    told = model.condition_on_observations(X, value[:, None], noise=variance[:, None])
    return told, sites.log_probability
