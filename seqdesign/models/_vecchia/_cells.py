"""The noise of very many points, fitted to their scatter summed over a few cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seqdesign.models._kernels._frame import Frame
from seqdesign.models._likelihoods import Likelihood
from seqdesign.models._likelihoods._noise_surface import NoiseSurface, Scatter
from seqdesign.models._portable import Plain
from seqdesign.models._posterior import Posterior
from seqdesign.models._process import Parameters
from seqdesign.models._vecchia._local import nearest, tree_of

_CELLS = 200
# No cell's variance is taken to be below this share of the whole's, though all its runs tie.
_LEAST_SHARE = 1e-4
# The variance is not even within a cell, so however many runs one has, it counts as this many.
_MOST_DOF = 100.0
_DIGITS = 6


def fit_noise(scatter: Scatter, kind: str, least: float) -> dict[str, Any]:
    """The plain values of a noise surface for ``scatter``, whose points are in a random order."""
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
    surface = NoiseSurface.constant(cells.X, cells.pooled).fitted(cells, 1, kind)
    if not surface.varies:
        return {"level": level}
    rows = [[float(f"{v:.{_DIGITS}g}") for v in row] for row in torch.column_stack(cells).tolist()]
    return surface.parameters | {"cells": rows}


def noise_surface(values: Parameters, like: Tensor) -> NoiseSurface:
    """The surface that `fit_noise` described."""
    table = like.new_tensor(values.get("cells", [[0.0] * 3]))
    surface = NoiseSurface.constant(table[:, :-2], like.new_tensor(values.get("level", 1.0)))
    if "cells" not in values:
        return surface
    return surface.restored(values).given(Scatter(table[:, :-2], table[:, -2], table[:, -1]))


@dataclass(frozen=True, eq=False, kw_only=True)
class CellLikelihood(Likelihood):
    """Normal noise whose variance is a ``surface`` in the coordinates of a ``frame``."""

    surface: NoiseSurface
    frame: Frame

    def dispersion(self, X: Tensor, posterior: Posterior) -> Tensor:
        return self.surface.expected(self.frame(X.reshape(-1, X.shape[-1]))).view(X.shape[:-1])

    def portable(self, posterior: Posterior) -> Plain:
        return self.surface.portable(0.0)
