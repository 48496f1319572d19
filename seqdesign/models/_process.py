"""A Gaussian process before it has seen any output."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from seqdesign.models._kernels import Radial
from seqdesign.models._slopes import Slopes
from seqdesign.models._trend import CONSTANT, Trend

# Blocks of this many kernel terms stay in the processor's cache, and bound the memory.
BLOCK = 2**17
_SAME = 1e-9


@dataclass(frozen=True)
class Process:
    """A trend plus a correlated deviation. ``theta`` and ``variance`` may have batch dimensions.

    Its observations are the ``slopes``, if there are any, and then the outputs at the runs. With
    ``own``, each point also has an effect of that variance, which it shares with no other.
    """

    kernel: Any
    theta: Tensor
    variance: Tensor
    trend: Trend = CONSTANT
    slopes: Slopes | None = None
    own: Tensor | None = None

    def between(self, a: Tensor, b: Tensor) -> Tensor:
        """The correlations between two sets of points."""
        rows = max(16, BLOCK // (b.shape[-2] * self.layers(b) * self.variance.numel()))
        if a.shape[-2] > rows:
            return torch.cat([self.between(block, b) for block in a.split(rows, dim=-2)], dim=-2)
        found = self.kernel.between(a, b, self.theta)
        if self.own is None:
            return found
        return found + self.own_share * (torch.cdist(a.detach(), b.detach(), p=1) < _SAME)

    @property
    def own_share(self) -> Tensor | float:
        """The variance of a point's own effect, in units of ``variance``."""
        return 0.0 if self.own is None else self.own / self.variance

    def layers(self, X: Tensor) -> int:
        """How many numbers the kernel holds at once for a pair of points."""
        is_gaussian = getattr(self.kernel, "smoothness", 0) == math.inf and not self.kernel.latent
        return 2 if is_gaussian or isinstance(self.kernel, Radial) else X.shape[-1]

    def with_observed(self, points: Tensor, runs: Tensor) -> Tensor:
        """The correlations of ``points`` with the observations."""
        values = self.between(points, runs)
        if self.slopes is None:
            return values
        slopes = self.slopes.with_values(self.kernel, self.theta, points)
        return join(slopes, values, dim=-1, keep=2)

    def among_observed(self, runs: Tensor) -> Tensor:
        """The correlation matrix of the observations."""
        below = self.with_observed(runs, runs)
        if self.slopes is None:
            return below
        among = self.slopes.among(self.kernel, self.theta)
        return torch.cat([torch.cat([among, below[..., : len(self.slopes)].mT], -1), below], -2)

    def observed(self, runs: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
        """The trend's terms, ``... x N x p``, and the values, ``... x N x r``, of all it sees."""
        terms = self.trend(runs)
        if self.slopes is None or self.trend.at_slopes is None:
            return terms, values
        return (
            join(self.trend.at_slopes, terms, dim=-2, keep=2),
            join(self.slopes.values.unsqueeze(-1), values, dim=-2, keep=2),
        )

    def with_noise_of_slopes(self, noise: Tensor) -> Tensor:
        """The runs' ``... x n`` noise variances, after the derivatives', which get the least."""
        if self.slopes is None:
            return noise
        least = noise.amin(-1, keepdim=True).expand(*noise.shape[:-1], len(self.slopes))
        return torch.cat([least, noise], dim=-1)


def join(a: Tensor, b: Tensor, dim: int, keep: int, batch: tuple[int, ...] = ()) -> Tensor:
    """Concatenate after broadcasting all but the last ``keep`` dimensions."""
    if batch or a.shape[:-keep] != b.shape[:-keep]:
        batch = torch.broadcast_shapes(batch, a.shape[:-keep], b.shape[:-keep])
        a, b = (part.expand(*batch, *part.shape[-keep:]) for part in (a, b))
    return torch.cat([a, b], dim=dim)
