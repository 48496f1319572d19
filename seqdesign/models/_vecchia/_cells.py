"""The noise of very many points, fitted to their scatter summed over a few cells."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seqdesign.models._noise import NoiseField, NoiseModel, Scatter
from seqdesign.models._vecchia._local import nearest, tree_of

_CELLS = 200
# No cell's variance is taken to be below this share of the whole's, though all its runs tie.
_LEAST_SHARE = 1e-4
# The variance is not even within a cell, so however many runs one has, it counts as this many.
_MOST_DOF = 100.0
_DIGITS = 6


def fit_noise(scatter: Scatter, kind: str, least: float) -> dict[str, Any]:
    """The plain values of a field for ``scatter``, whose points are in a random order."""
    level = max(scatter.pooled.item(), least)
    if kind == "constant":
        return {"level": level}
    points = scatter.X.cpu().numpy()
    closest = nearest(tree_of(points[:_CELLS]), points, 1)[:, 0]
    cell = torch.as_tensor(np.unique(closest, return_inverse=True)[1], device=scatter.X.device)
    parts = torch.column_stack([scatter.dof[:, None] * scatter.X, scatter.deviance, scatter.dof])
    sums = parts.new_zeros(int(cell.max()) + 1, parts.shape[1]).index_add_(0, cell, parts)
    means, dof = sums[:, :-1] / sums[:, -1:], sums[:, -1].clamp_max(_MOST_DOF)
    cells = Scatter(means[:, :-1], dof * means[:, -1].clamp_min(_LEAST_SHARE * level), dof)
    model = NoiseModel(cells.X)
    model.fit(cells, restarts=1, must_vary=kind == "varying")
    if not model.variance.any():
        return {"level": level}
    rows = torch.column_stack(cells).tolist()
    return {
        "level": level,
        "theta": model.kernel.theta.tolist(),
        "variance": model.variance.item(),
        "cells": [[float(f"{value:.{_DIGITS}g}") for value in row] for row in rows],
    }


def noise_field(values: Mapping[str, Any], like: Tensor) -> NoiseField:
    """The field that `fit_noise` described."""
    if "cells" not in values:
        return NoiseField(like.new_tensor(values["level"]))
    table = like.new_tensor(values["cells"])
    model = NoiseModel(table[:, :-2])
    model.kernel.set_theta(like.new_tensor(values["theta"]))
    model.variance.fill_(values["variance"])
    return model.field(Scatter(table[:, :-2], table[:, -2], table[:, -1]))
