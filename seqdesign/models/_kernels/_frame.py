"""Coordinates for radial correlations, in which the distance between two points is all."""

import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from seqdesign.models._device import HoldsTensors
from seqdesign.models._kernels._correlation import frame
from seqdesign.models._kernels._latent import category_columns

# Up to this many categories get an axis each. More are told apart by their binary digits.
_MOST_AXES = 16
# Where nothing is fitted to say otherwise, categories lie this share of an input's range apart.
ALIKE = 0.3


class Frame(HoldsTensors):
    """From a model's inputs to coordinates: numbers span one unit, and categories get axes."""

    def __init__(self, X: Tensor, categories: Mapping[int, int], gap: float = 1.0) -> None:
        self.centre, self.span = frame(X)
        self.tables = [
            (column, gap * X.new_tensor(_axes(column.size)))
            for column in category_columns(X, categories)
        ]
        self.span[[*categories]] /= gap

    def plain(self) -> dict[str, Any]:
        """The frame as plain values, for an exported model."""
        categories = [(column.axis, column.steps, table) for column, table in self.tables]
        return {"centre": self.centre, "span": self.span, "categories": categories}

    def __call__(self, X: Tensor) -> Tensor:
        """The inputs' own columns come first. Those of categories are left at zero."""
        parts = [(X - self.centre) / self.span]
        for column, table in self.tables:
            parts[0] = parts[0].index_fill(-1, torch.tensor([column.axis], device=X.device), 0)
            parts.append(table[column.codes(X)])
        return torch.cat(parts, dim=-1) if self.tables else parts[0]


def _axes(size: int) -> list[list[float]]:
    if size <= _MOST_AXES:
        return [[float(j == k) for j in range(size)] for k in range(size)]
    return [[float(k >> j & 1) for j in range(math.ceil(math.log2(size)))] for k in range(size)]
