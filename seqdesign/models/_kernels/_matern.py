"""The Matérn kernel of any smoothness."""

import math
from typing import Any

import numpy as np
import torch
from scipy.special import gammaln, kve
from torch import Tensor

from seqdesign._errors import InputError, positive_number
from seqdesign.models._kernels._correlation import Ranges
from seqdesign.models._kernels._product import ProductKernel

_MAX_SMOOTHNESS = 100
# The bounds on a fitted log smoothness, and the step for its derivative, which has no closed form.
_FITTED, _STEP = (math.log(0.5), math.log(8)), 1e-6


class Matern(ProductKernel):
    """A product over ``dim`` inputs of Matérn factors, in ``r = sqrt(2 nu) |h| / lengthscale``.

    A factor is ``2^(1 - nu) r^nu K_nu(r) / Gamma(nu)``. The output has ``k`` derivatives if ``nu``
    is above ``k``. SciPy supplies the Bessel function, so this kernel is slower than the others.

    Args:
        nu: A number, which is held; or ``"fit"``, for the likeliest from 1/2 to 8.

    Example:
        >>> Kriging(train_X, train_Y, kernel=Matern(3, nu=1.8)).fit()
    """

    def __init__(self, dim: int, nu: float | str = 2.5) -> None:
        super().__init__(dim)
        self._held = None if nu == "fit" else positive_number("nu", nu)
        if self._held is None:
            self._add_shape("log_nu", math.log(2.5), _FITTED)
        elif self._held > _MAX_SMOOTHNESS:
            raise InputError(f'nu is over {_MAX_SMOOTHNESS}. Use its limit, the kernel "gaussian".')
        self.is_differentiable = (self._held or 0) > 1

    @property
    def nu(self) -> float:
        """The smoothness, as given or fitted. Of a batch, that of its first member."""
        return self.nu_of(self.theta)

    def nu_of(self, theta: Tensor) -> float:
        """`nu` under these parameters. :meta private:"""
        return self._held or self._shape(theta, 1).flatten()[0].exp().item()

    @property
    def smoothness(self) -> float | None:  # type: ignore[override]
        return None if self._held is None and self.batch_shape else self.nu

    def ranges(self, X: Tensor) -> Ranges:
        """All the inputs share the first one's smoothness. :meta private:"""
        found, dim = super().ranges(X), self.ard_num_dims
        if self._held is None:
            found.low[dim + 1 : 2 * dim] = found.high[dim + 1 : 2 * dim] = 0
        return found

    def correlation(self, gaps: Tensor, theta: Tensor) -> Tensor:
        return self._factors(gaps, theta)[0].sum(-3).exp()

    def log_gradient(self, gaps: Tensor, theta: Tensor) -> Tensor:
        logs, ratio = self._factors(gaps, theta)
        by_length = (gaps * self._rates(theta)).square() * ratio
        if self._held is not None:
            return by_length
        moved, by_nu = theta.clone(), torch.zeros_like(by_length)
        moved[..., self.ard_num_dims] += _STEP
        by_nu[..., 0, :, :] = (self._factors(gaps, moved)[0] - logs).sum(-3) / _STEP
        return torch.cat([by_length, by_nu], dim=-3)

    def relative_slopes(self, r: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        ratio = _bessel(r, self.nu)[1]
        return -ratio, 1 - (2 * self.nu - 1) * ratio

    def _rates(self, theta: Tensor) -> Tensor:
        nu = self._held or self._shape(theta, 1)[..., :1, :, :].exp()
        return (2 * nu) ** 0.5 * super()._rates(theta)

    def _factors(self, gaps: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        """`_Bessel` at these gaps. Each member of a batch may have its own order."""
        r = gaps * self._rates(theta)
        if self._held is not None or theta.dim() == 1:
            return _bessel(r, self.nu_of(theta))
        members = zip(r.flatten(0, -4), theta.expand(*r.shape[:-3], -1).flatten(0, -2), strict=True)
        logs, ratios = zip(*(_bessel(own, self.nu_of(row)) for own, row in members), strict=True)
        return torch.stack(logs).view_as(r), torch.stack(ratios).view_as(r)


def _bessel(r: Tensor, nu: float) -> tuple[Tensor, Tensor]:
    return _Bessel.apply(r.clamp(torch.finfo(r.dtype).tiny ** 0.3, 1e8), nu)


class _Bessel(torch.autograd.Function):
    """The log factor, and the ratio ``K_(nu - 1)(r) / (r K_nu(r))``."""

    @staticmethod
    def forward(context: Any, r: Tensor, nu: float) -> tuple[Tensor, Tensor]:
        # High orders overflow near zero, so they are reached by a recurrence of positive terms.
        x, steps = r.detach().double().cpu().numpy(), math.ceil(nu) - 1
        order = nu - steps
        scaled = kve(order, x)
        log_factor = np.log(scaled * x**order) - x + (1 - order) * math.log(2) - gammaln(order)
        ratio = kve(1 - order, x) / (x * scaled)
        for twice in 2 * (order + np.arange(steps)):
            term = x * x * ratio
            log_factor, ratio = log_factor + np.log1p(term / twice), 1 / (twice + term)
        outputs = r.new_tensor(log_factor), r.new_tensor(ratio)
        context.save_for_backward(r, outputs[1])
        context.nu = nu
        return outputs

    @staticmethod
    def backward(context: Any, by_log: Tensor, by_ratio: Tensor) -> tuple[Tensor, None]:
        r, ratio = context.saved_tensors
        of_ratio = (2 * context.nu - 2) * ratio - 1 + (r * ratio).square()
        return by_ratio * of_ratio / r - by_log * r * ratio, None
