"""Correlations that depend on the distance in length scales, so that the nearest runs say most."""

import copy
import math
from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from seqdesign._errors import InputError, whole_number
from seqdesign._limits import MAX_CATEGORIES, within_limit

# From rough to smooth: twice the Matérn order, and the polynomial that multiplies exp(-t).
_MATERN = {
    "exponential": (1, (1.0,)),
    "matern32": (3, (1.0, 1.0)),
    "matern52": (5, (1.0, 1.0, 1 / 3)),
    "matern72": (7, (1.0, 1.0, 2 / 5, 1 / 15)),
}
RADIAL_KERNELS = (*_MATERN, "gaussian")

# Up to this many categories get an axis each. More are told apart by their binary digits.
_MOST_AXES = 16


class Radial(NamedTuple):
    """A process. Its noise variances are ``ratio * variance`` times a pattern."""

    kernel: str
    lengths: list[float]
    variance: float
    ratio: float

    def scaled(self, points: Tensor) -> Tensor:
        """``... x d`` points in length scales."""
        return points / points.new_tensor(self.lengths)


def squared_distances(a: Tensor, b: Tensor) -> Tensor:
    """``... x m x n``, as one product. It is exact only for points that lie near the origin."""
    (size_a, one_a), (size_b, one_b) = (
        (v.square().sum(-1, keepdim=True), torch.ones_like(v[..., :1])) for v in (a, b)
    )
    return torch.cat([a, size_a, one_a], -1) @ torch.cat([-2 * b, one_b, size_b], -1).mT


def correlation(kernel: str, squares: Tensor) -> Tensor:
    """At squared distances."""
    if kernel == "gaussian":
        return (-0.5 * squares.clamp_max(600)).exp()  # Numbers near underflow are slow.
    order, terms = _MATERN[kernel]
    t = (order * squares).clamp(1e-30, 9e4).sqrt()
    return _polynomial(terms, t) * (-t).exp()


def with_slope(kernel: str, squares: Tensor) -> tuple[Tensor, Tensor]:
    """`correlation`, and minus twice its derivative in the squared distance."""
    if kernel == "gaussian":
        return (values := correlation(kernel, squares)), values.clone()
    order, terms = _MATERN[kernel]
    t = squares.mul_(order).clamp_(1e-30, 9e4).sqrt_()
    decay = (-t).exp_()
    rougher = [
        c - (k + 2) * d for k, (c, d) in enumerate(zip(terms[1:], (*terms[2:], 0), strict=False))
    ]
    slope = (
        _polynomial(tuple(order * c for c in rougher), t) if order > 1 else 1 / t.clamp_min(1e-6)
    )
    return _polynomial(terms, t) * decay, slope * decay


def _polynomial(terms: tuple[float, ...], t: Tensor) -> Tensor | float:
    if len(terms) == 1:
        return terms[0]
    total = (terms[-1] * t).add_(terms[-2])
    for term in terms[-3::-1]:
        total = (total * t).add_(term)
    return total


class Frame:
    """From a model's inputs to coordinates: numbers span one unit, and categories get axes."""

    def __init__(self, X: Tensor, categories: Mapping[int, int]) -> None:
        low, high = X.aminmax(dim=0)
        self.centre, self.span = (low + high) / 2, torch.where(high > low, high - low, 1)
        self.tables: dict[int, tuple[int, Tensor]] = {}
        for column, count in categories.items():
            steps = whole_number("The number of categories", count, 2) - 1
            codes = X[:, column] * steps
            if (codes - codes.round()).abs().max() > 1e-4 or codes.min() < -0.5:
                raise InputError(f"Column {column} must hold only multiples of 1/{steps}.")
            size = max(count, int(codes.max().round()) + 1)
            within_limit(f"Column {column}", size, MAX_CATEGORIES, "categories")
            if size > 2:
                self.tables[column % X.shape[1]] = steps, X.new_tensor(_axes(size))

    def to(self, device: torch.device) -> "Frame":
        other = copy.copy(self)
        other.centre, other.span = self.centre.to(device), self.span.to(device)
        other.tables = {k: (steps, table.to(device)) for k, (steps, table) in self.tables.items()}
        return other

    def __call__(self, X: Tensor) -> Tensor:
        """The inputs' own columns come first. Those of categories are left at zero."""
        parts = [(X - self.centre) / self.span]
        for column, (steps, table) in self.tables.items():
            parts[0] = parts[0].index_fill(-1, torch.tensor([column], device=X.device), 0)
            codes = (X[..., column].detach() * steps).round().long()
            parts.append(table[codes.clamp(0, len(table) - 1)])
        return torch.cat(parts, dim=-1) if self.tables else parts[0]


def _axes(size: int) -> list[list[float]]:
    if size <= _MOST_AXES:
        return [[float(j == k) for j in range(size)] for k in range(size)]
    return [[float(k >> j & 1) for j in range(math.ceil(math.log2(size)))] for k in range(size)]
