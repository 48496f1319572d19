"""The distribution of one run at any point, and the uncertainty about it.

It has four parts, each with an error of its own: the model of the mean; a process for the log of
the dispersion; the `Correction` of the shape, which all points share; and, if runs land in the
tail more often at some points than at others, a process for that.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from botorch.models.model import Model
from scipy.special import expit, logit, ndtr, ndtri
from torch import Tensor

from seqdesign.models._batch import moments_at
from seqdesign.models._cholesky import CholeskyPosterior
from seqdesign.models._correction import NO_CORRECTION, correction_for
from seqdesign.models._dataset import Dataset
from seqdesign.models._fit import fit
from seqdesign.models._foreign import dispersion_of, family_of, fit_of, noise_variance
from seqdesign.models._kernels import Setting, make_kernel
from seqdesign.models._kernels._correlation import frame
from seqdesign.models._likelihoods import (
    GeneralisedLikelihood,
    HeteroscedasticLikelihood,
    NoiseSurface,
    Scatter,
)
from seqdesign.models._likelihoods._noise_surface import mode_of
from seqdesign.models._linearised import as_array
from seqdesign.models._noise_families import FitAtPoints, NoiseFamily, family_named
from seqdesign.models._process import Process

# Noise that seems constant may still vary a little. This is the variance of its log then.
_UNSEEN_SPREAD = 0.08
# The length scale of that, and of the tail's weight, for each root of the number of inputs.
_LENGTH = 0.35
# The variances tried for the log odds of landing in the tail, and the log evidence they must gain.
_TAIL_VARIANCES, _TAIL_COST = (0.5, 3.0), 2.0
# The tail that is examined holds at least this many runs.
_FEWEST_IN_TAIL = 30
# A run that the fit follows by more than this share says nothing of the shape.
_MOST_LEVERAGE = 0.6
_GOLDEN = (5**0.5 - 1) / 2


class TailOdds:
    """A process for the log odds that a run's residual is above a level, if those odds vary."""

    def __init__(self, X: Tensor, is_above: np.ndarray) -> None:
        self.posterior: CholeskyPosterior | None = None
        self._usual = float(np.mean(is_above))
        if not 0 < self._usual < 1:
            return
        normal = HeteroscedasticLikelihood.of(Dataset(X, X.new_tensor(is_above)), "constant", None)
        likelihood = GeneralisedLikelihood.around(normal, family_named("pass-fail"))
        log_density = partial(
            likelihood.family.log_density, likelihood.runs.y, dispersion=np.ones(1)
        )
        best = log_density(logit(self._usual)).sum() + _TAIL_COST
        for variance in _TAIL_VARIANCES:
            process = _fixed_process(likelihood.X, variance)
            posterior = fit(process, likelihood, optimise=False).posterior
            log_odds = as_array(posterior.fitted())[likelihood.runs.site]
            evidence = log_density(log_odds).sum() - posterior.complexity().item()
            if evidence > best:
                best, self.posterior = evidence, posterior

    def shift(self, log_odds: np.ndarray) -> np.ndarray:
        """How many normal scores higher than usual the runs lie, at these odds of being above."""
        return ndtri(expit(log_odds.clip(-12, 12))) - ndtri(self._usual)


