"""Keep work on the device of its data."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor

# An array or a tensor. What comes back is of the same kind.
Values = Any

CPU = torch.device("cpu")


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
