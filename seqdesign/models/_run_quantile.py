"""A quantile of one run, as a Gaussian model that any criterion can use."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from botorch.models.model import Model
from scipy.special import ndtri
from torch import Tensor

from seqdesign.models._cholesky import smallest_nugget
from seqdesign.models._correction import SCORES
from seqdesign.models._foreign import covariance_with, noise_at
from seqdesign.models._linearised import as_array, linearised
from seqdesign.models._portable import (
    Plain,
    part,
    portable,
    portable_process,
    table,
)
from seqdesign.models._predictor import Predictor
from seqdesign.models._replicates import Replicates
from seqdesign.models._run_law import RunLaw

# The knots of an exported table: for the height of a run, the mean, and the log dispersion.
_HEIGHTS, _MEANS, _SPREADS = 12, 40, 20
_SAMPLE = 2048


class RunQuantile(Predictor):
    """The value that a run stays below with probability ``p``, on the scale of its outcome.

    It is a function of the parts of a `RunLaw`, and is linearised in their errors. So a criterion
    that lowers its variance spends runs on the spread and the shape as well as on the mean.
    """

    def __init__(
        self, of_mean: Model, law: RunLaw, p: float, besides: tuple[float, int] | None = None
    ) -> None:
        super().__init__()
        self.of_mean, self._law, self.p = of_mean, law, p
        self._others, self._quantile = law.posteriors(ndtri(p)), law.quantile(ndtri(p), besides)

    @property
    def replicates(self) -> Replicates:
        sites = self._law.sites
        return sites._replace(mean=self._marginals(sites.X)[0].detach(), scatter=0 * sites.scatter)

    def noise_variance(self, X: Tensor) -> Tensor:
        """The variance of a normal observation of the quantile that says as much as one run."""
        _, (by_shape, by_mean, *by_others), _ = self._parts(X)
        noise = by_mean.square() * noise_at(self.of_mean, X)
        if by_others:
            noise = noise + by_others[0].square() / self._law.worth
        return noise.maximum(by_shape.square() * self._law.size) + self._least(X)

    def covariance_with(self, points: Tensor) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        """As for `Kriging`."""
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
        return self._law.sites.X

    def _parts(self, X: Tensor) -> tuple[Tensor, list[Tensor], Tensor]:
        """The quantile; its slopes in the shape, the mean and each other process; and its variance."""
        posterior = self.of_mean.posterior(X.unsqueeze(-2))
        mean, variance = (
            part.reshape(X.shape[:-1]) for part in (posterior.mean, posterior.variance)
        )
        moments = [(torch.zeros_like(mean), 1.0), (mean, variance)]
        moments += [other.marginals(X) for other in self._others]
        value, slopes = linearised(self._quantile, *(mean for mean, _ in moments))
        shares = (slope.square() * moment[1] for slope, moment in zip(slopes, moments, strict=True))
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
        """Its formula needs special functions, so it is tabulated over what it may meet."""
        law, score, runs = self._law, float(ndtri(self.p)), self._runs
        X = torch.cat(
            [runs, runs.new_tensor(np.random.default_rng(0).random((_SAMPLE, runs.shape[1])))]
        )
        shifts, usual, spreads = np.zeros(1), np.zeros(()), np.zeros(1)
        if len(self._others) > 1:
            tail = law._tail(score)
            shifts, usual = (
                tail.shift(as_array(self._others[1].mean(X))),
                -tail.shift(np.zeros(())),
            )
        heights = law.correction.height_at(score + shifts, np.zeros(()))
        if self._others:
            spreads = _around(self._others[0].mean(X), 0.5, _SPREADS)
        means = _around(self.of_mean.posterior(X.unsqueeze(-2)).mean, 1.0, _MEANS)
        axes = [_around(heights, 0.05, _HEIGHTS if len(shifts) > 1 else 4), means, spreads]
        h, f, s = np.meshgrid(*axes, indexing="ij")
        return part(
            "Quantile",
            processes=[portable(self.of_mean), *map(portable_process, self._others)],
            score=float(score - usual),
            scores=SCORES,
            heights=law.correction.height,
            errors=law.correction.error,
            excess=table(axes, (law.family.quantile(h, f, np.exp(s)) - f).round(10)),
        )

    def _least(self, X: Tensor) -> Tensor:
        """A quantile that is stuck at zero has no slopes, but criteria divide by its variance."""
        return X.new_full(X.shape[:-1], 1e-14)


def _around(values: Tensor | np.ndarray, margin: float, count: int) -> np.ndarray:
    low, high = float(values.min()), float(values.max())
    margin += (high - low) / 8
    return np.linspace(low - margin, high + margin, count)


def _combined(a: Sequence[Tensor], covariances: Sequence[Tensor], b: Sequence[Tensor]) -> Tensor:
    """The covariance between points with slopes ``a`` and ``b``. All share the first error."""
    total = a[0].unsqueeze(-1) * b[0].unsqueeze(-2)
    for left, covariance, right in zip(a[1:], covariances, b[1:], strict=True):
        total = total + left.unsqueeze(-1) * covariance * right.unsqueeze(-2)
    return total
