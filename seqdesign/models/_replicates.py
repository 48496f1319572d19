"""Rows that share an input, reduced to count, mean and scatter."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

# Inputs are compared on a grid of this many steps across their range.
_CELLS = 2**26
# So few runs or degrees of freedom stand for none. They say nothing, and can be divided by.
NEXT_TO_NONE = 1e-24


class Replicates(NamedTuple):
    """One entry for each distinct input, in sorted order whatever the order of the rows.

    In a batch, a member with fewer inputs than the others ends in copies of its first, which have
    a count of zero.
    """

    X: Tensor
    count: Tensor  # type: ignore[assignment]
    mean: Tensor
    scatter: Tensor  # The sum of squared deviations from the mean.


def summarise(X: Tensor, y: Tensor) -> Replicates:
    """Group ``... x n x d`` inputs and their outputs. Inputs that differ by rounding are one."""
    X, y, is_first = in_order(X, y)
    site = is_first.cumsum(-1) - 1
    shape = *y.shape[:-1], int(site.max()) + 1

    def total(values: Tensor) -> Tensor:
        return values.new_zeros(shape).scatter_add_(-1, site, values)

    rows = total(is_first * torch.arange(y.shape[-1], device=y.device))
    count, first = total(torch.ones_like(y)), y.gather(-1, rows)
    mean = first + total(y - first.gather(-1, site)) / count
    mean = torch.where(count > 0, mean, mean[..., :1])
    scatter = total((y - mean.gather(-1, site)).square())
    return Replicates(X.take_along_dim(rows.unsqueeze(-1), -2), count, mean, scatter)


def merged(old: Replicates, new: Replicates) -> Replicates:
    """The summary of two sets of one experiment's runs, which may have points in common."""
    X, count, mean, scatter = map(torch.cat, zip(old, new, strict=True))
    centred = mean - mean[0]
    parts = [summarise(X, each) for each in (count, count * centred, scatter + count * centred**2)]
    count, first, second = (part.mean * part.count for part in parts)
    scatter = (second - first**2 / count).clamp_min(0)
    return Replicates(parts[0].X, count, mean[0] + first / count, scatter)


def in_order(X: Tensor, y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The rows sorted by point, and which is the first at its point."""
    low, high = X.aminmax(dim=-2, keepdim=True)
    cell = ((X - low) / (high - low).clamp_min(torch.finfo(X.dtype).tiny) * _CELLS).round()
    # Sorting by output too makes the sums, to the last bit, independent of row order.
    keys = torch.cat([cell, X, y.unsqueeze(-1)], dim=-1).movedim(-1, 0).cpu().numpy()
    order = torch.as_tensor(np.lexsort(keys[::-1]), device=X.device)
    cell, X = (values.take_along_dim(order.unsqueeze(-1), -2) for values in (cell, X))
    is_first = torch.ones_like(y, dtype=torch.bool)
    is_first[..., 1:] = (cell.diff(dim=-2) != 0).any(-1)
    return X, y.gather(-1, order), is_first
