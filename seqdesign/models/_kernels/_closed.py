"""Product kernels whose factors have a short closed form."""

from collections.abc import Callable
from typing import Any, ClassVar

import torch
from gpytorch.constraints import Interval
from torch import Tensor

from seqdesign._errors import InputError, finite_number
from seqdesign.models._kernels._families import FAMILIES, Family
from seqdesign.models._kernels._product import ProductKernel, decayed
from seqdesign.models._kernels._radial import squared_distances

_MOST_MULTIPLIED, _WORTH_A_PRODUCT = 32, 2**14
# So few polynomials pass this only where the correlation is nil in any case.
_LARGEST_PRODUCT = 1e60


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

    def traced_product(self, r: Tensor) -> Tensor:
        if len(self.family.terms) == 1:
            return super().traced_product(r)
        return _Product.apply(r, self)

    def product(self, r: Tensor) -> Tensor:
        if len(self.family.terms) == 1:
            return decayed(_over_inputs(torch.add, r.pow_(self.family.power)).neg_())
        if r.shape[-3] > _MOST_MULTIPLIED or r.dtype != torch.float64:
            return super().product(r)
        size = _over_inputs(torch.mul, self.family.polynomial(r)).clamp_max_(_LARGEST_PRODUCT)
        return decayed(-_over_inputs(torch.add, r)).mul_(size)  # `_Product` needs r intact.

    def elasticity(self, r: Tensor) -> Tensor:
        return self.family.elasticity(r)

    def relative_slopes(self, r: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        return self.family.relative_slopes(r)


class _Product(torch.autograd.Function):
    """`Closed.product` of a Matérn family. Its slope is known, and costs less than tracing it."""

    generate_vmap_rule = True

    @staticmethod
    def forward(r: Tensor, kernel: Closed) -> Tensor:
        return kernel.product(r.detach())

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, Closed], output: Tensor) -> None:
        ctx.family = inputs[1].family
        ctx.save_for_backward(inputs[0], output)
        ctx.save_for_forward(inputs[0], output)

    @staticmethod
    def backward(ctx: Any, pull: Tensor) -> tuple[Tensor, None]:
        r, product = ctx.saved_tensors
        return (pull * product).unsqueeze(-3) * ctx.family.log_slope(r), None

    @staticmethod
    def jvp(ctx: Any, push: Tensor, _: None) -> Tensor:
        r, product = ctx.saved_tensors
        return product * (push * ctx.family.log_slope(r)).sum(-3)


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


def _over_inputs(operation: Callable[..., Tensor], values: Tensor) -> Tensor:
    """The sum or the product. Over one or two inputs, a reduction would cost several passes."""
    if values.shape[-3] > 2:
        return values.sum(-3) if operation is torch.add else values.prod(-3)
    return operation(*values.unbind(-3)) if values.shape[-3] == 2 else values.squeeze(-3)
