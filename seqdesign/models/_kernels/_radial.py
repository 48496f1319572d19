"""Correlations that depend on one distance between two points.

``theta`` holds the log length scales, and then any directions. The work is matrix products, so it
grows slowly with the inputs.
"""

import numpy as np
import torch
from torch import Tensor

from seqdesign._errors import InputError
from seqdesign.models._kernels._correlation import Correlation, ParameterGroup, Setting, frame
from seqdesign.models._kernels._families import FAMILIES

# For the entries of a direction, over each input's range: their bound, and their prior precision.
_STEEPEST, _DIRECTION_PRIOR = 30.0, 1.5


class Radial(Correlation):
    """The one of `FAMILIES` with this name, of the distance over all inputs in their length scales.

    The ridge kernel has further axes, whose ``directions`` are fitted (Vivarelli and Williams,
    1999). A solver often turns on a weighted sum of its inputs, such as a total load against a
    capacity. Its output is then rough across that direction, and smooth along the rest.
    """

    has_lengthscale = is_radial = True

    def __init__(self, name: str, directions: int, setting: Setting) -> None:
        super().__init__(setting)
        if setting.warp:
            raise InputError("A radial kernel cannot be warped. Set warp to false.")
        self.name, self.family, self.directions = name, FAMILIES[name], directions
        # At zero, a direction would have no slope to leave by.
        start = np.random.default_rng(0).normal(size=directions * self.dim) / (3 * self.dim**0.5)
        slants = ParameterGroup(
            setting.X.new_tensor(start), -_STEEPEST, _STEEPEST, _DIRECTION_PRIOR
        )
        self._lay_out(self._lengths(setting.lengthscale), slants)
        self.centre, self.span = frame(setting.X.reshape(-1, self.dim))

    def lengths(self, theta: Tensor) -> Tensor:
        """Along each input alone, the directions included."""
        return 1 / self.axes(theta).norm(dim=-1)

    def axes(self, theta: Tensor) -> Tensor:
        """``... x d x (d + k)``: from points to coordinates in which the distance is plain."""
        slants = theta[..., self.dim :].unflatten(-1, (self.directions, self.dim)) / self.span
        return torch.cat([torch.diag_embed(1 / super().lengths(theta)), slants.mT], dim=-1)

    def between(self, x1: Tensor, x2: Tensor, theta: Tensor) -> Tensor:
        a, b = ((X - self.centre) @ self.axes(theta) for X in (x1, x2))
        return self.family.radial(squared_distances(a, b))


def squared_distances(a: Tensor, b: Tensor) -> Tensor:
    """``... x m x n``, as one product. It is exact only for points that lie near the origin."""
    (size_a, one_a), (size_b, one_b) = (
        (v.square().sum(-1, keepdim=True), torch.ones_like(v[..., :1])) for v in (a, b)
    )
    return torch.cat([a, size_a, one_a], -1) @ torch.cat([-2 * b, one_b, size_b], -1).mT
