"""A kernel on the pairs of runs below the diagonal, a cache-sized block at a time."""

import torch
from torch import Tensor

from seqdesign.models._factor import BLOCK
from seqdesign.models._kernels import ProductKernel


class Pairs:
    """The correlations among ``n x d`` points, and their gradient, as functions of ``theta``."""

    def __init__(self, kernel: ProductKernel, X: Tensor) -> None:
        self._kernel, self._X = kernel, X
        below, beside = torch.tril_indices(len(X), len(X), -1, device=X.device)
        self.index = below * len(X) + beside  # Into the flattened matrix.
        self._size = BLOCK // X.shape[-1]
        self._ends = list(zip(below.split(self._size), beside.split(self._size), strict=True))
        self._differences = self._subtract(X.T.contiguous()) if kernel.warp is None else []

    def correlations(self, theta: Tensor) -> Tensor:
        """One for each pair."""
        if self._kernel.warp is not None:
            self._differences = self._subtract(self._kernel.place(self._X, theta))
        return torch.cat([self._kernel.correlation(h.abs(), theta)[0] for h in self._differences])

    def gradient(self, theta: Tensor, weights: Tensor) -> Tensor:
        """The gradient of the weighted sum of log correlations. It follows `correlations`."""
        warp, dim = self._kernel.warp, self._X.shape[-1]
        gradient = torch.zeros_like(theta)
        by_pair = []
        for h, weight in zip(self._differences, weights.split(self._size), strict=True):
            slopes = self._kernel.log_gradient(h.abs(), theta)[:, 0]
            gradient[: len(slopes)] += slopes @ weight
            if warp is not None:  # Widening a gap is the same as shortening the length scale.
                by_pair.append((slopes[:dim] / h[:, 0]).nan_to_num_(0, 0, 0).mul_(weight))
        if warp is not None:
            moves = self._subtract(warp.derivative(self._X, theta[-dim:]).T.contiguous())
            for slopes, move in zip(by_pair, moves, strict=True):
                gradient[-dim:] -= slopes.mul_(move[:, 0]).sum(-1)
        return gradient

    def _subtract(self, columns: Tensor) -> list[Tensor]:
        """For each block, the ``d x 1 x pairs`` differences of ``d x n`` values."""

        def at(rows: Tensor) -> Tensor:
            return columns.gather(1, rows.expand(len(columns), -1))

        return [at(i).sub_(at(j)).unsqueeze(1) for i, j in self._ends]
