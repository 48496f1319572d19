"""Put an output's model together from parts. Signs in the runs propose them, and evidence chooses.

The results are read for limits and rounding. One smooth surface is always fitted to them. Then
glitches, a second regime and a steep front may each be proposed, and must pay for themselves.
"""

from dataclasses import replace

import numpy as np

from seqdesign._errors import InputError, unknown
from seqdesign.models import Kriging, StochasticKriging, VecchiaKriging, front_family
from seqdesign.surrogates import _notes as notes, _policy as policy
from seqdesign.surrogates._any_fitter import AnyFitter
from seqdesign.surrogates._candidates import Candidate, evidence_of, price, with_ties
from seqdesign.surrogates._factory import ModelFactory
from seqdesign.surrogates._fit import Fit, FitState, Fitter, Occasion, Target
from seqdesign.surrogates._fronts import Fronts
from seqdesign.surrogates._kriging_fitter import KrigingFitter
from seqdesign.surrogates._large_fitter import LargeFitter
from seqdesign.surrogates._observations import Observations
from seqdesign.surrogates._odd_runs import is_search_due, odd_runs, with_glitches
from seqdesign.surrogates._reading import Reading, read
from seqdesign.surrogates._regimes import Regimes
from seqdesign.surrogates._scale import KNOWN_TRANSFORMS
from seqdesign.surrogates._selection import is_missed
from seqdesign.surrogates._smooth_fitter import SmoothFitter
from seqdesign.surrogates._stream_fitter import StreamFitter


def fitter_for(factory: ModelFactory, transform: str | None, may_scale: bool = False) -> Fitter:
    """The fitter of these models. Without a ``transform``, it may choose one.

    If it ``may_scale``, it turns to a model for large data as the runs grow.
    """
    if not factory.noisy and transform not in (None, *KNOWN_TRANSFORMS):
        raise InputError(unknown("transform", transform, KNOWN_TRANSFORMS))
    is_ours = factory.may_choose_outcome if factory.noisy else factory.makes(Kriging)
    if (is_ours and factory.starts_warm) or factory.makes(VecchiaKriging):
        return PartsFitter(factory, transform, may_scale)
    kind = KrigingFitter if factory.starts_warm else AnyFitter
    return kind(factory, "none" if factory.noisy else transform)


