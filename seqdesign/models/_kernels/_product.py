"""Correlations that are products over the inputs, with one length scale each.

``theta`` holds the log length scales, then any shape parameters, each for every input; then any
`Latent` places of categories; then any bends of a `Warp`. ``gaps`` are absolute differences with
the inputs first: ``... x d x m x n``.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seqdesign.models._kernels._correlation import (
    LENGTH_BOUNDS,
    Correlation,
    Lengthscale,
    Ranges,
    frame,
    given_lengths,
    log_scale,
)
from seqdesign.models._kernels._latent import LARGEST_PLACE, PLACE_PRIOR, Latent
from seqdesign.models._kernels._warp import Warp

# The length scale, in gaps between categories, at which they say nothing of each other.
_UNRELATED = 0.05
_MAX_BEND = 8.0
_BEND_PRIOR = 0.25
_LEAST_LOG = {torch.float64: -300.0}


def decayed(logs: Tensor) -> Tensor:
    """The exponential, in place. Numbers near underflow would be many times slower to work with."""
    return logs.clamp_min_(_LEAST_LOG.get(logs.dtype, -35.0)).exp_()


class ProductKernel(Correlation):
    """A product of one factor an input, each a function of ``r = rate * gap / lengthscale``."""

    has_lengthscale = True
    rate = 1.0
    # The first length scale to try, as a multiple of the input's range.
    first_length = 0.3
    # If it is a Matérn kernel, its nu; and infinity for their limit, the Gaussian.
    smoothness: float | None = None
    # Whether a factor is still a correlation when it is given distances in several dimensions.
    holds_in_a_plane = True

    def __init__(self, dim: int) -> None:
        super().__init__(ard_num_dims=dim, lengthscale_constraint=log_scale())
        self.warp: Warp | None = None
        self.latent: Latent | None = None
        self.holds_lengthscale = False
        # The bounds of each shape parameter, by its name in the module.
        self.shapes: dict[str, tuple[float, float]] = {}

    def log_factor(self, r: Tensor) -> Tensor:
        """The log of one input's factor."""
        raise NotImplementedError

    def elasticity(self, r: Tensor) -> Tensor:
        """The derivative of `log_factor` in the log length scale."""
        raise NotImplementedError

    def relative_slopes(self, r: Tensor, theta: Tensor) -> tuple[Tensor, Tensor | float]:
        """``k'(r) / (r k(r))`` and ``k''(r) / k(r)`` of a factor ``k`` that is smooth at zero."""
        raise NotImplementedError

    def product(self, r: Tensor) -> Tensor:
        """That of the inputs' factors, where no gradient is needed. It may overwrite ``r``.

        Allocating an array of this size can take longer than the arithmetic on it.
        """
        return decayed(self.log_factor(r).sum(-3))

    def traced_product(self, r: Tensor) -> Tensor:
        """The same for autograd."""
        return self.log_factor(r).sum(-3).exp()

    def correlation(self, gaps: Tensor, theta: Tensor) -> Tensor:
        """Correlations ``... x m x n``."""
        r = gaps * self._rates(theta)
        return self.traced_product(r) if r.requires_grad else self.product(r)

    def log_gradient(self, gaps: Tensor, theta: Tensor) -> Tensor:
        """The log correlation's derivatives in the length scales and shapes, which come first."""
        return self.elasticity(gaps * self._rates(theta))

    def between(self, x1: Tensor, x2: Tensor, theta: Tensor) -> Tensor:
        gaps = self._differences(x1, x2, theta)
        return self.correlation(gaps.abs() if gaps.requires_grad else gaps.abs_(), theta)

    def with_slopes(self, x1: Tensor, x2: Tensor, theta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The correlations; and, for each input, their log's first two derivatives in ``x1``.

        The derivatives are in the warped inputs.
        """
        differences, rates = self._differences(x1, x2, theta), self._rates(theta)
        first, second = self.relative_slopes(differences.abs() * rates, theta)
        first = first * rates.square() * differences
        correlation = self.correlation(differences.abs(), theta)
        return correlation, first, second * rates.square() - first.square()

    def lengths(self, theta: Tensor) -> Tensor:
        return theta[..., : self.ard_num_dims].exp()

    def plain_lengths(self, theta: Tensor) -> Tensor:
        """`lengths`, as they would be if neighbouring categories were a typical gap apart."""
        lengths = self.lengths(theta)
        if self.latent is not None:
            for column, gaps in zip(self.latent.columns, self.latent.gaps(theta), strict=True):
                lengths[..., column.axis] /= column.steps * gaps.mean((-1, -2))
        return lengths

    def in_lengths(self, X: Tensor, theta: Tensor) -> Tensor:
        """``... x m x d`` points, warped if there is a warp, over their length scales."""
        return self._place(X, theta).mT / self.lengths(theta).unsqueeze(-2)

    def bends(self, theta: Tensor) -> Tensor:
        """``... x 1 x d``, if there is a warp."""
        return theta[..., None, -self.ard_num_dims :]

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        theta = self.theta
        if not diag:
            return self.between(x1, x2, theta)
        if self.latent is not None:
            return self.between(x1[..., None, :], x2[..., None, :], theta[..., None, :])[..., 0, 0]
        gaps = (self._place(x1, theta) - self._place(x2, theta)).abs().unsqueeze(-1)
        return self.correlation(gaps, theta).squeeze(-1)

    @property
    def theta(self) -> Tensor:
        return torch.cat([part.view(*self._batch_shape, -1) for part in self._parts()], dim=-1)

    def set_theta(self, theta: Tensor) -> None:
        parts = self._parts()
        for part, values in zip(parts, theta.split([p.shape[-1] for p in parts], -1), strict=True):
            part.data.view(*self._batch_shape, -1).copy_(values)

    def adapt(self, X: Tensor, lengthscale: Lengthscale | None, warp: bool) -> None:
        self.warp, self.latent, self._batch_shape = None, None, X.shape[:-2]
        for part in self._parts():
            part.data = part.data.to(X).expand(*X.shape[:-2], *part.shape).clone()
        if warp:
            self.warp = Warp(X)
        self.holds_lengthscale = lengthscale is not None
        start = (
            self.first_length * frame(X)[1]
            if lengthscale is None
            else given_lengths(lengthscale, X)
        )
        self.raw_lengthscale.data.copy_(start.log().unsqueeze(-2))

    def categorise(self, counts: Mapping[int, int], X: Tensor, y: Tensor | None) -> None:
        if not self.holds_in_a_plane:
            super().categorise(counts, X, y)
        latent = Latent(X, counts, self.ard_num_dims * (1 + len(self.shapes)))
        if latent.columns and self.ard_num_dims == 1 and not self.holds_lengthscale:
            # With no other input, nothing shows that two categories are alike.
            self.raw_lengthscale.data.fill_(math.log(_UNRELATED / latent.columns[0].steps))
            self.holds_lengthscale = True
        elif latent.columns:
            self.latent = latent
            if y is not None:
                latent.start_from(X, y)

    def ranges(self, X: Tensor) -> Ranges:
        rows = [(*((0, 0) if self.holds_lengthscale else LENGTH_BOUNDS), 1, 0)]
        rows += [(*bounds, 0, 0) for bounds in self.shapes.values()]
        rows += [(-_MAX_BEND, _MAX_BEND, 0, _BEND_PRIOR)] * (self.warp is not None)
        low, high, is_length, precision = np.repeat(rows, self.ard_num_dims, axis=0).T
        origin = frame(X)[1].log()
        if self.latent is not None:
            columns = [column.axis for column in self.latent.columns]
            origin[..., columns] = 0
            for bound in (low, high) if self.warp is not None else ():  # Categories do not bend.
                bound[-self.ard_num_dims :][columns] = 0
            places = [self.latent.offset] * self.latent.places.shape[-1]
            row = np.array([[-LARGEST_PLACE], [LARGEST_PLACE], [0], [PLACE_PRIOR]])
            table = np.array([low, high, is_length, precision])
            low, high, is_length, precision = np.insert(table, places, row, axis=1)
            for zoom in (column.zoom for column in self.latent.columns):
                low[zoom], high[zoom], precision[zoom] = 0, LENGTH_BOUNDS[1], 0
        origin = torch.nn.functional.pad(origin, (0, len(low) - X.shape[-1]))
        return Ranges(origin, low, high, is_length > 0, precision)

    def _add_shape(self, name: str, start: float, bounds: tuple[float, float]) -> None:
        values = torch.full((self.ard_num_dims,), start, dtype=torch.float64, device="cpu")
        self.register_parameter(name, torch.nn.Parameter(values))
        self.shapes[name] = bounds

    def _shape(self, theta: Tensor, position: int) -> Tensor:
        """A shape parameter, counting from 1, as ``... x d x 1 x 1``."""
        dim = self.ard_num_dims
        return theta[..., position * dim : (position + 1) * dim, None, None]

    def _rates(self, theta: Tensor) -> Tensor:
        return torch.rsub(self._shape(theta, 0), math.log(self.rate)).exp()

    def _place(self, X: Tensor, theta: Tensor) -> Tensor:
        """``... x m x d`` points, warped if there is a warp, as ``... x d x m``."""
        return (X if self.warp is None else self.warp(X, self.bends(theta))).mT.contiguous()

    def _differences(self, x1: Tensor, x2: Tensor, theta: Tensor) -> Tensor:
        first = self._place(x1, theta)
        found = first.unsqueeze(-1) - (first if x2 is x1 else self._place(x2, theta)).unsqueeze(-2)
        return found if self.latent is None else self.latent.put(found, x1, x2, theta)

    def _parts(self) -> list[Tensor]:
        parts = [self.raw_lengthscale, *(getattr(self, name) for name in self.shapes)]
        parts += [] if self.latent is None else [self.latent.places]
        return parts if self.warp is None else [*parts, self.warp.bend]
