"""Trends that a study tries when there are many inputs: sums of terms in the user's own units.

A model sees a random input by its normal score, and a log-scale one by its logarithm. An output
that is a plain sum of many such inputs is then curved in each, and kriging needs far more runs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seqdesign.space import Space

# The degree of each in every input. Neither has terms that involve two inputs.
DEGREES = {"linear": 1, "additive": 2}

_KNOTS = 4096


@dataclass(frozen=True, eq=False)
class AdditiveTrend:
    """From ``... x d`` points on the unit cube to the powers of each input, up to ``degree``."""

    space: Space
    degree: int

    def __call__(self, X: Tensor) -> Tensor:
        table, place = X.new_tensor(self._table), X * _KNOTS
        knot = place.detach().floor().clamp(0, _KNOTS - 1)
        cell = knot.long() + (_KNOTS + 1) * torch.arange(X.shape[-1], device=X.device)
        values = table[cell].lerp(table[cell + 1], place - knot)
        return torch.cat([values**power for power in range(1, self.degree + 1)], dim=-1)

    @property
    def size(self) -> int:
        """The number of terms, with the constant."""
        return self.space.dim * self.degree + 1

    def portable_terms(self) -> list[Any]:
        """The trend's terms as plain values, for an exported model."""
        unit = np.array([[7 / 16], [1 / 2], [9 / 16]]).repeat(self.space.dim, axis=1)
        scaled = [
            ["divide", ["subtract", ["given", k], middle], high - low]
            for k, (low, middle, high) in enumerate(self.space.numbers(unit).T.tolist())
        ]
        return [["power", term, power] for power in range(1, self.degree + 1) for term in scaled]

    @cached_property
    def _table(self) -> np.ndarray:
        """Each input's values at the knots in turn, centred and scaled."""
        unit = np.linspace(0, 1, _KNOTS + 1)[:, None].repeat(self.space.dim, axis=1)
        values = self.space.numbers(unit)
        low, middle, high = values[[7 * _KNOTS // 16, _KNOTS // 2, 9 * _KNOTS // 16]]
        return ((values - middle) / (high - low)).T.ravel()


def trends_of(space: Space) -> dict[str, AdditiveTrend]:
    """By name, the simplest first."""
    return {name: AdditiveTrend(space, degree) for name, degree in DEGREES.items()}


def is_skewed(space: Space) -> bool:
    """Whether some input has a tail so long that kriging could not follow even a plane into it."""
    low, middle, high = space.numbers(np.array([[0.25], [0.5], [0.75]]).repeat(space.dim, axis=1))
    is_long = np.abs(high + low - 2 * middle) > 0.9 * (high - low)
    return bool((is_long & space.domain.is_scored).any())


def regression_errors(terms: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The leave-one-out errors of least squares on a constant and ``n x p`` terms."""
    basis = np.linalg.qr(np.insert(terms, 0, 1, axis=1))[0]
    return (y - basis @ (basis.T @ y)) / np.maximum(1 - np.square(basis).sum(axis=1), 1e-9)
