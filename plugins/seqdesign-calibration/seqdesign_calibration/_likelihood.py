"""The likelihood of one output's measurements, given the errors of its model and the simulator."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.fft import idct

from seqdesign_calibration._comparison import Compared

_ERROR_ITERATIONS = 5
# So many predicted values are held at a time.
_BLOCK = 2**21


class Likelihood:
    """The normal likelihood of one `Compared` output, by Woodbury's identity.

    One decomposition serves every point. It is exact where the terms of the model's error keep the
    proportions that they have near the fit, and elsewhere has the right variance in each direction.

    Args:
        noise: The variance of the measurements' errors, over what was stated.
        discrepancy: The ``n`` variances of the simulator's own error.
    """

    def __init__(self, output: Compared, noise: float, discrepancy: np.ndarray) -> None:
        self.output, self.noise, self.discrepancy = output, noise, discrepancy
        self._sd = np.sqrt(noise + discrepancy + output.rest)
        turn, sizes, self._directions = np.linalg.svd(output.root / self._sd, full_matrices=False)
        # The last column stands for all the directions in which the model has no error.
        self._loads = np.pad(output.loads @ (turn * sizes) ** 2, [(0, 0), (0, 1)])
        self._counts = np.append(np.ones(len(sizes)), output.size - len(sizes))

    def terms(self, points: np.ndarray) -> np.ndarray:
        """``3 x m x k`` at ``m x d`` points: sums of squares, their variances, and their counts.

        An error that was not given takes its likeliest size at each point. Where the model is sure,
        that is the same as to integrate it out under Jeffreys' prior.
        """
        squares, of_model = self._squares(points)
        noise: np.ndarray | float = 1.0
        if self.output.is_estimated and not self.discrepancy.any():
            least = self.output.least_noise / self.noise
            noise = least + squares.sum(axis=1, keepdims=True) / self.output.size
            for _ in range(_ERROR_ITERATIONS):
                shares = noise / (noise + of_model)
                explained = np.sum(squares * shares**2, axis=1) / (shares @ self._counts)
                noise = least + explained[:, None]
        return np.array(np.broadcast_arrays(squares, noise + of_model, self._counts))

    def implausibility(self, points: np.ndarray) -> np.ndarray:
        """A number's gap in standard deviations. For a curve, the gap that would be as rare."""
        if self.output.curve is None:
            gaps, of_model = self.output.gaps(points)
            variances = np.mean(self._sd**2) + of_model / self.output.stated**2
            return np.abs(idct(gaps, norm="ortho") / np.sqrt(variances)).max(axis=1)
        squares, of_model = self._squares(points)
        mean = (squares / (1 + of_model)).sum(axis=1) / self.output.size
        spread = np.sqrt(2 / (9 * self.output.size))  # Wilson and Hilferty (1931).
        return np.maximum(np.cbrt(mean) - 1 + spread**2, 0) / spread

    @property
    def error(self) -> float:
        """The root mean square of the measurements' standard deviations, in the user's units."""
        return float(np.sqrt(self.noise * np.mean(self.output.stated**2)))

    def doubt(self, points: np.ndarray) -> float:
        """The variance of the model's error over that of the others, summed over the values."""
        return float(np.mean(self.output.predicted(points)[1] @ self._loads.sum(axis=1)))

    def is_unsure(self, points: np.ndarray) -> bool:
        """Whether the model's error takes over half of what tells these points apart."""
        gaps, variances = self.output.gaps(points)
        squares = self._squares_of(gaps - gaps.mean(axis=0)).sum(axis=0)
        of_model = np.median(variances @ self._loads, axis=0)
        return bool(squares.sum() > 2 * np.sum(squares / (1 + of_model)) + 1e-9)

    def _squares(self, points: np.ndarray) -> np.ndarray:
        """``2 x m x k``: squared gaps along independent directions, and the model's variances."""
        found, rows = np.empty((2, len(points), len(self._counts))), _BLOCK // self.output.size + 1
        for start in range(0, len(points), rows):
            gaps, variances = self.output.gaps(points[start : start + rows])
            found[:, start : start + rows] = self._squares_of(gaps), variances @ self._loads
        return found

    def _squares_of(self, gaps: np.ndarray) -> np.ndarray:
        gaps = gaps / self._sd
        along = np.square(gaps @ self._directions.T)
        rest = (np.einsum("ij,ij->i", gaps, gaps) - along.sum(axis=1)).clip(0)
        return np.column_stack([along, rest * (self._counts[-1] > 0)])


class Posterior(NamedTuple):
    """Equally likely ``draws`` with the best one first, and the log of the mean likelihood."""

    likelihoods: Sequence[Likelihood]
    draws: np.ndarray
    log_mass: float