class RunDistribution:
    """The distribution of one run of a noisy ``model``, given its results ``y`` at points ``X``.

    Attributes:
        spread: The process of the log dispersion; None if the mean decides the spread.
        run_precision: What one run says of that process, as a precision.
    """

    @torch.no_grad()
    def __init__(self, model: Model, X: Tensor, y: Tensor) -> None:
        data = Dataset(X, y)
        self.sites, self.size, self._site = data.replicates, len(y), data.runs.site
        self._tails: dict[float, TailOdds] = {}
        X, runs = self.sites.X, data.runs
        self.family = family = family_of(model)
        mean, variance = map(as_array, moments_at(model, X))
        noise = as_array(noise_variance(model, X)) + 1e-300
        leverage = np.minimum(variance * runs.count / noise, 1 - 1e-3)
        fit = FitAtPoints(mean, variance, leverage, as_array(dispersion_of(model, X)) + 1e-300)
        self.spread, self.run_precision, self.correction = None, 0.0, NO_CORRECTION
        if not family.is_dispersed:
            return
        deviance, dof = family.scatter(runs, fit)
        # Tied runs must not make the dispersion zero.
        deviance = deviance + 1e-3 * dof * fit.dispersion
        self.spread = _spread(model, Scatter(X, X.new_tensor(deviance), X.new_tensor(dof)))
        self.run_precision = float(dof.sum()) / (2 * self.size)
        dispersion = np.exp(as_array(self.spread.fitted()))
        residuals = _quantile_residuals(family, runs.y, mean[runs.site], dispersion[runs.site])
        # The fit has taken up this share of each run's own noise.
        followed = (leverage / runs.count)[runs.site]
        self._residuals = residuals / np.sqrt(1 - np.minimum(followed, _MOST_LEVERAGE))
        self.correction = correction_for(self._residuals[followed < _MOST_LEVERAGE])

    def posteriors(self, score: float) -> list[CholeskyPosterior]:
        """The processes besides the mean's that bear on the runs near this normal score."""
        if self.spread is None:
            return []
        tail = self._tail(score).posterior
        return [self.spread] if tail is None else [self.spread, tail]

    def quantile(
        self, score: float, besides: tuple[float, int] | None = None
    ) -> Callable[..., np.ndarray]:
        """A run's quantile, given the surprise in the shape, the latent mean and the `posteriors`.

        Args:
            besides: The other end of an interval: its level, and 1 if it is the upper end or else
                -1. The runs beyond it use up to half of this tail's share. Then an interval holds
                its share of the runs exactly when each end holds its quantile.
        """

        def quantile(
            surprise: np.ndarray, f: np.ndarray, *others: np.ndarray, own: Any = score
        ) -> np.ndarray:
            dispersion, shift = self._read(score, f, others)
            if besides:
                level, side = besides
                tail = ndtr(side * score)
                used = ndtr(-side * self.score_of(level, 0, f, *others[:1]))
                own = side * ndtri(tail - np.minimum(used, tail / 2))
            residual = self.correction.residual_at(own + shift, surprise)
            return self.family.quantile(residual, f, dispersion)

        return quantile

    def score_of(
        self, level: float, near: float, f: np.ndarray, *others: np.ndarray, surprise: float = 0.0
    ) -> np.ndarray:
        """The normal score of a run's being at most ``level``.

        ``f`` is the latent mean, and ``others`` are values of ``posteriors(near)``.
        """
        dispersion, shift = self._read(near, f, others)
        residual = self.family.normal_score(np.asarray(level), f, dispersion)
        return self.correction.score_at(residual, surprise) - shift

    def _read(
        self, score: float, f: np.ndarray, others: tuple[np.ndarray, ...]
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """The dispersion, and the shift of the tail."""
        dispersion = np.exp(others[0]) if others else np.ones_like(f)
        return dispersion, self._tail(score).shift(others[1]) if len(others) > 1 else 0.0

    def _tail(self, score: float) -> TailOdds:
        farthest = max(-ndtri(min(_FEWEST_IN_TAIL / self.size, 0.5)), 0)
        score = float(np.clip(score, -farthest, farthest))
        if score not in self._tails:
            is_above = self._residuals > np.quantile(self._residuals, ndtr(score))
            self._tails[score] = TailOdds(self.sites.X[self._site.tolist()], is_above)
        return self._tails[score]


def _quantile_residuals(
    family: NoiseFamily, y: np.ndarray, latent: np.ndarray, dispersion: np.ndarray
) -> np.ndarray:
    """Each result's normal score. One that stands for an interval is put somewhere within it."""
    low, high = family.span(y)
    upper = family.normal_score(high, latent, dispersion)
    if not (low < high).any():
        return upper
    lower = family.normal_score(low, latent, dispersion)
    share, side = (0.5 + _GOLDEN * np.arange(len(y))) % 1, np.where(upper > 0, -1, 1)
    probability = share * ndtr(side * lower) + (1 - share) * ndtr(side * upper)
    return np.where(low < high, side * ndtri(probability.clip(1e-15, 1 - 1e-15)), upper)


def _spread(model: Model, scatter: Scatter) -> CholeskyPosterior:
    """The log dispersion: under the model's own noise surface, if it has one that varies."""
    own = getattr(getattr(fit_of(model), "likelihood", None), "surface", None)
    if own is None or not isinstance(model.fitted.posterior, CholeskyPosterior):
        own = NoiseSurface.constant(scatter.X, scatter.pooled).fitted(scatter, restarts=1)
    process = own.process if own.varies else _fixed_process(scatter.X, _UNSEEN_SPREAD)
    return mode_of(process, scatter)


def _fixed_process(X: Tensor, variance: float) -> Process:
    kernel = make_kernel("matern52", Setting(X, None, _LENGTH * X.shape[-1] ** 0.5 * frame(X)[1]))
    return Process.of(kernel, X.new_tensor(variance))
