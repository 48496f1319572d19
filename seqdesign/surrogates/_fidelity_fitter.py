"""Fit all the versions of a simulator together, and the last one alone, and keep the better.

One model of them all must share a kernel and a transform, and knows no trend or front. So where
the cheap versions say little, the last one's own runs predict it better by themselves.
"""

from dataclasses import replace

import numpy as np
import torch

from seqdesign.surrogates import _policy as policy
from seqdesign.surrogates._emulator import Emulator
from seqdesign.surrogates._fit import Fit, FitState, Fitter, Occasion, Target
from seqdesign.surrogates._notes import Note
from seqdesign.surrogates._observations import Observations


class FidelityFitter:
    """A `Fitter` of points with a fidelity in ``column``. Those of ``alone`` lack it."""

    def __init__(self, together: Fitter, alone: Fitter, column: int) -> None:
        self.factory, self._together, self._alone = together.factory, together, alone
        self._column = column

    def fit(
        self, runs: Observations, target: Target, previous: FitState | None, occasion: Occasion
    ) -> Fit:
        fit, (rows, top) = self._together.fit(runs, target, previous, occasion), self._top(runs)
        fewest = max(top.X.shape[-1] + policy.FEWEST_ALONE, self._alone.factory.fewest_points)
        if fit.state is None or top.points() < fewest:
            return fit
        before = FitState.from_plain(previous.top if previous else None)
        new_runs = int((rows >= len(runs) - occasion.new_runs).sum())
        own = self._alone.fit(top, target, before, replace(occasion, new_runs=new_runs))
        assert own.state is not None
        X = getattr(fit.model, "train_inputs", [runs.X[:0]])[0]
        joint, is_top = _scores(fit, runs), (X[:, self._column] == 1).cpu().numpy()
        lead = _scores(own, top).mean() - joint[is_top].mean() if len(joint) == len(X) else 0.0
        is_alone = bool(lead * top.points() > policy.ALONE_COST)
        state = replace(fit.state, top=own.state.plain(), is_top_alone=is_alone)
        return (
            _joined(replace(fit, state=state), own, top, rows)
            if is_alone
            else replace(fit, state=state)
        )

    def restore(self, runs: Observations, target: Target, state: FitState | None) -> Fit:
        fit, (rows, top) = self._together.restore(runs, target, state), self._top(runs)
        if state is None or fit.state is None:
            return fit
        fit = replace(fit, state=replace(fit.state, top=state.top, is_top_alone=state.is_top_alone))
        if not state.is_top_alone or top.points() < self._alone.factory.fewest_points:
            return fit
        return _joined(
            fit, self._alone.restore(top, target, FitState.from_plain(state.top)), top, rows
        )

    def _top(self, runs: Observations) -> tuple[np.ndarray, Observations]:
        """The rows of the last version, and its runs without that column."""
        rows, k = np.flatnonzero((runs.X[:, self._column] == 1).cpu().numpy()), self._column
        top = runs[rows]
        return rows, replace(top, X=torch.cat([top.X[:, :k], top.X[:, k + 1 :]], dim=-1))


def _joined(fit: Fit, own: Fit, top: Observations, rows: np.ndarray) -> Fit:
    said = (
        f"The cheaper versions add nothing to the last one's runs of {top.name}, and are left out."
    )
    return replace(
        fit,
        top=(own, top),
        notes=[*own.notes, Note(said)],
        glitches=rows[list(own.glitches)].tolist(),
        suspects=rows[list(own.suspects)].tolist(),
    )


def _scores(fit: Fit, runs: Observations) -> np.ndarray:
    """Each point's log density given the others, in the user's units, with Student's tails."""
    observed, mean, sd = Emulator.of(fit, runs, False).leave_one_out()
    misfit = 3 * np.log1p(((observed - mean) / sd) ** 2 / 5)
    return fit.scale.of_checks.log_slope(observed) - np.log(sd) - misfit
