"""The share of a space where the output exceeds a level."""

import numpy as np
from scipy.special import ndtr

from seqdesign.analysis._emulator import Emulator
from seqdesign.space import Domain

_GROUPS = 8
_GROUP_SIZE = 4096
_DOUBTFUL_POINTS = 600
_DRAWS = 1000


def volume_above(
    emulator: Emulator, level: float, domain: Domain, rng: np.random.Generator
) -> tuple[float, tuple[float, float]]:
    """The share of the domain predicted above ``level`` (model's scale), and a 95% interval.

    The interval comes from joint draws of the model at the points whose side is in doubt, so it
    allows for errors that move a whole stretch of contour together. Where the domain is sampled
    rather than listed, the error of that sample is added.
    """
    if domain.listed is None:
        points = np.vstack([domain.sample(_GROUP_SIZE, rng) for _ in range(_GROUPS)])
    else:
        points = domain.listed
    mean, sd = emulator.moments(points)
    above = mean > level
    share = float(above.mean())
    shares = np.full(_DRAWS, share)

    wrong_side = ndtr(-np.abs(mean - level) / np.maximum(sd, 1e-300))
    chance = _chances(np.sqrt(wrong_side))
    rows = np.flatnonzero(rng.random(len(points)) < chance)
    if len(rows):
        flips = (emulator.draws(points[rows], _DRAWS, rng) > level) - above[rows].astype(float)
        shares += flips @ (1 / chance[rows]) / len(points)
    if domain.listed is None:
        by_group = above.reshape(_GROUPS, -1).mean(axis=1)
        shares += by_group.std(ddof=1) / np.sqrt(_GROUPS) * rng.standard_t(_GROUPS - 1, _DRAWS)
    low, high = np.quantile(shares, [0.025, 0.975]).clip(0, 1).tolist()
    return share, (min(low, share), max(high, share))


def _chances(doubt: np.ndarray) -> np.ndarray:
    """Sampling probabilities in proportion to ``doubt`` that select a bounded number of points."""
    if not doubt.any():
        return doubt
    return np.minimum(doubt * _DOUBTFUL_POINTS / max(doubt.sum(), 1e-6), 1)
