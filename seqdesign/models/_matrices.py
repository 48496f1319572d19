"""The correlation matrices that a fit tries, and the gradient of a function of them.

The classes take ``b x k`` parameters relative to their origin, and for each the member of the
batch of experiments that it is for. ``gradient`` follows ``matrices``, and gives that of half the
inner product of each matrix with a symmetric ``pull``. `Traced` adds its priors' ``penalty``.
Given a ``residual``, `Pairs` and `Distances` also leave in ``moved`` each derivative times it.
"""

from copy import deepcopy
from dataclasses import replace

import torch
from torch import Tensor

from seqdesign.models._kernels import ProductKernel, Radial, squared_distances
from seqdesign.models._kernels._correlation import frame
from seqdesign.models._kernels._warp import stretch, stretch_by_bend
from seqdesign.models._process import BLOCK, Process

_MOST_HELD = 2**25


def members_of(values: Tensor, members: Tensor) -> Tensor:
    """The rows of ``values`` for these members. A single row broadcasts instead."""
    return values if len(values) == 1 else values.index_select(0, members)


def positions_of(X: Tensor) -> Tensor:
    """``b x n x d`` runs as ``b x d x n`` positions from -1/2 to 1/2."""
    centre, span = frame(X)
    return ((X - centre.unsqueeze(-2)) / span.unsqueeze(-2)).mT.contiguous()


class Pairs:
    """A product kernel on the pairs of runs below the diagonal, a cache-sized block at a time."""

    def __init__(self, kernel: ProductKernel, X: Tensor) -> None:
        self._kernel, (self._n, self._dim) = kernel, X.shape[-2:]
        self._positions = positions_of(X)
        below, beside = torch.tril_indices(self._n, self._n, -1, device=X.device)
        self._index = beside * self._n + below  # Into the matrix, flattened column by column.
        self._size = BLOCK // self._dim
        self._ends = list(zip(below.split(self._size), beside.split(self._size), strict=True))
        # Held for every input, the gaps would take far more memory than the matrix.
        self._is_held = len(self._positions) * self._dim * len(below) <= _MOST_HELD
        if kernel.warp is None and self._is_held:
            self._all_gaps = [h.abs_() for h in self._subtract(self._positions)]

    def matrices(self, theta: Tensor, members: Tensor) -> Tensor:
        """``b x n x n``, of which only the lower triangle is filled."""
        self._columns = members_of(self._positions, members)
        if self._kernel.warp is not None:
            self._placed = self._columns, self._kernel.bends(theta).mT
            self._columns = stretch(*self._placed)
            self._differences = self._subtract(self._columns) if self._is_held else []
        elif self._is_held:
            self._gaps = [members_of(gaps, members) for gaps in self._all_gaps]
        blocks = [self._kernel.correlation(self._gaps_in(k), theta) for k in range(len(self._ends))]
        self._values = torch.cat(blocks, dim=-1).squeeze(-2)
        flat = theta.new_zeros(len(theta), self._n**2)
        flat[:, :: self._n + 1] = 1
        flat.scatter_(1, self._index.expand(len(theta), -1), self._values)
        return flat.view(-1, self._n, self._n).mT

    def gradient(self, theta: Tensor, pull: Tensor, residual: Tensor | None = None) -> Tensor:
        weights = pull.mT.flatten(1).gather(1, self._index.expand(len(theta), -1)) * self._values
        gradient, dim = torch.zeros_like(theta), self._dim
        self.moved = theta.new_zeros(*theta.shape, self._n)
        moves = None if self._kernel.warp is None else stretch_by_bend(*self._placed)
        for block, weight in enumerate(weights.unsqueeze(-1).split(self._size, dim=1)):
            slopes = self._kernel.log_gradient(self._gaps_in(block), theta).squeeze(-2)
            self._note(block, slopes, weight)
            parts = [(slice(slopes.shape[1]), slopes)]
            if moves is not None:  # Widening a gap is the same as shortening the length scale.
                widening = self._difference(moves, block).div_(self._signed(block))
                by_bend = widening.nan_to_num_(0, 0, 0).squeeze(-2).mul_(slopes[:, :dim])
                parts.append((slice(-dim, None), by_bend.neg_()))
            for columns, part in parts:
                gradient[:, columns] += (part @ weight).squeeze(-1)
                if residual is not None:
                    self._multiply(self.moved[:, columns], block, part, residual)
        return gradient

    def _multiply(self, total: Tensor, block: int, slopes: Tensor, residual: Tensor) -> None:
        """Add this block's part of the product of each derivative and the residual."""
        values = self._values[:, block * self._size :][:, : self._size]
        for row, column in (self._ends[block], self._ends[block][::-1]):
            terms = slopes * (values * residual.gather(1, column.expand_as(values))).unsqueeze(1)
            total.scatter_add_(2, row.expand_as(terms), terms)

    def _note(self, block: int, slopes: Tensor, weight: Tensor) -> None:
        """For a subclass whose gaps have parameters of their own."""

    def _gaps_in(self, block: int) -> Tensor:
        is_ready = self._is_held and self._kernel.warp is None
        return self._gaps[block] if is_ready else self._signed(block).abs()

    def _signed(self, block: int) -> Tensor:
        return self._differences[block] if self._is_held else self._difference(self._columns, block)

    def _subtract(self, columns: Tensor) -> list[Tensor]:
        return [self._difference(columns, block) for block in range(len(self._ends))]

    def _difference(self, columns: Tensor, block: int) -> Tensor:
        """A block's ``b x d x 1 x pairs`` differences of ``b x d x n`` values."""
        i, j = (columns.gather(2, end.expand(*columns.shape[:2], -1)) for end in self._ends[block])
        return i.sub_(j).unsqueeze(-2)


