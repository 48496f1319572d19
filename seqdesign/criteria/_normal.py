"""Numerics of normal predictions that stay accurate far into the tails."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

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
    rule = _rule(t, low, high, _DECAY, _NODES)
    # The improvement is a product of two distances that are linear along the stretch. So it is a
    # positive sum of three fixed polynomials, and needs no value of its own at each node.
    to_top, from_foot = (alpha - rule.anchor) - rule.start, (alpha + rule.anchor) + rule.start
    to_top_after, from_foot_after = to_top - rule.width, from_foot + rule.width
    first, middle, last = (rule.density @ _polynomials(_NODES, t.dtype, t.device)[1]).unbind(-1)
    total = to_top * (from_foot * first + from_foot_after * middle)
    return rule.log_of(total + to_top_after * (from_foot * middle + from_foot_after * last))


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
    places, weights = _gauss_legendre(6 if b is None else 12, a.dtype, a.device)
    # With the nodes first, each operation runs along long rows.
    places = places.view(-1, *[1] * correlation.dim())
    if b is None:  # Owen's (1956) form of the same integral needs no sines.
        start = ((1 + correlation) / (1 - correlation)).rsqrt()
        width = 2 * correlation / ((1 + correlation) * (1 + start))
        tangent = torch.addcmul(start, places, width)
        secant = torch.addcmul(a.new_ones(()), tangent, tangent)  # Its square, from 1 to 2.
        exponent = (a * a / -2).clamp_min(_LEAST_EXPONENT / 2) / math.log(2)
        values = (secant * exponent).exp2_() / secant
        return (weights @ values.flatten(1)).view_as(width) * width * math.sqrt(2 / math.pi)
    angle = correlation.asin()
    sine = (places * angle).sin_()
    exponent = -(a * b) / (sine + 1) - (a - b).square() / (2 * (1 - sine.square()))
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

    ``f`` gets ``W`` as anchor and offset, which keeps tiny offsets exact.
    """
    rule, (places, weights) = (
        _rule(t, low, high, decay, nodes),
        _gauss_legendre(nodes, t.dtype, t.device),
    )
    offset = torch.addcmul(rule.start.unsqueeze(-1), rule.width.unsqueeze(-1), places)
    return rule.log_of((f(rule.anchor.unsqueeze(-1), offset) * rule.density) @ weights)


class _Rule(NamedTuple):
    """Nodes from ``start`` past the ``anchor`` on, and their ``density`` relative to it."""

    anchor: Tensor
    start: Tensor
    width: Tensor
    density: Tensor
    beyond: Tensor

    def log_of(self, total: Tensor) -> Tensor:
        """From a weighted sum over the nodes to the log of the expectation."""
        return (total * self.width).log().sub(self.beyond.square(), alpha=0.5)


def _rule(t: Tensor, low: Tensor, high: Tensor, decay: float, nodes: int) -> _Rule:
    """For expectations over ``low < W < high``, where ``W ~ N(t, 1)``.

    Closed forms subtract nearly equal terms in the tails and in narrow bands. This sums positive
    terms instead: a Gauss-Legendre rule over the stretch in which the density falls by
    ``exp(-decay)``, with the density at its nearest point, the anchor, taken out as a logarithm.
    The result is good to about 1e-13 for every ``t``.
    """
    with torch.no_grad():  # Where the rule is anchored does not change the integral.
        anchor = t.clamp(low, high)
        distance = (t - anchor).abs()
        reach = 2 * decay / (distance + (distance.square() + 2 * decay).sqrt())
    start, beyond = torch.maximum(low - anchor, -reach), t - anchor
    width = torch.minimum(high - anchor, reach) - start
    terms = start * (beyond - start / 2), width * (beyond - start), width.square() / -2
    exponent = torch.stack(terms, dim=-1) @ _polynomials(nodes, t.dtype, t.device)[0]
    return _Rule(anchor, start, width, exponent.exp_(), beyond)


@cache
def _polynomials(count: int, dtype: torch.dtype, device: torch.device) -> tuple[Tensor, Tensor]:
    """In rows, 1, p and p^2 at the nodes; in columns, (1 - p)^2, p (1 - p) and p^2, weighted."""
    p, weights = _gauss_legendre(count, dtype, device)
    with torch.inference_mode(False):
        products = torch.stack([(1 - p) ** 2, p * (1 - p), p**2], dim=-1)
        return torch.stack([p**0, p, p**2]), products * weights.unsqueeze(-1)


@cache
def _gauss_legendre(count: int, dtype: torch.dtype, device: torch.device) -> tuple[Tensor, Tensor]:
    """Nodes on the unit interval, and weights that include the normal density's constant."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    with torch.inference_mode(False):
        return (
            torch.tensor((nodes + 1) / 2, dtype=dtype, device=device),
            torch.tensor(weights / math.sqrt(8 * math.pi), dtype=dtype, device=device),
        )
