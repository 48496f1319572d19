"""The likelihood of a few runs in NumPy and LAPACK, where torch's cost per call would dominate.

It is `ProfileLikelihood`'s algebra for one point at a time. A symmetric matrix is packed: its
lower triangle, column by column.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg.blas import dspmv, dsyrk
from scipy.linalg.lapack import dgeqrf, dorgqr, dpotrf, dtpttr, dtrtri, dtrtrs, dtrttp

from seqdesign.models._kernels._closed import Exponential, Gaussian, Matern32, Matern52
from seqdesign.models._kernels._warp import NEARLY_STRAIGHT

# From scaled gaps, d x pairs: the correlations, and a function for each input's elasticity.
Family = Callable[[np.ndarray], tuple[np.ndarray, Callable[[], np.ndarray]]]

# Beyond these, torch's blocks, threads and batches are worth their overhead.
MOST_RUNS, MOST_INPUTS, MOST_MEMBERS = 260, 32, 4


def _decay(exponents: np.ndarray) -> np.ndarray:
    return np.exp(-np.minimum(exponents.sum(0), 300))  # Numbers near underflow are slow.


def _gaussian(r: np.ndarray) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
    r *= r
    return _decay(r), lambda: np.multiply(r, 2, out=r)


def _matern52(r: np.ndarray) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
    decay, third = _decay(r), r * r
    third *= 1 / 3
    r += 1
    whole = third + r

    def elasticity() -> np.ndarray:
        return np.divide(np.multiply(third, r, out=r), whole, out=r)

    return whole.prod(0) * decay, elasticity


def _matern32(r: np.ndarray) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
    whole = r + 1
    return whole.prod(0) * _decay(r), lambda: np.divide(np.square(r, out=r), whole, out=r)


FAMILIES: dict[type, Family] = {
    Gaussian: _gaussian,
    Matern52: _matern52,
    Matern32: _matern32,
    Exponential: lambda r: (_decay(r), lambda: r),
}


class SmallProblem:
    """One experiment.

    Args:
        positions: ``d x n`` inputs, from -1/2 to 1/2.
        columns: ``n x (p + 1)``: the trend's terms, then the outputs.
        pattern: That of the noise.
    """

    def __init__(
        self, kernel: Any, positions: np.ndarray, columns: np.ndarray, pattern: np.ndarray
    ) -> None:
        self._family, self._rate = FAMILIES[type(kernel)], kernel.rate
        self._positions, self._columns, self._pattern = positions, columns, pattern
        self._dim, self._n = positions.shape
        self._gaps = np.abs(self._differences(positions)) if kernel.warp is None else None

    def factorise(self, point: np.ndarray, floor: float) -> np.ndarray | None:
        """The pivots of the matrix, then of the whitened columns; None if it is not definite."""
        gaps, n = self._gaps, self._n
        if gaps is None:
            bend = point[self._dim : -1, None]
            bend = bend + (np.abs(bend) < NEARLY_STRAIGHT) * 2 * NEARLY_STRAIGHT
            growth = np.expm1(bend * self._positions)
            self._moves = (self._positions * (growth + 1) - growth / bend) / bend
            self._signed = self._differences(growth / bend)
            gaps = np.abs(self._signed)
        rates = self._rate * np.exp(-point[: self._dim, None])
        self._values, self._elasticity = self._family(gaps * rates)
        self._noise = np.exp(point[-1]) * self._pattern
        matrix = dtpttr(n, self._values, "L")[0]
        matrix.T.reshape(-1)[:: n + 1] = self._noise + (1 + floor)
        self._cholesky, failed = dpotrf(matrix, lower=True, clean=False, overwrite_a=True)
        if failed:
            return None
        self._reflectors = dgeqrf(dtrtrs(self._cholesky, self._columns, lower=True)[0])[:2]
        return np.concatenate([self._cholesky.diagonal(), self._reflectors[0].diagonal()])

    def differentiate(self, shares: np.ndarray, known: bool) -> tuple[np.ndarray, np.ndarray]:
        """After `factorise`: the gradient, and the curvature. See `ProfileLikelihood`."""
        n, basis = self._n, dorgqr(*self._reflectors)[0]
        root = dtrtri(self._cholesky, lower=True, overwrite_c=True)[0]
        columns = root.T @ basis
        pull = dsyrk(1.0, root, trans=True, lower=True)
        pull = dsyrk(-1.0, columns * np.sqrt(shares), 1.0, pull, lower=True, overwrite_c=True)
        slopes, residual = self._elasticity(), columns[:, -1].copy()
        slopes *= self._values
        if self._gaps is None:  # Widening a gap is the same as shortening the length scale.
            signed = np.where(self._signed == 0, 1, self._signed)
            slopes = np.concatenate([slopes, -slopes * self._differences(self._moves) / signed])
        gradient = np.empty(len(slopes) + 1)
        gradient[:-1] = slopes @ dtrttp(pull, "L")[0]
        gradient[-1] = (pull.diagonal() @ self._noise + known * (shares.sum() - n)) / 2
        moved = [dspmv(n, 1.0, slope, residual, lower=True) for slope in slopes]
        moved = np.array([*moved, self._noise * residual]) @ root.T
        if known:
            moved[-1] -= basis[:, -1]
            basis = basis[:, :-1]
        moved -= moved @ basis @ basis.T
        return gradient, moved @ moved.T * (shares[-1] / 2)

    def _differences(self, values: np.ndarray) -> np.ndarray:
        first, second = _pairs(self._n)
        return values.take(first, axis=1) - values.take(second, axis=1)


@lru_cache(maxsize=8)
def _pairs(n: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(n)
