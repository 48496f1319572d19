"""The two ways to predict coefficients: many by one kernel, or one by a model of its own."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from seqdesign.models import SharedKernel
from seqdesign.surrogates._emulator import Z95, Emulator

Moments = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Shared:
    """``values`` is ``points x r``. All have one variance, but for a factor each."""

    kernel: SharedKernel
    values: np.ndarray

    def moments(self, points: np.ndarray) -> Moments:
        """``m x r`` means, and ``m`` variances."""
        weights, variance = self.kernel.at(points)
        return weights @ self.values, variance

    @cached_property
    def left_out(self) -> Moments:
        """The errors and variances when each point is predicted from the others."""
        return self.kernel.left_out(self.values)

    def spread(self, basis: np.ndarray) -> np.ndarray:
        """The factor on the variance for each column of ``basis``, as those errors show it."""
        errors, variance = self.left_out
        errors = errors / np.sqrt(variance[:, None] * len(variance))
        return np.square(np.linalg.qr(errors, mode="r") @ basis).sum(axis=0)

    def run_variance(self, points: np.ndarray) -> np.ndarray:
        return np.full(len(points), self.kernel.nugget)

    def portable(self, of_emulator: Callable[[Emulator], Any]) -> Any:
        return self.kernel.portable(self.values)


@dataclass(frozen=True)
class Own:
    """One coefficient, with whatever parts the runs call for."""

    emulator: Emulator
    left_out: Moments

    def moments(self, points: np.ndarray) -> Moments:
        found = self.emulator.predict(points)
        return found.value[:, None], np.nan_to_num((found.upper - found.lower) / (2 * Z95)) ** 2

    def spread(self, basis: np.ndarray) -> np.ndarray:
        return basis[0] ** 2

    def run_variance(self, points: np.ndarray) -> np.ndarray:
        return self.emulator.run_sd(points) ** 2

    def portable(self, of_emulator: Callable[[Emulator], Any]) -> Any:
        return of_emulator(self.emulator)


@dataclass(frozen=True)
class Term:
    """The ``r x places`` basis that a model's coefficients multiply."""

    model: Shared | Own
    basis: np.ndarray

    @cached_property
    def spread(self) -> np.ndarray:
        return self.model.spread(self.basis)
