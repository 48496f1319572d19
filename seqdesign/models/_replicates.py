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


def summarise_weighted(X: Tensor, y: Tensor, variances: Tensor) -> tuple[Replicates, Tensor]:
    """Merge rows of known variance by their precisions; return the means' variances too."""
    precision = 1 / variances.clamp_min(torch.finfo(y.dtype).tiny ** 0.5)
    total, weighted = summarise(X, precision), summarise(X, precision * y)
    merged = total._replace(mean=weighted.mean / total.mean, scatter=0 * total.scatter)
    return merged, 1 / (total.mean * total.count)


def runs_by_point(X: Tensor, y: Tensor) -> Runs:
    """The ``n`` runs themselves, in the order of the points that `summarise` gives."""
    _, y, is_first = _in_order(X, y)
    values, site = as_array(y), is_first.cumsum(0).cpu().numpy() - 1
    count = np.bincount(site).astype(float)
    return Runs(values, site, count, np.bincount(site, values) / count)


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
