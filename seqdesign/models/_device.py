"""Keep work on the device of its data."""

import copy
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

# An array or a tensor. What comes back is of the same kind.
Values = Any

CPU = torch.device("cpu")


class HoldsTensors:
    """A plain object that can be copied to another device or dtype, with all that it holds."""

    def moved(self, move: Callable[[Tensor], Tensor]) -> Self:
        """A copy in which ``move`` has been applied to every tensor."""
        other = copy.copy(self)
        vars(other).update(moved(vars(self), move))
        return other


def moved(value: Any, move: Callable[[Tensor], Values]) -> Any:
    """A copy of ``value`` in which ``move`` has been applied to every tensor."""
    match value:
        case Tensor():
            return move(value)
        case HoldsTensors():
            return value.moved(move)
        case torch.nn.Module():
            return copy.deepcopy(value)._apply(move)
        case dict():
            return {key: moved(part, move) for key, part in value.items()}
        case tuple() | list():
            return getattr(value, "_make", type(value))(moved(part, move) for part in value)
    return value


def default_device(device: torch.device = CPU) -> AbstractContextManager:
    """For what takes no device, such as a GPyTorch module or a plugin's constants.

    A default slows every operation, so it is set only if needed.
    """
    return nullcontext() if torch.empty(0).device == device else device


def library_of(values: Values) -> Any:
    """NumPy or torch."""
    return torch if isinstance(values, Tensor) else np


def may_skip(is_done: Tensor) -> bool:
    """Whether every member is done. A batch on a device works on, which is quicker than asking."""
    return (is_done.device.type == "cpu" or is_done.numel() == 1) and bool(is_done.all())


def tensor_like(like: Tensor, values: Any) -> Tensor:
    """``values`` in the type and on the device of ``like``, copied only if they must be."""
    return torch.as_tensor(values, dtype=like.dtype, device=like.device)


def identity(like: Tensor, size: int) -> Tensor:
    """An identity matrix in the type and on the device of ``like``."""
    return torch.eye(size, dtype=like.dtype, device=like.device)
