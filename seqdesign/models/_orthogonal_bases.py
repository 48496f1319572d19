"""Functions of one input that are orthonormal from 0 to 1. The first of each kind is 1."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor


class Basis(NamedTuple):
    """A kind of basis. ``table`` gives its first so many functions at some points.

    ``of_degree`` gives the places in that table of the functions of one degree.
    """

    table: Callable[[Tensor, int], Tensor]
    of_degree: Callable[[int], range]


def _legendre(u: Tensor, count: int) -> Tensor:
    found = [torch.ones_like(u), x := 2 * u - 1]
    for k in range(1, count - 1):
        found.append(((2 * k + 1) * x * found[k] - k * found[k - 1]) / (k + 1))
    return torch.stack([p * (2 * k + 1) ** 0.5 for k, p in enumerate(found)], dim=-1)


def _fourier(u: Tensor, count: int) -> Tensor:
    """A cosine and then a sine of each frequency."""
    k = torch.arange(count, device=u.device).to(u)
    phase = 2 * math.pi * (k / 2).ceil() * u.unsqueeze(-1)
    return torch.where(k == 0, 1, 2**0.5 * torch.where(k % 2 == 1, phase.cos(), phase.sin()))


def _haar(u: Tensor, count: int) -> Tensor:
    """Haar wavelets, each positive on the first half of its cell and negative on the second."""
    k = torch.arange(count, device=u.device).to(u)
    cells = 2 ** k.clamp_min(1).log2().floor()
    half_cell = (2 * cells * u.unsqueeze(-1)).floor().clamp_min(0).minimum(2 * cells - 1)
    half = half_cell - 2 * (k - cells)  # Counted from the start of the function's own cell.
    steps = cells.sqrt() * (1.0 * (half == 0) - 1.0 * (half == 1))
    return torch.where(k == 0, 1, steps) + 0 * half  # A search needs a gradient, if only of zero.


BASES = {
    "legendre": Basis(_legendre, lambda degree: range(degree, degree + 1)),
    "fourier": Basis(_fourier, lambda degree: range(2 * degree - 1, 2 * degree + 1)),
    "wavelet": Basis(_haar, lambda degree: range(2 ** (degree - 1), 2**degree)),
}
