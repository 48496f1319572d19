"""Correlations that depend on the distance in length scales, so that the nearest runs say most."""

from typing import NamedTuple

from torch import Tensor

from seqdesign.models._kernels import FAMILIES

RADIAL_KERNELS = tuple(FAMILIES)


class RadialProcess(NamedTuple):
    """A stationary process of mean zero. Its noise variances are `noise_factor` times a pattern."""

    kernel: str
    lengths: list[float]
    variance: float
    ratio: float

    @property
    def noise_factor(self) -> float:
        """The factor on the pattern of the noise. It is one if the noise is known."""
        return self.ratio * self.variance

    def scaled(self, points: Tensor) -> Tensor:
        """``... x d`` points in length scales."""
        return points / points.new_tensor(self.lengths)
