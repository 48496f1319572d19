"""Numerics of normal predictions that stay accurate far into the tails."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import torch
from botorch.models.model import Model
from torch import Tensor

_NODES = 40
# The density is followed until it has fallen by exp(-36), which is float64's resolution.
_DECAY = 36.0
# The exponential is many times slower near underflow.
_LEAST_EXPONENT = -650.0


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
    """``log E[alpha^2 - W^2; low < W < high]`` for ``W ~ N(t, 1)``, within ``±alpha``."""
    low = torch.full_like(t, -alpha) if low is None else low.clamp_min(-alpha)
    high = torch.full_like(t, alpha) if high is None else high.clamp_max(alpha)

    def improvement(anchor: Tensor, offset: Tensor) -> Tensor:
        return ((alpha - anchor) - offset) * ((alpha + anchor) + offset)

    return _log_expectation(improvement, t, low, high, _DECAY, _NODES)


def log_power_improvement(t: Tensor, alpha: float, power: float) -> Tensor:
    """``log E[alpha^power - |W|^power; |W| < alpha]`` for ``W ~ N(t, 1)``."""

    def improvement(anchor: Tensor, offset: Tensor) -> Tensor:
        to_edge = ((alpha - anchor) - offset) / alpha
        return -(alpha**power) * (power * (-to_edge.clamp_max(1)).log1p()).expm1()

    both = torch.stack([t, -t])  # The kink at zero splits the band into mirror images.
    low, high = torch.zeros_like(both), torch.full_like(both, alpha)
    return _log_expectation(improvement, both, low, high, _DECAY, _NODES).logsumexp(0)


def log_probability_between(t: Tensor, width: Tensor) -> Tensor:
    """``log P(0 < W < width)`` for ``W ~ N(t, 1)``."""
    low = torch.zeros_like(t)
    return _log_expectation(lambda _, w: torch.ones_like(w), t, low, width, _DECAY, _NODES)


def indicator_covariance(a: Tensor, b: Tensor | None, correlation: Tensor) -> Tensor:
    """``P(U < a, V < b) - P(U < a) P(V < b)`` for standard normals; ``b`` None means ``a``.

    Sheppard's integral gives the difference itself, which stays accurate where it is tiny.
    """
    places, weights = _gauss_legendre(5 if b is None else 12, a.dtype, a.device)
    angle = correlation.asin()
    # With the nodes first, each operation runs along long rows.
    sine = (places.view(-1, *[1] * angle.dim()) * angle).sin_()
    exponent = -(a * (a if b is None else b)) / (sine + 1)
    if b is not None:
        exponent = exponent - (a - b).square() / (2 * (1 - sine.square()))
    total = weights @ exponent.clamp_min(_LEAST_EXPONENT).exp_().flatten(1)
    return total.view_as(angle) * angle / math.sqrt(2 * math.pi)


def log_tail_moment(u: Tensor, power: int) -> Tensor:
    """``log E[W^power; W > 0]`` for ``W ~ N(u, 1)``: expected improvement, if the power is one."""
    low, high = torch.zeros_like(u), torch.full_like(u, torch.inf)
    # A high power moves the mass outwards, so the rule must reach farther.
    decay, nodes = _DECAY + 4 * power, _NODES + 8 + 2 * power
    return _log_expectation(lambda anchor, w: (anchor + w) ** power, u, low, high, decay, nodes)


def _log_expectation(
    f: Callable[[Tensor, Tensor], Tensor],
    t: Tensor,
    low: Tensor,
    high: Tensor,
    decay: float,
    nodes: int,
) -> Tensor:
    """``log E[f(W); low < W < high]`` for ``W ~ N(t, 1)`` and a smooth, positive ``f``.

    Closed forms subtract nearly equal terms in the tails and in narrow bands. This sums positive
    terms instead: a Gauss-Legendre rule over the stretch in which the density falls by
    ``exp(-decay)``, with the density at its nearest point, the anchor, taken out as a logarithm.
    ``f`` gets ``W`` as anchor and offset, which keeps tiny offsets exact. The result is good to
    about 1e-13 for every ``t``.
    """
    with torch.no_grad():  # Where the rule is anchored does not change the integral.
        anchor = t.clamp(low, high)
        distance = (t - anchor).abs()
        reach = 2 * decay / (distance + (distance.square() + 2 * decay).sqrt())
    start = torch.maximum(low - anchor, -reach)
    width = torch.minimum(high - anchor, reach) - start
    places, weights = _gauss_legendre(nodes, t.dtype, t.device)
    offset = torch.addcmul(start.unsqueeze(-1), width.unsqueeze(-1), places)
    beyond = t - anchor
    density = (offset * beyond.unsqueeze(-1).sub(offset, alpha=0.5)).exp()
    total = (f(anchor.unsqueeze(-1), offset) * density) @ weights
    return (total * width).log().sub(beyond.square(), alpha=0.5)


@cache
def _gauss_legendre(count: int, dtype: torch.dtype, device: torch.device) -> tuple[Tensor, Tensor]:
    """Nodes on the unit interval, and weights that include the normal density's constant."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    with torch.inference_mode(False):
        return (
            torch.tensor((nodes + 1) / 2, dtype=dtype, device=device),
            torch.tensor(weights / math.sqrt(8 * math.pi), dtype=dtype, device=device),
        )
