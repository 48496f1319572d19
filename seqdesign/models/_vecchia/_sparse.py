"""A smooth surface fitted to all the runs at once.

A hundred neighbours average too little of strong noise away. So a noisy model takes this surface
first, and leaves only the detail to them. It is a sparse process (Snelson and Ghahramani,
2006).
"""

import copy

import torch
from scipy.linalg.lapack import dpstrf
from torch import Tensor
from torch.linalg import solve_triangular

from seqdesign.models._cholesky import stable_cholesky
from seqdesign.models._device import HoldsTensors, identity
from seqdesign.models._kernels import FAMILIES, squared_distances
from seqdesign.models._vecchia._radial import RadialProcess

_MOST_KNOTS, _CANDIDATES = 512, 2048
# With fewer runs than this to a knot, the surface would take up much of their noise.
_RUNS_PER_KNOT = 8
_BLOCK = 512


class SparseSurface(HoldsTensors):
    """A process of mean zero at some knots, given ``y`` at ``points`` in a random order.

    Attributes:
        fitted: Its mean at the runs.
        usual_unexplained: The share of the variance that the knots leave at nearly every run.
        precision_root: The Cholesky factor of the posterior precision of the whitened knots.
    """

    def __init__(self, process: RadialProcess, points: Tensor, y: Tensor, noise: Tensor) -> None:
        self.process = process
        some = process.scaled(points[:_CANDIDATES])
        among = FAMILIES[process.kernel].radial(squared_distances(some, some))
        # Each next knot is the run that the earlier ones explain least.
        _, order, rank, _ = dpstrf(among.cpu().numpy(), tol=1e-9, lower=True)
        count = max(min(rank, _MOST_KNOTS, len(y) // _RUNS_PER_KNOT), 1)
        rows = torch.as_tensor(order[:count] - 1, device=y.device).long()
        self.knots, self._whitener = some[rows], stable_cholesky(among[rows][:, rows])
        self._precision = identity(y, count)
        self._weighted = y.new_zeros(count, 1)
        self.usual_unexplained = (
            1 - self._features(points[-_CANDIDATES:]).square().sum(0)
        ).quantile(0.99)
        self._take_in(points, y, noise)
        self.fitted = torch.cat([self.mean(block) for block in points.split(_BLOCK)])

    def extended(self, points: Tensor, y: Tensor, noise: Tensor) -> "SparseSurface":
        """A copy that has also seen these runs. Its ``fitted`` stays as it was."""
        other = copy.copy(self)
        other._take_in(points, y, noise)
        return other

    def mean(self, points: Tensor) -> Tensor:
        """The posterior mean at ``m x d`` points."""
        return (self._correlations(points).T @ self.weights).squeeze(-1)

    def errors(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """``m x k`` loadings of the mean's error; and the variance that distance from runs adds."""
        features = self._features(points)
        loadings = solve_triangular(self.precision_root, features, upper=False).T
        beyond = (1 - features.square().sum(0) - self.usual_unexplained).clamp_min(0)
        return loadings * self.process.variance**0.5, beyond * self.process.variance

    def _take_in(self, points: Tensor, y: Tensor, noise: Tensor) -> None:
        self._precision, self._weighted = self._precision.clone(), self._weighted.clone()
        parts = (v.split(_BLOCK) for v in (points, y, noise / self.process.variance))
        for block, values, ratio in zip(*parts, strict=True):
            features = self._features(block)
            weighted = features / (ratio + (1 - features.square().sum(0)).clamp_min(1e-10))
            self._precision.addmm_(weighted, features.T)
            self._weighted.addmm_(weighted, values.unsqueeze(-1))
        self.precision_root = stable_cholesky(self._precision)
        coefficients = torch.cholesky_solve(self._weighted, self.precision_root)
        self.weights = solve_triangular(self._whitener.T, coefficients, upper=True)

    def _features(self, points: Tensor) -> Tensor:
        return solve_triangular(self._whitener, self._correlations(points), upper=False)

    def _correlations(self, points: Tensor) -> Tensor:
        squares = squared_distances(self.process.scaled(points), self.knots)
        return FAMILIES[self.process.kernel].radial(squares).T
