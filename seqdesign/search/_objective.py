"""A criterion in the form that is easiest to climb."""

from typing import Self

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from torch import Tensor

from seqdesign._errors import PluginError
from seqdesign.criteria import HasLogForm

FIRST_STEP = 0.02
_SMALLEST_GAIN = 0.01
_DIFFERENCE = 1e-4
# Up to this many inputs, one wider forward pass costs less than a backward one.
_MOST_DIFFERENCED = 8


class NotANumber(PluginError, ArithmeticError):
    """A criterion gave NaN. Before the first run that is refused, and later it is passed over."""


class Objective(AcquisitionFunction):
    """An increasing function of a criterion: its ``log_forward`` if it has one, else itself.

    The gradient comes from differences on so many ``sides`` of a point: one for a rough climb, or
    two. With none, it comes from autograd.
    """

    def __init__(self, criterion: AcquisitionFunction, sides: int = 0) -> None:
        super().__init__(criterion.model)
        self._sides = sides
        self._name = type(criterion).__name__
        self._score = (
            criterion.log_forward if isinstance(criterion, HasLogForm) else criterion.__call__
        )
        self._takes_log = False
        self._offset, self._scale = 0.0, 1.0
        self.is_differentiable = False
        self._first: tuple[Tensor, Tensor, Tensor] | None = None

    @property
    def tolerance(self) -> float:
        """A gain too small to climb for: 0.01 in a logarithm.

        Unless the climb is a rough one, it is also a small part of what a first step gains.
        """
        gain = _SMALLEST_GAIN * self._scale
        return gain if self._sides == 1 else min(gain, FIRST_STEP**2 / 40)

    def tuned(self, starts: Tensor, positive: bool) -> Self:
        """Prepare to climb from ``m x d`` starts, or ``m x q x d``.

        A criterion that is never negative is climbed in logs. SciPy's methods take the gradient
        as their first step, so the scale is set to make that a short one rather than a leap.
        """
        self._takes_log = positive
        X = starts.reshape(len(starts), -1, starts.shape[-1])
        values, gradient = self._differentiate(X)
        if gradient.isfinite().all() and gradient.any():
            self.is_differentiable = True
            self._offset = values.max().item()
            self._scale = FIRST_STEP / gradient.norm(dim=-1).mean().item()
            self._first = X, (values - self._offset) * self._scale, gradient * self._scale
        return self

    def has_gradient(self, points: Tensor) -> bool:
        """Whether autograd can follow the criterion from ``m x d`` points."""
        with torch.enable_grad():
            X = points.unsqueeze(-2).requires_grad_()
            if not (total := self(X).sum()).requires_grad:
                return False
            return torch.autograd.grad(total, X, allow_unused=True)[0] is not None

    def with_gradient(self, X: Tensor) -> Tensor:
        """At ``m x 1 x d`` points, each value and then its gradient. `tuned` has the starts'."""
        first, self._first = self._first, None
        is_known = first is not None and torch.equal(first[0], X)
        values, gradient = first[1:] if first and is_known else self._differentiate(X)
        return torch.cat([values.unsqueeze(-1), gradient[:, 0].nan_to_num(0, 0, 0)], dim=-1)

    def _differentiate(self, X: Tensor) -> tuple[Tensor, Tensor]:
        if self._sides and (dim := X.shape[-1]) <= _MOST_DIFFERENCED:
            inwards = torch.diag_embed(_DIFFERENCE * (1 - 2 * X[:, 0].round()))
            ends = [X + inwards, (X - inwards).clamp(0, 1)][: self._sides]
            with torch.no_grad():
                values = self(torch.cat([X, *ends], dim=-2).view(-1, 1, dim)).view(len(X), 1, -1)
            here, *there = values.split([1, *[dim] * self._sides], dim=-1)
            start, before = (ends[1], there[1]) if self._sides == 2 else (X, here)
            return here[:, 0, 0], (there[0] - before) / (ends[0] - start).sum(-2, keepdim=True)
        values, gradient = self.traced(X)
        return self.checked(values), gradient

    def traced(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The `raw` values, and their gradient by autograd."""
        with torch.enable_grad():
            values = self.raw(X := X.detach().requires_grad_())
            if not values.requires_grad:
                return values, torch.zeros_like(X)
            (gradient,) = torch.autograd.grad(values.sum(), X, materialize_grads=True)
        return values.detach(), gradient

    def forward(self, X: Tensor) -> Tensor:
        return self.checked(self.raw(X))

    def raw(self, X: Tensor) -> Tensor:
        """The values, not yet `checked`, which would make the host wait for a device."""
        values = self._score(X)
        if values.shape != X.shape[:-2]:
            raise PluginError(
                f"The criterion {self._name} gave shape {tuple(values.shape)} for X of shape "
                f"{tuple(X.shape)}. It must give one score for each of the {len(X)} points."
            )
        if self._takes_log:
            values = values.clamp_min(torch.finfo(values.dtype).tiny).log()
        return (values - self._offset) * self._scale

    def checked(self, values: Tensor) -> Tensor:
        """``values``, unless one is NaN."""
        if values.isnan().any():
            raise NotANumber(
                f"The criterion {self._name} returned NaN. Look in its forward for a division by "
                "a zero variance, or a root or logarithm of a negative number."
            )
        return values


def as_tensor(points: np.ndarray, device: torch.device) -> Tensor:
    """Points as a criterion takes them."""
    return torch.tensor(points, dtype=torch.float64, device=device)
