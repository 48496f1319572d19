"""Coordinates for radial correlations, in which the distance between two points is all."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from seqdesign._errors import InputError, whole_number
from seqdesign._limits import MAX_CATEGORIES, within_limit
from seqdesign.models._kernels._correlation import frame

# Up to this many categories get an axis each. More are told apart by their binary digits.
_MOST_AXES = 16
# Where nothing is fitted to say otherwise, categories lie this share of an input's range apart.
ALIKE = 0.3


class Frame:
    """From a model's inputs to coordinates: numbers span one unit, and categories get axes."""

    def __init__(self, X: Tensor, categories: Mapping[int, int], gap: float = 1.0) -> None:
        self.centre, self.span = frame(X)
        self.tables: dict[int, tuple[int, Tensor]] = {}
        for column, count in categories.items():
            steps = whole_number("The number of categories", count, 2) - 1
            codes = X[:, column] * steps
            if (codes - codes.round()).abs().max() > 1e-4 or codes.min() < -0.5:
                raise InputError(f"Column {column} must hold only multiples of 1/{steps}.")
            size = max(count, int(codes.max().round()) + 1)
            within_limit(f"Column {column}", size, MAX_CATEGORIES, "categories")
            if size > 2:
                self.tables[column % X.shape[1]] = steps, gap * X.new_tensor(_axes(size))
            else:
                self.span[column] /= gap

    def to(self, device: torch.device | Tensor) -> "Frame":
        other = copy.copy(self)
        other.centre, other.span = self.centre.to(device), self.span.to(device)
        other.tables = {k: (steps, table.to(device)) for k, (steps, table) in self.tables.items()}
        return other

    def plain(self) -> dict[str, Any]:
        """For an exported part."""
        categories = [(column, *table) for column, table in self.tables.items()]
        return {"centre": self.centre, "span": self.span, "categories": categories}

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
