"""The distribution of one run at any point, and the doubt about it.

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
from seqdesign.models._correction import NO_CORRECTION, correction_for
from seqdesign.models._factor import Factor, stable_cholesky
from seqdesign.models._fallbacks import dispersion_of, noise_variance, outcome_of
from seqdesign.models._kernels import as_kernel
from seqdesign.models._linearised import as_array
from seqdesign.models._noise import NoiseModel, Scatter
from seqdesign.models._outcomes import OUTCOMES, Fitted, Runs
from seqdesign.models._process import Process
from seqdesign.models._replicates import runs_by_point, summarise
from seqdesign.models._stochastic import StochasticKriging
from seqdesign.models._working import first_guess, settle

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


class Tail:
    """The runs beyond one height, and a process for their log odds if that varies."""

    def __init__(self, X: Tensor, runs: Runs, is_above: np.ndarray) -> None:
        self.factor: Factor | None = None
        self._usual = float(np.mean(is_above))
        if not 0 < self._usual < 1:
            return
        outcome, ones = OUTCOMES["pass-fail"], np.ones_like(runs.count)
        runs = runs._replace(y=1.0 * is_above, mean=runs.total(1.0 * is_above) / runs.count)
        best = outcome.log_density(runs.y, logit(self._usual), ones).sum() + _TAIL_COST
        working = first_guess(outcome, runs, ones)
        for variance in _TAIL_VARIANCES:
            process = _fixed_process(X, variance)
            working, fit = settle(process, X, outcome, runs, ones, working)
            factor = Factor(process, X, *map(X.new_tensor, working))
            evidence = outcome.log_density(runs.y, fit.latent[runs.site], ones).sum()
            if (evidence := evidence - factor.complexity().item()) > best:
                best, self.factor = evidence, factor

    def shift(self, log_odds: np.ndarray) -> np.ndarray:
        """How many normal scores higher than usual the runs lie, at these odds of being above."""
        return ndtri(expit(log_odds.clip(-12, 12))) - ndtri(self._usual)


class RunLaw:
    """That of a noisy ``model``, which has seen ``n`` results ``y`` at ``n x d`` points ``X``.

    Attributes:
        spread: The process of the log dispersion; None if the mean decides the spread.
        worth: What one run says of that process, as a precision.
    """

    @torch.no_grad()
    def __init__(self, model: Model, X: Tensor, y: Tensor) -> None:
        self._runs, self.sites = runs_by_point(X, y), summarise(X, y)
        self.size, self._tails = len(y), dict[float, Tail]()
        X, runs = self.sites.X, self._runs
        self.outcome = outcome = outcome_of(model)
        mean, variance = map(as_array, moments_at(model, X))
        noise = as_array(noise_variance(model, X)) + 1e-300
        leverage = np.minimum(variance * runs.count / noise, 1 - 1e-3)
        fit = Fitted(mean, variance, leverage, as_array(dispersion_of(model, X)) + 1e-300)
        self.spread, self.worth, self.correction = None, 0.0, NO_CORRECTION
        if not outcome.is_dispersed:
            return
        deviance, dof = outcome.scatter(runs, fit)
        # Tied runs must not make the dispersion zero.
        deviance = deviance + 1e-3 * dof * fit.dispersion
        self.spread = _spread(model, Scatter(X, X.new_tensor(deviance), X.new_tensor(dof)))
        self.worth = float(dof.sum()) / (2 * self.size)
        self._heights = self._heights_of(
            fit._replace(dispersion=np.exp(as_array(self.spread.fitted())))
        )
        is_telling = (leverage / runs.count < _MOST_LEVERAGE)[runs.site]
        self.correction = correction_for(self._heights[is_telling])

    def factors(self, score: float) -> list[Factor]:
        """The processes besides the mean's that bear on the runs near this normal score."""
        if self.spread is None:
            return []
        tail = self._tail(score).factor
        return [self.spread] if tail is None else [self.spread, tail]

    def quantile(
        self, score: float, besides: tuple[float, int] | None = None
    ) -> Callable[..., np.ndarray]:
        """A run's quantile, given the surprise in the shape, the latent mean and the `factors`.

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
                used, tail = (
                    ndtr(-side * self.score_of(level, 0, f, *others[:1])),
                    ndtr(side * score),
                )
                own = side * ndtri(tail - np.minimum(used, tail / 2))
            height = self.correction.height_at(own + shift, surprise)
            return self.outcome.quantile(height, f, dispersion)

        return quantile

    def score_of(
        self, level: float, near: float, f: np.ndarray, *others: np.ndarray, surprise: float = 0.0
    ) -> np.ndarray:
        """The normal score of a run's being at most ``level``, given the `factors` ``near`` one."""
        dispersion, shift = self._read(near, f, others)
        height = self.outcome.height(np.asarray(level), f, dispersion)
        return self.correction.score_at(height, surprise) - shift

    def _read(
        self, score: float, f: np.ndarray, others: tuple[np.ndarray, ...]
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """The dispersion, and the shift of the tail."""
        dispersion = np.exp(others[0]) if others else np.ones_like(f)
        return dispersion, self._tail(score).shift(others[1]) if len(others) > 1 else 0.0

    def _tail(self, score: float) -> Tail:
        farthest = max(-ndtri(min(_FEWEST_IN_TAIL / self.size, 0.5)), 0)
        score = float(np.clip(score, -farthest, farthest))
        if score not in self._tails:
            is_above = self._heights > np.quantile(self._heights, ndtr(score))
            self._tails[score] = Tail(self.sites.X, self._runs, is_above)
        return self._tails[score]

    def _heights_of(self, fit: Fitted) -> np.ndarray:
        runs, outcome = self._runs, self.outcome
        height = partial(
            outcome.height, f=fit.latent[runs.site], dispersion=fit.dispersion[runs.site]
        )
        low, high = outcome.span(runs.y)
        heights = height(high)
        if (low < high).any():  # A result that stands for an interval is put somewhere within it.
            share = (0.5 + _GOLDEN * np.arange(self.size)) % 1
            side = np.where(heights > 0, -1, 1)
            chance = share * ndtr(side * height(low)) + (1 - share) * ndtr(side * heights)
            heights = np.where(low < high, side * ndtri(chance.clip(1e-15, 1 - 1e-15)), heights)
        # The fit has taken up a share of each run's own noise.
        return (
            heights / np.sqrt(1 - np.minimum(fit.leverage / runs.count, _MOST_LEVERAGE))[runs.site]
        )


def factor_draws(factor: Factor, X: Tensor, normals: Tensor) -> Tensor:
    """``count x m`` joint draws at ``m x d`` points, from as many standard normals."""
    at = factor.project(X)
    root = stable_cholesky(factor.covariance(at, at) / factor.variance) * factor.variance.sqrt()
    return factor.mean(X) + normals @ root.T


def _spread(model: Model, scatter: Scatter) -> Factor:
    if isinstance(model, StochasticKriging) and model.noise_varies:
        return model.noise_model.mode(scatter)
    noise = NoiseModel(scatter.X)
    if not isinstance(model, StochasticKriging):
        noise.fit(scatter, restarts=1)
    if not noise.variance.any():
        noise.kernel.set_theta(_fixed_process(scatter.X, 1).theta)
        noise.variance.fill_(_UNSEEN_SPREAD)
    return noise.mode(scatter)


def _fixed_process(X: Tensor, variance: float) -> Process:
    kernel, span = as_kernel("matern52", X.shape[-1]), X.amax(0) - X.amin(0)
    lengths = _LENGTH * X.shape[-1] ** 0.5 * torch.where(span > 0, span, 1)
    kernel.adapt(X, lengths.tolist(), warp=False)
    return Process(kernel.to(X), kernel.theta.detach(), X.new_tensor(variance))
