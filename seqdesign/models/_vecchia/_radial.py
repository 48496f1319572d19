"""Correlations that depend on the distance in length scales, so that the nearest runs say most."""

from typing import NamedTuple

from torch import Tensor

from seqdesign.models._kernels import FAMILIES

RADIAL_KERNELS = tuple(FAMILIES)


class RadialProcess(NamedTuple):
    """A process. Its noise variances are ``ratio * variance`` times a pattern."""

    kernel: str
    lengths: list[float]
    variance: float
    ratio: float

    def scaled(self, points: Tensor) -> Tensor:
        """``... x d`` points in length scales."""
        return points / points.new_tensor(self.lengths)
