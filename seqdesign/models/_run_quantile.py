"""A quantile of one run, as a Gaussian model that any criterion can use."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from botorch.models.model import Model
from scipy.special import ndtri
from torch import Tensor

from seqdesign.models._batch import moments_at
from seqdesign.models._cholesky import smallest_nugget
from seqdesign.models._correction import SCORES
from seqdesign.models._foreign import covariance_with, noise_at
from seqdesign.models._linearised import as_array, linearised
from seqdesign.models._portable import Plain, part, portable, portable_process, table
from seqdesign.models._posterior import CrossCovariance, scaled
from seqdesign.models._predictor import Predictor
from seqdesign.models._replicates import Replicates
from seqdesign.models._run_distribution import RunDistribution

# The knots of an exported table: for a run's quantile residual, the mean, and the log dispersion.
_RESIDUALS, _MEANS, _SPREADS = 12, 40, 20
_SAMPLE = 2048


class RunQuantile(Predictor):
    """The value that a run stays below with probability ``p``, on the scale of its outcome.

    It is a function of the parts of a `RunDistribution`, and is linearised in their errors. So
    a criterion that lowers its variance spends runs on the spread and the shape as well as on the
    mean.
    """

    def __init__(
        self,
        of_mean: Model,
        distribution: RunDistribution,
        p: float,
        besides: tuple[float, int] | None = None,
    ) -> None:
        super().__init__()
        self.of_mean, self._distribution, self.p = of_mean, distribution, p
        self._others, self._quantile = (
            distribution.posteriors(ndtri(p)),
            distribution.quantile(ndtri(p), besides),
        )

    @property
    def replicates(self) -> Replicates:
        sites = self._distribution.sites
        return sites._replace(mean=self._marginals(sites.X)[0].detach(), scatter=0 * sites.scatter)

    def noise_variance(self, X: Tensor) -> Tensor:
        """The variance of a normal observation of the quantile that says as much as one run."""
        _, (by_shape, by_mean, *by_others), _ = self._parts(X)
        noise = by_mean.square() * noise_at(self.of_mean, X)
        if by_others:
            noise = noise + by_others[0].square() / self._distribution.run_precision
        return noise.maximum(by_shape.square() * self._distribution.size) + self._least(X)

    def covariance_with(self, points: Tensor) -> CrossCovariance:
        """A function from other points to their variances, and their covariances with these."""
        parts = [covariance_with(self.of_mean, points), *(f.against(points) for f in self._others)]
        fixed = self._parts(points)[1]

        def against(X: Tensor) -> tuple[Tensor, Tensor]:
            _, slopes, variance = self._parts(X)
            return variance, _combined(slopes, [part(X)[1] for part in parts], fixed)

        return against

    @torch.no_grad()
    def of_scores(self, X: Tensor, mean: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """At ``m x d`` points with this latent mean, the quantiles with these normal scores."""
        others = (as_array(other.mean(X)) for other in self._others)
        return self._quantile(0 * mean, mean, *others, own=scores)

    @property
    def _runs(self) -> Tensor:
        return self._distribution.sites.X

    def _parts(self, X: Tensor) -> tuple[Tensor, list[Tensor], Tensor]:
        """The quantile, its slopes in the shape, the mean and the others, and its variance."""
        of_shape = X.new_zeros(X.shape[:-1]), 1.0  # Its error is a standard normal variable.
        others = (other.marginals(X) for other in self._others)
        means, variances = zip(of_shape, moments_at(self.of_mean, X), *others, strict=True)
        value, slopes = linearised(self._quantile, *means)
        shares = (slope.square() * each for slope, each in zip(slopes, variances, strict=True))
        return value, slopes, sum(shares, self._least(X))

    def _marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        value, _, variance = self._parts(X)
        return value, variance

    def _covariance(self, X: Tensor) -> Tensor:
        _, slopes, variance = self._parts(X)
        parts = [self.of_mean.posterior(X).distribution.covariance_matrix]
        parts += [f.covariance(X) for f in self._others]
        jitter = variance * smallest_nugget(X.shape[-2], X.dtype) + self._least(X)
        return _combined(slopes, parts, slopes) + torch.diag_embed(jitter)

    def _portable(self) -> Plain:
        """The quantile needs special functions, so it is exported as a table of what may occur."""
        distribution, score, runs = self._distribution, float(ndtri(self.p)), self._runs
        sample = np.random.default_rng(0).random((_SAMPLE, runs.shape[1]))
        X = torch.cat([runs, runs.new_tensor(sample)])
        others = [as_array(other.mean(X)) for other in self._others]
        shifts, centred, knots = np.zeros(1), score, 4
        if len(others) > 1:
            shift = distribution._tail(score).shift
            shifts, centred, knots = shift(others[1]), score + shift(np.zeros(())), _RESIDUALS
        axes = [
            _around(distribution.correction.residual_at(score + shifts, 0.0), 0.05, knots),
            _around(moments_at(self.of_mean, X)[0], 1.0, _MEANS),
            _around(others[0], 0.5, _SPREADS) if others else np.zeros(1),
        ]
        residual, mean, log_dispersion = np.meshgrid(*axes, indexing="ij")
        excess = distribution.family.quantile(residual, mean, np.exp(log_dispersion)) - mean
        return part(
            "Quantile",
            processes=[portable(self.of_mean), *map(portable_process, self._others)],
            score=centred,
            scores=SCORES,
            heights=distribution.correction.residual,
            errors=distribution.correction.error,
            excess=table(axes, excess.round(10)),
        )

    def _least(self, X: Tensor) -> Tensor:
        """A quantile that is stuck at zero has no slopes, but criteria divide by its variance."""
        return X.new_full(X.shape[:-1], 1e-14)


def _around(values: Tensor | np.ndarray, margin: float, count: int) -> np.ndarray:
    low, high = float(values.min()), float(values.max())
    margin += (high - low) / 8
    return np.linspace(low - margin, high + margin, count)


def _combined(a: Sequence[Tensor], covariances: Sequence[Tensor], b: Sequence[Tensor]) -> Any:
    """The covariance between points with slopes ``a`` and ``b``. All share the first error."""
    return sum(map(scaled, a, [torch.ones_like(covariances[0]), *covariances], b))
