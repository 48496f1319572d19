"""Kriging from each point's nearest runs."""

import copy
from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor
from torch.linalg import solve_triangular

from seqdesign.models._cholesky import smallest_nugget, stable_cholesky
from seqdesign.models._device import HoldsTensors
from seqdesign.models._kernels import FAMILIES, squared_distances
from seqdesign.models._linearised import as_array
from seqdesign.models._posterior import in_blocks
from seqdesign.models._vecchia._radial import RadialProcess

# The entries of the matrices that are worked on at a time, to stay in a processor's cache.
_ENTRIES, _ON_A_DEVICE = 2**17, 2**24
# Outside predictions, a neighbour may be this share farther than the true one, which halves the
# search in many inputs.
_SLACK = 0.5
_FEW_NEIGHBOURS = 20


def blocks_of(size: int, device: torch.device) -> int:
    """How many matrices of this size to work on at a time."""
    return max((_ENTRIES if device.type == "cpu" else _ON_A_DEVICE) // size**2, 1)


def tree_of(points: np.ndarray) -> KDTree:
    """A k-d tree that is quick to build."""
    return KDTree(points, leafsize=48, compact_nodes=False, balanced_tree=False)


def nearest(tree: KDTree, points: np.ndarray, count: int, slack: float = _SLACK) -> np.ndarray:
    """``m x count`` rows of the tree's points, the nearest first."""
    return tree.query(points, range(1, count + 1), eps=slack)[1]


class Near(NamedTuple):
    """What the nearest runs say of ``m`` points.

    Attributes:
        share: The part of the process's variance that they leave.
        misfit: How much they vary, as a multiple of what the process expects.
        weight: The sum of their weights in the mean.
        reach: Their mean squared distance, by those weights. Errors are alike within about that.
    """

    mean: Tensor
    share: Tensor
    misfit: Tensor
    weight: Tensor
    reach: Tensor


class LocalKriging(HoldsTensors):
    """A process of mean zero, given ``y`` at ``points``, with ``noise`` variances.

    Attributes:
        in_lengths: The points in length scales.
        diagonal: For each run, its correlation with itself plus its relative noise.
    """

    slack = 0.0  # An exported model must find the same neighbours.

    def __init__(
        self, process: RadialProcess, points: Tensor, y: Tensor, noise: Tensor, neighbours: int
    ) -> None:
        self.process, self.points, self.y, self.noise = process, points, y, noise
        self.neighbours, self.in_lengths = neighbours, process.scaled(points)
        self._tree = tree_of(as_array(self.in_lengths))
        floor = smallest_nugget(neighbours, torch.float64)
        self.diagonal = 1 + (noise / process.variance).clamp_min(floor)

    def extended(self, points: Tensor, y: Tensor, noise: Tensor) -> "LocalKriging":
        """A copy that has also seen these runs."""
        points, y, noise = map(torch.cat, [(self.points, points), (self.y, y), (self.noise, noise)])
        return LocalKriging(self.process, points, y, noise, self.neighbours)

    def coarse(self) -> "LocalKriging":
        """A faster copy, with few neighbours that are sought loosely."""
        other = copy.copy(self)
        other.neighbours, other.slack = min(self.neighbours, _FEW_NEIGHBOURS), _SLACK
        return other

    def at(self, points: Tensor) -> Near:
        """What the nearest runs say of ``m x d`` points."""
        scaled, count = self.process.scaled(points), min(self.neighbours, len(self.y))
        return self._given(scaled, nearest(self._tree, _on_host(scaled), count, self.slack))

    def without_themselves(self, runs: int, neighbours: int | None = None) -> Near:
        """What their nearest other runs say of the first so many ``runs``."""
        count = min(neighbours or self.neighbours, len(self.y) - 1)
        rows = nearest(self._tree, _on_host(self.in_lengths[:runs]), count + 1)
        order = np.argsort(rows == np.arange(len(rows))[:, None], axis=1, kind="stable")
        return self._given(self.in_lengths[:runs], np.take_along_axis(rows, order[:, :-1], axis=1))

    def _given(self, scaled: Tensor, neighbours: np.ndarray) -> Near:
        rows = torch.as_tensor(neighbours, device=scaled.device)
        size = blocks_of(max(rows.shape[1], 1), scaled.device)
        return Near(*in_blocks(self._solve, size, scaled, rows))

    def _solve(self, scaled: Tensor, rows: Tensor) -> Near:
        runs, correlation = self.in_lengths[rows], FAMILIES[self.process.kernel].radial
        about = runs - runs[:, :1]
        matrix = correlation(squared_distances(about, about))
        matrix.diagonal(0, 1, 2).copy_(self.diagonal[rows])
        root, squares = stable_cholesky(matrix), (runs - scaled.unsqueeze(1)).square().sum(-1)
        columns = torch.stack([correlation(squares), self.y[rows]], dim=-1)
        explained, white = solve_triangular(root, columns, upper=False).unbind(-1)
        weights = solve_triangular(root.mT, explained.unsqueeze(-1), upper=True).squeeze(-1)
        sizes = weights.square() + 1e-100
        return Near(
            (explained * white).sum(-1),
            (1 - explained.square().sum(-1)).clamp_min(torch.finfo(root.dtype).eps),
            white.square().mean(-1) / self.process.variance,
            weights.sum(-1),
            ((sizes * squares).sum(-1) / sizes.sum(-1)).clamp(1e-24, 1),
        )


def _on_host(points: Tensor) -> np.ndarray:
    """The points as a finite array. A search may stray to others, which a tree refuses."""
    return as_array(points.nan_to_num(0, 1e100, -1e100))
