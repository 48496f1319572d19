"""How far the runs depart from the distribution that their kind of outcome assumes.

Each run has a height: the normal score of its chance under that distribution. If the distribution
is right, the heights' quantiles lie on the diagonal. Their departure from it is smoothed by a cubic
spline whose stiffness the runs choose. So where runs abound, the result is their own quantile;
beyond the last of them it goes on straight, with a doubt that grows.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax
from scipy.stats import norm

SCORES = np.linspace(-9, 9, 181)
_KNOTS = np.linspace(-4, 4, 33)
# A quantile of the heights is used if this many runs lie beyond it.
_FEWEST_BEYOND = 1.5
# Prior standard deviations: of a shift, of a change of slope, and of the bending for each score.
_SHIFT, _TILT, _BENDS = 0.5, 0.3, (0.02, 0.06, 0.18, 0.5)
_LEAST_SLOPE = 0.02


class Correction(NamedTuple):
    """On a grid of normal scores: the height that runs stay below that often, and its error."""

    height: np.ndarray
    error: np.ndarray

    def height_at(self, score: np.ndarray | float, surprise: np.ndarray) -> np.ndarray:
        """The height for a normal score, if the truth is ``surprise`` errors above the estimate."""
        height, error = (np.interp(score, SCORES, values) for values in self)
        return height + surprise * error

    def score_at(self, height: np.ndarray, surprise: float = 0.0) -> np.ndarray:
        """The inverse of `height_at`."""
        return np.interp(height, _rising(self.height + surprise * self.error), SCORES)


NO_CORRECTION = Correction(SCORES, np.zeros_like(SCORES))


def correction_for(heights: np.ndarray) -> Correction:
    """The one that these runs show."""
    count = len(heights)
    knots = _KNOTS[count * ndtr(-np.abs(_KNOTS)) >= _FEWEST_BEYOND]
    if not len(knots):
        return Correction(SCORES, np.sqrt(_prior(SCORES, SCORES, _BENDS[-1]).diagonal()))
    chance = ndtr(knots)
    below, seen, above = np.quantile(
        heights, ndtr(knots + np.array([[-0.5], [0], [0.5]])), method="normal_unbiased"
    )
    size = np.maximum(above - below, 0.5 + 0.5 / np.sqrt(count)) / norm.pdf(knots)
    bridge = np.minimum.outer(chance, chance) - np.outer(chance, chance)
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


def _rising(heights: np.ndarray) -> np.ndarray:
    """The same, with every slope made positive, outward from the middle."""
    steps = np.maximum(np.diff(heights), _LEAST_SLOPE * (SCORES[1] - SCORES[0]))
    risen, middle = np.append(0, steps.cumsum()), len(heights) // 2
    return risen - risen[middle] + heights[middle]
