"""Product kernels whose factors have a short closed form."""

from collections.abc import Callable

import torch
from torch import Tensor

from seqdesign._errors import InputError, finite_number
from seqdesign.models._kernels._correlation import ParameterGroup, Setting
from seqdesign.models._kernels._families import FAMILIES, decayed
from seqdesign.models._kernels._product import ProductKernel
from seqdesign.models._kernels._radial import squared_distances

_MOST_MULTIPLIED, _WORTH_A_PRODUCT = 32, 2**14
# So few polynomials pass this only where the correlation is nil in any case.
_LARGEST_PRODUCT = 1e60


class Closed(ProductKernel):
    """A product whose factors are the one of `FAMILIES` with this name."""

    def __init__(self, name: str, setting: Setting) -> None:
        super().__init__(setting)
        self.family = FAMILIES[name]
        self.rate, self.is_differentiable = self.family.rate, self.family.nu > 1
        self.is_radial = self.family.power == 2 and not self.latent

    def smoothness(self, theta: Tensor) -> float:
        return self.family.nu

    def between(self, x1: Tensor, x2: Tensor, theta: Tensor) -> Tensor:
        """The Gaussian is radial too. That form is quicker, and has digits enough to predict."""
        is_small = x1.numel() * x2.shape[-2] < _WORTH_A_PRODUCT
        if is_small or x1 is x2 or not self.is_radial or x1.dtype != torch.float64:
            return super().between(x1, x2, theta)
        a, b = (self.placed(X, theta).mT / self.lengths(theta).unsqueeze(-2) for X in (x1, x2))
        centre = b[..., :1, :].detach()
        return self.family.radial(squared_distances(a - centre, b - centre))

    def correlation(self, r: Tensor, theta: Tensor) -> Tensor:
        if len(self.family.terms) == 1:
            return decayed(_over_inputs(torch.add, self.family.exponent(r)))
        polynomials = self.family.polynomial(r)
        if self.dim > _MOST_MULTIPLIED or r.dtype != torch.float64:  # Their product could overflow.
            return decayed((r - polynomials.log()).sum(-3))
        size = _over_inputs(torch.mul, polynomials).clamp_max(_LARGEST_PRODUCT)
        return decayed(_over_inputs(torch.add, r)) * size

    def log_gradient(self, r: Tensor, theta: Tensor) -> Tensor:
        return self.family.elasticity(r)

    def relative_slopes(self, r: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        return self.family.relative_slopes(r)


class PowerExponential(ProductKernel):
    """``exp(-(h / l)^p)``, with a power between 1 (rough) and 2 (smooth) for each input.

    A given ``power`` is held.
    """

    is_rough = True

    def __init__(self, setting: Setting, power: float | None = None) -> None:
        if power is not None and not 1 <= finite_number("power", power) <= 2:
            raise InputError(f"power must be from 1 to 2, not {power!r}.")
        start = setting.X.new_full(setting.X.shape[-1:], power or 1.875)
        super().__init__(
            setting, ParameterGroup(start) if power else ParameterGroup(start, 1.0, 2.0)
        )

    def correlation(self, r: Tensor, theta: Tensor) -> Tensor:
        return r.pow(self.per_input(theta, 1)).sum(-3).neg().exp()

    def log_gradient(self, r: Tensor, theta: Tensor) -> Tensor:
        power = self.per_input(theta, 1)
        decay = r.pow(power)
        return torch.cat([power * decay, -torch.xlogy(decay, r)], dim=-3)


def _over_inputs(operation: Callable[..., Tensor], values: Tensor) -> Tensor:
    """The sum or the product. Over one or two inputs, a reduction would cost several passes."""
    if values.shape[-3] > 2:
        return values.sum(-3) if operation is torch.add else values.prod(-3)
    return operation(*values.unbind(-3)) if values.shape[-3] == 2 else values.squeeze(-3)
