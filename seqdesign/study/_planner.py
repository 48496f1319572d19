"""Choose the next runs: the starting design first, then the criterion's best points."""

import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from seqdesign._errors import PluginError
from seqdesign.designs._design import unit_design
from seqdesign.goals import Evidence, Goal
from seqdesign.models._threads import threads_for
from seqdesign.registry import Recipe
from seqdesign.search import best_site, farthest, maximise, replicates_for, score, untaken
from seqdesign.space import Space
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

    def __init__(
        self,
        settings: Settings,
        history: History,
        criterion: str | Callable[..., Any] | None,
        options: Mapping[str, Any] | None,
    ) -> None:
        self._settings, self._history = settings, history
        self._suppliers = settings.goal._suppliers()
        if criterion is None:
            criterion, defaults = settings.goal._default_criterion(settings.noisy)
            options = {**defaults, **(options or {})}
        supplied = [*self._suppliers, "replications", "progress", "X_pending"]
        self.criterion = Recipe("criterion", criterion, options, supplied)
        _check_suits(self.criterion, settings.goal)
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
            left = settings.budget - settings.spent(runs) + 1e-9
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
        settings, X = self._settings, self._starting_design()
        rng = np.random.default_rng(0)
        with seeded_torch(rng), warnings.catch_warnings(), self._blaming():
            warnings.simplefilter("ignore")
            criterion, _ = self._build_criterion(self._history.made_up(X), X[:0], 1)
            score(criterion, settings.space._domain.sample(8, rng), settings.device)

    def suppliers(
        self, evidence: Evidence, pending: np.ndarray, calls: int
    ) -> dict[str, Callable[[], Any]]:
        """Every argument that the criterion may name."""
        return {
            **{name: partial(supply, evidence) for name, supply in self._suppliers.items()},
            "replications": lambda: calls,
            "progress": lambda: self._progress(evidence),
            "X_pending": lambda: evidence.emulator.tensor(pending) if len(pending) else None,
        }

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
        settings, taken = self._settings, self._taken(runs)
        # Equal outputs give a criterion nothing to go on, and a lost one gets every other point.
        if not np.ptp(evidence.y) or (len(taken) % 2 and settings.goal._is_lost(evidence)):
            return self._explore(runs, rng)
        pending = self._unit([run.inputs for run in runs if run.status == "pending"])
        failed = self._unit([run.inputs for run in runs if run.status == "failed"])
        calls_left = int((settings.budget - settings.spent(runs)) / settings.cheapest + 1e-9)
        calls = min(self._calls, calls_left)
        with seeded_torch(rng), threads_for(len(taken)), self._blaming():
            criterion, evidence = self._build_criterion(evidence.believing(failed), pending, calls)
            new = maximise(
                criterion,
                settings.space._domain,
                taken,
                rng,
                settings.device,
                shortlist=settings.goal._shortlist(evidence),
                hints=settings.goal._hints(evidence),
                admits=self._affordable(runs),
            )
            if not settings.noisy:
                return None if new is None else self._at(new, calls)
            if self._decides_calls:
                most = int(_LARGEST_STEP * len(runs))
                place = taken[0] if new is None else new
                calls = min(replicates_for(criterion, place, most, settings.device), calls_left)
            sites = list(dict.fromkeys(run.inputs for run in runs if run.status != "failed"))
            sites = list(compress(sites, self._affordable(runs)(self._unit(sites))))
            row = best_site(
                criterion,
                new,
                self._unit(sites),
                calls,
                calls_left,
                settings.device,
                thrifty=self._decides_calls,
            )
        if row is not None:
            return _Choice(sites[row], calls)
        return None if new is None else self._at(new, calls)

    def _build_criterion(
        self, evidence: Evidence, pending: np.ndarray, calls: int
    ) -> tuple[Any, Evidence]:
        """The criterion, and the evidence that it was built on."""
        if "X_pending" not in self.criterion.parameters:  # Else it allows for them itself.
            evidence = evidence.believing(pending)
        return self.criterion.build(self.suppliers(evidence, pending, calls)), evidence

    def _progress(self, evidence: Evidence) -> float:
        """The share of the runs after the start that the next one completes."""
        settings = self._settings
        start = settings.initial * self._calls
        done = settings.costs(evidence.X).sum() + 1
        return float(np.clip((done - start) / max(settings.budget - start, 1), 0, 1))

    @contextmanager
    def _blaming(self) -> Iterator[None]:
        try:
            yield
        except NotImplementedError as error:
            raise PluginError(
                f"The {self.criterion.label} needs what this model does not offer: {error}."
            ) from error

    def _affordable(self, runs: Sequence[Run]) -> Callable[[np.ndarray], np.ndarray]:
        left = self._settings.budget - self._settings.spent(runs) + 1e-9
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


def _check_suits(criterion: Recipe, goal: Goal) -> None:
    """Refuse a criterion that would run, but would answer another question."""
    if cause := goal._objection(criterion):
        raise PluginError(
            f'The {criterion.label} does not suit this "{goal.kind}" goal: it {cause}. '
            "Choose another, or leave the criterion out."
        )


@lru_cache(maxsize=4)
def _design(space: Space, n: int, method: str | None, seed: int) -> np.ndarray:
    usual = (
        "maximin-lhs" if space._domain.candidates is None and not space.constraints else "minimax"
    )
    return unit_design(space, n, method or usual, generator(seed, Stream.START))
