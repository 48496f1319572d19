"""A smooth boundary between two groups of runs: the zero set of a Gaussian process."""

import math
from collections.abc import Collection
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from torch import Tensor
from torch.nn.functional import pad

from seqdesign.models._cholesky import CholeskyPosterior, Projection
from seqdesign.models._kernels import Setting, make_kernel
from seqdesign.models._kernels._correlation import frame
from seqdesign.models._kernels._frame import ALIKE
from seqdesign.models._likelihoods import CensoredLikelihood, propagate
from seqdesign.models._linearised import as_array
from seqdesign.models._portable import Plain, portable_process
from seqdesign.models._posterior import Posterior, scaled
from seqdesign.models._predictor import OfPosterior
from seqdesign.models._process import Process
from seqdesign.models._sites import Sites
from seqdesign.models._trend import Trend

# The process is a plane of unit slope plus a deviation. These are the deviation's length scale and
# variance, over the runs' range, and a cost: for a nearly flat boundary, a curved one, and islands.
# A curved boundary can pass for a flat one in a few runs, and would then be too sure.
_SHAPES = (
    ("matern52", 1.0, 0.01, 1.0),
    ("gaussian", 0.8, 0.1, 1.0),
    ("matern52", 0.7, 0.3, 0.0),
    ("matern52", 0.3, 1.0, 0.0),
)
# The plane is likelier to cut through the runs than to pass far from them.
_OFFSET_SD = 0.5
# Each sweep costs the cube of the points, and those far from the other group say little.
_MOST_POINTS = 300


class _Score(NamedTuple):
    """A boundary's projection. Its mean is a z-score, so its variance is one."""

    mean: Tensor
    variance: Tensor
    jitter: Tensor
    latent: Projection


class Boundary(Posterior):
    """A z-score that is positive at the runs that are ``is_apart``, and negative at the rest.

    Attributes:
        log_probability: The log probability of this grouping, under the boundary's prior.
    """

    def __init__(self, X: Tensor, is_apart: np.ndarray, categories: Collection[int] = ()) -> None:
        rows, dim = _informative_rows(as_array(X), is_apart), X.shape[-1]
        self.X, self.is_apart, self._categories = X[rows], is_apart[rows], categories
        (centre, span), zeros, found = frame(X), np.zeros(len(rows)), []
        inequalities = {"limit": zeros, "sign": 2.0 * self.is_apart - 1, "blur": zeros}
        signs = CensoredLikelihood(self.X, Sites(zeros, zeros), **inequalities)
        # It may lie in much the same place for every category, or it may not.
        for gap in (1, ALIKE / 10) if categories else (1,):
            units = span / X.new_tensor([gap if k in categories else 1 for k in range(dim)])
            precisions = pad(units, (1, 0), value=1 / _OFFSET_SD)
            trend = Trend("linear", centre[None], prior=pad(precisions.diag(), (0, 1)))
            terms = trend(self.X) / precisions
            for kernel, length, variance, cost in _SHAPES:
                setting = Setting(self.X, lengthscale=length * math.sqrt(dim / 2) * units)
                shape = Process.of(
                    make_kernel(kernel, setting), X.new_tensor(variance), trend=trend
                )
                covariance = terms @ terms.T + variance * shape.between(self.X, self.X)
                sites, log_probability = propagate(signs, zeros, as_array(covariance))
                found.append((log_probability - cost, log_probability, shape, sites))
        _, self.log_probability, shape, sites = max(found, key=itemgetter(0))
        self._posterior = CholeskyPosterior(shape, self.X, sites)

    def given(self, X: Tensor, is_apart: np.ndarray) -> "Boundary":
        """The boundary that has seen these runs too."""
        sides = np.append(self.is_apart, is_apart)
        return Boundary(torch.cat([self.X, X]), sides, self._categories)

    def portable(self) -> Plain:
        """The process as plain values, for an exported model."""
        return portable_process(self._posterior)

    def z_score(self, X: Tensor) -> Tensor:
        """How many standard deviations ``... x m x d`` points lie on the side that is apart."""
        return self.marginals(X).mean

    def patches(self) -> int:
        """In how many separate parts the runs that are apart lie, judging by their midpoints."""
        apart = self.X[self.is_apart]
        is_joined = self.z_score((apart + apart.unsqueeze(-2)) / 2) > -1
        return int(connected_components(is_joined.cpu().numpy(), directed=False)[0])

    def project(self, X: Tensor) -> _Score:
        at = self._posterior.project(X)
        return _Score(at.mean * at.variance.rsqrt(), torch.ones_like(at.mean), 0 * at.jitter, at)

    def between(self, a: _Score, b: _Score) -> Tensor:
        first, second = a.latent.variance.rsqrt(), b.latent.variance.rsqrt()
        return scaled(first, self._posterior.between(a.latent, b.latent), second)


class Side(OfPosterior):
    """The z-score of a `Boundary`, as a model whose level of zero a criterion can seek."""

    def __init__(self, X: Tensor, is_apart: np.ndarray, categories: Collection[int] = ()) -> None:
        # A run shows only its side, which removes about two thirds of the variance.
        super().__init__(boundary := Boundary(X, is_apart, categories), noise=0.5)
        self.log_probability = boundary.log_probability


def _informative_rows(points: np.ndarray, is_apart: np.ndarray) -> np.ndarray:
    """A row for each distinct point; of many, those nearest the other group, and some others."""
    rows = np.unique(points, axis=0, return_index=True)[1]
    if len(rows) <= _MOST_POINTS:
        return rows
    gaps = np.empty(len(points))
    for side in (is_apart, ~is_apart):
        gaps[side] = KDTree(points[~side]).query(points[side])[0]
    rows, near = rows[np.argsort(gaps[rows], kind="stable")], 3 * _MOST_POINTS // 4
    return np.append(rows[:near], rows[np.linspace(near, len(rows) - 1, near // 3).astype(int)])
