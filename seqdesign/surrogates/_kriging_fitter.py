"""Keep a model that can start from an earlier fit up to date, at the least cost."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from seqdesign.models import KERNELS, StochasticKriging, Widenable, noise_variance, summarise
from seqdesign.surrogates import _policy as policy
from seqdesign.surrogates._coverage import allowance, noisy_widening, widening
from seqdesign.surrogates._factory import ModelFactory, require_few
from seqdesign.surrogates._fit import Fit, FitState, Occasion, Target
from seqdesign.surrogates._observations import Observations
from seqdesign.surrogates._origin import likeliest_origin
from seqdesign.surrogates._rivals import rivals
from seqdesign.surrogates._scale import TRANSFORMS, OutputScale, scales_for
from seqdesign.surrogates._selection import Form, choose

_KEPT_FITS = 8


class KrigingFitter:
    """A `Fitter` for a `WarmStartable` model. It chooses the kernel and transform from the data."""

    def __init__(self, factory: ModelFactory, transform: str | None) -> None:
        self.factory = factory
        self.schedule = policy.NOISY if factory.noisy else policy.EXACT
        self._transforms = TRANSFORMS if transform is None else (transform,)
        self._kernels: Sequence[str | None] = (
            [*KERNELS] if factory.may_choose_kernel else [factory.kernel]
        )
        self._recent: list[tuple[Observations, Fit]] = []

    def fit(
        self, runs: Observations, target: Target, previous: FitState | None, occasion: Occasion
    ) -> Fit:
        scales = self.scales(runs, target, previous.origin if previous else 0.0)
        if self.factory.is_kriging:
            require_few(runs, self.factory)
        if previous is None or not self._may_reuse(previous, runs, scales):
            return self._choose(runs, target, None, occasion)
        if self.factory.is_plain or self._is_choice_due(runs, target, previous, occasion):
            return self._choose(runs, target, previous, occasion)
        is_recent = previous.fitted_at <= len(runs) < self.schedule.refit * previous.fitted_at
        if is_recent and not occasion.is_final:
            return self.restore(runs, target, previous)
        scale = scales[previous.transform]
        model = self._build(runs, scale, previous).refit(previous.parameters, restarts=0)
        return self._keep(runs, model, scale, previous, target, occasion)

    def restore(self, runs: Observations, target: Target, state: FitState | None) -> Fit:
        scales = self.scales(runs, target, state.origin if state else 0.0)
        if state is None or not self._may_reuse(state, runs, scales):
            return self.fit(runs, target, None, Occasion())
        old, new = runs[: state.fitted_at], runs[state.fitted_at :]
        is_small = self.factory.noisy and not old.has_points(self.schedule.border_from)
        is_detailed = runs.derivatives is not None or runs.variances is not None
        if is_small or is_detailed or len(old) < self.factory.fewest_points:
            return self._rebuilt(runs, scales[state.transform], state)
        scale = self.scales(old, target, state.origin).get(state.transform, scales[state.transform])
        same = (fit for seen, fit in self._recent if fit.state == state and seen.equals(old))
        fit = next(same, None) or self._remember(old, self._rebuilt(old, scale, state))
        if not len(new):
            return fit
        return replace(fit, model=self._extended(fit, new, runs))

    def _extended(self, fit: Fit, new: Observations, runs: Observations) -> Any:
        """The model that has also seen the ``new`` ones of ``runs``."""
        sites = summarise(new.X, new.outputs(fit.scale).squeeze(-1))
        noise = (noise_variance(fit.model, sites.X) / sites.count).unsqueeze(-1)
        model = fit.model.condition_on_observations(sites.X, sites.mean.unsqueeze(-1), noise=noise)
        if self.factory.noisy and not self.factory.is_bayesian:
            model.replicates = summarise(runs.X, runs.outputs(fit.scale).squeeze(-1))
        return model

    def built(self, runs: Observations, scale: OutputScale, state: FitState) -> Any:
        """The model of these runs, with the form and the parameters of ``state``."""
        return self._build(runs, scale, state).restore(state.parameters)

    def _is_choice_due(
        self, runs: Observations, target: Target, state: FitState, occasion: Occasion
    ) -> bool:
        """Whether to choose the kernel, transform and warp again."""
        noisy, growth = self.factory.noisy, self.schedule.rechoose
        if occasion.is_final and not noisy:
            # The answer uses the model that chose the runs. A different model might show a contour
            # where no run has checked.
            return len(runs) >= growth * state.fitted_at
        if occasion.is_final and runs.points() <= policy.MAX_COMPARED:
            return True
        if target.is_local and occasion.runs_left <= max(occasion.new_runs, policy.LAST_RUNS):
            # Too few steps are left to check the places that a different model is unsure of.
            return len(runs) >= growth**2 * state.chosen_at
        is_large_batch = occasion.new_runs >= max(policy.LARGE_BATCH * len(runs), 2)
        return (is_large_batch and not noisy) or len(runs) >= growth * state.chosen_at

    def _choose(
        self, runs: Observations, target: Target, before: FitState | None, occasion: Occasion
    ) -> Fit:
        scales = self.scales(runs, target)
        if target.may_be_margin and "log" in self._transforms[1:] and "log" not in scales:
            scales = self.scales(runs, target, likeliest_origin(runs, target.levels))
        # Signal and noise can trade places, and a warm start would never trade them back.
        # Nor would it part categories that it had put in one place.
        is_warm = not self.factory.noisy and not self.factory.categories
        start = before.parameters if before and is_warm else None
        usual = before.kernel if before else None
        if self.factory.is_plain:
            [(transform, scale)], form, shortfall, is_smoother = scales.items(), Form(), 0.0, False
            model = self.factory.build(runs, scale)
            model = self.factory.plainly_fitted(model, before.parameters if before else None)
        else:
            model, transform, form, shortfall, is_smoother = choose(
                self.factory, runs, target, scales, start, usual
            )
        state = FitState(
            model=self.factory.name,
            kernel=self.factory.kernel or form.kernel,
            transform=transform,
            origin=scales[transform].origin,
            warp=form.warp,
            trend=form.trend,
            shortfall=shortfall,
            is_smoother=is_smoother,
            outcome=self.factory.outcome,
            chosen_at=len(runs),
            fitted_at=len(runs),
            parameters={},
            is_plain=self.factory.is_plain,
        )
        return self._keep(runs, model, scales[transform], state, target, occasion)

    def _keep(
        self,
        runs: Observations,
        model: Any,
        scale: OutputScale,
        state: FitState,
        target: Target,
        occasion: Occasion,
    ) -> Fit:
        """Finish a model that has just been fitted, and check its intervals if that is due."""
        parameters = model.snapshot()
        state = replace(state, fitted_at=len(runs), sum=runs.total(), parameters=parameters)
        # A search for a level or an optimum only wanders more with wider intervals.
        check = occasion.is_final or (state.chosen_at == len(runs) and not target.is_local)
        check &= not self.factory.is_plain
        if isinstance(model, StochasticKriging):
            if check and occasion.is_final:
                factor = noisy_widening(self.factory, model, runs, self._form(state))
                state = replace(state, widening=factor)
        elif check and isinstance(model, Widenable) and not self.factory.is_bayesian:
            factor = widening(self.factory, runs, scale, self._form(state), parameters)
            if not self.factory.noisy:
                factor *= allowance(self.factory, runs, self._form(state))
            state = replace(state, widening=factor)
        # Passing through the stored values gives, to the last bit, what a resumed study will get.
        others = []
        if occasion.is_final and not self.factory.is_bayesian:
            others = rivals(self.factory, runs, scale, self._form(state), model)
        fit = self._remember(runs, self._finished(model.restore(parameters), scale, state))
        widened = [(self._finished(m, scale, state).model, chance) for m, chance in others]
        return replace(fit, rivals=widened)

    def _rebuilt(self, runs: Observations, scale: OutputScale, state: FitState) -> Fit:
        return self._finished(self.built(runs, scale, state), scale, state)

    def _finished(self, model: Any, scale: OutputScale, state: FitState) -> Fit:
        if state.widening and not self.factory.is_bayesian:
            model = model.widen(state.widening)
        return Fit(self.factory.finish(model), scale, state)

    def _remember(self, runs: Observations, fit: Fit) -> Fit:
        """Keep the fit, in place of an earlier one of the same output."""
        others = [(r, f) for r, f in self._recent if not np.array_equal(r.y[:3], runs.y[:3])]
        self._recent = [*others[-_KEPT_FITS:], (runs, fit)]
        return fit

    def _build(self, runs: Observations, scale: OutputScale, state: FitState) -> Any:
        return self.factory.build(runs, scale, **self._form(state).arguments())

    def _form(self, state: FitState) -> Form:
        kernel = state.kernel if self.factory.may_choose_kernel else None
        return Form(kernel, state.warp and self.factory.may_warp, state.trend)

    def _may_reuse(
        self, state: FitState, runs: Observations, scales: Mapping[str, OutputScale]
    ) -> bool:
        """Whether ``state`` is of this model, and of results that have not been corrected."""
        return (
            state.model == self.factory.name
            and state.is_plain == self.factory.is_plain
            and state.kernel in self._kernels
            and state.transform in scales
            and state.trend in (None, *self.factory.trends)
            and state.fitted_at <= len(runs)
            and state.sum in (None, runs[: state.fitted_at].total())
        )

    def scales(
        self, runs: Observations, target: Target, origin: float = 0.0
    ) -> dict[str, OutputScale]:
        """The transforms worth trying on these outputs."""
        is_open = target.may_transform and runs.variances is None
        transforms = self._transforms if is_open else self._transforms[:1]
        return scales_for(
            runs.y, transforms, [*target.levels, *runs.reaches], self.factory.noisy, origin
        )
