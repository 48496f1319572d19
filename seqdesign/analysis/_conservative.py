"""A set that lies wholly on the wanted side, with a stated probability (Azzimonti et al., 2021)."""

import numpy as np
from scipy.special import ndtr, ndtri

from seqdesign.quantities import Event

_CHECKED = 800
_DRAWS = 1000
# The worst of many errors is what spoils a set, and on real solvers it lies about this many times
# as far out as a Gaussian model allows.
_HEAVY_TAILS = 1.2


def least_probability(
    event: Event, points: np.ndarray, confidence: float, rng: np.random.Generator
) -> float:
    """The event's probability that points must pass, for it to happen at all with ``confidence``.

    Joint draws are made at the points likeliest to spoil the set. Those are sure enough to be in
    it, but not beyond all doubt.
    """
    each = event.probability(points)
    if not len(rows := np.flatnonzero(each >= confidence)):
        return confidence
    sureness = ndtri(each[rows].clip(0, 1 - 1e-15))
    rows = rows[np.argsort(np.log(rng.random(len(rows))) + sureness)[:_CHECKED]]
    surest_wrong = np.where(event.draws(points[rows], _DRAWS, rng), 0, each[rows]).max(axis=1)
    least = max(confidence, float(np.quantile(surest_wrong, confidence, method="higher")))
    return max(least, min(float(ndtr(_HEAVY_TAILS * ndtri(least))), 1 - 1e-15))
