"""What every posterior offers, from the two steps in which they differ."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from seqdesign.models._batch import by_member
from seqdesign.models._device import HoldsTensors
from seqdesign.models._sites import Normal

# From ``m x d`` points to their variances, and their ``m x k`` covariances with some fixed points.
CrossCovariance = Callable[[Tensor], tuple[Tensor, Tensor]]


class Posterior(HoldsTensors):
    """A process given some sites. It works on ``... x m x d`` points, and asks no likelihood.

    A subclass says how to `project` points, and what the covariance `between` two projections is.

    Attributes:
        X: With ``y``, the points and the values of the sites.
        nugget_variance: What it adds to each site's noise.
        inflation: The factor by which its variances have been inflated.
        rows: How many points are projected at a time, to bound the memory.
    """

    X: Tensor
    y: Tensor
    nugget_variance: Tensor
    inflation: float = 1.0
    batch: torch.Size = torch.Size()
    rows: int = 2048

    def project(self, X: Tensor) -> Any:
        """What is known at these points: a ``mean``, a ``variance``, and what `between` needs.

        Its ``jitter`` is a variance that outweighs the rounding in their joint covariance. Without
        one, sampling would add GPyTorch's absolute jitter.
        """
        raise NotImplementedError

    def between(self, a: Any, b: Any) -> Tensor:
        """The covariances between the points of two projections."""
        raise NotImplementedError

    def leave_one_out(self) -> Normal:
        """The mean and the variance of each site's value, given the other sites."""
        raise NotImplementedError

    def marginals(self, X: Tensor) -> Normal:
        """The mean and the variance at any number of points."""

        def moments(block: Tensor) -> Normal:
            at = self.project(block)
            return Normal(at.mean, at.variance.expand_as(at.mean))

        flat, restore = by_member(X, self.batch)
        return Normal(*map(restore, in_blocks(moments, self.rows, flat)))

    def covariance(self, X: Tensor) -> Tensor:
        """The joint covariance of the points."""
        at = self.project(X)
        return self.between(at, at) + torch.diag_embed(at.jitter.expand_as(at.variance))

    def against(self, points: Tensor) -> CrossCovariance:
        """A function from other points to their variances, and their covariances with these."""
        there = self.project(points)

        def moments(X: Tensor) -> tuple[Tensor, Tensor]:
            here = self.project(X)
            return here.variance, self.between(here, there)

        return moments


def in_blocks(function: Callable[..., Sequence[Tensor]], rows: int, *tables: Tensor) -> Any:
    """The ``... x m`` results of a function of ``... x m x k`` tables, so many rows at a time."""
    count = tables[0].shape[-2]
    first = function(*(table[..., :rows, :] for table in tables))
    if count <= rows:
        return first
    # Filling one array keeps small results from fragmenting the freed blocks.
    found = torch.nn.functional.pad(torch.stack([*first]), (0, count - rows))
    for start in range(rows, count, rows):
        block = slice(start, start + rows)
        found[..., block] = torch.stack([*function(*(table[..., block, :] for table in tables))])
    return found


def scaled(rows: Tensor, matrix: Tensor, columns: Tensor) -> Tensor:
    """``... x m x k`` covariances, once each of the ``m`` and ``k`` variables has a factor."""
    return rows.unsqueeze(-1) * matrix * columns.unsqueeze(-2)
