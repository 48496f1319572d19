"""Fit a steep front, in place of one surface or two pieces, where the runs call for it."""

from dataclasses import fields, replace

import numpy as np

from seqdesign.models import Front, FrontKriging, find_front
from seqdesign.surrogates import _notes as notes, _policy as policy
from seqdesign.surrogates._fit import Fit, FitState, Occasion, Target
from seqdesign.surrogates._grouping_fitter import GroupingFitter, Pieces
from seqdesign.surrogates._observations import Observations
from seqdesign.surrogates._scale import OutputScale
from seqdesign.surrogates._selection import stretch


class FrontFitter:
    """Every few runs it brings the other fits up to date, and a front must beat them again."""

    def __init__(self, inner: GroupingFitter) -> None:
        self.factory, self._inner = inner.factory, inner

    def fit(
        self, runs: Observations, target: Target, previous: FitState | None, occasion: Occasion
    ) -> Pieces:
        without_front = previous and replace(previous, front=None)
        if not self._is_open(runs):
            return self._inner.fit(runs, target, without_front, occasion)
        scale = self._inner.plain_scale(runs, target)
        y, last = runs.outputs(scale).squeeze(-1), _stored(previous, runs)
        if previous and last and not (occasion.is_final or _is_due(runs, occasion)):
            front = find_front(runs.X, y, last, last.evidence - policy.FRONT_COST)
            if front:
                return self._with(runs, scale, previous, front)
        pieces = self._inner.fit(runs, target, without_front, occasion)
        assert pieces.fit.state is not None
        to_beat = pieces.evidence - stretch(scale, runs) + policy.FRONT_COST
        for start in _starts(runs, pieces, last, occasion):
            if front := find_front(runs.X, y, start, to_beat):
                return self._with(runs, scale, pieces.fit.state, front)
        return pieces

    def restore(self, runs: Observations, target: Target, state: FitState | None) -> Pieces:
        front = _stored(state, runs)
        if state and front and len(front.rise) == len(runs) and self._is_open(runs):
            return self._with(runs, self._inner.plain_scale(runs, target), state, front)
        return self._inner.restore(runs, target, state and replace(state, front=None))

    def _is_open(self, runs: Observations) -> bool:
        """The fit knows nothing of ties, rounding, repeats or categories."""
        if self.factory.categories:
            return False
        dim, is_exact = runs.X.shape[-1], not runs.reaches and runs.steps is None
        is_sized = policy.FRONT_RUNS_PER_INPUT * dim + 6 <= len(runs) <= policy.MOST_FOR_A_FRONT
        return is_sized and is_exact and self._inner.may_split(runs) and runs.points() == len(runs)

    def _with(
        self, runs: Observations, scale: OutputScale, state: FitState, front: Front
    ) -> Pieces:
        plain, y = self._inner.undivided(runs, scale, state), runs.outputs(scale).squeeze(-1)
        model = FrontKriging.of(plain, y, front)
        state = replace(state, front={k: np.asarray(v).tolist() for k, v in vars(front).items()})
        return Pieces(Fit(model, scale, state, notes=[notes.of_front(runs.name)]), [model])


def _starts(
    runs: Observations, pieces: Pieces, last: Front | None, occasion: Occasion
) -> list[Front | np.ndarray | None]:
    """Where to look from. A new search is slow, so it needs a sign of roughness."""
    state = pieces.fit.state
    assert state is not None
    cold: list[Front | np.ndarray | None] = [None]
    if pieces.boundary is not None:
        cold.append(pieces.boundary.is_apart)
    if last is not None:
        return [last, *cold]
    is_rough = state.apart or state.kernel == policy.KERNELS_TRIED[-1]
    is_chosen = state.chosen_at == len(runs) and state.kernel != policy.KERNELS_TRIED[0]
    # The state of a piece counts only that piece's runs.
    is_told = occasion.is_final and (state.whole or {}).get("chosen_at") == len(runs)
    return cold if is_chosen or is_told or (is_rough and _is_due(runs, occasion)) else []


def _is_due(runs: Observations, occasion: Occasion) -> bool:
    return len(runs) % policy.FRONT_EVERY < occasion.new_runs


def _stored(state: FitState | None, runs: Observations) -> Front | None:
    if state is None or state.front is None or len(state.front["rise"]) > len(runs):
        return None
    parameters, rise, height, evidence = (state.front[field.name] for field in fields(Front))
    return Front(np.array(parameters), np.array(rise), np.array(height), evidence)
