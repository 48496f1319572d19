"""Rows that share an input, reduced to count, mean and scatter."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from seqdesign._errors import InputError
from seqdesign.models._linearised import as_array
from seqdesign.models._outcomes import Runs

# Inputs are compared on a grid of this many steps across their range.
_CELLS = 2**26
_MANY_TIES = 20


class Replicates(NamedTuple):
    """One entry for each distinct input, in sorted order whatever the order of the rows."""

    X: Tensor
    count: Tensor  # type: ignore[assignment]
    mean: Tensor
    scatter: Tensor  # The sum of squared deviations from the mean.


def summarise(X: Tensor, y: Tensor) -> Replicates:
    """Group ``... x n x d`` inputs and their outputs. Inputs that differ by rounding are one."""
    if y.dim() > 1:
        return _stacked([summarise(*member) for member in zip(X, y, strict=True)])
    X, y, is_first = _in_order(X, y)
    site = is_first.cumsum(0) - 1
    first = y[is_first]

    def total(values: Tensor) -> Tensor:
        return torch.zeros_like(first).index_add_(0, site, values)

    count = total(torch.ones_like(y))
    mean = first + total(y - first[site]) / count
    scatter = total((y - mean[site]).square())
    return Replicates(X[is_first], count, mean, scatter)


def runs_by_point(X: Tensor, y: Tensor) -> Runs:
    """The ``n`` runs themselves, in the order of the points that `summarise` gives."""
    _, y, is_first = _in_order(X, y)
    values, site = as_array(y), is_first.cumsum(0).cpu().numpy() - 1
    count = np.bincount(site).astype(float)
    return Runs(values, site, count, np.bincount(site, values) / count)


def chance_of_departing(sites: Replicates) -> Tensor:
    """Where a point's results are tied, about how likely the next is to differ; elsewhere zero.

    By Laplace's rule it is one over the tied runs so far, counting those at all the points nearer
    than the nearest that breaks the tie. After very many, the output is taken to be exact there.
    """
    is_equal = sites.mean.unsqueeze(-1) == sites.mean.unsqueeze(-2)
    is_tied = (sites.scatter == 0) & ((sites.count > 1) | (is_equal.sum(-1) > 1))
    if not is_tied.any():
        return torch.zeros_like(sites.mean)
    span = sites.X.amax(-2, keepdim=True) - sites.X.amin(-2, keepdim=True)
    distance = torch.cdist(*[sites.X / torch.where(span > 0, span, 1)] * 2)
    breaks = (sites.scatter > 0).unsqueeze(-2) | ((sites.count == 1).unsqueeze(-2) & ~is_equal)
    is_near = distance < torch.where(breaks, distance, torch.inf).amin(-1, keepdim=True)
    ties = (is_near * (sites.count.unsqueeze(-2) - 1 * ~is_equal)).sum(-1).clamp_min(1)
    return is_tied / (ties * (1 + (ties / _MANY_TIES) ** 2))


def _in_order(X: Tensor, y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The rows sorted by point, and which is the first at its point."""
    low = X.amin(0)
    span = (X.amax(0) - low).clamp_min(torch.finfo(X.dtype).tiny)
    cell = ((X - low) / span * _CELLS).round()
    # Sorting by output too makes the sums, to the last bit, independent of row order.
    keys = torch.cat([cell, X, y.unsqueeze(-1)], dim=-1).cpu().numpy()
    order = torch.as_tensor(np.lexsort(keys.T[::-1]), device=X.device)
    cell, is_first = cell[order], torch.ones_like(y, dtype=torch.bool)
    is_first[1:] = (cell[1:] != cell[:-1]).any(-1)
    return X[order], y[order], is_first


def _stacked(members: list[Replicates]) -> Replicates:
    if len({member.X.shape for member in members}) > 1:
        raise InputError("The experiments of a batch need equal numbers of distinct points.")
    return Replicates(*map(torch.stack, zip(*members, strict=True)))
