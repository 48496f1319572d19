"""Correlation functions that are products over the inputs, with one length scale each.

Besides GPyTorch's interface, a kernel offers its correlation and its gradient as plain functions
of a parameter vector, so that fitting needs neither autograd nor module updates. That vector,
``theta``, holds the log length scales, then any powers, then any bends of a `Warp`. ``gaps`` are
absolute differences with the inputs first: ``... x d x m x n``.
"""

import math
from typing import Any

import torch
from gpytorch.constraints import Interval, Positive
from gpytorch.kernels import Kernel
from torch import Tensor

from seqdesign.models._warp import Warp


def log_scale() -> Positive:
    """A constraint whose raw value is the logarithm, so that it holds 1e-18 as well as 1e24."""
    return Positive(transform=torch.exp, inv_transform=torch.log)


class ProductKernel(Kernel):
    """A product of one factor an input, each a function of ``r = rate * gap / lengthscale``."""

    has_lengthscale = True
    rate = 1.0
    power_bounds: tuple[float, float] | None = None

    def __init__(self, dim: int, warp: Warp | None = None) -> None:
        super().__init__(ard_num_dims=dim, lengthscale_constraint=log_scale())
        self.warp = warp

    def log_factor(self, r: Tensor) -> Tensor:
        """The log of one input's factor."""
        raise NotImplementedError

    def elasticity(self, r: Tensor) -> Tensor:
        """The derivative of `log_factor` in the log length scale."""
        raise NotImplementedError

    @property
    def theta(self) -> Tensor:
        """The present parameters."""
        return torch.cat([part.view(-1) for part in self._parts()])

    def set_theta(self, theta: Tensor) -> None:
        """Store a vector laid out like `theta`."""
        for part, values in zip(self._parts(), theta.split(self.ard_num_dims), strict=True):
            part.data.copy_(values)

    def place(self, X: Tensor, theta: Tensor) -> Tensor:
        """``... x m x d`` points, warped if there is a warp, as ``... x d x m``."""
        return (X if self.warp is None else self.warp(X, theta[-X.shape[-1] :])).mT.contiguous()

    def between(self, x1: Tensor, x2: Tensor, theta: Tensor) -> Tensor:
        """The correlations between ``... x m x d`` and ``... x n x d`` points."""
        gaps = self.place(x1, theta).unsqueeze(-1) - self.place(x2, theta).unsqueeze(-2)
        return self.correlation(gaps.abs(), theta)

    def correlation(self, gaps: Tensor, theta: Tensor) -> Tensor:
        """Correlations ``... x m x n``."""
        return self.log_factor(self._scaled(gaps, theta)).sum(-3).exp()

    def log_gradient(self, gaps: Tensor, theta: Tensor) -> Tensor:
        """The log correlation's derivatives in the length scales and powers, which come first."""
        return self.elasticity(self._scaled(gaps, theta))

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        if diag:
            return self.between(x1.unsqueeze(-2), x2.unsqueeze(-2), self.theta)[..., 0, 0]
        return self.between(x1, x2, self.theta)

    def _parts(self) -> list[Tensor]:
        powers = [self.raw_power] if self.power_bounds else []
        return [self.raw_lengthscale, *powers, *([] if self.warp is None else [self.warp.bend])]

    def _scaled(self, gaps: Tensor, theta: Tensor) -> Tensor:
        return gaps * (self.rate / theta[: gaps.shape[-3], None, None].exp())


class Gaussian(ProductKernel):
    """``exp(-h^2 / 2 l^2)``, for outputs that are smooth to every order."""

    rate = math.sqrt(0.5)

    def log_factor(self, r: Tensor) -> Tensor:
        return -r.square()

    def elasticity(self, r: Tensor) -> Tensor:
        return 2 * r.square()


class Matern52(ProductKernel):
    """Matérn with smoothness 5/2: twice differentiable."""

    rate = math.sqrt(5)

    def log_factor(self, r: Tensor) -> Tensor:
        return (1 + r.addcmul(r, r, value=1 / 3)).log() - r

    def elasticity(self, r: Tensor) -> Tensor:
        square, linear = r.square(), 1 + r
        return square * linear / square.add(linear, alpha=3)


class Matern32(ProductKernel):
    """Matérn with smoothness 3/2: once differentiable."""

    rate = math.sqrt(3)

    def log_factor(self, r: Tensor) -> Tensor:
        return (1 + r).log() - r

    def elasticity(self, r: Tensor) -> Tensor:
        return r.square() / (1 + r)


class PowerExponential(ProductKernel):
    """``exp(-(h / l)^p)``, with a power between 1 (rough) and 2 (smooth) for each input."""

    power_bounds = (1.0, 2.0)

    def __init__(self, dim: int, warp: Warp | None = None) -> None:
        super().__init__(dim, warp)
        self.register_parameter("raw_power", torch.nn.Parameter(torch.full((dim,), 1.875)))
        self.register_constraint("raw_power", Interval(*self.power_bounds, transform=None))

    def correlation(self, gaps: Tensor, theta: Tensor) -> Tensor:
        return self._scaled(gaps, theta).pow(self._power(theta)).sum(-3).neg().exp()

    def log_gradient(self, gaps: Tensor, theta: Tensor) -> Tensor:
        r, power = self._scaled(gaps, theta), self._power(theta)
        decay = r.pow(power)
        return torch.cat([power * decay, -torch.xlogy(decay, r)])

    def _power(self, theta: Tensor) -> Tensor:
        return theta.view(-1, self.ard_num_dims, 1, 1)[1]


KERNELS: dict[str, type[ProductKernel]] = {
    "gaussian": Gaussian,
    "matern52": Matern52,
    "matern32": Matern32,
    "power-exponential": PowerExponential,
}
