"""A user's own GPyTorch kernel, as a function of a parameter vector."""

from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor
from torch.func import functional_call

from seqdesign._errors import InputError
from seqdesign.models._kernels._correlation import (
    LENGTH_BOUNDS,
    Correlation,
    ParameterGroup,
    Setting,
)

# How far a parameter without bounds may move from where the user put it.
_REACH = 12.0
_REFERENCE_POINTS = 8


class Foreign(Correlation):
    """``kernel`` over its mean value at a few runs, since the model has a variance of its own.

    ``theta`` holds the parameters that require a gradient: the log of one that is only bounded
    below, and otherwise the raw value.
    """

    def __init__(self, kernel: Kernel, setting: Setting) -> None:
        super().__init__(setting)
        if kernel.batch_shape:
            raise InputError("Give a kernel without a batch shape. The model adds its own.")
        if setting.lengthscale is not None or setting.warp:
            raise InputError("lengthscale and warp are for seqdesign's kernels. Set up your own.")
        X = setting.X
        self.holder = _Holder(kernel).to(X)
        self.reference = X.reshape(-1, self.dim)[:_REFERENCE_POINTS]
        self._lay_out(
            ParameterGroup(X.new_zeros(0)), *(self._group(*each) for each in self._fitted())
        )
        try:
            self.between(self.reference, self.reference, self.layout.start)
        except (RuntimeError, IndexError) as error:
            raise InputError(f"The kernel fails on {self.dim} inputs: {error}") from error

    def lengths(self, theta: Tensor) -> Tensor:
        inner = next((m for m in self.holder.modules() if getattr(m, "has_lengthscale", 0)), None)
        if inner is None:
            raise InputError("This kernel has no length scale.")
        return self._each(lambda _: cast(Tensor, inner.lengthscale), theta).detach().squeeze(-2)

    def between(self, x1: Tensor, x2: Tensor, theta: Tensor) -> Tensor:
        def matrix(kernel: Kernel, a: Tensor, b: Tensor) -> Tensor:
            return kernel(a, b).to_dense() / kernel(self.reference, diag=True).mean()

        return self._each(matrix, theta, x1, x2)

    def at_itself(self, X: Tensor, theta: Tensor) -> Tensor:
        def diagonal(kernel: Kernel, points: Tensor) -> Tensor:
            values = kernel(points, diag=True) / kernel(self.reference, diag=True).mean()
            return values.unsqueeze(-1)

        return self._each(diagonal, theta, X).squeeze(-1)

    def log_prior(self, theta: Tensor) -> Tensor:
        def total(kernel: Kernel) -> Tensor:
            terms = [p.log_prob(value(m)).sum() for _, m, p, value, _ in kernel.named_priors()]
            return sum(terms, theta.new_zeros(())).view(1, 1)

        return self._each(total, theta)[..., 0, 0]

    def _group(self, name: str, raw: Tensor, rule: Any) -> ParameterGroup:
        """One of the kernel's parameters, with its constraint ``rule``, as entries of ``theta``."""
        start, log_span = _to_free(raw.detach(), rule).reshape(-1), self.span.log()
        if name.endswith("raw_lengthscale") and _is_logged(rule):
            origin = log_span if len(start) == self.dim else log_span.mean(-1, keepdim=True)
            return ParameterGroup(start, *LENGTH_BOUNDS, is_length=True, origin=origin)
        if rule is not None and not rule.enforced and not _is_logged(rule):
            return ParameterGroup(
                start, float(rule.lower_bound.max()), float(rule.upper_bound.min())
            )
        return ParameterGroup(start, -_REACH, _REACH, origin=start)

    def _each(self, function: Callable[..., Tensor], theta: Tensor, *points: Tensor) -> Tensor:
        """A matrix-valued ``function`` of the kernel and points, for each vector of ``theta``."""
        if theta.dim() == 1:
            return functional_call(self.holder, self._raw(theta), (function, *points))
        batch = np.broadcast_shapes(theta.shape[:-1], *(X.shape[:-2] for X in points))
        rows = theta.expand(*batch, -1).flatten(0, -2)
        flat = [X.expand(*batch, -1, -1).flatten(0, -3) for X in points]
        results = [self._each(function, *member) for member in zip(rows, *flat, strict=True)]
        return torch.stack(results).unflatten(0, batch)

    def _raw(self, theta: Tensor) -> dict[str, Tensor]:
        fitted = list(self._fitted())
        parts = theta.split([raw.numel() for _, raw, _ in fitted]) if fitted else []
        return {
            name: _to_raw(part.view_as(raw), rule)
            for (name, raw, rule), part in zip(fitted, parts, strict=True)
        }

    def _fitted(self) -> Iterator[tuple[str, Tensor, Any]]:
        for name, raw, rule in self.holder.kernel.named_parameters_and_constraints():
            if raw.requires_grad:
                yield f"kernel.{name}", raw, rule


class _Holder(torch.nn.Module):
    """Lets `functional_call` run any function of the kernel, and not only its ``forward``."""

    def __init__(self, kernel: Kernel) -> None:
        super().__init__()
        self.kernel = kernel

    def forward(self, function: Callable[..., Tensor], *points: Tensor) -> Tensor:
        return function(self.kernel, *points)


def _is_logged(rule: Any) -> bool:
    if rule is None:
        return False
    return bool(rule.lower_bound.isfinite().all() and rule.upper_bound.isinf().all())


def _to_free(raw: Tensor, rule: Any) -> Tensor:
    return (rule.transform(raw) - rule.lower_bound).log() if _is_logged(rule) else raw


def _to_raw(free: Tensor, rule: Any) -> Tensor:
    return rule.inverse_transform(rule.lower_bound + free.exp()) if _is_logged(rule) else free
