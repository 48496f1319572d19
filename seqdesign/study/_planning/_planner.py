"""Decide which job chooses each run, and keep the whole within the budget."""

import math
import time
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from seqdesign._errors import SeqDesignWarning
from seqdesign.goals import require_answer
from seqdesign.models import fallbacks, falling_back
from seqdesign.quantities import Evidence
from seqdesign.search import score, try_options, untaken
from seqdesign.store import Origin, Run, Step, Store
from seqdesign.study._criterion import CriterionFactory
from seqdesign.study._history import History, memory_of, models_in_words
from seqdesign.study._planning._choose import choose
from seqdesign.study._planning._doubt import blind_spot, check_suspect, is_idle, last_run
from seqdesign.study._planning._explore import break_ground, explore
from seqdesign.study._planning._failures import safe_test
from seqdesign.study._planning._joint import move_jointly
from seqdesign.study._planning._retry import retry
from seqdesign.study._planning._start import continue_start, starting_design
from seqdesign.study._planning._state import ChosenRuns, PlanningState, Test
from seqdesign.study._planning._streams import with_streams
from seqdesign.study._randomness import Stream, generator, seeded_torch
from seqdesign.study._settings import Settings

_SCRAPS = 20
_UNGUIDED = (
    "The model or the criterion failed numerically, so this run fills the largest gap. The column "
    '"fallback" of study.steps has the cause.'
)


