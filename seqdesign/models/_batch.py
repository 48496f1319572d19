"""Points for a batch of models, arranged so that each model solves for all of its own at once."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from botorch.models.model import Model
from torch import Tensor


def by_member(X: Tensor, batch: tuple[int, ...]) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
    """From ``... x batch x q x d`` points, which broadcast, to ``batch x m x d``.

    The function returned takes results that start ``batch x m`` back to ``... x batch x q``.
    """
    if not batch:
        return X.reshape(-1, X.shape[-1]), lambda v: v.reshape(*X.shape[:-1], *v.shape[1:])
    shape, depth, q = np.broadcast_shapes(X.shape[:-2], batch), len(batch), X.shape[-2]
    stacked = X.expand(*shape, -1, -1).reshape(-1, *shape[-depth:], *X.shape[-2:])

    def restore(values: Tensor) -> Tensor:
        values = values.unflatten(depth, (-1, q)).movedim(depth, 0)
        return values.reshape(*shape, *values.shape[depth + 1 :])

    return stacked.movedim(0, depth).flatten(depth, depth + 1), restore


def per_point(values: Tensor) -> Tensor:
    """One value for each member of a batch, shaped to broadcast over its points."""
    return values.unsqueeze(-1) if values.dim() else values


def batch_of(model: Model) -> tuple[int, ...]:
    """The model's batch shape; empty if it does not say."""
    try:
        return model.batch_shape
    except (AttributeError, NotImplementedError):
        return ()


def moments_at(model: Model, X: Tensor, **options: Any) -> tuple[Tensor, Tensor]:
    """The means and variances at ``... x m x d`` points, each ``batch x m``."""
    points = X.expand(*np.broadcast_shapes(X.shape[:-2], batch_of(model)), -1, -1)
    posterior = model.posterior(points.movedim(-2, 0).unsqueeze(-2), **options)
    return posterior.mean[..., 0, 0].movedim(0, -1), posterior.variance[..., 0, 0].movedim(0, -1)


def without_column(X: Tensor, column: int) -> Tensor:
    """``... x d`` points without one of their inputs."""
    return torch.cat([X[..., :column], X[..., column + 1 :]], dim=-1)


def with_ones(X: Tensor, column: int) -> Tensor:
    """``... x d`` points with one more input, which is one, in this column."""
    return torch.cat([X[..., :column], torch.ones_like(X[..., :1]), X[..., column:]], dim=-1)
