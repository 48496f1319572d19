"""The correlation matrices that a fit tries, and their derivatives in the kernel's parameters.

There is a class for each kind of kernel, with two methods that are called in turn:

- ``matrices`` takes ``b x k`` parameters relative to their origin, and for each row the member of
  the batch of experiments that it is for. It returns ``b x n x n`` matrices ``R``.
- ``gradient`` takes symmetric ``b x n x n`` weights ``W``, and a ``b x n x 1`` residual ``a``. For
  each parameter it returns ``tr(W dR) / 2``, as ``b x k``, and the product ``dR a``, as
  ``b x k x n``, from which the curvature follows.
"""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from seqdesign.models._kernels import squared_distances
from seqdesign.models._kernels._warp import stretch, stretch_by_bend
from seqdesign.models._process import BLOCK, Process

_FEWEST_ROWS = 8


def members_of(values: Tensor, members: Tensor) -> Tensor:
    """The rows of ``values`` for these members of a batch. A single row broadcasts instead."""
    return values if len(values) == 1 else values.index_select(0, members)


class ProductMatrices:
    """Matrices of a product kernel, a cache-sized block of rows at a time, up to the diagonal."""

    penalty = None

    def __init__(self, process: Process, X: Tensor, origin: Tensor) -> None:
        self._kernel, self._X = process.kernel, X
        shaped = X.view(*process.kernel.span.shape[:-1], *X.shape[-2:])
        self._positions = process.kernel.positions(shaped).reshape(len(X), -1, X.shape[-2])

    def matrices(self, theta: Tensor, members: Tensor) -> Tensor:
        """``b x n x n``, of which only the lower triangle is sure to be filled."""
        kernel, (n, dim) = self._kernel, self._X.shape[1:]
        self._points = members_of(self._X, members)
        self._straight = self._placed = members_of(self._positions, members)
        if kernel.is_warped:
            self._placed = stretch(self._straight, kernel.bends(theta))
        in_cache = max(BLOCK // (len(theta) * n * dim), _FEWEST_ROWS)
        size = in_cache if theta.device.type == "cpu" else n
        self._blocks = [slice(start, start + size) for start in range(0, n, size)]
        self._rates = kernel.rates(theta)
        self._correlations, matrix = [], theta.new_zeros(len(theta), n, n)
        for rows in self._blocks:
            self._correlations.append(kernel.correlation(self._gaps(rows, theta), theta))
            matrix[:, rows, : rows.stop] = self._correlations[-1]
        return matrix

    def gradient(self, theta: Tensor, weights: Tensor, residual: Tensor) -> tuple[Any, Any]:
        """The products leave out the places of categories, whose curvature is not used."""
        kernel, latent, dim = self._kernel, self._kernel.latent, self._X.shape[-1]
        gradient, products, by_category = 0.0, None, []
        if kernel.is_warped:
            by_bend = stretch_by_bend(self._straight, kernel.bends(theta))
        for rows, correlations in zip(self._blocks, self._correlations, strict=True):
            slopes = kernel.log_gradient(self._gaps(rows, theta), theta)
            if kernel.is_warped:  # Widening a gap is the same as shortening its length.
                widening = _differences(by_bend, rows).div_(_differences(self._placed, rows))
                slopes = torch.cat([slopes, -widening.nan_to_num_(0, 0, 0) * slopes[:, :dim]], 1)
            slopes *= correlations.unsqueeze(1)
            # What lies left of the block on the diagonal also stands for its mirror image.
            weight = weights[:, rows, : rows.stop].clone()
            weight[..., rows.start :] /= 2
            gradient += (slopes.flatten(2) @ weight.flatten(1).unsqueeze(-1)).squeeze(-1)
            if latent is not None:
                by_category.append(self._by_category(rows, slopes, weight))
                continue
            own = (slopes.flatten(1, 2) @ residual[:, : rows.stop]).view(slopes.shape[:-1])
            if products is not None:
                mirrored = residual[:, None, rows].mT @ slopes[..., : rows.start]
                own = torch.cat([products + mirrored.squeeze(-2), own], dim=-1)
            products = own
        if latent is not None:
            gradient = latent.gradient(gradient, theta, [*map(sum, zip(*by_category, strict=True))])
        return gradient, products

    def _gaps(self, rows: slice, theta: Tensor) -> Tensor:
        """``b x d x m x n``: the scaled gaps from these runs to those up to the last of them."""
        gaps, latent = _differences(self._placed, rows).abs_(), self._kernel.latent
        if latent is not None:
            gaps = latent.put(gaps, self._points[:, rows], self._points[:, : rows.stop], theta)
        return gaps * self._rates

    def _by_category(self, rows: slice, slopes: Tensor, weight: Tensor) -> list[Tensor]:
        """For each input with categories, a block's gradient in the log gaps between them."""
        found = []
        for column in self._kernel.latent.columns:
            members = column.members(self._points)
            by_pair = -slopes[:, column.axis] * weight
            found.append(members[:, rows].mT @ by_pair @ members[:, : rows.stop])
        return found


def _differences(values: Tensor, rows: slice) -> Tensor:
    return values[..., rows, None] - values[..., None, : rows.stop]


class RadialMatrices:
    """Matrices of a radial kernel. A parameter stretches a coordinate ``z`` along input ``x``."""

    penalty = None

    def __init__(self, process: Process, X: Tensor, origin: Tensor) -> None:
        self._kernel, self._X, self._origin = process.kernel, X - process.kernel.centre, origin

    def matrices(self, theta: Tensor, members: Tensor) -> Tensor:
        """``b x n x n``."""
        self._points = members_of(self._X, members)
        self._placed = self._points @ self._kernel.axes(theta + members_of(self._origin, members))
        squares = squared_distances(self._placed, self._placed)
        squares.diagonal(0, 1, 2).zero_()
        matrix, self._slope = self._kernel.family.radial_with_slope(squares)
        return matrix

    def gradient(self, theta: Tensor, weights: Tensor, residual: Tensor) -> tuple[Tensor, Tensor]:
        """Each derivative of the matrix is the slope times the gaps in ``x`` and in ``z``."""
        dim, count = self._points.shape[-1], self._kernel.directions
        own, slanted = self._placed.split([dim, count], dim=-1)
        along = (-self._points / self._kernel.span).expand_as(own).repeat(1, 1, count)
        x, z = (torch.cat([own, v], -1) for v in (along, slanted.repeat_interleave(dim, dim=-1)))
        by_x, by_z, by_both = (self._slope @ (residual * v) for v in (x, z, x * z))
        products = x * z * (self._slope @ residual) - x * by_z - z * by_x + by_both
        sloped = weights * self._slope
        return (x * (z * sloped.sum(-1, keepdim=True) - sloped @ z)).sum(-2), products.mT


class TracedMatrices:
    """Matrices of any kernel, or with observed derivatives, by automatic differentiation.

    Attributes:
        penalty: Minus the log density of any priors on the kernel, at the last parameters.
    """

    def __init__(self, process: Process, X: Tensor, origin: Tensor) -> None:
        if process.theta.dtype != X.dtype:  # A fit is always in float64.
            process = process.moved(lambda part: part.to(X) if part.is_floating_point() else part)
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

    def gradient(self, theta: Tensor, weights: Tensor, residual: Tensor) -> tuple[Tensor, None]:
        """The gradient includes that of `penalty`. There are no products."""
        with torch.enable_grad():
            total = (self._matrices * weights).sum() / 2 + self._penalty.sum()
        return torch.autograd.grad(total, self._theta)[0], None
