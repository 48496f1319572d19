"""Kriging for a simulator whose noise is not normal."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from seqdesign._errors import InputError, unknown
from seqdesign._kinds import RESULTS
from seqdesign.models._data import training_data
from seqdesign.models._kernels import KernelChoice, Lengthscale
from seqdesign.models._linearised import as_array
from seqdesign.models._noise import NoiseField
from seqdesign.models._observations import Belief
from seqdesign.models._observations._scattered import Scattered
from seqdesign.models._outcomes import OUTCOMES, Fitted, Outcome
from seqdesign.models._portable import (
    Plain,
    process,
)
from seqdesign.models._replicates import Replicates, runs_by_point, summarise
from seqdesign.models._stochastic import StochasticKriging
from seqdesign.models._trend import TrendChoice
from seqdesign.models._working import first_guess, matched, settle

_SETTLING_ROUNDS = 4
# In the log of the dispersion.
_SETTLED = 0.08
# Results that are all at one end of their range would take the latent value to infinity. They are
# moved inward by this share of one run, as Jeffreys's prior would.
_INWARD = 0.5
_LEAST_DISPERSION = 1e-12


class GeneralisedKriging(StochasticKriging):
    r"""Kriging of the mean of passes and fails, counts, skewed amounts or heavy-tailed results.

    The `posterior` is Gaussian, and is of a latent value: the log odds of passing, the log of the
    mean of a count or an amount, or the mean itself under heavy tails. The runs at each point are
    replaced by the one normal observation that best stands for them (Opper and Archambeau, 2009),
    so the cost follows the distinct points. `noise_variance` is on the latent scale too.

    Args:
        train_X: ``n x d`` inputs, in any order. Rows may repeat.
        train_Y: ``n x 1`` outputs, as the simulator gave them.
        outcome: ``"pass-fail"``, ``"count"``, ``"positive"`` or ``"heavy-tailed"``.
        noise: As for `StochasticKriging`. It is about the spread that the mean does not explain.

    The other arguments are those of `StochasticKriging`.

    Example:
        >>> model = GeneralisedKriging(train_X, train_Y.gt(0).double(), "pass-fail").fit()
        >>> probability = model.posterior(X).mean.sigmoid()
    """

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        outcome: str,
        kernel: KernelChoice = "matern52",
        trend: TrendChoice = "constant",
        lengthscale: Lengthscale | None = None,
        noise: str = "auto",
        warp: bool | None = None,
        *,
        trend_prior: tuple[Any, Any] | None = None,
        estimation: str = "pooled",
        categories: Mapping[int, int] | None = None,
        own_effects: bool = False,
    ) -> None:
        if outcome not in OUTCOMES:
            raise InputError(unknown("outcome", outcome, OUTCOMES))
        if noise == "sample":
            raise InputError('Sample variances are for normal noise. Leave noise="sample" out.')
        X, y = training_data(train_X, train_Y)
        kind, runs = OUTCOMES[outcome], runs_by_point(X, y)
        for value in runs.y[~kind.admits(runs.y)][:1]:
            takes = RESULTS[outcome].words
            raise InputError(f'The outcome "{outcome}" takes {takes}, not {value:g}.')
        self._cached_state: tuple[Scattered, Fitted] | None = None
        options: dict[str, Any] = {"trend_prior": trend_prior, "estimation": estimation}
        options |= {"categories": categories, "own_effects": own_effects}
        super().__init__(X, y, None, kernel, trend, lengthscale, noise, warp, **options)
        if kind.link != "none" and (not runs.y.any() or (kind.link == "logit" and runs.y.all())):
            runs = runs._replace(mean=np.abs(runs.mean - _INWARD / (len(runs.y) + 1)))
        self._kind, self._rows = kind, runs
        start = kind.latent(runs.mean, runs)
        self._typical_variance = kind.typical_variance(start)
        self._least_noise = y.new_tensor(_LEAST_DISPERSION * self._typical_variance)
        self.train_targets = y.new_tensor(start)
        self.noise_level.fill_(kind.known_dispersion or self._typical_variance / 10)
        self._store(self._kernel.theta, self._typical_variance, 0.0)

    @property
    def outcome(self) -> Outcome:
        """Its kind, with the shape that the runs show. :meta private:"""
        return self._state[0].outcome

    def noise_variance(self, X: Tensor) -> Tensor:
        """The variance of a normal observation of the latent value that says as much as one run.

        It is averaged over what the latent value may be, so a point that only seems settled is
        still worth running.
        """
        return self._state[0].latent_noise(X, *self._marginals(X))

    def run_variance(self, X: Tensor) -> Tensor:
        """The variance of one run about the mean, in the units of ``train_Y``."""
        return self._state[0].run_variance(X, *self._marginals(X))

    def refit(self, start: Mapping[str, Any] | None, restarts: int) -> Self:
        """Climb from the `snapshot` of an earlier fit, or the best ``restarts`` of many starts."""
        self.widening.fill_(1)
        if start is None:
            self._fit_first_guesses(restarts)
        else:
            self._load(start)
        for fresh in (restarts, 0) if start is None else (restarts,):
            state, fit = self._state
            if state.outcome.is_dispersed:
                self.noise_level.copy_(self._fit_noise(state.scatter(fit), fresh).level)
            if np.ptp(self._rows.y):
                self._maximise(True, fresh, self._noise_of_means(state.field), known=True)
            self._clear_cache()
        self.log_likelihood = np.array(
            self.outcome.log_likelihood(self._rows, self._fitted())
            - self._factor.complexity().item()
            - self._field.cost()
        )
        return self._finish_fit()

    def with_runs(self, X: Tensor, y: Tensor) -> Self:
        """A copy that has also seen these runs, and leaves all else as it is. :meta private:"""
        runs, sites = runs_by_point(X, y), summarise(X, y).X
        mean, variance, dispersion = map(
            as_array, (*self._factor.marginals(sites), self.dispersion(sites))
        )
        value, noise = map(X.new_tensor, matched(self.outcome, runs, mean, variance, dispersion))
        model = self.condition_on_observations(sites, value[:, None], noise=noise[:, None])
        new = Replicates(sites, X.new_tensor(runs.count), value, 0 * value)
        model.replicates = Replicates(*map(torch.cat, zip(self.replicates, new, strict=True)))
        return model

    def held_out_means(self) -> tuple[Tensor, ...]:
        """See `Scattered.held_out_means`. :meta private:"""
        state, fit = self._state
        mean, variance = (as_array(part)[: len(state.X)] for part in self.leave_one_out())
        belief = Belief(mean, np.maximum(variance - state.sites.noise, 0))
        return state.held_out_means(belief, fit.latent)

    @property
    def _state(self) -> tuple[Scattered, Fitted]:
        """The latent values, the dispersion and the shape depend on each other."""
        if self._cached_state is None:

            def settled(now: Scattered) -> tuple[Scattered, Fitted]:
                given = now.outcome, now.runs, now.dispersion, now.sites
                sites, fit = settle(self._process, now.X, *given)
                return replace(now, sites=sites), fit

            now = self._scattered(self._kind, self.noise_level.item(), self.noise_model)
            for done in range(_SETTLING_ROUNDS * self._kind.is_dispersed):
                now, fit = settled(now)
                now = now.learnt(fit)
                if done and np.abs(np.log(now.dispersion / fit.dispersion)).mean() < _SETTLED:
                    break
            self._cached_state = settled(now)
            value = now.X.new_tensor(self._cached_state[0].sites.value)
            self.train_targets = torch.cat([value, self.train_targets[len(value) :]])
            self.replicates = self._sites._replace(mean=value, scatter=0 * value)
        return self._cached_state

    @property
    def _field(self) -> NoiseField:
        return self._state[0].field

    def _fitted(self) -> Fitted:
        return self._state[1]

    def _noise_of_means(self, field: NoiseField) -> Tensor:
        return self.noise_level.new_tensor(self._state[0].sites.noise)

    def _portable(self) -> Plain:
        return process(self._factor) | {"run_noise": self._state[0].portable()}

    def _fit_first_guesses(self, restarts: int) -> None:
        """Take each point's own mean for a normal observation, which gives the fit a start."""
        guess = first_guess(self._kind, self._rows, np.ones_like(self._rows.count))
        self.train_targets, pattern = map(self.noise_level.new_tensor, guess)
        if not (self._kind.is_dispersed and np.ptp(self._rows.y)):
            return
        if (best := self._maximise(False, restarts, pattern, known=False)) is not None:
            self.noise_level.fill_((best.ratio * best.variance).item())
            self._clear_cache()

    def _clear_cache(self) -> None:
        super()._clear_cache()
        self._cached_state = None
