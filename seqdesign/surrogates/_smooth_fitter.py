"""Fit one smooth surface, and find out from noisy runs what kind of noise they have."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from seqdesign.models import OUTCOMES, StochasticKriging, outcome_of
from seqdesign.surrogates import _policy as policy
from seqdesign.surrogates._candidates import evidence_of
from seqdesign.surrogates._factory import ModelFactory
from seqdesign.surrogates._fit import Fit, FitState, Occasion, Target
from seqdesign.surrogates._kriging_fitter import KrigingFitter
from seqdesign.surrogates._links import Link
from seqdesign.surrogates._observations import Observations
from seqdesign.surrogates._scale import OutputScale


class SmoothFitter:
    """A `Fitter` for our kriging models. The kinds of noise compete whenever a kernel is chosen.

    Args:
        transform: With None, the fit may choose one, or for a noisy output, a link.
    """

    def __init__(self, factory: ModelFactory, transform: str | None) -> None:
        self.factory, self._may_link = factory, transform is None
        self._fitters = {"normal": KrigingFitter(factory, "none" if factory.noisy else transform)}
        for name in OUTCOMES.keys() - {"normal"} if factory.may_choose_outcome else ():
            self._fitters[name] = _GeneralisedFitter(factory.for_outcome(name), "none")

    def of(self, outcome: str) -> KrigingFitter:
        """The fitter for one kind of noise."""
        return self._fitters[outcome]

    def plain_scale(self, runs: Observations, target: Target, outcome: str) -> OutputScale:
        """That with no transform, unless the user has fixed one."""
        return next(iter(self.of(outcome).scales(runs, target).values()))

    def current(self, fit: Fit, runs: Observations) -> Any:
        """The model of a fit, with all these runs as its own, and its intervals as fitted."""
        state = fit.state
        assert state is not None
        is_extended = state.fitted_at < len(runs)
        is_stale = is_extended and (self.factory.noisy or runs.points() < len(runs))
        if state.model and (is_stale or state.widening):
            return self.of(state.outcome).built(runs, fit.scale.of_checks, state)
        return fit.model

    def fit(
        self, runs: Observations, target: Target, previous: FitState | None, occasion: Occasion
    ) -> Fit:
        candidates = list(self._candidates(runs, target))
        name = previous.outcome if previous and previous.outcome in candidates else candidates[0]
        start = previous if previous and previous.outcome == name else None
        fit = self._fitters[name].fit(runs, target, start, occasion)
        is_choice = fit.state is not None and fit.state.chosen_at == len(runs)
        if is_choice and len(candidates) > 1 and np.ptp(runs.y):
            for rival in _promising(fit, candidates):
                other = self._fitters[rival].fit(runs, target, None, occasion)
                fit = max(fit, other, key=_worth)
        return linked(fit, runs)

    def restore(self, runs: Observations, target: Target, state: FitState | None) -> Fit:
        if state is None or state.outcome not in self._candidates(runs, target):
            return self.fit(runs, target, None, Occasion())
        return linked(self._fitters[state.outcome].restore(runs, target, state), runs)

    def _candidates(self, runs: Observations, target: Target) -> Iterator[str]:
        """The outcomes that could have given these results, the one to start from first."""
        y, levels = np.append(runs.y, runs.reaches), np.array(target.levels)
        if len(self._fitters) == 1:
            yield "normal"
            return
        if runs.known.outcome or runs.variances is not None or self.factory.is_named:
            yield runs.known.outcome or "normal"
            return
        may_link, ends = self._may_link and target.may_transform, _two_values(runs)
        if may_link and ends and ((ends[0] < levels) & (levels < ends[1])).all():
            yield "pass-fail"
            return
        may_link &= bool((levels > 0).all())
        is_count = may_link and OUTCOMES["count"].admits(y).all()
        yield from ["count"] if is_count else []
        if is_count and np.quantile(y, policy.SMALL_SHARE) <= policy.SMALL_COUNT:
            return
        yield from ("normal", "heavy-tailed")
        yield from ["positive"] if may_link and not is_count and (y >= 0).all() else []


class _GeneralisedFitter(KrigingFitter):
    """Its models take the results as they are, and apply their link themselves."""

    def scales(
        self, runs: Observations, target: Target, origin: float = 0.0
    ) -> dict[str, OutputScale]:
        if (link := OUTCOMES[self.factory.outcome].link) == "none":
            return super().scales(runs, target, origin)
        low, high = (link == "logit" and _two_values(runs)) or (0.0, 1.0)
        return {"none": OutputScale(centre=low, spread=high - low)}

    def _extended(self, fit: Fit, new: Observations, runs: Observations) -> Any:
        return fit.model.with_runs(new.X, new.outputs(fit.scale).squeeze(-1))


def _two_values(runs: Observations) -> tuple[float, float] | None:
    """Those of a fail and a pass: 0 and 1, or any two of which some point has given both."""
    values = np.unique(np.append(runs.y, runs.reaches))
    if OUTCOMES["pass-fail"].admits(values).all():
        return 0.0, 1.0
    if len(values) != 2 or len(np.unique(2 * runs.sites() + (runs.y > values[0]))) == runs.points():
        return None
    return float(values[0]), float(values[1])


def _promising(fit: Fit, candidates: list[str]) -> list[str]:
    """The one outcome, if any, that is worth a fit of its own."""
    model: StochasticKriging = fit.model
    costs, own = policy.OUTCOME_COST, model.outcome.name
    gains = {
        name: model.promise_of(OUTCOMES[name], fit.scale.spread) - costs[name] + costs[own]
        for name in candidates
        if name != own
    }
    best = max(gains, key=gains.__getitem__)
    if not model.outcome.is_apt:
        return ["normal"]
    return [best] if gains[best] > -policy.OUTCOME_HANDICAP else []


def _worth(fit: Fit) -> float:
    """The log evidence in the user's units, less the outcome's cost."""
    if not fit.model.outcome.is_apt:
        return -np.inf
    return evidence_of(fit.model, fit.scale) - policy.OUTCOME_COST[fit.model.outcome.name]


def linked(fit: Fit, runs: Observations) -> Fit:
    """The fit, with the scale of its mean if its model is of a latent value."""
    if (outcome := outcome_of(fit.model)).link == "none":
        return fit
    centre, spread = fit.scale.centre, fit.scale.spread
    resolution = outcome.is_whole * policy.UNRESOLVED_RUNS / len(runs)
    return replace(fit, scale=Link(outcome.link, 1, centre, spread, resolution=resolution))
