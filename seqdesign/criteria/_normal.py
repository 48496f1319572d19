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


def log_density(gap: Tensor, variance: Tensor) -> Tensor:
    """The log density of a centred normal."""
    return -(gap.square() / variance + (2 * math.pi * variance).log()) / 2


def log_improvement(gain: Tensor, sd: Tensor, power: int = 1) -> Tensor:
    """``log E[G^power; G > 0]`` for ``G ~ N(gain, sd^2)``."""
    return power * sd.log() + log_tail_moment(gain / sd, power)


def log_probability(mean: Tensor, sd: Tensor, low: float, high: float) -> Tensor:
    """The log probability that a normal lies in an interval, which may be open at one end."""
    inwards = high - mean if low == -math.inf else mean - low
    width = (high - low) / sd if math.isfinite(high - low) else math.inf
    return log_tail_moment(inwards / sd, 0, width)


def log_tail_moment(u: Tensor, power: int, high: Tensor | float = math.inf) -> Tensor:
    """``log E[W^power; 0 < W < high]`` for ``W ~ N(u, 1)``."""
    # A high power moves the mass outwards, so the rule must reach farther.
    rule = _Rule(u, 0.0, high, _DECAY + 4 * power, _NODES + 8 + 2 * power)
    return rule.log_expectation(rule.distances_from(0.0) ** power)


def log_band_improvement(
    gap: Tensor, sd: Tensor, alpha: float, low: Tensor | float, high: Tensor | float
) -> Tensor:
    """``log E[sd^2 (alpha^2 - W^2); low < W < high]`` for ``W ~ N(gap / sd, 1)``.

    The band from ``low`` to ``high`` must lie within ``±alpha``.
    """
    rule = _Rule(gap / sd, low, high)
    # The improvement is a product of two distances that are linear along the stretch. So it follows
    # from three sums of the density, and needs no value of its own at each node.
    to_top, from_foot = -rule.start_from(alpha), rule.start_from(-alpha)
    flat, linear, square = (rule.density @ (rule.powers * rule.weights).T).unbind(-1)
    curved = (to_top - from_foot) * linear - rule.width * square
    return 2 * sd.log() + rule.log_of(to_top * from_foot * flat + rule.width * curved)


def log_power_improvement(t: Tensor, alpha: float, power: float) -> Tensor:
    """``log E[alpha^power - |W|^power; |W| < alpha]`` for ``W ~ N(t, 1)``."""
    rule = _Rule(torch.stack([t, -t]), 0.0, alpha)  # The kink at zero splits the band in two.
    shortfall = (rule.distances_from(alpha) / alpha).clamp_min(-1)
    improvement = -(alpha**power) * (power * shortfall.log1p()).expm1()
    return rule.log_expectation(improvement).logsumexp(0)


def indicator_covariance(a: Tensor, b: Tensor | None, correlation: Tensor) -> Tensor:
    """``P(U < a, V < b) - P(U < a) P(V < b)`` for standard normals; ``b`` None means ``a``.

    Sheppard's integral gives the difference itself, which stays accurate where it is tiny.
    """
    powers, weights = _gauss_legendre(6 if b is None else 12, a.dtype, a.device)
    # With the nodes first, each operation runs along long rows.
    places = powers[1].view(-1, *[1] * correlation.dim())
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


class _Rule:
    """Quadrature for expectations over ``low < W < high``, where ``W ~ N(t, 1)``.

    Closed forms subtract nearly equal terms in the tails and in narrow bands. This sums positive
    terms instead: a Gauss-Legendre rule over the stretch in which the density falls by
    ``exp(-decay)``, with the density at its nearest point, the anchor, taken out as a logarithm.
    The result is good to about 1e-13 for every ``t``.

    Attributes:
        width: The length of the stretch.
        powers: In rows, 1, p and p^2 for each node's place p along the stretch.
        density: At each node, relative to that at the anchor.
    """

    def __init__(
        self,
        t: Tensor,
        low: Tensor | float,
        high: Tensor | float,
        decay: float = _DECAY,
        nodes: int = _NODES,
    ) -> None:
        self.powers, self.weights = _gauss_legendre(nodes, t.dtype, t.device)
        with torch.no_grad():  # Where the rule is anchored does not change the integral.
            anchor = t.clamp(min=low).clamp(max=high)
            distance = (t - anchor).abs()
            reach = 2 * decay / (distance + (distance.square() + 2 * decay).sqrt())
        start, beyond = torch.maximum(low - anchor, -reach), t - anchor
        width = torch.minimum(high - anchor, reach) - start
        terms = start * (beyond - start / 2), width * (beyond - start), width.square() / -2
        self.density = (torch.stack(terms, dim=-1) @ self.powers).exp_()
        self.width, self._anchor, self._start, self._beyond = width, anchor, start, beyond

    def start_from(self, origin: float) -> Tensor:
        """Where the stretch starts, less ``origin``. A tiny offset from the anchor stays exact."""
        return (self._anchor - origin) + self._start

    def distances_from(self, origin: float) -> Tensor:
        """Each node less ``origin``."""
        return self.start_from(origin)[..., None].addcmul(self.width[..., None], self.powers[1])

    def log_expectation(self, values: Tensor) -> Tensor:
        """The log expectation of a positive function with these values at the nodes."""
        return self.log_of((values * self.density) @ self.weights)

    def log_of(self, total: Tensor) -> Tensor:
        """From a weighted sum over the nodes to the log of the expectation."""
        return (total * self.width).log().sub(self._beyond.square(), alpha=0.5)


@cache
def _gauss_legendre(count: int, dtype: torch.dtype, device: torch.device) -> tuple[Tensor, Tensor]:
    """In rows, 1, p and p^2 for nodes p on the unit interval; and weights over ``sqrt(2 pi)``."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    powers = ((nodes + 1) / 2) ** np.arange(3)[:, None]
    with torch.inference_mode(False):
        return (
            torch.tensor(powers, dtype=dtype, device=device),
            torch.tensor(weights / math.sqrt(8 * math.pi), dtype=dtype, device=device),
        )
