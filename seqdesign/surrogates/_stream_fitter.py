"""Fit runs that share random streams.

A fit that takes them as independent finds the kind of noise and how it varies, which the streams
do not change. The mean's process is then fitted again, together with the streams' effects.
"""

from dataclasses import replace

import numpy as np

from seqdesign.models import on_streams
from seqdesign.surrogates import _notes as notes
from seqdesign.surrogates._fit import Fit, FitState, Occasion, Target
from seqdesign.surrogates._observations import Observations
from seqdesign.surrogates._smooth_fitter import SmoothFitter


class StreamFitter:
    """A `Fitter` that stands on that of independent runs."""

    def __init__(self, independent: SmoothFitter) -> None:
        self.factory, self._independent = independent.factory, independent

    def fit(
        self, runs: Observations, target: Target, previous: FitState | None, occasion: Occasion
    ) -> Fit:
        first = self._independent.fit(runs, target, previous, occasion)
        assert first.state is not None
        is_alike = previous and (previous.outcome, previous.warp) == (
            first.state.outcome,
            first.state.warp,
        )
        state = replace(first.state, streams=previous.streams if previous and is_alike else None)
        return self._shared(runs, replace(first, state=state), state.fitted_at == len(runs))

    def restore(self, runs: Observations, target: Target, state: FitState | None) -> Fit:
        return self._shared(runs, self._independent.restore(runs, target, state), refit=False)

    def _shared(self, runs: Observations, first: Fit, refit: bool) -> Fit:
        state, scale = first.state, first.scale.of_checks
        assert state is not None
        assert runs.streams is not None
        errors = runs.errors(scale) if self.factory.takes_errors else None
        model, parameters = on_streams(
            self._independent.current(first, runs),
            runs.X,
            runs.outputs(scale).squeeze(-1),
            None if errors is None else errors.squeeze(-1),
            runs.streams,
            state.streams,
            refit,
            state.widening or 1.0,
        )
        said = notes.of_streams(runs.name, len(np.unique(runs.streams)), len(runs))
        return Fit(model, first.scale, replace(state, streams=parameters), notes=said)
