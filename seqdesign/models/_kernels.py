"""Correlation functions that are products over the inputs, with one length scale each.

Besides GPyTorch's interface, a kernel offers its correlation and its gradient as plain functions
of a parameter vector ``theta``, so that fitting needs neither autograd nor module updates.
``gaps`` are absolute differences with the inputs first: ``... x d x m x n``.
"""

import math
from typing import Any

import torch
from gpytorch.constraints import Interval, Positive
from gpytorch.kernels import Kernel
from torch import Tensor


def log_scale() -> Positive:
    """A constraint whose raw value is the logarithm, so that it holds 1e-18 as well as 1e24."""
    return Positive(transform=torch.exp, inv_transform=torch.log)


def gaps_between(x1: Tensor, x2: Tensor) -> Tensor:
    """Absolute differences of ``... x m x d`` and ``... x n x d`` points, input by input."""
    return (x1.mT.contiguous().unsqueeze(-1) - x2.mT.contiguous().unsqueeze(-2)).abs()


class ProductKernel(Kernel):
    """A product of one factor an input, each a function of ``r = rate * gap / lengthscale``."""

    has_lengthscale = True
    rate = 1.0
    shape_bounds: tuple[float, float] | None = None

    def __init__(self, dim: int) -> None:
        super().__init__(ard_num_dims=dim, lengthscale_constraint=log_scale())

    def log_factor(self, r: Tensor) -> Tensor:
        """The log of one input's factor."""
        raise NotImplementedError

    def elasticity(self, r: Tensor) -> Tensor:
        """The derivative of `log_factor` in the log length scale."""
        raise NotImplementedError

    @property
    def theta(self) -> Tensor:
        """The log length scales, followed by any shape parameters."""
        return self.raw_lengthscale.view(-1)

    def set_theta(self, theta: Tensor) -> None:
        """Store a vector laid out like `theta`."""
        self.raw_lengthscale.data.copy_(theta[: self.ard_num_dims])

    def correlation(self, gaps: Tensor, theta: Tensor) -> Tensor:
        """Correlations ``... x m x n``."""
        return self.log_factor(self._scaled(gaps, theta)).sum(-3).exp()

    def log_gradient(self, gaps: Tensor, theta: Tensor) -> Tensor:
        """The derivatives of the log correlation, one for each entry of ``theta`` in front."""
        return self.elasticity(self._scaled(gaps, theta))

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        if diag:
            return self.correlation((x1 - x2).abs().mT.unsqueeze(-1), self.theta).squeeze(-1)
        return self.correlation(gaps_between(x1, x2), self.theta)

    def _scaled(self, gaps: Tensor, log_lengthscale: Tensor) -> Tensor:
        return gaps * (math.log(self.rate) - log_lengthscale).exp().view(-1, 1, 1)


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

    shape_bounds = (1.0, 2.0)

    def __init__(self, dim: int) -> None:
        super().__init__(dim)
        self.register_parameter("raw_power", torch.nn.Parameter(torch.full((dim,), 1.875)))
        self.register_constraint("raw_power", Interval(*self.shape_bounds, transform=None))

    @property
    def power(self) -> Tensor:
        """The power of each input."""
        return self.raw_power

    @property
    def theta(self) -> Tensor:
        return torch.cat([super().theta, self.power])

    def set_theta(self, theta: Tensor) -> None:
        super().set_theta(theta)
        self.raw_power.data.copy_(theta[self.ard_num_dims :])

    def correlation(self, gaps: Tensor, theta: Tensor) -> Tensor:
        log_lengthscale, power = theta.view(2, -1, 1, 1)
        return self._scaled(gaps, log_lengthscale).pow(power).sum(-3).neg().exp()

    def log_gradient(self, gaps: Tensor, theta: Tensor) -> Tensor:
        log_lengthscale, power = theta.view(2, -1, 1, 1)
        r = self._scaled(gaps, log_lengthscale)
        decay = r.pow(power)
        return torch.cat([power * decay, -torch.xlogy(decay, r)])


KERNELS: dict[str, type[ProductKernel]] = {
    "gaussian": Gaussian,
    "matern52": Matern52,
    "matern32": Matern32,
    "power-exponential": PowerExponential,
}
