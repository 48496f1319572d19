"""Fit a steep front to the runs that are not glitches."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from seqdesign.models import Front, FrontKriging, FrontSearch, front_family, plain_front
from seqdesign.surrogates import _notes as notes, _policy as policy
from seqdesign.surrogates._candidates import Candidate, jacobian
from seqdesign.surrogates._fit import Fit, FitState, Target
from seqdesign.surrogates._odd_runs import sites_among, with_glitches
from seqdesign.surrogates._reading import Reading
from seqdesign.surrogates._smooth_fitter import SmoothFitter, linked


class Fronts:
    """Those of some runs, with the glitches, the trend and the kind of noise of ``state``."""

    def __init__(
        self, smooth: SmoothFitter, seen: Reading, target: Target, state: FitState
    ) -> None:
        self._smooth, self._seen, self._target, self._state = smooth, seen, target, state
        self._runs = runs = seen.free.without(state.glitches)
        own = state if state.model else state.of_whole()
        self._scale = smooth.plain_scale(runs, target, own.outcome)
        self._plain = smooth.of(own.outcome).built(runs, self._scale, own)

    @cached_property
    def _search(self) -> FrontSearch:
        seen, family = self._seen, front_family(self._seen.kernel)
        assert family is not None
        ties = [seen.ties(self._scale, self._plain)] if seen.side.any() else []
        return FrontSearch(self._plain, family, ties)

    def restored(self) -> Candidate | None:
        """That of the state, if it is of these very runs."""
        front = self._resumed(self._state)
        is_same = (self._state.front or {}).get("runs") == len(self._seen.runs)
        return self._with(front) if front and is_same and np.isfinite(front.rise).all() else None

    def continued(self) -> Candidate | None:
        """That of the state with the runs since, unless they are a surprise."""
        if (last := self._resumed(self._state)) is None:
            return None
        least = -np.inf if self._seen.scatters else last.evidence - policy.PART_COST["front"]
        return self._kept(self._search.onward(last, least))

    def sought(self, previous: FitState | None, to_beat: float) -> Candidate | None:
        """One with more evidence than ``to_beat``: from the last, or else afresh."""
        search, to_beat = self._search, to_beat - jacobian(self._plain, self._scale)
        last = self._resumed(previous) if previous else None
        found = last and search.onward(last, to_beat, refine=True)
        return self._kept(found or search.afresh(to_beat, self._marks()))

    def cleared(self, found: Candidate) -> "Fronts | None":
        """The same without the glitches that this front explains, if there are any."""
        if not (rows := found.state.glitches):
            return None
        odd = self._seen.free[np.array(rows)]
        below = found.fit.model.cdf(odd.X)(odd.outputs(self._scale).squeeze(-1)).cpu().numpy()
        if (is_far := np.abs(ndtri(below)) > policy.LARGE_SURPRISE).all():
            return None
        state = replace(found.state, glitches=np.array(rows)[is_far].tolist() or None)
        return Fronts(self._smooth, self._seen, self._target, state)

    def _marks(self) -> np.ndarray | None:
        """The sites of a second regime, if there is one."""
        if not self._state.apart:
            return None
        search, apart = self._search, self._seen.free[np.array(self._state.apart)]
        is_apart = np.zeros(len(search.X), dtype=bool)
        is_apart[sites_among(search.observed[0].X, apart)] = True
        if len(search.observed) > 1:  # A tie is on the side whose results are nearer its limit.
            count, y = len(search.observed[0].X), search.observed[0].sites.value
            middle = (y[is_apart[:count]].mean() + y[~is_apart[:count]].mean()) / 2
            is_high = search.observed[1].sites.value > middle
            is_apart[count:] = is_high == (y[is_apart[:count]].mean() > middle)
        return is_apart

    def _resumed(self, state: FitState) -> Front | None:
        return self._search.resumed(state.front) if state.front else None

    def _kept(self, front: Front | None) -> Candidate | None:
        if front is None:
            return None
        stored = plain_front(front) | {"runs": len(self._seen.runs), "family": self._search.family}
        self._state = replace(self._state, front=stored)
        return self.restored()  # That gives, to the last bit, what a resumed study will get.

    def _with(self, front: Front) -> Candidate:
        model, runs = FrontKriging.of(self._search, front, self._seen.is_noisy), self._runs
        fit = linked(Fit(model, self._scale, self._state, notes=[notes.of_front(runs.name)]), runs)
        evidence = front.evidence + jacobian(self._plain, self._scale)
        return Candidate(with_glitches(self._seen.free, fit), lambda: evidence)
