"""Kriging for a simulator whose runs are noisy."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import torch
from gpytorch.likelihoods import GaussianLikelihood
from linear_operator.operators import DiagLinearOperator
from torch import Tensor

from seqdesign._errors import InputError, unknown
from seqdesign.models._base import KrigingBase
from seqdesign.models._batch import by_member, per_point
from seqdesign.models._data import known_variances, training_data
from seqdesign.models._device import may_skip
from seqdesign.models._factor import Factor
from seqdesign.models._fitting import Optimum
from seqdesign.models._kernels import (
    Cubic,
    KernelChoice,
    Lengthscale,
    ProductKernel,
    as_kernel,
    log_scale,
)
from seqdesign.models._linearised import as_array
from seqdesign.models._noise import NoiseField, NoiseModel, Scatter
from seqdesign.models._observations import Observation, Sites
from seqdesign.models._observations._scattered import Scattered, log_normaliser
from seqdesign.models._outcomes import OUTCOMES, Fitted, Outcome, Runs
from seqdesign.models._own_effects import own_variance
from seqdesign.models._portable import (
    Plain,
    process,
)
from seqdesign.models._process import Process
from seqdesign.models._replicates import (
    NEXT_TO_NONE,
    Replicates,
    runs_by_point,
    summarise,
    summarise_weighted,
)
from seqdesign.models._stateful import Stateful
from seqdesign.models._ties import Ties, ties_among
from seqdesign.models._trend import TrendChoice, as_trend
from seqdesign.models._working import first_guess

_NOISE_KINDS = ("auto", "constant", "varying", "sample")
_BEYOND_REPLICATES, _FEWEST_DOF = 100, 4
_SETTLING_ROUNDS = 6
_SETTLED = 0.1
_TRIAL_STEPS = 4
# A known variance counts as much as one estimated from this many runs.
_KNOWN_DOF = 1000.0


class StochasticKriging(Stateful, KrigingBase):
    r"""Kriging of the mean of a noisy output (Ankenman, Nelson and Staum, 2010).

    Rows with the same input are reduced to their count, mean and scatter, so the cost follows the
    distinct points. A second process models the log noise variance. It learns from the scatter
    within replicates and from the means' residuals, so one run a point is enough.

    Args:
        train_X: ``... x n x d`` inputs, in any order. Rows may repeat. Leading dimensions hold
            independent experiments.
        train_Y: ``... x n x 1`` outputs.
        train_Yvar: The same for known noise variances of the rows, which may themselves be means.
        kernel: As for `Kriging`.
        trend: As for `Kriging`.
        lengthscale: As for `Kriging`.
        noise: ``"auto"`` lets the noise vary only if the data show that it does. ``"constant"``
            and ``"varying"`` decide beforehand. With ``"sample"``, a point with replicates has
            its plain sample variance, as in Chen and Zhou (2014), and the process serves the rest.
        warp: Whether length scales may change from one end of an input to the other. By default
            they may, unless ``lengthscale`` is given or the kernel cannot be warped.
        trend_prior: As for `Kriging`.
        estimation: As for `Kriging`.
        categories: As for `Kriging`.
        own_effects: Whether each point's mean may lie a little off the surface through the others,
            as among a finite set of alternatives. It takes one experiment, not a batch.

    Example:
        >>> model = StochasticKriging(train_X, train_Y).fit()
        >>> model.posterior(X, observation_noise=True).variance
    """

    noise_level: Tensor
    widening: Tensor
    own: Tensor | None
    # A study with common streams sets their `StreamNoise`, whose sites then stand for the runs.
    streams: Any = None

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        kernel: KernelChoice = "matern52",
        trend: TrendChoice = "constant",
        lengthscale: Lengthscale | None = None,
        noise: str = "auto",
        warp: bool | None = None,
        *,
        trend_prior: tuple[Any, Any] | None = None,
        estimation: str = "ml",
        categories: Mapping[int, int] | None = None,
        own_effects: bool = False,
    ) -> None:
        if noise not in _NOISE_KINDS:
            raise InputError(unknown("noise", noise, _NOISE_KINDS))
        X, y = training_data(train_X, train_Y, batch=True)
        sites, known = summarise(X, y), None
        if train_Yvar is not None:
            sites, known = summarise_weighted(X, y, known_variances(train_Yvar, y))
        self._cached_field: NoiseField | None = None
        module = as_kernel(kernel, X.shape[-1])
        may_warp = isinstance(module, ProductKernel) and not isinstance(module, Cubic)
        module.adapt(
            sites.X, lengthscale, may_warp and lengthscale is None if warp is None else warp
        )
        if categories:
            module.categorise(categories, sites.X, sites.mean)
        terms = as_trend(trend, trend_prior, sites.X, None)
        super().__init__(sites.X, sites.mean, module, terms, estimation, categories=categories)
        self._given, self._sites, self._known, self._noise_kind = (X, y), sites, known, noise
        self.replicates = sites  # A study that extends the model keeps these up to date.
        self.noise_model = NoiseModel(sites.X, categories)
        spread = sites.scatter.sum(-1) / y.shape[-1] + sites.mean.var(-1, correction=0)
        least = torch.finfo(X.dtype).eps * 1e4 * torch.where(spread > 0, spread, self.variance)
        self._least_noise = per_point(least)
        if estimation == "pooled" and y.dim() == 1:
            self._typical_variance = OUTCOMES["normal"].typical_variance(as_array(sites.mean))
        # Where the noise starts from whenever it is worked out for given parameters.
        self.register_buffer("noise_level", (spread / 10).maximum(least))
        self.register_buffer("widening", X.new_ones(()))
        if own_effects and y.dim() > 1:
            raise InputError("own_effects takes one experiment, and not a batch.")
        self.register_buffer("own", X.new_zeros(()) if own_effects else None)

    @property
    def noise_varies(self) -> bool:
        """Whether the fit found, or was told, that the noise depends on the inputs."""
        return bool(self.noise_model.variance.any())

    @property
    def _present(self) -> Tensor | None:  # type: ignore[override]
        return self._sites.count > 0 if self._sites.count.dim() > 1 else None

    @property
    def _count(self) -> Tensor:
        return self._sites.count.clamp_min(NEXT_TO_NONE)

    @property
    def _process(self) -> Process:
        return replace(super()._process, own=None if self.own is None else self.own.clone())

    def _maximise(
        self, warm: bool, restarts: int, noise: Tensor | None = None, known: bool = False
    ) -> Optimum | None:
        """To the likelihood of the surface, the points' own effects are more noise."""
        if self.own is None or noise is None or not known:
            return super()._maximise(warm, restarts, noise, known)
        best = super()._maximise(warm, restarts, noise + self.own, known)
        given = partial(
            Factor, X=self._sites.X, y=self.train_targets, noise=noise + self._nugget_variance
        )
        run_sd = (noise * self._count).sqrt().median().item()
        self.own.copy_(own_variance(self._process, given, run_sd))
        return best

    @property
    def _factor(self) -> Factor:
        if self._cached_factor is None and self.streams is not None:
            process = replace(self._process, variance=self.variance * self._widening)
            self._cached_factor = self.streams.merged().factor(process, self.streams.X)
        return super()._factor

    def lowered(self, by: Tensor) -> Self:
        model = super().lowered(by)
        model.replicates = self.replicates._replace(mean=self.replicates.mean - per_point(by))
        return model

    def fit(self) -> Self:
        """Fit the two processes in turn, each by its likelihood, and return the model."""
        return self.refit(None, restarts=2 if self._sites.X.shape[-2] <= 300 else 1)

    def noise_variance(self, X: Tensor) -> Tensor:
        """The variance of one run about the mean at ``... x d`` points; returns ``...``."""
        if self._noise_kind != "sample":
            return self.dispersion(X)
        sites, (flat, restore) = self._sites, by_member(X, self.batch_shape)
        is_at = (torch.cdist(flat.detach(), sites.X, p=1) == 0) & (sites.count > 1).unsqueeze(-2)
        own = (is_at * self._sample_variances().unsqueeze(-2)).sum(-1)
        return torch.where(restore(is_at.any(-1)), restore(own), self.dispersion(X))

    def dispersion(self, X: Tensor) -> Tensor:
        """The factor on the variance that its `outcome` gives a run. :meta private:"""
        return self._field.expected(X).clamp_min(self._least_noise)

    @property
    def outcome(self) -> Outcome:
        """How its runs scatter. :meta private:"""
        return OUTCOMES["normal"]

    def log_evidence(self, least: float = 0.0) -> float:
        """That of the single runs, whatever their outcome. :meta private:"""
        return self._log_evidence(None) + log_normaliser(
            self.outcome,
            self._rows,
            self._fitted(),
            (as_array(self._factor.y), as_array(self._factor.noise)),
            self._field,
        )

    def results(self) -> np.ndarray:
        """Those whose density `log_evidence` gives. :meta private:"""
        return self._rows.y

    def observed(self) -> Observation:
        """Its runs, for another structure to take. :meta private:

        What one surface cannot follow passes for noise here, so the dispersion starts out low.
        """
        if self._known is not None:
            return Observation(
                self._sites.X, Sites(*map(as_array, (self._sites.mean, self._known)))
            )
        outcome, runs, fit = self.outcome, self._rows, self._fitted()
        level = np.median(fit.dispersion)
        if outcome.is_dispersed and (dof := runs.count - 1).sum() >= _FEWEST_DOF:
            own = Fitted(outcome.latent(runs.mean, runs), 0 * dof, 1 + 0 * dof, fit.dispersion)
            deviance, dof = outcome.scatter(runs, own)
            level = max(min(level, deviance.sum() / dof.sum()), level / _BEYOND_REPLICATES)
        model = NoiseModel(self._sites.X, self.categories)
        return self._scattered(outcome, level, None if self._noise_kind == "constant" else model)

    def _scattered(self, outcome: Outcome, level: float, model: NoiseModel | None) -> Scattered:
        """Its runs with a constant dispersion, and with sites from each point's own alone."""
        X, runs, least = self._sites.X, self._rows, self._least_noise.item()
        dispersion = np.full(len(X), max(level, least))
        sites, field = first_guess(outcome, runs, dispersion), NoiseField(X.new_tensor(level))
        return Scattered(X, sites, runs, outcome, dispersion, field, model, least, self._ties)

    def leverage(self) -> float:
        """How far the fit follows each point's own runs, on average: from 0 to 1. :meta private:"""
        return float(self._fitted().leverage.mean())

    def widen(self, factor: float) -> Self:
        """Multiply the mean's variance by ``factor``, and nothing else. :meta private:"""
        known, self.widening = self._factor, self.widening * factor
        process = replace(known.process, variance=self.variance * self._widening)
        self._cached_factor = Factor(
            process, known.X, known.y, known.noise * factor, known.cholesky
        )
        return self

    @property
    def _widening(self) -> float:  # type: ignore[override]
        return self.widening.item()

    def promise_of(self, other: Outcome, unit: float) -> float:
        """About how much `log_evidence` another outcome would gain, if it fitted the same means.

        The results are ``unit`` times this model's.
        :meta private:
        """
        fit, runs = self._fitted(), self._rows
        own = (
            self.outcome.log_likelihood(runs, fit) - self._field.cost() - len(runs.y) * np.log(unit)
        )
        runs = runs._replace(y=unit * runs.y, mean=unit * runs.mean)
        mean, slope = (unit * f(fit.latent) for f in (self.outcome.mean, self.outcome.slope))
        variance = unit**2 * fit.dispersion * self.outcome.variance(fit.latent)
        if other.is_whole:
            runs = runs._replace(y=runs.y.round())
        latent = other.latent(mean, runs)
        doubt = fit.variance * (slope / other.slope(latent)) ** 2
        kept = variance / other.variance(latent)
        found = []
        for pattern, cost in ((np.ones_like(kept), 0.0), (kept, self._field.cost())):
            shape, trial = other, Fitted(latent, doubt, fit.leverage, pattern)
            for step in range(_TRIAL_STEPS):
                shape = shape.learnt(runs, trial) if step else shape
                deviance, dof = shape.scatter(runs, trial)
                size = max(
                    (deviance / pattern).sum() / dof.sum(), 1e-12 * np.median(kept / pattern)
                )
                trial = trial._replace(dispersion=pattern * size)
            found.append(shape.log_likelihood(runs, trial) - cost if shape.is_apt else -np.inf)
        return float(max(found) - own)

    def _fitted(self) -> Fitted:
        factor = self._factor
        mean, variance = map(as_array, factor.marginals(self._sites.X))
        leverage = np.minimum(variance / as_array(factor.noise), 1 - 1e-6)
        return Fitted(
            mean,
            variance,
            leverage,
            as_array(self._field(self._sites.X)) + self._least_noise.item(),
        )

    @cached_property
    def _rows(self) -> Runs:
        return runs_by_point(*self._given)

    def refit(self, start: Mapping[str, Any] | None, restarts: int) -> Self:
        """Climb from the `snapshot` of an earlier fit, or the best ``restarts`` of many starts."""
        sites, within = self._sites, self._within()
        self.widening.fill_(1)
        if start is None:
            if within is not None and within.X.shape[-2] >= 0.5 * sites.X.shape[-2]:
                field = self._fit_noise(within, restarts)
            else:
                field = self._fit_constant_noise(restarts)
            self._maximise(False, restarts, self._noise_of_means(field), known=True)
            rounds, restarts = 2, 0
        else:
            self._load(start)
            rounds, field = 1, self._field
        for _ in range(rounds if self._known is None else 0):
            field = self._fit_noise(self._scatter(field), restarts)
        self._maximise(True, restarts, self._noise_of_means(field), known=True)
        self.noise_level.copy_(field.level)
        self._clear_cache()
        if within is not None and self._known is None:
            scatter = within.log_likelihood(field(within.X).log())
            scatter -= sites.count.clamp_min(1).log().sum(-1) / 2
            self.log_likelihood = self.log_likelihood + scatter.cpu().numpy()
        return self._finish_fit()

    def _fit_noise(self, scatter: Scatter, restarts: int) -> NoiseField:
        if self._noise_kind != "constant":
            self.noise_model.fit(scatter, restarts=restarts, must_vary=self._noise_kind != "auto")
        return self.noise_model.field(scatter)

    def _fit_constant_noise(self, restarts: int) -> NoiseField:
        """With few replicates, the first estimate of the noise has to come from the means."""
        best = self._maximise(False, restarts, 1 / self._count, known=False)
        least = self._least_noise.view_as(self.noise_level)
        level = least if best is None else least.new_tensor(best.ratio * best.variance)
        # The means alone can take a wavy surface for noise, though replicates show next to none.
        sites, level = self._sites, level.view_as(least)
        dof, is_tied = (
            (sites.count - 1).clamp_min(0).sum(-1),
            ((sites.count > 1) & (sites.scatter == 0)).any(-1),
        )
        most = _BEYOND_REPLICATES * sites.scatter.sum(-1) / dof
        level = torch.where((dof >= _FEWEST_DOF) & ~is_tied, level.minimum(most), level)
        return NoiseField(level.maximum(least))

    @property
    def _field(self) -> NoiseField:
        """The noise and the residuals depend on each other, so they are settled in turn."""
        if self._cached_field is None:
            X, within = self._sites.X, self._within()
            field = NoiseField(self.noise_level.clone())
            if within is not None and within.X.shape == X.shape:
                field = self.noise_model.field(within)
            last, present = None, self._sites.count > 0
            is_settled = ~present[..., :1]
            for _ in range(_SETTLING_ROUNDS if self._known is None else 0):
                scatter = self._scatter(field)
                if last is not None:  # A member that has settled is left as it is.
                    deviance = last.deviance.where(is_settled, scatter.deviance)
                    scatter = Scatter(X, deviance, last.dof.where(is_settled, scatter.dof))
                before, field, last = field(X), self.noise_model.field(scatter), scatter
                change = (field(X) / before).log().abs() * present
                if may_skip(is_settled := change.sum(-1, True) < _SETTLED * present.sum(-1, True)):
                    break
            self._cached_field = field
        return self._cached_field

    def _within(self) -> Scatter | None:
        """What is known of the noise without a model of the mean."""
        sites = self._sites
        if self._known is not None:
            per_row = (self._known * self._count).clamp_min(self._least_noise)
            dof = (sites.count.sign() * _KNOWN_DOF).clamp_min(NEXT_TO_NONE)
            return Scatter(sites.X, per_row * dof, dof)
        [rows] = torch.where((sites.count != 1).reshape(-1, sites.count.shape[-1]).all(0))
        return self._floored(sites.scatter, sites.count - 1, rows) if len(rows) else None

    def _scatter(self, field: NoiseField) -> Scatter:
        """The scatter about the fitted mean. A residual counts only as far as it was not fitted."""
        sites, noise = self._sites, self._noise_of_means(field)
        noise = noise + self.likelihood.noise.detach()
        mean, variance = Factor(self._process, sites.X, sites.mean, noise).leave_one_out()
        unfitted = (noise / variance).nan_to_num(1).clamp(1e-6, 1)
        residual = unfitted * (sites.mean - mean).nan_to_num(0, 0, 0)
        deviance = sites.scatter + sites.count * residual.square()
        return self._floored(deviance, sites.count - 1 + unfitted)

    def _floored(
        self, deviance: Tensor, dof: Tensor, rows: Tensor | slice = slice(None)
    ) -> Scatter:
        """The scatter at some of the points, kept above zero."""
        dof = dof.where(self._sites.count > 0, NEXT_TO_NONE)
        deviance = deviance if self._ties is None else self._ties.floor(deviance, dof)
        deviance = deviance + self._least_noise * dof
        return Scatter(self._sites.X[..., rows, :], deviance[..., rows], dof[..., rows])

    @cached_property
    def _ties(self) -> Ties | None:
        return ties_among(self._sites)

    def _noise_of_means(self, field: NoiseField) -> Tensor:
        if self._known is not None:
            return self._known
        sites, variance = self._sites, field(self._sites.X)
        if self._noise_kind == "sample":
            variance = torch.where(sites.count > 1, self._sample_variances(), variance)
        return variance.clamp_min(self._least_noise) / self._count

    def _sample_variances(self) -> Tensor:
        sites = self._sites
        found = self._floored(sites.scatter, (sites.count - 1).clamp_min(1))
        return found.deviance / found.dof

    def _train_noise(self) -> Tensor:
        own, conditioned = self._noise_of_means(self._field), self._added_noise
        own = own.expand(*conditioned.shape[:-1], -1)
        return torch.cat([own, conditioned[..., own.shape[-1] :]], dim=-1)

    def _known_noise(self) -> Tensor:
        return self._train_noise()

    def _new_likelihood(self, batch: torch.Size) -> GaussianLikelihood:
        return _LocalNoise(self, batch)

    def snapshot(self) -> dict[str, Any]:
        """The parameters of both processes as plain values."""
        level: dict[str, Any] = {"noise_level": self.noise_level.tolist()}
        level |= {} if self.own is None else {"own": self.own.item()}
        return super().snapshot() | level | self.noise_model.snapshot()

    def _load(self, snapshot: Mapping[str, Any]) -> None:
        self.noise_level.copy_(self.noise_level.new_tensor(snapshot["noise_level"]))
        if self.own is not None:
            self.own.fill_(snapshot.get("own", 0.0))
        self.noise_model.restore(snapshot)
        self.noise_model.variance.mul_(self._noise_kind != "constant")
        self.widening.fill_(1)
        super()._load({**snapshot, "nugget": 0.0})

    def _portable(self) -> Plain:
        return process(self._factor) | {"run_noise": self._portable_noise()}

    def _portable_noise(self) -> Plain:
        sites, samples = self._sites, []
        if self._noise_kind == "sample":
            rows = torch.column_stack([sites.X, self._sample_variances()])
            samples = rows[sites.count > 1].tolist()
        return self._field.portable(self._least_noise.item()) | {"samples": samples}

    def _clear_cache(self) -> None:
        super()._clear_cache()
        self._cached_field = None

    def _move(self, fn: Any) -> None:
        super()._move(fn)
        self._sites, self.replicates = (
            Replicates(*map(fn, s)) for s in (self._sites, self.replicates)
        )
        self._least_noise = fn(self._least_noise)
        self.streams = self.streams and self.streams.moved(fn)
        self.__dict__.pop("_ties", None)
        self._known = None if self._known is None else fn(self._known)


class _LocalNoise(GaussianLikelihood):
    """Gives GPyTorch the noise of the means in training, and of one run at given points after."""

    def __init__(self, model: StochasticKriging, batch: torch.Size) -> None:
        super().__init__(noise_constraint=log_scale(), batch_shape=batch)
        self._owner = [model]  # In a list, so that it is not registered as a submodule.

    def _shaped_noise_covar(self, base_shape: torch.Size, *inputs: Any, **kwargs: Any) -> Any:
        [model] = self._owner
        if self.training or not inputs:
            return DiagLinearOperator(model._train_noise() + self.noise)
        return DiagLinearOperator(model.noise_variance(inputs[0]))
