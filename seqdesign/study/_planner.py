"""Choose the next runs: the starting design first, then the criterion's best points."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np
from botorch.acquisition import AcquisitionFunction

from seqdesign.designs._design import unit_design
from seqdesign.goals import Evidence
from seqdesign.models._threads import threads_for
from seqdesign.search import best_site, farthest, maximise, replicates_for, untaken
from seqdesign.space import Space
from seqdesign.study._criterion import Criterion
from seqdesign.study._history import History
from seqdesign.study._randomness import Stream, generator, seeded_torch
from seqdesign.study._records import Run, Step
from seqdesign.study._settings import Settings
from seqdesign.study._store import Store

_EXPLORED_POINTS = 2048
# When the study decides, one point gets at most this share of the runs so far in one step.
_LARGEST_STEP = 0.1

Inputs = tuple[float, ...]


class _Choice(NamedTuple):
    inputs: Inputs
    calls: int


class Planner:
    """Turns the stored runs into the next ones. It stores nothing itself."""

    def __init__(self, settings: Settings, history: History, criterion: Criterion) -> None:
        self._settings, self._history, self._criterion = settings, history, criterion
        self._calls = settings.replications or 1
        self._decides_calls = settings.noisy and settings.replications is None

    def plan(self, store: Store, count: int | None) -> tuple[list[Run], Step]:
        """Pending runs at ``count`` points, or a batch of them, within the budget; and their step.

        Where the study decides how much to replicate, a given ``count`` is of runs instead.
        """
        settings = self._settings
        number = len(store.steps) + 1
        rng = generator(settings.seed, Stream.SEARCH, number)
        runs = list(store.runs)
        limit = len(runs) + count if count and self._decides_calls else math.inf
        step = Step(number, store.arrivals)
        for _ in range(count or settings.batch):
            left = settings.left(runs)
            if len(runs) >= limit or left < settings.cheapest:
                break
            choice = self._start(runs)
            if choice is None and not self._history.can_fit():
                choice = self._explore(runs, rng)
            elif choice is None:
                evidence, memory = self._history.now()
                choice = self._choose(evidence, runs, rng)
                if choice and not step.memory:
                    chosen = self._unit([choice.inputs])[0].tolist()
                    step = Step(number, store.arrivals, memory, chosen)
            if choice is None:
                break
            cost = settings.costs(self._unit([choice.inputs])).item()
            calls = int(min(choice.calls, limit - len(runs), left // cost))
            runs += [Run(len(runs) + k + 1, choice.inputs, number) for k in range(calls)]
        return runs[len(store.runs) :], step

    def rehearse(self) -> None:
        """Try the criterion and the model on made-up results, so that a fault costs no run."""
        self._criterion.rehearse(lambda: self._history.made_up(self._starting_design()))

    def has_run_everywhere(self, runs: Sequence[Run]) -> bool:
        """Whether the space has a finite number of points, and none is left."""
        domain = self._settings.space._domain
        if domain.listed is None or len(runs) < domain.size:
            return False
        return not len(untaken(domain.listed, self._taken(runs)))

    def _start(self, runs: Sequence[Run]) -> _Choice | None:
        """The next run of the starting design, if it is not finished."""
        initial, counts = self._settings.initial, Counter(run.inputs for run in runs)
        if len(counts) < initial:
            design, taken = self._starting_design(), self._unit(list(counts))
            if not self._affordable(runs)(design).all():
                return None
            if np.allclose(design[: len(taken)], taken):
                return self._at(design[len(taken)], self._calls)
            # The user's own runs stand in for the nearest of ours.
            if len(unused := untaken(design, taken)):
                return self._at(farthest(unused, taken), self._calls)
        # A second run at each starting point tells noise from signal.
        if self._decides_calls and len(runs) < 2 * initial <= self._settings.budget // 2:
            single = [r.inputs for r in runs if counts[r.inputs] == 1 and r.status != "failed"]
            return _Choice(single[0], 1) if single else None
        return None

    def _explore(self, runs: Sequence[Run], rng: np.random.Generator) -> _Choice | None:
        """The point farthest from all runs; if noisy and none is left, the least replicated."""
        domain, taken = self._settings.space._domain, self._taken(runs)
        pool = untaken(domain.sample(_EXPLORED_POINTS + len(taken), rng), taken)
        pool = pool[self._affordable(runs)(pool)]
        if len(pool):
            return self._at(farthest(pool, taken, inland=domain.listed is None), self._calls)
        rarest = Counter(run.inputs for run in runs).most_common()[-1][0]
        return _Choice(rarest, self._calls) if self._settings.noisy else None

    def _choose(
        self, evidence: Evidence, runs: Sequence[Run], rng: np.random.Generator
    ) -> _Choice | None:
        """Where the criterion is largest, be it a new point or, if noisy, an old one."""
        settings, goal, taken = self._settings, self._settings.goal, self._taken(runs)
        # Equal outputs give a criterion nothing to go on, and a lost one gets every other point.
        is_flat = not any(map(np.ptp, evidence.outputs.values()))
        if is_flat or (len(taken) % 2 and goal._is_lost(evidence)):
            return self._explore(runs, rng)
        pending = self._unit([run.inputs for run in runs if run.status == "pending"])
        failed = self._unit([run.inputs for run in runs if run.status == "failed"])
        calls = min(self._calls, int(settings.left(runs) / settings.cheapest))
        with (
            seeded_torch(rng),
            threads_for(len(taken)),
            self._criterion.built(evidence.believing(failed), pending, calls) as (
                criterion,
                evidence,
            ),
        ):
            new = maximise(
                criterion,
                settings.space._domain,
                taken,
                rng,
                settings.device,
                shortlist=goal._shortlist(evidence),
                hints=goal._hints(evidence),
                admits=self._affordable(runs),
            )
            if settings.noisy:
                return self._new_or_replicate(criterion, new, runs, calls)
        return None if new is None else self._at(new, calls)

    def _new_or_replicate(
        self,
        criterion: AcquisitionFunction,
        new: np.ndarray | None,
        runs: Sequence[Run],
        calls: int,
    ) -> _Choice | None:
        device, left = (
            self._settings.device,
            int(self._settings.left(runs) / self._settings.cheapest),
        )
        if self._decides_calls:
            place = self._taken(runs)[0] if new is None else new
            calls = min(
                replicates_for(criterion, place, int(_LARGEST_STEP * len(runs)), device), left
            )
        sites = list(dict.fromkeys(run.inputs for run in runs if run.status != "failed"))
        sites = list(compress(sites, self._affordable(runs)(self._unit(sites))))
        row = best_site(
            criterion, new, self._unit(sites), calls, left, device, thrifty=self._decides_calls
        )
        if row is not None:
            return _Choice(sites[row], calls)
        return None if new is None else self._at(new, calls)

    def _affordable(self, runs: Sequence[Run]) -> Callable[[np.ndarray], np.ndarray]:
        left = self._settings.left(runs)
        return lambda points: self._settings.costs(points) <= left

    def _starting_design(self) -> np.ndarray:
        settings = self._settings
        design = _design(settings.space, settings.initial, settings.start, settings.seed)
        return settings.goal._adapt_start(settings.space, design)

    def _at(self, point: np.ndarray, calls: int) -> _Choice:
        return _Choice(tuple(self._settings.space._allowed(point).tolist()), calls)

    def _taken(self, runs: Sequence[Run]) -> np.ndarray:
        return self._unit(list(dict.fromkeys(run.inputs for run in runs)))

    def _unit(self, inputs: Sequence[Inputs]) -> np.ndarray:
        space = self._settings.space
        return space.to_unit(np.array(inputs).reshape(-1, space.dim))


@lru_cache(maxsize=4)
def _design(space: Space, n: int, method: str | None, seed: int) -> np.ndarray:
    is_box = space._domain.candidates is None and not space.constraints
    usual = "maximin-lhs" if is_box else "minimax"
    return unit_design(space, n, method or usual, generator(seed, Stream.START))
