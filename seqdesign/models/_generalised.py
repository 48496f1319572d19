"""Kriging for a simulator whose noise is not normal."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from seqdesign._errors import InputError, unknown
from seqdesign._kinds import RESULTS
from seqdesign.models._data import training_data
from seqdesign.models._kernels import KernelChoice, Lengthscale
from seqdesign.models._linearised import as_array, on_tensors
from seqdesign.models._noise import NoiseField, Scatter
from seqdesign.models._outcomes import OUTCOMES, Fitted, Outcome
from seqdesign.models._replicates import Replicates, runs_by_point, summarise
from seqdesign.models._stochastic import StochasticKriging
from seqdesign.models._trend import TrendChoice
from seqdesign.models._working import Working, averaged, first_guess, matched, settle

_SETTLING_ROUNDS = 4
# In the log of the dispersion.
_SETTLED = 0.08
# Results that are all at one end of their range would take the latent value to infinity. They are
# moved inward by this share of one run, as Jeffreys's prior would.
_INWARD = 0.5
_LEAST_DISPERSION = 1e-12
# Doubt about the mean raises the variance of a run by no more than this factor.
MOST_EXCESS = 6.0


class _State(NamedTuple):
    """What follows from the runs under given parameters."""

    outcome: Outcome
    field: NoiseField
    working: Working
    fit: Fitted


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
        self._cached_state: _State | None = None
        options: dict[str, Any] = {"trend_prior": trend_prior, "estimation": estimation}
        super().__init__(
            X, y, None, kernel, trend, lengthscale, noise, warp, categories=categories, **options
        )
        if kind.link != "none" and (not runs.y.any() or (kind.link == "logit" and runs.y.all())):
            runs = runs._replace(mean=np.abs(runs.mean - _INWARD / (len(runs.y) + 1)))
        self._kind, self._rows = kind, runs
        start = kind.latent(runs.mean, runs)
        self._typical_variance = kind.typical_variance(start)
        self._least_dispersion = _LEAST_DISPERSION * self._typical_variance
        self.train_targets = y.new_tensor(start)
        self.noise_level.fill_(kind.known_dispersion or self._typical_variance / 10)
        self._store(self._kernel.theta, self._typical_variance, 0.0)

    @property
    def outcome(self) -> Outcome:
        """Its kind, with the shape that the runs show. :meta private:"""
        return self._state.outcome

    def noise_variance(self, X: Tensor) -> Tensor:
        """The variance of a normal observation of the latent value that says as much as one run.

        It is averaged over what the latent value may be, so a point that only seems settled is
        still worth running.
        """

        def noise(mean: np.ndarray, log_variance: np.ndarray, spread: np.ndarray) -> np.ndarray:
            information = averaged(self.outcome.information, mean, np.exp(log_variance))
            return np.exp(spread) / np.maximum(information, 1e-100)

        mean, variance = self._factor.marginals(X)
        return on_tensors(noise, mean, variance.log(), self.dispersion(X).log())

    def run_variance(self, X: Tensor) -> Tensor:
        """The variance of one run about the mean, in the units of ``train_Y``."""
        mean, variance = map(as_array, self._factor.marginals(X))
        expected = averaged(self.outcome.variance, mean, variance)
        if self.outcome.link == "log":  # Far out, the lognormal mean is wild.
            expected = np.minimum(expected, MOST_EXCESS * self.outcome.variance(mean))
        return self.dispersion(X) * X.new_tensor(expected)

    def dispersion(self, X: Tensor) -> Tensor:
        return self._field.expected(X).clamp_min(self._least_dispersion)

    def refit(self, start: Mapping[str, Any] | None, restarts: int) -> Self:
        """Climb from the `snapshot` of an earlier fit, or the best ``restarts`` of many starts."""
        if start is None:
            self._fit_first_guesses(restarts)
        else:
            self._load(start)
        for fresh in (restarts, 0) if start is None else (restarts,):
            state = self._state
            if state.outcome.is_dispersed:
                scatter = self._scatter_of(state.outcome, state.fit)
                self.noise_level.copy_(self._fit_noise(scatter, fresh).level)
            if np.ptp(self._rows.y):
                self._maximise(True, fresh, self._noise_of_means(state.field), known=True)
            self._clear_cache()
        self.log_likelihood = np.array(self.log_evidence())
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

    def held_out_means(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """In the results' units: each point's mean; its mean and variance given the other points;
        and the part of its squared error that is noise. :meta private:
        """
        state, runs, size = self._state, self._rows, len(self._rows.count)
        mean, variance = (as_array(part)[:size] for part in self.leave_one_out())
        outcome, fit, doubt = (
            state.outcome,
            state.fit,
            np.maximum(variance - state.working.noise, 0),
        )
        predicted = averaged(outcome.mean, mean, doubt)
        noise = fit.dispersion * averaged(outcome.variance, mean, doubt) / runs.count
        error = np.maximum(averaged(lambda f: outcome.mean(f) ** 2, mean, doubt) - predicted**2, 0)
        # A mean of whole numbers moves in steps, which normal bounds must allow for.
        grain = outcome.is_whole / (12 * runs.count**2)
        squares = (runs.mean - predicted) * (runs.mean - outcome.mean(fit.latent))
        observed = runs.total(runs.y) / runs.count
        parts = observed, predicted, error + noise + grain, squares
        return tuple(map(self.noise_level.new_tensor, parts))  # type: ignore[return-value]

    @property
    def _state(self) -> _State:
        """The latent values, the dispersion and the shape depend on each other."""
        if self._cached_state is None:
            X, runs, outcome = self._sites.X, self._rows, self._kind
            field = NoiseField(self.noise_level.clone())
            dispersion = self._at_sites(field)
            working = first_guess(outcome, runs, dispersion)
            for left in reversed(range(_SETTLING_ROUNDS * outcome.is_dispersed)):
                working, fit = settle(self._process, X, outcome, runs, dispersion, working)
                outcome = outcome.learnt(runs, fit)
                field = self.noise_model.field(self._scatter_of(outcome, fit))
                dispersion = self._at_sites(field)
                if left < _SETTLING_ROUNDS - 1 and (
                    np.abs(np.log(dispersion / fit.dispersion)).mean() < _SETTLED
                ):
                    break
            working, fit = settle(self._process, X, outcome, runs, dispersion, working)
            self._cached_state = _State(outcome, field, working, fit)
            value = X.new_tensor(working.value)
            self.train_targets = torch.cat([value, self.train_targets[len(value) :]])
            self.replicates = self._sites._replace(mean=value, scatter=0 * value)
        return self._cached_state

    @property
    def _field(self) -> NoiseField:
        return self._state.field

    def _fitted(self) -> Fitted:
        return self._state.fit

    def _noise_of_means(self, field: NoiseField) -> Tensor:
        return self.noise_level.new_tensor(self._state.working.noise)

    def _at_sites(self, field: NoiseField) -> np.ndarray:
        return np.maximum(as_array(field.expected(self._sites.X)), self._least_dispersion)

    def _scatter_of(self, outcome: Outcome, fit: Fitted) -> Scatter:
        deviance, dof = outcome.scatter(self._rows, fit)
        dof = np.maximum(dof, 1e-9)
        deviance = deviance + dof * self._least_dispersion
        scatter = Scatter(self._sites.X, *map(self.noise_level.new_tensor, (deviance, dof)))
        # Ties among counts are no surprise: the mean decides how often they come.
        if outcome.is_whole or self._ties is None:
            return scatter
        return scatter._replace(deviance=self._ties.floor(scatter.deviance, scatter.dof))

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
