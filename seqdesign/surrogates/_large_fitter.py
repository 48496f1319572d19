"""Fit thousands of points by `VecchiaKriging`, and turn to that as a study's runs grow."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from seqdesign._errors import InputError
from seqdesign._limits import MAX_DENSE_POINTS
from seqdesign.models import OUTCOMES, RADIAL_KERNELS
from seqdesign.surrogates import _notes as notes, _policy as policy
from seqdesign.surrogates._factory import ModelFactory
from seqdesign.surrogates._fit import Fit, FitState, Fitter, Occasion, Target
from seqdesign.surrogates._kriging_fitter import KrigingFitter
from seqdesign.surrogates._observations import Observations
from seqdesign.surrogates._scale import OutputScale
from seqdesign.surrogates._selection import merit


class LargeFitter(KrigingFitter):
    """A `Fitter` for `VecchiaKriging`, which chooses its kernel and checks its intervals itself."""

    def __init__(self, factory: ModelFactory, transform: str | None) -> None:
        super().__init__(factory, transform)
        self._kernels = RADIAL_KERNELS if self._kernel is None else (self._kernel,)

    def fit(
        self, runs: Observations, target: Target, previous: FitState | None, occasion: Occasion
    ) -> Fit:
        scales = self.scales(runs, target)
        is_recent = previous is not None and len(runs) < self._schedule.refit * previous.fitted_at
        if previous is not None and is_recent and self._may_reuse(previous, runs, scales):
            return self.restore(runs, target, previous)
        for seen, fit in self._recent:  # A fit starts cold, so an answer's serves the next step.
            if seen.equals(runs):
                return _checked(fit)
        transform = self._best_transform(runs, target, scales)
        model = self.factory.build(runs, scales[transform]).fit()
        state = FitState(
            model=self.factory.name,
            kernel=model.kernel,
            transform=transform,
            chosen_at=len(runs),
            fitted_at=len(runs),
            sum=runs.total(),
            parameters=model.snapshot(),
        )
        return _checked(self._remember(runs, Fit(model, scales[transform], state)))

    def restore(self, runs: Observations, target: Target, state: FitState | None) -> Fit:
        return _checked(super().restore(runs, target, state))

    def _extended(self, fit: Fit, new: Observations, runs: Observations) -> Any:
        return fit.model.with_runs(new.X, new.outputs(fit.scale).squeeze(-1))

    def _best_transform(
        self, runs: Observations, target: Target, scales: Mapping[str, OutputScale]
    ) -> str:
        if len(scales) == 1:
            return next(iter(scales))
        some = runs[np.sort(np.random.default_rng(0).permutation(len(runs))[: policy.FOR_A_SCALE])]

        def worth(transform: str) -> float:
            kernel = {} if self._kernel else {"kernel": policy.USUAL_KERNEL}
            model = self.factory.build(some, scales[transform], **kernel).fit()
            return merit(model, some.X, scales[transform], target)

        return max(scales, key=worth)


class BySize:
    """A `Fitter` that is ``dense`` for few points and ``large``, if there is one, for many."""

    def __init__(self, dense: Fitter, large: LargeFitter | None) -> None:
        self.factory, self._dense, self._large = dense.factory, dense, large

    def fit(
        self, runs: Observations, target: Target, previous: FitState | None, occasion: Occasion
    ) -> Fit:
        if self._large is None or not self._is_large(runs, previous):
            _require_few(runs, self.factory)
            previous = None if self._was_large(previous) else previous
            return self._dense.fit(runs, target, previous, occasion)
        return self._as_normal(self._large.fit(runs, target, previous, occasion), runs)

    def restore(self, runs: Observations, target: Target, state: FitState | None) -> Fit:
        if self._large is not None and self._was_large(state):
            return self._as_normal(self._large.restore(runs, target, state), runs)
        if state is None:
            return self.fit(runs, target, None, Occasion())
        return self._dense.restore(runs, target, state)

    def _was_large(self, state: FitState | None) -> bool:
        return bool(self._large and state and state.model == self._large.factory.name)

    def _is_large(self, runs: Observations, previous: FitState | None) -> bool:
        """What only the dense models can do is kept up to their limit."""
        if runs.derivatives is not None or len(runs) <= policy.MOST_DENSE:
            return False
        if self._was_large(previous):
            return True
        return runs.points() > (MAX_DENSE_POINTS if self._outcome(runs) else policy.MOST_DENSE)

    def _outcome(self, runs: Observations) -> str | None:
        """The kind of noise, if it is known not to be normal."""
        if runs.known.outcome or not self.factory.noisy or runs.variances is not None:
            return None if runs.known.outcome == "normal" else runs.known.outcome
        return next((k for k in ("pass-fail", "count") if OUTCOMES[k].admits(runs.y).all()), None)

    def _as_normal(self, fit: Fit, runs: Observations) -> Fit:
        if (outcome := self._outcome(runs)) is None:
            return fit
        low, high = runs.known.bounds
        low = low if outcome == "heavy-tailed" else max(low, 0.0)
        high = min(high, 1.0) if outcome == "pass-fail" else high
        note = notes.of_too_many_for(outcome, runs.name, MAX_DENSE_POINTS)
        return replace(fit, scale=replace(fit.scale, limits=(low, high)), notes=[note])


def too_many_for(factory: ModelFactory) -> str:
    """Why a study of this model cannot grow further, and the cure."""
    return (
        f"The {factory.label} with its options takes at most {MAX_DENSE_POINTS:,} distinct points. "
        "Leave out the model, its options and any derivatives, and the study will turn to one for "
        "large data."
    )


def _require_few(runs: Observations, factory: ModelFactory) -> None:
    if len(runs) > MAX_DENSE_POINTS and (points := runs.points()) > MAX_DENSE_POINTS:
        raise InputError(f"There are {points:,} distinct points. {too_many_for(factory)}")


def _checked(fit: Fit) -> Fit:
    """A sample of the runs is check enough."""
    return replace(fit, checked=fit.model.held_out)
