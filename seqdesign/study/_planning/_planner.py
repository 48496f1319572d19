"""Decide which rule chooses each run, and keep the whole within the budget."""

import math
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from seqdesign._errors import warn
from seqdesign.goals import Rule, Turn, require_answer
from seqdesign.models import fallbacks, falling_back
from seqdesign.quantities import Evidence
from seqdesign.search import score, try_options, untaken
from seqdesign.store import Origin, Run, Step, Store
from seqdesign.study._criterion import CriterionFactory
from seqdesign.study._history import History, memory_of, models_in_words
from seqdesign.study._planning._checks import check_suspect, is_idle
from seqdesign.study._planning._choose import choose
from seqdesign.study._planning._explore import break_ground, explore
from seqdesign.study._planning._failures import crash_test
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


# Each rule has its name for `Study.steps`, and a function that may choose.
Rules = list[tuple[str, Callable[..., ChosenRuns | None]]]


class Planner:
    """Turns the stored runs into the next ones. It stores nothing itself."""

    def __init__(self, settings: Settings, history: History, criterion: CriterionFactory) -> None:
        self._settings, self._history, self._criterion = settings, history, criterion
        self._crashes: tuple[int, Test | None] = 0, None
        # Criteria that the user names are compared fairly only if they choose all that they can.
        is_own = settings.criterion is None and not settings.plain
        self._may_probe = is_own and "blind-spots" not in settings.known.ruled_out
        self._first_rules: Rules = [
            ("retry", retry),
            ("new-ground", self._break_ground),
            ("start", continue_start),
        ]
        of_the_goal = [
            (rule.name, partial(self._by_the_goal, rule))
            for rule in settings.plan.rules
            if rule.points is None or (self._may_probe if rule.name == "blind-spot" else is_own)
        ]
        doubts: Rules = [("explore", _explore_if_flat), ("check", check_suspect), *of_the_goal]
        last: Rules = [(criterion.spec.name, self._by_the_criterion)]
        # The later rules are given the evidence too.
        self._later_rules = last if settings.plain else doubts + last

    def plan(self, store: Store, count: int | None) -> tuple[list[Run], Step]:
        """Pending runs at ``count`` points, or a batch of them, within the budget; and their step.

        Where the study decides how much to replicate, a given ``count`` is of runs instead.
        """
        settings, step = self._settings, Step(len(store.steps) + 1, store.arrivals)
        before = self._state(store.runs, generator(settings.seed, Stream.SEARCH, step.number))
        limit = count if count and settings.decides_calls else math.inf
        planned: list[Run] = []
        origins: list[Origin] = []
        for _ in range(count or settings.batch):
            began, evidence = time.perf_counter(), None
            now = self._state([*store.runs, *planned], before.rng) if planned else before
            if len(planned) >= limit or now.left < settings.cheapest:
                break
            with fallbacks() as noted:
                if (choice := _first_choice(self._first_rules, now)) is None:
                    if (
                        settings.plain
                        and not count
                        and any(o.chosen_by == "start" for o in origins)
                    ):
                        break  # The criterion's first batch waits for the whole start.
                    choice, evidence = self._with_a_model(now)
            if choice is None:
                break
            if evidence and not step.memory:
                step = replace(step, memory=memory_of(evidence))
            cost = settings.costs(now.unit([choice.inputs])).item()
            calls = int(min(choice.calls, limit - len(planned), now.left // cost))
            if settings.common_streams and calls:
                may_move = choice.by == self._criterion.spec.name and not settings.plain
                with falling_back("streams of their own"):
                    choice = with_streams(now, choice._replace(calls=calls), evidence, may_move)
            first, seconds = len(store.runs) + len(planned) + 1, time.perf_counter() - began
            model = models_in_words(evidence) if evidence else ""
            fallback = (evidence and evidence.fallback) or "".join(noted[:1])
            origins += [Origin(first, calls, choice.by, model, seconds, fallback)] * bool(calls)
            streams = enumerate(choice.streams or (None,) * calls, first)
            planned += [Run(k, choice.inputs, step.number, stream=stream) for k, stream in streams]
        began, moved = time.perf_counter(), {}
        by_model = [planned[o.first - planned[0].number].inputs for o in origins if o.model]
        with fallbacks() as noted, falling_back("the points as chosen one by one"):
            moved = move_jointly(before, planned, by_model, self._criterion, self._history)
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
        now = self._state(runs, np.random.default_rng(0))
        return not (retry(now) or len(untaken(domain.listed, now.taken)))

    def has_only_scraps(self, runs: Sequence[Run]) -> bool:
        """Whether no fine run can be paid for, and many cheap ones have followed the last."""
        settings, fidelities = self._settings, self._settings.question.fidelities
        if fidelities is None or settings.left(runs) >= fidelities.costs[-1] or settings.noisy:
            return False
        last = self._history.standing.unit(runs[-_SCRAPS:])
        return len(runs) > settings.initial + _SCRAPS and not fidelities.top.is_top(last).any()

    def _with_a_model(self, now: PlanningState) -> tuple[ChosenRuns | None, Evidence | None]:
        """The choice of the later rules, and its evidence. With no model, it is the largest gap."""
        if self._is_informed(now):
            with falling_back("the largest gap"):
                evidence = self._history.now()
                if evidence.fallback:  # It may lack the latest runs, which must not be made again.
                    evidence = evidence.believing(untaken(now.points("done"), evidence.X))
                if self._settings.common_streams:
                    evidence = now.foreseeing(evidence)
                return _first_choice(self._later_rules, now, evidence), evidence
            warn(_UNGUIDED)
        return explore(now), None

    def _break_ground(self, now: PlanningState) -> ChosenRuns | None:
        return (
            None if self._settings.plain else break_ground(now, self._history.new_ground(now.runs))
        )

    def _by_the_goal(self, rule: Rule, now: PlanningState, evidence: Evidence) -> ChosenRuns | None:
        """The run for the first of a rule's points that is open."""
        asked, taken = evidence.asked, self._settings.question.projected(now.taken)
        if not rule.is_due(turn := Turn(asked, taken, now.left, now.calls)):
            return None
        if rule.points is None:
            return explore(now)
        if not len(points := rule.points(turn)):
            return None
        points = untaken(asked.space.domain.snap(points), taken)
        if not (len(points) and len(points := points[now.admits(asked.usual(points))])):
            return None
        if evidence.views:
            return choose(now, self._criterion, evidence, points[:1])
        return now.at(points[0], now.calls)

    def _by_the_criterion(self, now: PlanningState, evidence: Evidence) -> ChosenRuns | None:
        choice = choose(now, self._criterion, evidence)
        is_converged = self._may_probe and choice and is_idle(now, evidence, choice)
        return explore(now) if is_converged else choice

    def _is_informed(self, now: PlanningState) -> bool:
        """Whether there is a model, and it is not just of the first few runs to come back."""
        start = [run.status for run in now.runs[: self._settings.initial * now.calls]]
        return self._history.can_fit() and 2 * start.count("pending") <= len(start)

    def _state(self, runs: Sequence[Run], rng: np.random.Generator) -> PlanningState:
        history, left = self._history, self._settings.left(runs)
        kept = history.as_read(history.within_bounds(runs))
        return PlanningState(self._settings, kept, left, history.standing, self._crash_test, rng)

    def _crash_test(self, runs: Sequence[Run]) -> Test | None:
        """`crash_test`, fitted again only when a result has come."""
        if not any(run.status == "failed" for run in runs):
            return None
        if (finished := sum(run.arrival or 0 for run in runs)) != self._crashes[0]:
            with falling_back("the last good model of the failures"):
                self._crashes = (
                    finished,
                    crash_test(runs, self._settings.space, self._settings.device),
                )
        return self._crashes[1]


def _first_choice(rules: Rules, *given: Any) -> ChosenRuns | None:
    """The choice of the first rule that makes one, marked with that rule's name."""
    for name, rule in rules:
        if choice := rule(*given):
            return choice._replace(by=choice.by or name)
    return None


def _explore_if_flat(now: PlanningState, evidence: Evidence) -> ChosenRuns | None:
    """Equal results give a criterion nothing to go by."""
    return None if any(map(np.ptp, evidence.modelled.outputs.values())) else explore(now)
