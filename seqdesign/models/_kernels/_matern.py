"""The Matérn kernel of any smoothness."""

import math
from typing import Any

import numpy as np
import torch
from scipy.special import gammaln, kve
from torch import Tensor

from seqdesign._errors import InputError, positive_number
from seqdesign.models._kernels._correlation import ParameterGroup, Setting
from seqdesign.models._kernels._product import ProductKernel

_MAX_SMOOTHNESS = 100
# The bounds on a fitted log smoothness, and the step for its derivative, which has no closed form.
_FITTED, _STEP = (math.log(0.5), math.log(8)), 1e-6


class Matern(ProductKernel):
    """A product over the inputs of Matérn factors, in ``r = sqrt(2 nu) |h| / lengthscale``.

    A factor is ``2^(1 - nu) r^nu K_nu(r) / Gamma(nu)``. The output has ``k`` derivatives if ``nu``
    is above ``k``. SciPy supplies the Bessel function, so this kernel is slower than the others.

    Args:
        nu: A number, which is held; or ``"fit"``, for the likeliest from 1/2 to 8.
    """

    def __init__(self, setting: Setting, nu: float | str = 2.5) -> None:
        self._held = 0.0 if nu == "fit" else positive_number("nu", nu)
        if self._held > _MAX_SMOOTHNESS:
            raise InputError(f'nu is over {_MAX_SMOOTHNESS}. Use its limit, the kernel "gaussian".')
        log_nu = (
            [] if self._held else [ParameterGroup(setting.X.new_tensor([math.log(2.5)]), *_FITTED)]
        )
        super().__init__(setting, *log_nu)
        self.is_differentiable = self._held > 1

    def smoothness(self, theta: Tensor) -> float | None:
        """As given or fitted. It is None if each member of a batch has its own."""
        return self._held or (theta[self.dim].exp().item() if theta.dim() == 1 else None)

    def correlation(self, r: Tensor, theta: Tensor) -> Tensor:
        return self._factors(r, theta)[0].sum(-3).exp()

    def log_gradient(self, r: Tensor, theta: Tensor) -> Tensor:
        logs, ratio = self._factors(r, theta)
        if self._held:
            return r.square() * ratio
        moved = theta.clone()
        moved[..., self.dim] += _STEP
        moved_logs, _ = self._factors(r * math.exp(_STEP / 2), moved)  # r goes as the root of nu.
        by_nu = (moved_logs - logs).sum(-3, keepdim=True) / _STEP
        return torch.cat([r.square() * ratio, by_nu], dim=-3)

    def relative_slopes(self, r: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        ratio = _bessel(r, self._held)[1]
        return -ratio, 1 - (2 * self._held - 1) * ratio

    def rates(self, theta: Tensor) -> Tensor:
        nu = self._held or theta[..., self.dim, None, None, None].exp()
        return (2 * nu) ** 0.5 * super().rates(theta)

    def _factors(self, r: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        """`_Bessel` at these scaled gaps. Each member of a batch may have its own order."""
        if nu := self.smoothness(theta):
            return _bessel(r, nu)
        orders = theta[..., self.dim].exp().expand(r.shape[:-3]).flatten().tolist()
        logs, ratios = zip(*map(_bessel, r.flatten(0, -4), orders), strict=True)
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
