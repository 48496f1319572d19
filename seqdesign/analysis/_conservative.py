"""A set that lies wholly on the wanted side, with a stated probability (Azzimonti et al., 2021)."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

_CHECKED = 800
_DRAWS = 1000
# The worst of many errors is what spoils a set, and on real solvers it lies about this many times
# as far out as a Gaussian model allows.
_HEAVY_TAILS = 1.2


def least_chance(
    points: np.ndarray,
    chance: np.ndarray,
    drawn: Callable[[np.ndarray, int], np.ndarray],
    probability: float,
    rng: np.random.Generator,
) -> float:
    """The ``chance`` that points must pass, for all of them to be inside with ``probability``.

    ``drawn`` gives joint draws of whether points are inside. They are made at those likeliest to
    spoil the set, which are sure enough to be in it, but not beyond all doubt.
    """
    rows = np.flatnonzero(chance >= probability)
    if not len(rows):
        return probability
    sureness = ndtri(chance[rows].clip(0, 1 - 1e-15))
    rows = rows[np.argsort(np.log(rng.random(len(rows))) + sureness)[:_CHECKED]]
    surest_wrong = np.where(drawn(points[rows], _DRAWS), 0, chance[rows]).max(axis=1)
    least = max(probability, float(np.quantile(surest_wrong, probability, method="higher")))
    return max(least, min(float(ndtr(_HEAVY_TAILS * ndtri(least))), 1 - 1e-15))
