"""What lets a criterion score a batch of models at once.

As in BoTorch, the last batch dimensions of ``X`` broadcast with the model's batch shape.
"""

from typing import Any

import torch
from botorch.models.model import Model
from torch import Tensor

from seqdesign._errors import InputError, finite_number
from seqdesign.models import batch_of


def require_one(model: Model, criterion: object) -> None:
    """Refuse a batch of models."""
    if batch_of(model):
        raise InputError(f"{type(criterion).__name__} takes one model at a time, not a batch.")


def for_each_model(name: str, value: Any) -> Any:
    """A finite number, or a tensor of them with the model's batch shape."""
    if not isinstance(value, Tensor) or not value.dim():
        return finite_number(name, value)
    if not value.isfinite().all():
        raise InputError(f"{name} must be finite, not {value!r}.")
    return value.item() if value.numel() == 1 else value.detach()


def along_last(value: Any) -> Any:
    """A result of `for_each_model`, to broadcast over one more dimension."""
    return value.unsqueeze(-1) if isinstance(value, Tensor) else value


def checked_levels(level: Any) -> list[Any]:
    """One level or several as a list, each ready to broadcast over a dimension of points."""
    levels = level if isinstance(level, list | tuple) else [level]
    if not levels:
        raise InputError("level is empty. Give a number, or several.")
    return [along_last(for_each_model("level", each)) for each in levels]


def above_levels(values: Tensor, levels: list[Any]) -> Tensor:
    """``... x k`` values less each of `checked_levels`, as ``... x levels x k``."""
    return torch.stack([values - level for level in levels], dim=-2)
