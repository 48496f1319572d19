"""A fixed sample of normal numbers, and what a few hundred draws say of a distribution."""

from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from seqdesign.quantities._quantity import Distribution

# A level that is more standard deviations away than this is as good as out of reach.
_FARTHEST = 8.0


def root_mean_square(deviations: np.ndarray) -> np.ndarray:
    """The size of each row's draws of an error; never quite zero, since criteria divide by it."""
    return np.sqrt(np.mean(deviations**2, axis=1)).clip(1e-14)


def equivalent_normal(deviations: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Draws of errors, scaled so that a normal of their size is as likely to reach a level.

    That is the nearest of ``m x levels`` ``gaps`` (Rackwitz and Fiessler, 1978). Very near to it,
    the probability says little of the size, and they stay as they are.
    """
    gap = gaps[np.arange(len(gaps)), np.abs(gaps).argmin(axis=1)]
    score = (np.sign(gap) * ndtri(smoothed_distribution(deviations)(gap))).clip(0, _FARTHEST)
    own = (np.abs(gap) / root_mean_square(deviations)).clip(0, _FARTHEST)
    return deviations * ((own + 0.5) / (score + 0.5))[:, None]


def smoothed_distribution(draws: np.ndarray) -> Distribution:
    """The distribution functions of ``m x count`` draws, which are straight in normal scores.

    Beyond the draws, each tail goes on as its last eighth does.
    """
    count = draws.shape[1]
    knots, scores = np.sort(draws, axis=1), ndtri((np.arange(count) + 0.5) / count)
    ends, inner = [0, -1], [count // 8, -1 - count // 8]
    far, (lowest, highest) = 2 * knots[:, ends] - knots[:, inner], 2 * scores[ends] - scores[inner]
    knots, scores = np.hstack([far[:, :1], knots, far[:, 1:]]), np.array([lowest, *scores, highest])

    def cdf(level: Any) -> np.ndarray:
        level = (level + np.zeros(len(knots)))[:, None]
        step = (knots < level).sum(axis=1, keepdims=True).clip(1, count + 1)
        low, high = (np.take_along_axis(knots, k, axis=1) for k in (step - 1, step))
        share = ((level - low) / np.maximum(high - low, 1e-200)).clip(-1e3, 1e3)
        return ndtr(scores[step - 1] + share * np.diff(scores)[step - 1])[:, 0]

    return cdf


@cache
def paired_normals(count: int, dim: int) -> np.ndarray:
    """Quasi-random normal numbers in opposite pairs, with as exact a covariance as they allow."""
    left, _, right = np.linalg.svd(ndtri(qmc.Sobol(dim, rng=0).random(count // 2)), False)
    half = left @ right / np.sqrt(np.mean((left @ right) ** 2, axis=0))
    return np.vstack([half, -half]).round(4)