class MixedPairs(Pairs):
    """The same with categories, whose gaps depend on the parameters."""

    def __init__(self, kernel: ProductKernel, X: Tensor) -> None:
        super().__init__(kernel, X)
        assert kernel.latent is not None
        self._latent, self._codes = kernel.latent, kernel.latent.codes(X)

    def matrices(self, theta: Tensor, members: Tensor) -> Tensor:
        self._tables = list(self._latent.gaps(theta))
        self._chosen = [members_of(codes, members).expand(len(theta), -1) for codes in self._codes]
        self._last: tuple[int, Tensor, list[Tensor]] | None = None
        return super().matrices(theta, members)

    def gradient(self, theta: Tensor, pull: Tensor, residual: Tensor | None = None) -> Tensor:
        self._by_log_gap = [torch.zeros_like(table).flatten(1) for table in self._tables]
        gradient = super().gradient(theta, pull)
        self._latent.add_gradient(gradient, theta, self._by_log_gap)
        return gradient

    def _note(self, block: int, slopes: Tensor, weight: Tensor) -> None:
        parts = zip(self._latent.columns, self._by_log_gap, self._block(block)[2], strict=True)
        for column, total, cells in parts:
            total.scatter_add_(1, cells, -slopes[:, column.axis] * weight[..., 0])

    def _gaps_in(self, block: int) -> Tensor:
        return self._block(block)[1]

    def _block(self, block: int) -> tuple[int, Tensor, list[Tensor]]:
        """Its gaps; and for each input with categories, where those are in its flattened table."""
        if self._last is None or self._last[0] != block:
            (first, second), cells = self._ends[block], []
            gaps = super()._gaps_in(block).expand(len(self._tables[0]), -1, -1, -1).clone()
            for column, codes, table in zip(
                self._latent.columns, self._chosen, self._tables, strict=True
            ):
                cells.append(
                    codes.index_select(1, first) * table.shape[-1] + codes.index_select(1, second)
                )
                gaps[:, column.axis, 0] = table.flatten(1).gather(1, cells[-1])
            self._last = block, gaps, cells
        return self._last


class Distances:
    """A radial kernel. Each parameter stretches one coordinate ``z`` along one input ``x``."""

    def __init__(self, kernel: Radial, X: Tensor, origin: Tensor) -> None:
        self._kernel, self._X, self._origin = kernel, X - kernel.centre, origin

    def matrices(self, theta: Tensor, members: Tensor) -> Tensor:
        """``b x n x n``."""
        self._points = members_of(self._X, members)
        self._placed = self._points @ self._kernel.axes(theta + members_of(self._origin, members))
        squares = squared_distances(self._placed, self._placed)
        squares.diagonal(0, 1, 2).zero_()
        matrix, self._slope = self._kernel.family.radial_with_slope(squares)
        return matrix

    def gradient(self, theta: Tensor, pull: Tensor, residual: Tensor | None = None) -> Tensor:
        """Each derivative of the matrix is the slope times the gaps in ``x`` and in ``z``."""
        dim, count = self._points.shape[-1], self._kernel.directions
        own, slanted = self._placed.split([dim, count], dim=-1)
        along = (-self._points / self._kernel.span).expand_as(own).repeat(1, 1, count)
        x, z = (torch.cat([own, v], -1) for v in (along, slanted.repeat_interleave(dim, dim=-1)))
        if residual is not None:
            r = residual.unsqueeze(-1)
            by_x, by_z, by_both = (self._slope @ (r * v) for v in (x, z, x * z))
            self.moved = (x * z * (self._slope @ r) - x * by_z - z * by_x + by_both).mT
        weights = pull * self._slope
        return (x * (z * weights.sum(-1, keepdim=True) - weights @ z)).sum(-2)


class Traced:
    """Any kernel, with or without observed derivatives, by automatic differentiation."""

    def __init__(self, process: Process, X: Tensor, origin: Tensor) -> None:
        if process.theta.dtype != X.dtype:  # A fit is always in float64.
            slopes = process.slopes and process.slopes.moved(
                lambda values: values.to(X) if values.is_floating_point() else values
            )
            process = replace(process, kernel=deepcopy(process.kernel).to(X), slopes=slopes)
        self._process, self._X, self._origin = process, X, origin

    def matrices(self, theta: Tensor, members: Tensor) -> Tensor:
        """``b x N x N``."""
        self._theta = (theta + members_of(self._origin, members)).requires_grad_()
        with torch.enable_grad():
            process = replace(self._process, theta=self._theta)
            self._matrices = process.among_observed(members_of(self._X, members))
            self._penalty = 0 * self._theta.sum(-1) - process.kernel.log_prior(self._theta)
        self.penalty = self._penalty.detach()
        return self._matrices.detach().clone()

    def gradient(self, theta: Tensor, pull: Tensor, residual: Tensor | None = None) -> Tensor:
        with torch.enable_grad():
            total = (self._matrices * pull).sum() / 2 + self._penalty.sum()
        return torch.autograd.grad(total, self._theta)[0]
