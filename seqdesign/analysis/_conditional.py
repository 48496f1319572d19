"""Draws of some inputs given the rest, when they are not independent.

A draw takes another point's values, and moves their normal scores along the regression on the given
ones. Under a Gaussian copula that is exact. In a measured sample the other point is a near
neighbour (Broto, Bachoc and Depecker, 2020), so that little is left for the regression to do,
whatever the shape of the dependence.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri
from scipy.stats import rankdata

from seqdesign.space import Domain

_SAMPLE = 2**14
# A point's partner is one of about this many nearest others.
_NEIGHBOURS = 4
# Draws that are to be averaged come from this share of the sample, or a few rows would decide.
_SHARE_AVERAGED = 0.02


class Conditional:
    """A large sample of the inputs, from which to draw some given the others."""

    def __init__(self, domain: Domain, rng: np.random.Generator) -> None:
        self.points, self._rng = rng.permutation(domain.sample(_SAMPLE, rng)), rng
        self._is_gaussian = domain.candidates is None and not domain.is_integer.any()
        self._scores = ndtri(rankdata(self.points, axis=0) / (len(self.points) + 1))
        self._sorted = np.sort(self._scores, axis=0), np.sort(self.points, axis=0)
        self._is_discrete = [len(np.unique(c)) < len(c) for c in self.points.T]
        self._covariance = np.cov(self._scores.T)

    def given(self, is_held: np.ndarray, points: np.ndarray, count: int = 1) -> np.ndarray:
        """``m x count x d``: draws that agree with ``m x d`` points where ``is_held``."""
        if is_held.all():
            return points[:, None].repeat(count, axis=1)
        scores = np.column_stack(list(map(np.interp, points.T, *(s.T for s in self._sorted[::-1]))))
        held, partners = scores[:, is_held], self._partners(is_held, scores, count)
        among, across = self._covariance[is_held][:, is_held], self._covariance[is_held]
        slopes = np.linalg.pinv(among, rcond=1e-9) @ across
        drawn = self._scores[partners]
        drawn = drawn + (held[:, None] - drawn[..., is_held]) @ slopes
        values = [self._value(k, drawn[..., k]) for k in range(len(is_held))]
        return np.where(is_held, points[:, None], np.stack(values, axis=-1))

    def _partners(self, is_held: np.ndarray, scores: np.ndarray, count: int) -> np.ndarray:
        size, rng = len(self.points), self._rng
        if self._is_gaussian or not is_held.any():
            return rng.integers(size, size=(len(scores), count))
        # The jitter chooses among ties.
        places = self._scores[:, is_held] + 1e-6 * rng.random((size, is_held.sum()))
        wanted = scores[:, is_held] + 1e-6 * rng.random((len(scores), is_held.sum()))
        reach = _NEIGHBOURS + max(count, int(_SHARE_AVERAGED * size) * (count > 1))
        nearest = KDTree(places).query(wanted, range(1, min(reach, size) + 1))[1]
        # A point of the sample is no partner for itself, unless another has all its values.
        is_itself = (self._scores[nearest] == scores[:, None]).all(axis=-1)
        is_itself &= is_itself.cumsum(axis=1) == 1
        order = np.argsort(is_itself + rng.random(nearest.shape) / 2, axis=1)
        return np.take_along_axis(nearest, order[:, np.arange(count) % (order.shape[1] - 1)], 1)

    def _value(self, column: int, scores: np.ndarray) -> np.ndarray:
        known, values = (part[:, column] for part in self._sorted)
        if not self._is_discrete[column]:
            return np.interp(scores, known, values)
        known, rows = np.unique(known, return_index=True)
        return values[rows][np.searchsorted((known[1:] + known[:-1]) / 2, scores)]
