"""One of our kernels at given parameters, as a GPyTorch module."""

from typing import Any

import torch
from gpytorch.constraints import Positive
from gpytorch.kernels import Kernel
from torch import Tensor

from seqdesign.models._kernels._correlation import Correlation


def log_scale() -> Positive:
    """A constraint whose raw value is the logarithm, so that it holds 1e-18 as well as 1e24."""
    return Positive(transform=torch.exp, inv_transform=torch.log)


class KernelModule(Kernel):
    """A GPyTorch kernel that holds ``theta`` as any ``lengthscale``, and the rest as ``others``."""

    has_lengthscale = True

    def __init__(self, correlation: Correlation) -> None:
        start, dim = correlation.layout.start, correlation.dim * correlation.has_lengthscale
        super().__init__(dim, start.shape[:-1], lengthscale_constraint=log_scale())
        self.correlation, self.others = correlation, torch.nn.Parameter(start[..., dim:].clone())

    @property
    def theta(self) -> Tensor:
        """The parameters as the correlation takes them."""
        return torch.cat([self.raw_lengthscale.squeeze(-2), self.others], dim=-1)

    def set_theta(self, theta: Tensor) -> None:
        """Store parameters laid out like `theta`."""
        self.raw_lengthscale.data.copy_(theta[..., None, : self.ard_num_dims])
        self.others.data.copy_(theta[..., self.ard_num_dims :])

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        matrix = self.correlation.between(x1, x2, self.theta)
        return matrix.diagonal(0, -2, -1) if diag else matrix
