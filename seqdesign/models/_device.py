"""Put what takes no device, such as a GPyTorch module or a plugin's constants, in its place."""

from contextlib import AbstractContextManager, nullcontext

import torch

CPU = torch.device("cpu")


def default_device(device: torch.device = CPU) -> AbstractContextManager:
    """Make it the default. That slows every operation, so it is done only if needed."""
    return nullcontext() if torch.empty(0).device == device else device
