"""Fit the runs that are not glitches: as one surface, or as two on either side of a boundary."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from seqdesign.models import OUTCOMES, Boundary, Grouping, assumed_piece, fewest_to_fit
from seqdesign.surrogates import _notes as notes, _policy as policy
from seqdesign.surrogates._beside import lone
from seqdesign.surrogates._candidates import Candidate, evidence_of, with_ties
from seqdesign.surrogates._fit import Fit, FitState, Occasion, Target
from seqdesign.surrogates._observations import Observations
from seqdesign.surrogates._odd_runs import with_glitches
from seqdesign.surrogates._reading import Reading
from seqdesign.surrogates._scale import OutputScale
from seqdesign.surrogates._selection import Form, choose
from seqdesign.surrogates._smooth_fitter import SmoothFitter


class Regimes:
    """The larger regime has a fitter of its own, and the smaller takes its scale and its noise."""

    def __init__(self, smooth: SmoothFitter) -> None:
        self._smooth = smooth

    def fit(
        self,
        seen: Reading,
        target: Target,
        found: Grouping,
        previous: FitState | None,
        occasion: Occasion,
    ) -> Candidate | None:
        """That of a grouping, unless its runs turn out not to be apart."""
        runs, before = seen.free, previous if previous and previous.whole else None
        most, rest = (
            runs.without(np.flatnonzero(found.is_apart | found.is_glitch).tolist()),
            runs[np.flatnonzero(found.is_apart)],
        )
        if seen.scatters and (self._is_assumed(most) or self._is_assumed(rest)):
            return None
        if self._is_assumed(most):
            fit = self.assumed(most, target, runs)
        else:
            fit = self._smooth.fit(most, target, before and before.alone(), occasion)
        assert fit.state is not None
        if not OUTCOMES[fit.state.outcome].admits(rest.y).all():
            return None
        state = replace(
            fit.state,
            glitches=np.flatnonzero(found.is_glitch).tolist() or None,
            apart=np.flatnonzero(found.is_apart).tolist() or None,
            other=self._other_state(rest, fit, before) if len(rest) else None,
        )
        joined = self._joined(seen, most, replace(fit, state=state), found)
        # The search was made on a scale that the odd runs had a say in, and with a rough model.
        is_glitch = found.is_glitch & (found.is_glitch.any() and _is_missed(joined.fit, runs))
        if not (is_glitch.any() or (found.is_apart & _is_missed(fit, runs)).any()):
            return None
        if (is_glitch == found.is_glitch).all():
            return joined
        is_back = found.is_glitch & ~is_glitch & bool(found.boundary)
        is_apart = found.is_apart | (is_back & _is_missed(fit, runs))
        share = is_glitch.sum() / found.is_glitch.sum()
        found = replace(
            self._grouping(runs, is_glitch, is_apart), of_glitches=share * found.of_glitches
        )
        return self.fit(seen, target, found, previous, occasion)

    def restore(self, seen: Reading, target: Target, state: FitState) -> Candidate:
        """The one that gave ``state``."""
        runs, rows = seen.free, np.arange(len(seen.free))
        is_glitch, is_apart = (np.isin(rows, own or []) for own in (state.glitches, state.apart))
        most = runs.without([*(state.apart or ()), *(state.glitches or ())])
        if self._is_assumed(most):
            fit = self.assumed(most, target, runs)
        else:
            fit = self._smooth.restore(most, target, state.alone())
        found = self._grouping(runs, is_glitch, is_apart)
        return self._joined(seen, most, replace(fit, state=state), found)

    def is_too_few(self, runs: Observations) -> bool:
        """Whether assumed parameters would serve better than fitted ones."""
        fewest = max(fewest_to_fit(runs.X.shape[-1]), self._smooth.factory.fewest_points)
        return not runs.has_points(fewest)

    def assumed(self, runs: Observations, target: Target, every: Observations | None = None) -> Fit:
        """A fit of too few runs to learn its parameters from."""
        values = replace(runs, y=np.append(runs.y, runs.reaches))
        scale = self._smooth.plain_scale(values, target, "normal")
        state = FitState(
            model="",
            kernel=self._smooth.factory.kernel or policy.USUAL_KERNEL,
            transform=scale.transform,
            chosen_at=0,
            fitted_at=0,
            parameters={},
        )
        return Fit(self._assumed_model(runs, every, scale), scale, state)

    def _grouping(
        self, runs: Observations, is_glitch: np.ndarray, is_apart: np.ndarray
    ) -> Grouping:
        kept, categories = np.flatnonzero(~is_glitch), self._smooth.factory.categories
        edge = Boundary(runs[kept].X, is_apart[kept], categories) if is_apart.any() else None
        return Grouping(is_glitch, is_apart, -np.inf, boundary=edge)

    def _is_assumed(self, runs: Observations) -> bool:
        return self.is_too_few(runs) or not np.ptp(runs.y)

    def _joined(self, seen: Reading, most: Observations, fit: Fit, found: Grouping) -> Candidate:
        runs, state, boundary, other = seen.free, fit.state, found.boundary, None
        assert state is not None
        if boundary is not None:
            apart = np.flatnonzero(found.is_apart)
            smaller = partial(self._other, runs[apart], runs, fit, state.other or {})
            other = smaller().widen(state.widening or 1.0)
            said = [notes.of_regimes(runs.name, runs.numbered()[apart])]
            if (patches := boundary.patches()) > 1:
                said.append(notes.of_patches(runs.name, patches))
            suspects = [] if seen.scatters else lone(runs.X.cpu().numpy(), apart)
            fit = replace(fit, notes=said, suspects=suspects)

        def weigh() -> float:
            total = evidence_of(self._smooth.current(fit, most), fit.scale) + found.of_glitches
            if boundary is None:
                return total + state.shortfall
            own = smaller() if state.widening else other
            return total + evidence_of(own, fit.scale) + boundary.log_probability

        may_jump = "regimes" not in runs.known.ruled_out and not seen.scatters
        pair = None if boundary is None else (other, boundary)
        return with_ties(seen, with_glitches(runs, fit), weigh, pair, may_jump)

    def _other_state(
        self, runs: Observations, most: Fit, before: FitState | None
    ) -> dict[str, Any]:
        """Fit the smaller regime."""
        assert most.state is not None
        if self._is_assumed(runs):
            return {}
        fitter, scale = self._smooth.of(most.state.outcome), most.scale.of_checks
        last = (before and before.outcome == most.state.outcome and before.other) or {}
        start, growth = last.get("parameters"), fitter.schedule.rechoose
        is_same = last and not last["form"]["trend"]  # The regime may have lost runs that it needs.
        if is_same and last["chosen_at"] <= len(runs) < growth * last["chosen_at"]:
            model = fitter.factory.build(runs, scale, **Form(**last["form"]).arguments())
            return {**last, "parameters": model.refit(start, 0).snapshot()}
        start = None if fitter.factory.noisy else start
        found = choose(fitter.factory, runs, Target(), {scale.transform: scale}, start, None)
        parameters = found.model.snapshot()
        return {"form": vars(found.form), "parameters": parameters, "chosen_at": len(runs)}

    def _other(
        self, runs: Observations, every: Observations, most: Fit, state: Mapping[str, Any]
    ) -> Any:
        assert most.state is not None
        if not state:
            return self._assumed_model(runs, every, most.scale)
        factory, form = self._smooth.of(most.state.outcome).factory, Form(**state["form"])
        model = factory.build(runs, most.scale.of_checks, **form.arguments())
        return model.restore(state["parameters"])

    def _assumed_model(
        self, runs: Observations, every: Observations | None, scale: OutputScale
    ) -> Any:
        y = scale.to_model(runs.y)
        if every is None:  # The rest are tied at a limit, and the output must be able to get there.
            sd = 2 * np.abs(y[:, None] - scale.to_model(runs.reaches)).max()
            box = runs.X.new_tensor([[0.0], [1.0]]).expand(2, runs.X.shape[-1])
        else:
            is_flat = runs.points() > 1 and not np.ptp(y)
            share = policy.FLAT_PIECE if is_flat else policy.LEAST_VARIATION
            sd, box = (
                max(2 * y.std(), share * np.abs(scale.to_model(every.y) - y.mean()).mean()),
                every.X,
            )
        kernel = self._smooth.factory.options.get("kernel")
        return assumed_piece(runs.X, runs.outputs(scale), box, sd, runs.errors(scale), kernel)


def _is_missed(fit: Fit, runs: Observations) -> np.ndarray:
    """Whether each run is far enough from the fit's prediction to matter."""
    mean = fit.model.posterior(runs.X).mean.detach().cpu().numpy()[:, 0]
    return np.abs(fit.scale.to_model(runs.y) - mean) > policy.LEAST_ODDITY
