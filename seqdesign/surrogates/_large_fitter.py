"""Fit thousands of points by `VecchiaKriging`, and turn to that as a study's runs grow."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from seqdesign._limits import MAX_DENSE_POINTS
from seqdesign.models import OUTCOMES, RADIAL_KERNELS
from seqdesign.surrogates import _notes as notes, _policy as policy
from seqdesign.surrogates._factory import ModelFactory
from seqdesign.surrogates._fit import Fit, FitState, Occasion, Target
from seqdesign.surrogates._kriging_fitter import KrigingFitter
from seqdesign.surrogates._observations import Observations
from seqdesign.surrogates._scale import OutputScale
from seqdesign.surrogates._selection import merit


class LargeFitter(KrigingFitter):
    """A `Fitter` for `VecchiaKriging`, which chooses its kernel and checks its intervals itself."""

    def __init__(self, factory: ModelFactory, transform: str | None, is_stand_in: bool) -> None:
        super().__init__(factory, transform)
        self._is_stand_in = is_stand_in
        self._kernels = RADIAL_KERNELS if factory.kernel is None else (factory.kernel,)

    def fit(
        self, runs: Observations, target: Target, previous: FitState | None, occasion: Occasion
    ) -> Fit:
        scales = self.scales(runs, target)
        is_recent = previous is not None and len(runs) < self.schedule.refit * previous.fitted_at
        is_recent &= not self.factory.is_plain
        if previous is not None and is_recent and self._may_reuse(previous, runs, scales):
            return self.restore(runs, target, previous)
        for seen, fit in self._recent:  # A fit starts cold, so an answer's serves the next step.
            if seen.equals(runs):
                return self._described(fit, runs)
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
            is_plain=self.factory.is_plain,
        )
        return self._described(self._remember(runs, Fit(model, scales[transform], state)), runs)

    def restore(self, runs: Observations, target: Target, state: FitState | None) -> Fit:
        return self._described(super().restore(runs, target, state), runs)

    def _extended(self, fit: Fit, new: Observations, runs: Observations) -> Any:
        return fit.model.with_runs(new.X, new.outputs(fit.scale).squeeze(-1))

    def _best_transform(
        self, runs: Observations, target: Target, scales: Mapping[str, OutputScale]
    ) -> str:
        if len(scales) == 1:
            return next(iter(scales))
        some = runs[np.sort(np.random.default_rng(0).permutation(len(runs))[: policy.FOR_A_SCALE])]

        def worth(transform: str) -> float:
            kernel = {} if self.factory.kernel else {"kernel": policy.USUAL_KERNEL}
            model = self.factory.build(some, scales[transform], **kernel).fit()
            return merit(model, some.X, scales[transform], target)

        return max(scales, key=worth)

    def is_needed(self, runs: Observations, previous: FitState | None) -> bool:
        """Whether to turn to it. What only the dense models can do is kept up to their limit."""
        if not self._is_stand_in:
            return True
        if runs.derivatives is not None or len(runs) <= policy.MOST_DENSE:
            return False
        if previous and previous.model == self.factory.name:
            return True
        is_special = self._outcome(runs) or (previous and previous.parts)
        return runs.points() > (MAX_DENSE_POINTS if is_special else policy.MOST_DENSE)

    def _outcome(self, runs: Observations) -> str | None:
        """The kind of noise, if it is known not to be normal."""
        if runs.known.outcome or not self.factory.noisy or runs.variances is not None:
            return None if runs.known.outcome == "normal" else runs.known.outcome
        return next((k for k in ("pass-fail", "count") if OUTCOMES[k].admits(runs.y).all()), None)

    def _described(self, fit: Fit, runs: Observations) -> Fit:
        """A sample of the runs is check enough. Any noise is taken to be normal."""
        fit = replace(fit, checked=fit.model.held_out)
        if not self._is_stand_in or (outcome := self._outcome(runs)) is None:
            return fit
        low, high = runs.known.bounds
        low = low if outcome == "heavy-tailed" else max(low, 0.0)
        high = min(high, 1.0) if outcome == "pass-fail" else high
        note = notes.of_too_many_for(outcome, runs.name, MAX_DENSE_POINTS)
        return replace(fit, scale=replace(fit.scale, limits=(low, high)), notes=[note])
