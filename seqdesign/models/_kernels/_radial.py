"""Correlations that depend on one distance between two points.

``theta`` holds the log length scales, and then any directions. The work is matrix products, so it
grows slowly with the inputs.
"""

from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from seqdesign._errors import InputError
from seqdesign.models._kernels._correlation import (
    LENGTH_BOUNDS,
    Correlation,
    Lengthscale,
    Ranges,
    frame,
    given_lengths,
    log_scale,
)
from seqdesign.models._kernels._families import FAMILIES

# For the entries of a direction, over each input's range: their bound, and their prior precision.
_STEEPEST, _DIRECTION_PRIOR = 30.0, 1.5


class Radial(Correlation):
    """One of `FAMILIES`, of the distance over all inputs in their length scales."""

    has_lengthscale = True
    name: ClassVar[str]
    directions: ClassVar[int] = 0
    centre: Tensor
    span: Tensor

    def __init__(self, dim: int) -> None:
        super().__init__(ard_num_dims=dim, lengthscale_constraint=log_scale())
        self.family, self.holds_lengthscale = FAMILIES[self.name], False
        # At zero, a direction would have no slope to leave by.
        start = np.random.default_rng(0).normal(size=self.directions * dim) / (3 * dim**0.5)
        self.slants = torch.nn.Parameter(torch.tensor(start))
        self.register_buffer("centre", torch.zeros(dim))
        self.register_buffer("span", torch.ones(dim))

    @property
    def theta(self) -> Tensor:
        return torch.cat([self.raw_lengthscale.squeeze(-2), self.slants], dim=-1)

    def set_theta(self, theta: Tensor) -> None:
        self.raw_lengthscale.data.copy_(theta[..., None, : self.ard_num_dims])
        self.slants.data.copy_(theta[..., self.ard_num_dims :])

    def adapt(self, X: Tensor, lengthscale: Lengthscale | None, warp: bool) -> None:
        if warp:
            raise InputError("A radial kernel cannot be warped. Set warp to false.")
        self._batch_shape, self.holds_lengthscale = X.shape[:-2], lengthscale is not None
        self.centre, self.span = frame(X.reshape(-1, X.shape[-1]))
        start = 0.3 * self.span if lengthscale is None else given_lengths(lengthscale, X)
        self.raw_lengthscale.data = start.log().expand_as(X[..., 0, :]).unsqueeze(-2).clone()
        self.slants.data = self.slants.data.to(X).expand(*X.shape[:-2], -1).clone()

    def ranges(self, X: Tensor) -> Ranges:
        rows = [(*((0, 0) if self.holds_lengthscale else LENGTH_BOUNDS), 1, 0)]
        rows += [(-_STEEPEST, _STEEPEST, 0, _DIRECTION_PRIOR)] * self.directions
        low, high, is_length, precision = np.repeat(rows, self.ard_num_dims, axis=0).T
        origin = torch.nn.functional.pad(frame(X)[1].log(), (0, len(low) - X.shape[-1]))
        return Ranges(origin, low, high, is_length > 0, precision)

    def lengths(self, theta: Tensor) -> Tensor:
        return theta[..., : self.ard_num_dims].exp()

    def plain_lengths(self, theta: Tensor) -> Tensor:
        """Along each input alone, the directions included."""
        return 1 / self.axes(theta).norm(dim=-1)

    def axes(self, theta: Tensor) -> Tensor:
        """``... x d x (d + k)``: from points to coordinates in which the distance is plain."""
        dim = self.ard_num_dims
        slants = theta[..., dim:].unflatten(-1, (self.directions, dim)) / self.span
        return torch.cat([torch.diag_embed(1 / self.lengths(theta)), slants.mT], dim=-1)

    def between(self, x1: Tensor, x2: Tensor, theta: Tensor) -> Tensor:
        a, b = ((X - self.centre) @ self.axes(theta) for X in (x1, x2))
        return self.family.radial(squared_distances(a, b))


class RadialGaussian(Radial):
    """The Gaussian kernel, which is also a product. In this form it is quicker, and cannot warp."""

    name = "gaussian"


class RadialMatern52(Radial):
    """Matérn 5/2 of the distance."""

    name = "matern52"


class RadialMatern32(Radial):
    """Matérn 3/2 of the distance."""

    name = "matern32"


class Ridge(RadialMatern32):
    """The same, with two more axes whose directions are fitted (Vivarelli and Williams, 1999).

    A solver often turns on a weighted sum of its inputs, such as a total load against a capacity.
    Its output is then rough across that direction, and smooth along the rest.
    """

    directions = 2


def squared_distances(a: Tensor, b: Tensor) -> Tensor:
    """``... x m x n``, as one product. It is exact only for points that lie near the origin."""
    (size_a, one_a), (size_b, one_b) = (
        (v.square().sum(-1, keepdim=True), torch.ones_like(v[..., :1])) for v in (a, b)
    )
    return torch.cat([a, size_a, one_a], -1) @ torch.cat([-2 * b, one_b, size_b], -1).mT
