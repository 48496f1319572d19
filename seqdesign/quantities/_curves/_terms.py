"""The terms of a curve's expansion: basis curves, with a model of their coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seqdesign.models import SharedKernel
from seqdesign.quantities._quantity import Z95, Quantity

Moments = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class SharedTerm:
    """An ``r x places`` basis, whose ``points x r`` coefficients, ``values``, share one kernel."""

    basis: np.ndarray
    kernel: SharedKernel
    values: np.ndarray

    def moments(self, points: np.ndarray) -> Moments:
        """The coefficients' ``m x r`` means, and ``m`` variances that hold up to a factor each."""
        return self.mean(points), self.kernel.variance(points)

    @cached_property
    def mean(self) -> Callable[[np.ndarray], np.ndarray]:
        """From ``m x d`` points to the coefficients' ``m x r`` means."""
        return self.kernel.mean_of(self.values)

    @cached_property
    def left_out(self) -> Moments:
        """The coefficients' leave-one-out errors and variances."""
        return self.kernel.left_out(self.values)

    @cached_property
    def root(self) -> np.ndarray:
        """``R`` such that the variance times ``R'R`` is the places' covariance, by those errors."""
        errors, variance = self.left_out
        errors = errors / np.sqrt(variance[:, None] * len(variance))
        return np.linalg.qr(errors, mode="r") @ self.basis

    @cached_property
    def spread(self) -> np.ndarray:
        """The factor on the variance at each place."""
        return np.square(self.root).sum(axis=0)

    def run_variance(self, points: np.ndarray) -> np.ndarray:
        """The noise variance of one run at ``m x d`` points, up to the factors in `spread`."""
        return np.full(len(points), self.kernel.nugget)


@dataclass(frozen=True)
class OwnTerm:
    """A ``1 x places`` basis, whose coefficient has an emulator of its own. See `SharedTerm`."""

    basis: np.ndarray
    emulator: Quantity
    left_out: Moments

    def moments(self, points: np.ndarray) -> Moments:
        found = self.emulator.predict(points)
        return found.value[:, None], np.nan_to_num((found.upper - found.lower) / (2 * Z95)) ** 2

    @cached_property
    def spread(self) -> np.ndarray:
        return self.basis[0] ** 2

    def run_variance(self, points: np.ndarray) -> np.ndarray:
        return self.emulator.run_sd(points) ** 2


Term = SharedTerm | OwnTerm
