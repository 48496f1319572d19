"""What criteria and models are both checked for, as functions from points to values."""

import copy
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seqdesign._errors import PluginError
from seqdesign.study import seeded_torch

Scorer = Callable[[Tensor], Tensor]

_STEPS = (1e-5, 3e-4, 3e-3)
"""A short step suits a sharp function, and a long one a function that is near its rounding."""


class CheckError(PluginError, AssertionError):
    """A plugin does not keep its contract."""


class _Unmet(Exception):
    pass


def require(condition: Any, fault: str) -> None:
    """Fail the enclosing `check` unless ``condition`` holds."""
    if not condition:
        raise _Unmet(fault)


@contextmanager
def check(label: str, name: str, cure: str) -> Iterator[None]:
    """Turn whatever goes wrong inside into a `CheckError` that names the check and the cure."""
    try:
        with warnings.catch_warnings(), seeded_torch(np.random.default_rng(0)):
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        fault = error if isinstance(error, _Unmet) else f"{type(error).__name__}: {error}"
        raise CheckError(
            f'The {label} fails the check "{name}". {fault}\nTo mend: {cure}'
        ) from error


def check_scorer(
    label: str, build: Callable[[torch.dtype], Scorer], X: Tensor, train_X: Tensor, smooth: bool
) -> None:
    """Check a function from ``batch x 1 x d`` points to ``batch`` values, at six points ``X``."""
    with check(label, "construction", "See that it can be built from the arguments it names."):
        f = build(torch.float64)
    cure = "Give one value a point: drop the q and output dimensions by index, not by squeeze()."
    with check(label, "shapes", cure):
        for points in (X, X[:1]):
            shape = f(points).shape
            require(shape == points.shape[:1], f"X of {tuple(points.shape)} gave {tuple(shape)}.")
        values = f(X).detach()
    with check(label, "finite values", "Keep variances above zero before a root, log or division."):
        require(values.isfinite().all(), "It is not finite at points that have not been run.")
        require(f(train_X.unsqueeze(-2)).isfinite().all(), "It is not finite at the runs.")
    cure = "Draw any random numbers once, in the constructor, and keep no other state."
    with check(label, "repeatability", cure):
        f(X)
        require(_close(f(X), values) and _close(f(X), values), "Two calls gave different values.")
    cure = "Count dimensions from the end (dim=-1), and never reduce over the batch dimensions."
    with check(label, "batch dimensions", cure):
        nested = f(X.view(2, 3, 1, -1))
        require(nested.shape == (2, 3), f"X of (2, 3, 1, d) gave {tuple(nested.shape)}.")
        singly = torch.cat([f(x[None]) for x in X])
        require(_close(nested.reshape(-1), values), "Nesting the batch changed the values.")
        require(_close(singly, values), "A point's value depends on the others in its batch.")
    cure = "Make new tensors from those given: X.new_tensor(...), torch.zeros_like(X), .to(X)."
    with check(label, "dtype and device", cure):
        require(values.dtype == X.dtype, f"Given float64, it gave {values.dtype}.")
        single = build(torch.float32)(X.float())
        require(single.dtype == torch.float32, f"Given float32, it gave {single.dtype}.")
        with torch.device("meta"):  # A tensor made without a device lands there, and clashes.
            moved = f(X)
        require(moved.device == X.device and _close(moved, values), "It left the device of X.")
    if smooth:
        cure = (
            "Compute from X with torch alone: no detach(), item(), NumPy or no_grad(). "
            "If it has no gradient by nature, pass gradients=False."
        )
        with check(label, "gradients", cure):
            _check_gradient(f, X)


def in_dtype(value: Any, dtype: torch.dtype) -> Any:
    """A copy of a criterion's argument, with its tensors and models in ``dtype``."""
    if isinstance(value, tuple | list):
        return [in_dtype(item, dtype) for item in value]
    return copy.deepcopy(value).to(dtype) if isinstance(value, Tensor | torch.nn.Module) else value


def _check_gradient(f: Scorer, X: Tensor) -> None:
    leaf = X.clone().requires_grad_()
    values = f(leaf)
    require(values.requires_grad, "Its value has no gradient in X.")
    (gradient,) = torch.autograd.grad(values.sum(), leaf)
    require(gradient.isfinite().all(), "Its gradient is not finite.")
    with torch.no_grad():
        numeric = torch.stack([_differences(f, X, step) for step in _STEPS])
    error = (gradient[:, 0] - numeric).norm(dim=-1)
    allowed = 0.01 * numeric.norm(dim=-1) + 1e-4 * values.detach().abs() + 1e-12
    # One point may sit on a kink.
    wrong = (error > allowed).all(dim=0)
    require(wrong.sum() <= 1, "Its gradient disagrees with finite differences.")


def _differences(f: Scorer, X: Tensor, step: float) -> Tensor:
    moves = step * torch.eye(X.shape[-1], dtype=X.dtype)
    return torch.stack([(f(X + h) - f(X - h)) / (2 * step) for h in moves], dim=-1)


def _close(a: Tensor, b: Tensor) -> bool:
    return torch.allclose(a, b, rtol=1e-5, atol=1e-7 * b.abs().max().item())
