"""A function of arrays, as a function of tensors that autograd can differentiate once."""

from collections.abc import Callable

import numpy as np
from torch import Tensor

from seqdesign.models._device import Values

_STEP = 1e-4


def on_tensors(function: Callable[..., np.ndarray], *arguments: Tensor) -> Tensor:
    """``function``, element by element. Its gradient is by finite differences."""
    if any(argument.requires_grad for argument in arguments):
        return linearised(function, *arguments)[0]
    return arguments[0].new_tensor(function(*map(as_array, arguments)))


def linearised(
    function: Callable[..., np.ndarray], *arguments: Tensor
) -> tuple[Tensor, list[Tensor]]:
    """`on_tensors`, and the derivative in each argument. Those are held constant."""
    arrays, like = list(map(as_array, arguments)), arguments[0]
    centre = function(*arrays)
    value, slopes = like.new_tensor(centre), []
    for k, argument in enumerate(arguments):
        moved = function(*arrays[:k], arrays[k] + _STEP, *arrays[k + 1 :])
        slopes.append(like.new_tensor((moved - centre) / _STEP))
        value = value + slopes[k] * (argument - argument.detach())
    return value, slopes


def as_array(values: Values) -> np.ndarray:
    """A tensor's values in float64, on the host. An array is returned as it is."""
    return values.detach().double().cpu().numpy() if isinstance(values, Tensor) else values