class PartsFitter:
    """A `Fitter` for our kriging models. On a smooth output, it gives the smooth fit unchanged."""

    def __init__(self, factory: ModelFactory, transform: str | None, may_scale: bool) -> None:
        self.factory, self._transform = factory, transform
        self._whole = SmoothFitter(factory, transform)
        self._regimes = Regimes(SmoothFitter(factory, transform))
        large = factory if factory.makes(VecchiaKriging) else may_scale and factory.for_large_data()
        own = "none" if factory.noisy else transform
        self._large = LargeFitter(large, own, is_stand_in=large is not factory) if large else None

    def fit(
        self, runs: Observations, target: Target, previous: FitState | None, occasion: Occasion
    ) -> Fit:
        seen = self._read(runs)
        return seen.finished(self._fitted(seen, seen.suited(target), previous, occasion).fit)

    def restore(self, runs: Observations, target: Target, state: FitState | None) -> Fit:
        seen = self._read(runs)
        target = seen.suited(target)
        found = state and self._restored(seen, target, state)
        return seen.finished((found or self._fitted(seen, target, state, Occasion())).fit)

    def _only_fitter(self, runs: Observations) -> Fitter | None:
        """The fitter of one surface, if no other structure may take its place."""
        if runs.streams is not None:
            return StreamFitter(self._whole)
        is_fixed = self.factory.is_named or self.factory.is_unrelated
        return self._whole if is_fixed or runs.derivatives is not None else None

    def _read(self, runs: Observations) -> Reading:
        """Too few runs beside the ties would need a stand-in, so a named model takes them all."""
        if runs.streams is not None:  # Their sites are correlated, so no tie can be one.
            return Reading(runs, np.zeros(len(runs), int), runs.known.bounds, True, [])
        seen = read(runs, self.factory)
        if self.factory.is_named and seen.side.any() and self._regimes.is_too_few(seen.free):
            return replace(seen, side=0 * seen.side)
        return seen

    def _fitted(
        self, seen: Reading, target: Target, previous: FitState | None, occasion: Occasion
    ) -> Candidate:
        runs = seen.free
        large = self._large if self._large and self._large.is_needed(seen.runs, previous) else None
        if seen.side.any() and self._regimes.is_too_few(runs):
            return self._smooth(seen, self._regimes.assumed(runs, target))
        if only := large or self._only_fitter(runs):
            return self._smooth_only(only, seen, target, previous, occasion)
        if previous and previous.front and not front_family(seen.kernel):
            previous = replace(previous, front=None)
        if (
            previous
            and previous.front
            and not self._is_contest_due(seen, previous, occasion)
            and (kept := Fronts(self._whole, seen, target, previous).continued())
        ):
            return kept
        whole = self._whole.fit(runs, target, previous and previous.of_whole(), occasion)
        best = plain = self._smooth(seen, whole)
        of_glitches = 0.0
        is_due = is_search_due(seen, whole, previous, occasion)
        for found in odd_runs(seen, self._whole, whole, target, previous) if is_due else ():
            other = self._regimes.fit(seen, target, found, previous, occasion)
            if other and other.worth(previous) > best.worth(previous):
                state = replace(other.state, whole=plain.state.plain())
                best = replace(other, fit=replace(other.fit, state=state))
                of_glitches = found.of_glitches
        if not front_family(seen.kernel):
            if occasion.is_final and "front" in self._scouted(runs, target)[0]:
                said = [*best.fit.notes, notes.of_unmodelled(runs.name, "front", "kernel")]
                return replace(best, fit=replace(best.fit, notes=said))
        elif self._is_front_due(seen, best.state, previous, occasion) and (
            best.state.parts or (previous and previous.front) or is_missed(whole.model)
        ):
            cost = price(replace(best.state, front={}).parts, previous)
            # A front can pass for a jump, so it must beat two regimes by its whole price.
            to_beat = best.evidence + cost - of_glitches
            fronts = Fronts(self._whole, seen, target, best.state)
            if front := fronts.sought(previous, to_beat):
                fewer = fronts.cleared(front)
                return (fewer and fewer.sought(front.state, -np.inf)) or front
        return best

    def _restored(self, seen: Reading, target: Target, state: FitState) -> Candidate | None:
        runs = seen.free
        is_outdated = max([*(state.apart or ()), *(state.glitches or ()), -1]) >= len(runs)
        if is_outdated or (seen.side.any() and self._regimes.is_too_few(runs)):
            return None
        large = self._large if self._large and state.model == self._large.factory.name else None
        if only := large or self._only_fitter(runs):
            state = replace(state.alone(), glitches=state.glitches)
            fit = only.restore(runs.without(state.glitches), target, state)
            return self._smooth(seen, with_glitches(runs, fit), may_jump=False)
        if state.front:
            may_be = front_family(seen.kernel)
            return Fronts(self._whole, seen, target, state).restored() if may_be else None
        if state.apart or state.glitches:
            return self._regimes.restore(seen, target, state)
        return self._smooth(seen, self._whole.restore(runs, target, state))

    def _smooth(self, seen: Reading, fit: Fit, may_jump: bool = True) -> Candidate:
        """One surface, under the transform that suits all of it best."""

        def weigh() -> float:
            assert fit.state is not None
            return evidence_of(self._whole.current(fit, seen.free), fit.scale) + fit.state.shortfall

        is_open = "regimes" not in seen.runs.known.ruled_out
        is_plain = seen.runs.derivatives is None and not seen.scatters
        return with_ties(seen, fit, weigh, may_jump=may_jump and is_open and is_plain)

    def _smooth_only(
        self,
        fitter: Fitter,
        seen: Reading,
        target: Target,
        previous: FitState | None,
        occasion: Occasion,
    ) -> Candidate:
        """For a model that takes no other structure. Plain kriging looks for what it misses."""
        runs, is_large = seen.free, fitter is self._large
        is_allowed = "glitches" not in runs.known.ruled_out
        glitches, missed = (is_allowed and previous and previous.glitches) or [], list[str]()
        growth = 2 if is_large else self._whole.of("normal").schedule.rechoose
        if occasion.is_final or previous is None or len(runs) >= growth * previous.chosen_at:
            missed, glitches = self._scouted(runs, target)
        fit = fitter.fit(runs.without(glitches), target, previous and previous.alone(), occasion)
        assert fit.state is not None
        named = "bayesian" if self.factory.is_bayesian else "model"
        cause = "derivatives" if runs.derivatives else "large" if is_large else named
        cause = cause if runs.streams is None else "streams"
        said = [*fit.notes, *(notes.of_unmodelled(runs.name, part, cause) for part in missed)]
        fit = replace(fit, state=replace(fit.state, glitches=glitches or None), notes=said)
        return self._smooth(seen, with_glitches(runs, fit), may_jump=False)

    def _scouted(self, runs: Observations, target: Target) -> tuple[list[str], list[int]]:
        """The parts that an open study finds in these runs, and the glitches that it can name."""
        some = replace(runs, derivatives=None, owners=None, streams=None).thinned(
            policy.MAX_COMPARED
        )
        if self.factory.is_unrelated:
            return [], []
        if self._regimes.is_too_few(some) or {"glitches", "regimes"} <= {*runs.known.ruled_out}:
            return [], []
        model = StochasticKriging if self.factory.noisy else Kriging
        scout = PartsFitter(self.factory.of_kind(model), self._transform, may_scale=False)
        seen = Reading(some, np.zeros(len(some), int), runs.known.bounds, self.factory.noisy, [])
        state = scout._fitted(seen, target, None, Occasion()).state
        if len(some) < len(runs):
            return state.parts, []
        return [part for part in state.parts if part != "glitches"], list(state.glitches or [])

    def _is_contest_due(self, seen: Reading, previous: FitState, occasion: Occasion) -> bool:
        """Every few runs, and less often as they grow."""
        count, growth = len(seen.free), self._whole.of("normal").schedule.refit
        is_grown = count >= growth * previous.of_whole().fitted_at
        is_turn = len(seen.runs) % policy.FRONT_EVERY < occasion.new_runs
        return occasion.is_final or (is_grown and (is_turn or seen.scatters))

    def _is_front_due(
        self, seen: Reading, best: FitState, previous: FitState | None, occasion: Occasion
    ) -> bool:
        """A search is slow, so unless a front is in use it needs a sign of roughness."""
        runs, whole = seen.free, best.of_whole()
        fewest = policy.FRONT_RUNS_PER_INPUT * (runs.X.shape[-1] + 2)
        if "regimes" in runs.known.ruled_out or not np.ptp(runs.y) or not runs.has_points(fewest):
            return False
        if previous and previous.front:
            return True
        is_rough = best.apart or str(best.kernel).endswith(("matern32", "ridge"))
        is_chosen = whole.chosen_at == len(runs)
        if is_chosen and (best.parts or not whole.is_smooth):
            return not runs.has_points(policy.MOST_SEARCHED)
        if seen.scatters:
            is_turn = whole.fitted_at == len(runs)
        else:
            is_turn = len(seen.runs) % policy.FRONT_EVERY < occasion.new_runs
        return bool(is_rough and is_turn and not runs.has_points(policy.MAX_COMPARED))
