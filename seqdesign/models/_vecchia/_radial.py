"""Correlations that depend on the distance in length scales, so that the nearest runs say most."""

from typing import NamedTuple

import torch
from torch import Tensor

from seqdesign.models._kernels import FAMILIES

RADIAL_KERNELS = tuple(FAMILIES)


class Radial(NamedTuple):
    """A process. Its noise variances are ``ratio * variance`` times a pattern."""

    kernel: str
    lengths: list[float]
    variance: float
    ratio: float

    def scaled(self, points: Tensor) -> Tensor:
        """``... x d`` points in length scales."""
        return points / points.new_tensor(self.lengths)


def squared_distances(a: Tensor, b: Tensor) -> Tensor:
    """``... x m x n``, as one product. It is exact only for points that lie near the origin."""
    (size_a, one_a), (size_b, one_b) = (
        (v.square().sum(-1, keepdim=True), torch.ones_like(v[..., :1])) for v in (a, b)
    )
    return torch.cat([a, size_a, one_a], -1) @ torch.cat([-2 * b, one_b, size_b], -1).mT