class Planner:
    """Turns the stored runs into the next ones. It stores nothing itself."""

    def __init__(
        self, settings: Settings, history: History, criterion: CriterionFactory, may_probe: bool
    ) -> None:
        self._settings, self._history, self._criterion = settings, history, criterion
        self._is_own = may_probe
        self._may_probe = may_probe and "blind-spots" not in settings.known.ruled_out
        self._safe: tuple[int, Test | None] = 0, None

    def plan(self, store: Store, count: int | None) -> tuple[list[Run], Step]:
        """Pending runs at ``count`` points, or a batch of them, within the budget; and their step.

        Where the study decides how much to replicate, a given ``count`` is of runs instead.
        """
        settings, number = self._settings, len(store.steps) + 1
        rng = generator(settings.seed, Stream.SEARCH, number)
        before, step = self._state(store.runs), Step(number, store.arrivals)
        limit = count if count and settings.decides_calls else math.inf
        planned: list[Run] = []
        origins: list[Origin] = []
        for _ in range(count or settings.batch):
            began, model, ahead, noted = time.perf_counter(), "", None, list[str]()
            now = self._state([*store.runs, *planned]) if planned else before
            if len(planned) >= limit or now.left < settings.cheapest:
                break
            ground = None if settings.plain else self._history.new_ground(now.runs)
            choice = _by("retry", retry(now)) or _by("new-ground", break_ground(now, ground))
            choice = choice or _by("start", continue_start(now))
            if choice is None and settings.plain and not count and _is_start(origins):
                break  # The criterion's first batch waits for the whole start.
            if choice is None and not self._is_informed(now):
                choice = _by("explore", explore(now, rng))
            elif choice is None:
                with fallbacks() as noted:
                    choice, evidence, ahead = self._with_model_or_not(now, rng)
                model = models_in_words(evidence) if evidence else ""
                noted[:0] = [evidence.fallback] if evidence and evidence.fallback else []
                if choice and evidence and not step.memory:
                    chosen = now.unit([choice.inputs])[0].tolist()
                    step = Step(number, store.arrivals, memory_of(evidence), chosen)
            if choice is None:
                break
            cost = settings.costs(now.unit([choice.inputs])).item()
            calls = int(min(choice.calls, limit - len(planned), now.left // cost))
            if settings.common_streams and calls:
                may_move = choice.by == self._criterion.spec.name and not settings.plain
                with falling_back("streams of their own"):
                    choice = with_streams(now, choice._replace(calls=calls), ahead, may_move)
            first, seconds = len(store.runs) + len(planned) + 1, time.perf_counter() - began
            origins += [Origin(first, calls, choice.by, model, seconds, *noted[:1])] * bool(calls)
            streams = enumerate(choice.streams or (None,) * calls, first)
            planned += [Run(k, choice.inputs, number, stream=stream) for k, stream in streams]
        began = time.perf_counter()
        by_model = [planned[o.first - planned[0].number].inputs for o in origins if o.model]
        moved = {}
        with fallbacks() as noted, falling_back("the points as chosen one by one"):
            moved = move_jointly(before, planned, by_model, self._criterion, self._history, rng)
        share, joint = (time.perf_counter() - began) / max(len(origins), 1), "".join(noted[:1])
        origins = [
            o._replace(seconds=o.seconds + share, fallback=o.fallback or joint) for o in origins
        ]
        step = replace(step, origins=tuple(origins))
        return [replace(run, inputs=moved.get(run.inputs, run.inputs)) for run in planned], step

    def rehearse(self) -> None:
        """Fit made-up results, score the criterion, and see that the goal can answer."""
        settings, rng = self._settings, np.random.default_rng(0)
        with seeded_torch(rng), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            evidence = self._history.made_up(starting_design(settings))
            seen = evidence if self._criterion.takes_costs else evidence.asked
            with self._criterion.built(seen, seen.X[:0], 1, settings.progress) as (criterion, _):
                score(criterion, seen.space.domain.sample(8, rng), settings.device)
            if settings.search is not None:
                try_options(criterion.model, seen.space.domain, settings.device, settings.search)
            if not settings.goal.is_verified:
                require_answer(settings.goal, evidence.asked)

    def has_run_everywhere(self, runs: Sequence[Run]) -> bool:
        """Whether the space has a finite number of points, and none is left."""
        domain = self._settings.space.domain
        if domain.listed is None or len(runs) < domain.size:
            return False
        now = self._state(runs)
        return not (retry(now) or len(untaken(domain.listed, now.taken)))

    def has_only_scraps(self, runs: Sequence[Run]) -> bool:
        """Whether no fine run can be paid for, and many cheap ones have followed the last."""
        settings, fidelities = self._settings, self._settings.question.fidelities
        if fidelities is None or settings.left(runs) >= fidelities.costs[-1] or settings.noisy:
            return False
        last = self._history.standing.unit(runs[-_SCRAPS:])
        return len(runs) > settings.initial + _SCRAPS and not fidelities.top.is_top(last).any()

    def _with_model_or_not(
        self, now: PlanningState, rng: np.random.Generator
    ) -> tuple[ChosenRuns | None, Evidence | None, Evidence | None]:
        """A choice, the evidence for it, and that evidence with the pending runs foreseen.

        If no model can be fitted, or no point can be scored, the choice is the largest gap.
        """
        with falling_back("the largest gap"):
            evidence = self._history.now()
            if evidence.fallback:  # It may lack the latest runs, which must not be made again.
                evidence = evidence.believing(untaken(now.points("done"), evidence.X))
            ahead = now.foreseeing(evidence) if self._settings.common_streams else evidence
            choice = self._with_model(now, ahead, rng)
            return choice, evidence, ahead
        warnings.warn(_UNGUIDED, SeqDesignWarning, stacklevel=2)
        return _by("explore", explore(now, rng)), None, None

    def _with_model(
        self, now: PlanningState, evidence: Evidence, rng: np.random.Generator
    ) -> ChosenRuns | None:
        def by_criterion() -> ChosenRuns | None:
            return _by(self._criterion.spec.name, choose(now, self._criterion, evidence, rng))

        if self._settings.plain:
            return by_criterion()
        is_lost = self._settings.plan.is_lost
        if not any(map(np.ptp, evidence.modelled.outputs.values())):
            return _by("explore", explore(now, rng))  # Equal outputs give a criterion nothing.
        if check := check_suspect(now, evidence, rng):
            return _by("check", check)
        # Until the runs show something of what is sought, every second one explores.
        if len(now.taken) % 2 and is_lost and is_lost(evidence.asked):
            return _by("explore", explore(now, rng))
        if self._is_own and (last := last_run(now, evidence)):
            return _by("last-run", last)
        if (spot := blind_spot(now, evidence) if self._may_probe else None) is None:
            choice = by_criterion()
        elif evidence.lenses:
            choice = _by("blind-spot", choose(now, self._criterion, evidence, rng, spot))
        else:
            choice = _by("blind-spot", now.at(spot, now.calls))
        is_converged = self._may_probe and choice and is_idle(now, evidence, choice)
        return _by("explore", explore(now, rng)) if is_converged else choice

    def _is_informed(self, now: PlanningState) -> bool:
        """Whether there is a model, and it is not just of the first few runs to come back."""
        start = [run.status for run in now.runs[: self._settings.initial * now.calls]]
        return self._history.can_fit() and 2 * start.count("pending") <= len(start)

    def _state(self, runs: Sequence[Run]) -> PlanningState:
        history, settings = self._history, self._settings
        kept = history.as_read(history.within_bounds(runs))
        return PlanningState(settings, kept, settings.left(runs), history.standing, self._safe_test)

    def _safe_test(self, runs: Sequence[Run]) -> Test | None:
        """`safe_test`, fitted again only when a result has come."""
        if not any(run.status == "failed" for run in runs):
            return None
        if (finished := sum(run.arrival or 0 for run in runs)) != self._safe[0]:
            with falling_back("the last good model of the failures"):
                self._safe = finished, safe_test(runs, self._settings.space, self._settings.device)
        return self._safe[1]


def _is_start(origins: Sequence[Origin]) -> bool:
    return any(origin.chosen_by == "start" for origin in origins)


def _by(job: str, choice: ChosenRuns | None) -> ChosenRuns | None:
    return choice and choice._replace(by=job)
