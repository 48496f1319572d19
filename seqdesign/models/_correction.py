"""How far the runs depart from the distribution that their likelihood assumes.

Each run has a quantile residual: the normal score of its cumulative probability under that
distribution. If the distribution is right, the residuals' Q-Q plot is the diagonal. Their departure
from it is smoothed by a cubic spline whose stiffness the runs choose. So where runs abound, the
result is their own quantile; beyond the last of them it goes on straight, with a growing error.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax
from scipy.stats import norm

SCORES = np.linspace(-9, 9, 181)
_KNOTS = np.linspace(-4, 4, 33)
# A quantile of the residuals is used if this many runs lie beyond it.
_FEWEST_BEYOND = 1.5
# Prior standard deviations: of a shift, of a change of slope, and of the bending for each score.
_SHIFT, _TILT, _BENDS = 0.5, 0.3, (0.02, 0.06, 0.18, 0.5)
_LEAST_SLOPE = 0.02


class Correction(NamedTuple):
    """At each of `SCORES`: the quantile of the runs' residuals, and its standard error."""

    residual: np.ndarray
    error: np.ndarray

    def residual_at(self, score: np.ndarray | float, surprise: np.ndarray | float) -> np.ndarray:
        """The quantile at a normal score, if it is ``surprise`` errors above the estimate."""
        residual, error = (np.interp(score, SCORES, values) for values in self)
        return residual + surprise * error

    def score_at(self, residual: np.ndarray, surprise: float = 0.0) -> np.ndarray:
        """The normal score of a residual: the inverse of `residual_at`."""
        return np.interp(residual, _rising(self.residual + surprise * self.error), SCORES)


NO_CORRECTION = Correction(SCORES, np.zeros_like(SCORES))


def correction_for(residuals: np.ndarray) -> Correction:
    """The correction that these quantile residuals show, averaged over the spline's stiffness."""
    count = len(residuals)
    knots = _KNOTS[count * ndtr(-np.abs(_KNOTS)) >= _FEWEST_BEYOND]
    if not len(knots):
        return Correction(SCORES, np.sqrt(_prior(SCORES, SCORES, _BENDS[-1]).diagonal()))
    probability = ndtr(knots)
    below, seen, above = np.quantile(
        residuals, ndtr(knots + np.array([[-0.5], [0], [0.5]])), method="normal_unbiased"
    )
    size = np.maximum(above - below, 0.5 + 0.5 / np.sqrt(count)) / norm.pdf(knots)
    bridge = np.minimum.outer(probability, probability) - np.outer(probability, probability)
    errors = np.outer(size, size) * bridge / count
    means, variances, evidence = [], [], []
    for bend in _BENDS:
        among, across = _prior(knots, knots, bend) + errors, _prior(knots, SCORES, bend)
        solved = np.linalg.solve(among, np.column_stack([seen - knots, across]))
        means.append(solved[:, 0] @ across)
        explained = (solved[:, 1:] * across).sum(axis=0)
        variances.append(_prior(SCORES, SCORES, bend).diagonal() - explained)
        evidence.append(-(np.linalg.slogdet(among)[1] + solved[:, 0] @ (seen - knots)) / 2)
    weights = softmax(evidence)
    mean = weights @ means
    variance = weights @ (variances + (means - mean) ** 2)
    return Correction(_rising(SCORES + mean), np.sqrt(np.maximum(variance, 0)))


def _prior(a: np.ndarray, b: np.ndarray, bend: float) -> np.ndarray:
    """The covariance of a line, plus twice integrated noise on each side of zero."""
    product, near = np.outer(a, b), np.minimum.outer(np.abs(a), np.abs(b))
    spline = (product > 0) * near * (product - near**2 / 3) / 2
    return _SHIFT**2 + _TILT**2 * product + bend**2 * spline


def _rising(residuals: np.ndarray) -> np.ndarray:
    """Values at `SCORES` with every slope made positive, outward from the middle."""
    steps = np.maximum(np.diff(residuals), _LEAST_SLOPE * (SCORES[1] - SCORES[0]))
    risen, middle = np.append(0, steps.cumsum()), len(residuals) // 2
    return risen - risen[middle] + residuals[middle]
