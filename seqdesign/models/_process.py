"""A Gaussian process before it has seen any output."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from seqdesign.models._device import HoldsTensors
from seqdesign.models._linearised import as_array
from seqdesign.models._slopes import Slopes
from seqdesign.models._trend import CONSTANT, Trend

# Blocks of this many kernel terms stay in the processor's cache, and bound the memory.
BLOCK = 2**17
_SAME = 1e-9

# What a fit has found, as values that JSON can hold.
Parameters = Mapping[str, Any]


@dataclass(frozen=True)
class Process(HoldsTensors):
    """A trend plus a correlated deviation. ``theta`` and ``variance`` may have batch dimensions.

    Its observations are the ``slopes``, if there are any, and then the outputs at the runs.

    Attributes:
        kernel: The form of the correlation, whose parameters are ``theta``.
        own: If each point also has an effect that it shares with no other, the variance of that.
        nugget: What is added to the diagonal of the correlation matrix.
        estimation: How its parameters are fitted: ``"ml"``, ``"reml"`` or ``"pooled"``; or for
            draws of them, ``"posterior"``.
        typical_variance: The centre of a weak prior on the variance, if it has one.
    """

    kernel: Any
    theta: Tensor
    variance: Tensor
    trend: Trend = CONSTANT
    slopes: Slopes | None = None
    own: Tensor | None = None
    nugget: Tensor | float = 0.0
    estimation: str = "ml"
    typical_variance: float | None = None

    @classmethod
    def of(cls, kernel: Any, variance: Tensor, **others: Any) -> Self:
        """A process with its kernel's starting parameters."""
        return cls(kernel, kernel.layout.start, variance, **others)

    @property
    def parameters(self) -> dict[str, Any]:
        """What a fit finds, as plain values."""
        found = {name: getattr(self, name) for name in ("theta", "variance", "nugget", "own")}
        return {name: value.tolist() for name, value in found.items() if isinstance(value, Tensor)}

    def restored(self, parameters: Parameters) -> Self:
        """A copy with as many of some `parameters` as suit it.

        They may be of a kernel with more parameters or fewer, of which the length scales and the
        places of categories carry over. A value that this kernel holds fixed stays.
        """
        theta, given = as_array(self.theta).copy(), np.array(parameters["theta"])
        kernel, size = self.kernel, given.shape[-1]
        is_taken = kernel.is_free & (kernel.layout.is_length | (size == theta.shape[-1]))
        columns = [*np.flatnonzero(is_taken[:size])]
        if kernel.latent and size >= kernel.dim + kernel.latent.size:
            columns += range(-kernel.latent.size, 0)
        theta[..., columns] = given[..., columns]
        names = parameters.keys() & {"variance", "nugget", "own" if self.own is not None else ""}
        found = {name: parameters[name] for name in names} | {"theta": theta}
        tensors: Any = {name: self.theta.new_tensor(values) for name, values in found.items()}
        return replace(self, **tensors)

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
        return 2 if getattr(self.kernel, "is_radial", False) else X.shape[-1]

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
        batch = np.broadcast_shapes(batch, a.shape[:-keep], b.shape[:-keep])
        a, b = (part.expand(*batch, *part.shape[-keep:]) for part in (a, b))
    return torch.cat([a, b], dim=dim)
