"""The likelihood of a few runs in NumPy and LAPACK, where torch's cost per call would dominate.

It is `ProfileLikelihood`'s algebra for one point at a time. A symmetric matrix is packed: its
lower triangle, column by column.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg.blas import dspmv, dsyrk
from scipy.linalg.lapack import dgeqrf, dorgqr, dpotrf, dtpttr, dtrtri, dtrtrs, dtrttp

from seqdesign.models._kernels._closed import Closed
from seqdesign.models._kernels._families import MOST_DECAY
from seqdesign.models._kernels._warp import NEARLY_STRAIGHT

# Beyond these, torch's blocks, threads and batches are worth their overhead.
MOST_RUNS, MOST_INPUTS, MOST_MEMBERS = 260, 32, 4


class SmallProblem:
    """One experiment.

    Args:
        positions: ``d x n`` inputs, from -1/2 to 1/2.
        columns: ``n x (p + 1)``: the trend's terms, then the outputs.
        pattern: That of the noise.
    """

    def __init__(
        self, kernel: Closed, positions: np.ndarray, columns: np.ndarray, pattern: np.ndarray
    ) -> None:
        self._family = kernel.family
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
        family = self._family
        self._r = r = gaps * (family.rate * np.exp(-point[: self._dim, None]))
        self._polynomial, decay = family.polynomial(r), family.exponent(r).sum(0)
        self._values = np.exp(-np.minimum(decay, MOST_DECAY))
        if len(family.terms) > 1:
            self._values *= self._polynomial.prod(0)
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
        slopes, residual = self._family.elasticity(self._r, self._polynomial), columns[:, -1].copy()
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
