"""A function of arrays, as a function of tensors that autograd can differentiate once."""

from collections.abc import Callable

import numpy as np
from torch import Tensor

from seqdesign.models._device import Values

_STEP, _SHORT_STEP = 1e-4, 1e-5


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


def differenced(function: Callable[[np.ndarray], np.ndarray], X: Tensor) -> Tensor:
    """A function from ``m x d`` points to ``m x k`` values, at ``... x d`` points.

    Its gradient is by finite differences, towards the middle of the unit cube.
    """
    points = as_array(X).reshape(-1, dim := X.shape[-1])
    if not X.requires_grad:
        return X.new_tensor(found := function(points)).view(*X.shape[:-1], found.shape[-1])
    steps = np.where(points < 0.5, _SHORT_STEP, -_SHORT_STEP)
    moved = points[:, None] + np.eye(dim + 1, dim, -1) * steps[:, None]
    found = function(moved.reshape(-1, dim)).reshape(len(points), dim + 1, -1)
    slopes = X.new_tensor((found[:, 1:] - found[:, :1]) / steps[..., None])
    change = (X - X.detach()).reshape(-1, 1, dim) @ slopes
    return (X.new_tensor(found[:, :1]) + change).view(*X.shape[:-1], -1)


def as_array(values: Values) -> np.ndarray:
    """A tensor's values in float64, on the host. An array is returned as it is."""
    return values.detach().double().cpu().numpy() if isinstance(values, Tensor) else values
