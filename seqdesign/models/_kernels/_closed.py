"""Product kernels whose factors have a short closed form."""

from typing import ClassVar

import torch
from gpytorch.constraints import Interval
from torch import Tensor

from seqdesign._errors import InputError, finite_number
from seqdesign.models._kernels._families import FAMILIES, Family
from seqdesign.models._kernels._product import ProductKernel
from seqdesign.models._kernels._radial import squared_distances

_MOST_MULTIPLIED, _WORTH_A_PRODUCT = 32, 2**14


class Closed(ProductKernel):
    """A product whose factors are one of `FAMILIES`."""

    family: ClassVar[Family]

    def __init__(self, dim: int) -> None:
        super().__init__(dim)
        self.rate, self.smoothness = self.family.rate, self.family.nu
        self.is_differentiable = self.family.nu > 1

    def log_factor(self, r: Tensor) -> Tensor:
        decay = self.family.exponent(r)
        return self.family.polynomial(r).log() - decay if len(self.family.terms) > 1 else -decay

    def log_product(self, r: Tensor) -> Tensor:
        if len(self.family.terms) == 1:
            return r.pow_(self.family.power).sum(-3).neg_()
        return _log_of_product(self.family.polynomial(r)).sub_(r.sum(-3))

    def elasticity(self, r: Tensor) -> Tensor:
        return self.family.elasticity(r)

    def relative_slopes(self, r: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        return self.family.relative_slopes(r)


class Gaussian(Closed):
    """``exp(-h^2 / 2 l^2)``, for outputs that are smooth to every order."""

    family = FAMILIES["gaussian"]

    def between(self, x1: Tensor, x2: Tensor, theta: Tensor) -> Tensor:
        """It is radial too. That form is quicker, and keeps enough digits for a prediction."""
        is_small = x1.numel() * x2.shape[-2] < _WORTH_A_PRODUCT
        if is_small or x1 is x2 or self.latent is not None or x1.dtype != torch.float64:
            return super().between(x1, x2, theta)
        a, b = (self.in_lengths(X, theta) for X in (x1, x2))
        centre = b[..., :1, :].detach()
        return self.family.radial(squared_distances(a - centre, b - centre))


class Matern52(Closed):
    """Matérn with smoothness 5/2: twice differentiable."""

    family = FAMILIES["matern52"]


class Matern32(Closed):
    """Matérn with smoothness 3/2: once differentiable."""

    family = FAMILIES["matern32"]


class Exponential(Closed):
    """``exp(-|h| / l)`` in each of ``dim`` inputs, for outputs that are continuous but rough."""

    family = FAMILIES["exponential"]


class PowerExponential(ProductKernel):
    """``exp(-(h / l)^p)``, with a power between 1 (rough) and 2 (smooth) for each input.

    A given ``power`` is held.
    """

    def __init__(self, dim: int, power: float | None = None) -> None:
        super().__init__(dim)
        if power is not None and not 1 <= finite_number("power", power) <= 2:
            raise InputError(f"power must be from 1 to 2, not {power!r}.")
        self._add_shape("raw_power", float(power or 1.875), (0, 0) if power else (1.0, 2.0))
        self.register_constraint("raw_power", Interval(1.0, 2.0, transform=None))

    def correlation(self, gaps: Tensor, theta: Tensor) -> Tensor:
        return (gaps * self._rates(theta)).pow(self._shape(theta, 1)).sum(-3).neg().exp()

    def log_gradient(self, gaps: Tensor, theta: Tensor) -> Tensor:
        r, power = gaps * self._rates(theta), self._shape(theta, 1)
        decay = r.pow(power)
        return torch.cat([power * decay, -torch.xlogy(decay, r)], dim=-3)


def _log_of_product(polynomials: Tensor) -> Tensor:
    """With few inputs, the product overflows only where the correlation is nil in any case."""
    if polynomials.shape[-3] > _MOST_MULTIPLIED:
        return polynomials.log_().sum(-3)
    return polynomials.prod(-3).clamp_max_(torch.finfo(polynomials.dtype).max).log_()
