"""A smooth stretch of each input, for outputs that change faster at one end than at the other.

After warping by ``bend``, the local length scale at one end of the data is ``exp(bend)`` times
that at the other. Beyond the data the map is linear. The idea is that of Snoek, Swersky, Zemel
and Adams (2014), with one parameter an input.
"""

import torch
from torch import Tensor

_NEARLY_STRAIGHT = 1e-6


class Warp(torch.nn.Module):
    """The warp over the range of ``n x d`` points."""

    centre: Tensor
    span: Tensor

    def __init__(self, X: Tensor) -> None:
        super().__init__()
        low, high = X.aminmax(dim=0)
        self.register_buffer("centre", (low + high) / 2)
        self.register_buffer("span", torch.where(high > low, high - low, 1))
        self.bend = torch.nn.Parameter(torch.zeros_like(low))

    def forward(self, X: Tensor, bend: Tensor) -> Tensor:
        """Warp ``... x d`` points, keeping the units at the centre."""
        position, bend = self._prepare(X, bend)
        inside = position.clamp(-0.5, 0.5)
        growth = (bend * inside).expm1()
        return self.span * (growth / bend + (growth + 1) * (position - inside))

    def derivative(self, X: Tensor, bend: Tensor) -> Tensor:
        """The derivative of `forward` in ``bend``, within the range."""
        position, bend = self._prepare(X, bend)
        growth = (bend * position).expm1()
        return self.span * (position * (growth + 1) - growth / bend) / bend

    def _prepare(self, X: Tensor, bend: Tensor) -> tuple[Tensor, Tensor]:
        is_straight = bend.abs() < _NEARLY_STRAIGHT
        return (X - self.centre) / self.span, bend + is_straight * 2 * _NEARLY_STRAIGHT
