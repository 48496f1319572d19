"""Observed derivatives, and their correlations (Morris, Mitchell and Ylvisaker, 1993).

Each is a combination of the partial derivatives at its point. So gradients, parts of gradients
and directional derivatives all follow from the correlations of the partials.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from seqdesign._errors import InputError
from seqdesign._limits import MAX_DENSE_POINTS, within_limit
from seqdesign.models._device import HoldsTensors, identity, tensor_like
from seqdesign.models._kernels import ProductKernel
from seqdesign.models._kernels._correlation import frame


class Derivatives(NamedTuple):
    """Directional derivatives: row by row, ``value = direction @ gradient(X)``.

    Attributes:
        X: ``m x d`` points, which may repeat and need not be among the runs.
        direction: ``m x d`` vectors of any length but zero.
        value: ``m`` numbers.
    """

    X: Tensor
    direction: Tensor
    value: Tensor


@dataclass(frozen=True)
class Slopes(HoldsTensors):
    """``k`` derivatives at ``m x d`` distinct ``sites``.

    Attributes:
        site: For each derivative, the row of its site.
        mix: ``(d m) x k``: each derivative's weights on the partials.
    """

    sites: Tensor
    site: Tensor
    mix: Tensor
    values: Tensor

    def __len__(self) -> int:
        return len(self.values)

    def with_values(self, kernel: ProductKernel, theta: Tensor, X: Tensor) -> Tensor:
        """``... x q x k``: the correlations of the output at ``X`` with the derivatives."""
        correlation, first, _ = kernel.with_slopes(X, self.sites, theta)
        partials = (first * correlation.unsqueeze(-3)).transpose(-3, -2).flatten(-2)
        return -partials @ self.warped_mix(kernel, theta)

    def among(self, kernel: ProductKernel, theta: Tensor) -> Tensor:
        """``... x k x k``: their correlations with each other."""
        correlation, first, second = kernel.with_slopes(self.sites, self.sites, theta)
        weighted = first * correlation.unsqueeze(-3)
        partials = weighted.unsqueeze(-2) * first.transpose(-3, -2).unsqueeze(-4)
        partials.diagonal(dim1=-4, dim2=-2).add_(second.movedim(-3, -1) * correlation[..., None])
        mix = self.warped_mix(kernel, theta)
        return -mix.mT @ partials.flatten(-2).flatten(-3, -2) @ mix

    def of(self, function: Callable[[Tensor], Tensor]) -> Tensor:
        """``k x p``: the same derivatives of a ``function`` from points to ``p`` numbers each."""
        with torch.enable_grad():
            sites = self.sites.clone().requires_grad_()
            totals = (function(sites) + 0 * sites[:, :1]).sum(0)
            partials = [torch.autograd.grad(t, sites, retain_graph=True)[0].T for t in totals]
        return (torch.stack(partials).flatten(1) @ self.mix).T

    def warped_mix(self, kernel: ProductKernel, theta: Tensor) -> Tensor:
        """`mix` for the partials in the kernel's warped inputs."""
        if not kernel.is_warped:
            return self.mix
        stretching = (kernel.bends(theta) * kernel.positions(self.sites).clamp(-0.5, 0.5)).exp()
        return stretching.flatten(-2)[..., None] * self.mix


def as_slopes(X: Tensor, gradients: Any, derivatives: Any) -> Slopes | None:
    """Check and join ``n x d`` gradients at ``X`` and `Derivatives`. NaN marks a missing one."""
    parts = [] if gradients is None else [_from_gradients(X, gradients)]
    parts += [] if derivatives is None else [_checked(X, derivatives)]
    if not parts:
        return None
    points, direction, value = (torch.cat(part) for part in zip(*parts, strict=True))
    if value.isinf().any():
        raise InputError("A derivative is infinite. Mark it as missing, with NaN.")
    seen = ~value.isnan()
    if not seen.any():
        return None
    within_limit("The model", int(seen.sum()), MAX_DENSE_POINTS, "derivatives")
    # Over a step of a typical length scale, a derivative is about as large as an output.
    length = (direction[seen] / (0.3 * frame(X)[1])).norm(dim=-1)
    sites, site = points[seen].unique(dim=0, return_inverse=True)
    mix = X.new_zeros(X.shape[-1], len(sites), len(site))
    mix[:, site, torch.arange(len(site), device=X.device)] = direction[seen].T / length
    return Slopes(sites, site, mix.flatten(0, 1), value[seen] / length)


def _from_gradients(X: Tensor, gradients: Any) -> Derivatives:
    gradients = _like(X, gradients, "train_gradients")
    if gradients.shape != X.shape:
        raise InputError(
            f"train_gradients is {tuple(gradients.shape)}, and must be {tuple(X.shape)} like "
            "train_X: one partial derivative for each run and input, and NaN where there is none."
        )
    n, dim = X.shape
    axes = identity(X, dim).repeat(n, 1)
    return Derivatives(X.repeat_interleave(dim, dim=0), axes, gradients.reshape(-1))


def _checked(X: Tensor, derivatives: Any) -> Derivatives:
    if not isinstance(derivatives, tuple | list) or len(derivatives) != 3:
        raise InputError("train_derivatives must be (X, direction, value).")
    points, direction, value = (_like(X, part, "train_derivatives") for part in derivatives)
    count, dim = value.numel(), X.shape[-1]
    if not points.shape == direction.shape == (count, dim) or value.shape[:1] != (count,):
        raise InputError(
            f"train_derivatives must hold m x {dim} points, m x {dim} directions and m values; "
            f"they are {tuple(points.shape)}, {tuple(direction.shape)} and {tuple(value.shape)}."
        )
    if not (points.isfinite().all() and direction.isfinite().all() and direction.any(-1).all()):
        raise InputError("In train_derivatives, points must be finite, and directions not zero.")
    return Derivatives(points, direction, value.reshape(-1))


def _like(X: Tensor, given: Any, name: str) -> Tensor:
    if X.dim() > 2:
        raise InputError("Derivatives are for one experiment at a time. Leave the batch out.")
    try:
        return tensor_like(X, given).detach()
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers, in rows of equal length: {error}") from error
