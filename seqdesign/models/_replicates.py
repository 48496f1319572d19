"""Rows that share an input, reduced to count, mean and scatter."""

from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from seqdesign.models._linearised import as_array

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
    if y.shape[-1] == 1:  # A study adds most of its runs one at a time.
        return Replicates(X, torch.ones_like(y), y, 0 * y)
    order, is_first = (torch.as_tensor(part, device=X.device) for part in in_order(X, y))
    y, site = y.gather(-1, order), is_first.cumsum(-1) - 1
    shape = *y.shape[:-1], int(site.max()) + 1

    def total(values: Tensor) -> Tensor:
        return values.new_zeros(shape).scatter_add_(-1, site, values)

    rows = total(is_first * torch.arange(y.shape[-1], device=y.device))
    count, first = total(torch.ones_like(y)), y.gather(-1, rows)
    mean = first + total(y - first.gather(-1, site)) / count
    mean = torch.where(count > 0, mean, mean[..., :1])
    scatter = total((y - mean.gather(-1, site)).square())
    return Replicates(X.take_along_dim(order.gather(-1, rows)[..., None], -2), count, mean, scatter)


def merged(old: Replicates, new: Replicates) -> Replicates:
    """The summary of two sets of one experiment's runs, which may have points in common."""
    X, count, mean, scatter = map(torch.cat, zip(old, new, strict=True))
    centred = mean - mean[0]
    parts = [summarise(X, each) for each in (count, count * centred, scatter + count * centred**2)]
    count, first, second = (part.mean * part.count for part in parts)
    scatter = (second - first**2 / count).clamp_min(0)
    return Replicates(parts[0].X, count, mean[0] + first / count, scatter)


def in_order(X: Tensor, y: Tensor) -> tuple[np.ndarray, Any]:
    """The order of the rows by point; and in that order, which row is the first at its point."""
    rows = as_array(torch.cat([X, y.unsqueeze(-1)], dim=-1))
    points = rows[..., :-1] - rows[..., :-1].min(-2, keepdims=True)
    cell = (points / (points.max(-2, keepdims=True) + 1e-300) * _CELLS).round()
    # Sorting by output too makes the sums, to the last bit, independent of row order.
    order = np.lexsort(np.moveaxis(np.concatenate([cell, rows], -1), -1, 0)[::-1])
    cell = np.take_along_axis(cell, order[..., None], -2)
    return order, np.diff(cell, axis=-2, prepend=-1).any(-1)


def shuffled(count: int) -> np.ndarray:
    """The numbers below ``count`` in a random order, which is the same on every call."""
    return np.random.default_rng(0).permutation(count)


def rows_among(points: Tensor, X: Tensor) -> np.ndarray:
    """For each row of ``X``, the nearest row of ``points``."""
    return KDTree(as_array(points)).query(as_array(X))[1]
