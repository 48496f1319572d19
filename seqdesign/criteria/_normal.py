"""Numerics of normal predictions that stay accurate far into the tails."""

import math
from functools import cache

import numpy as np
import torch
from botorch.models.model import Model
from torch import Tensor

_NODES = 40
# The density is followed until it has fallen by exp(-36), which is float64's resolution.
_DECAY = 36.0


def marginals(model: Model, X: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and standard deviation at ``batch x 1 x d`` points, each ``batch``.

    Unlike BoTorch's own helper it has no floor of 1e-12, so outputs of any size work.
    """
    posterior = model.posterior(X)
    variance = posterior.variance[..., 0, 0]
    floor = torch.finfo(variance.dtype).tiny ** 0.4
    return posterior.mean[..., 0, 0], variance.clamp_min(floor).sqrt()


def log_band_improvement(
    t: Tensor, alpha: float, low: Tensor | None = None, high: Tensor | None = None
) -> Tensor:
    r"""``log E[(alpha^2 - W^2); low < W < high]`` for ``W ~ N(t, 1)``, by default on ``±alpha``.

    The closed form subtracts nearly equal terms in the tails and in narrow bands. This sums
    positive terms instead: a Gauss-Legendre rule over the part of the band that carries the mass,
    with the density at the band's nearest point taken out as a logarithm. It is good to about
    1e-13 for every ``t``.
    """
    low = torch.full_like(t, -alpha) if low is None else low.clamp_min(-alpha)
    high = torch.full_like(t, alpha) if high is None else high.clamp_max(alpha)
    with torch.no_grad():  # Where the rule is anchored does not change the integral.
        anchor = t.clamp(low, high)
        distance = (t - anchor).abs()
        reach = 2 * _DECAY / (distance + (distance.square() + 2 * _DECAY).sqrt())
    start = torch.maximum(low - anchor, -reach)
    width = torch.minimum(high - anchor, reach) - start
    nodes, weights = _gauss_legendre(t.dtype, t.device)
    offset = torch.addcmul(start.unsqueeze(-1), width.unsqueeze(-1), nodes)
    improvement = ((alpha - anchor).unsqueeze(-1) - offset) * (
        (alpha + anchor).unsqueeze(-1) + offset
    )
    beyond = t - anchor
    density = (offset * beyond.unsqueeze(-1).sub(offset, alpha=0.5)).exp()
    return ((improvement * density) @ weights * width).log().sub(beyond.square(), alpha=0.5)


@cache
def _gauss_legendre(dtype: torch.dtype, device: torch.device) -> tuple[Tensor, Tensor]:
    """Nodes on the unit interval, and weights that include the normal density's constant."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    with torch.inference_mode(False):
        return (
            torch.tensor((nodes + 1) / 2, dtype=dtype, device=device),
            torch.tensor(weights / math.sqrt(8 * math.pi), dtype=dtype, device=device),
        )
