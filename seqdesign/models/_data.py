"""The checks on a model's training data."""

import torch
from torch import Tensor

from seqdesign._errors import InputError


def training_data(train_X: Tensor, train_Y: Tensor, batch: bool = False) -> tuple[Tensor, Tensor]:
    """Check the data, and return ``n x d`` inputs and ``n`` outputs of one floating type.

    If ``batch``, they may have leading dimensions, and those broadcast.
    """
    X, Y = (v if isinstance(v, Tensor) else torch.as_tensor(v) for v in (train_X, train_Y))
    y = Y.squeeze(-1) if Y.shape[-2:] == (*X.shape[-2:-1], 1) else Y
    try:
        shape = torch.broadcast_shapes(X.shape[:-2], y.shape[:-1])
    except RuntimeError:
        shape = None
    is_shaped = X.dim() >= 2 and X.numel() and y.shape[-1:] == X.shape[-2:-1] and shape is not None
    if not is_shaped or (shape and not (batch and (y is not Y or y.shape == X.shape[:-1]))):
        more = "... x " * batch
        raise InputError(
            f"train_X must be {more}n x d and train_Y {more}n x 1, with at least one row; "
            f"they are {tuple(X.shape)} and {tuple(Y.shape)}."
        )
    if X.device.type == "mps":
        raise InputError(
            "Apple's MPS has no float64, which a fit needs. Move the data to the CPU, with .cpu()."
        )
    X = X if X.is_floating_point() else X.double()
    for name, values in (("train_X", X), ("train_Y", Y)):
        if not values.isfinite().all():
            raise InputError(f"{name} holds NaN or infinity. Leave failed runs out.")
    return X.detach().expand(*shape or (), -1, -1), y.detach().to(X).expand(*shape or (), -1)


def known_variances(train_Yvar: Tensor, y: Tensor) -> Tensor:
    """Check the variances of the outputs ``y``, and return them in the same shape."""
    variance = torch.as_tensor(train_Yvar, dtype=y.dtype, device=y.device).detach()
    if variance.numel() != y.numel() or not (variance.isfinite() & (variance >= 0)).all():
        raise InputError("train_Yvar must hold one finite variance, zero or more, for each row.")
    return variance.reshape(y.shape)
