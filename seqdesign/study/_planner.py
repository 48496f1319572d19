"""Choose the next runs: the starting design first, then the criterion's best points."""

import warnings
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from seqdesign.designs import unit_design
from seqdesign.goals import Evidence
from seqdesign.models._threads import threads_for
from seqdesign.registry import Recipe
from seqdesign.search import farthest, maximise, score, untaken
from seqdesign.space import Space
from seqdesign.study._history import History
from seqdesign.study._randomness import Stream, generator, seeded_torch
from seqdesign.study._records import Run, Step
from seqdesign.study._settings import Settings
from seqdesign.study._store import Store

_EXPLORED_POINTS = 2048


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
        supplied = [*self._suppliers, "replications", "X_pending"]
        self.criterion = Recipe("criterion", criterion, options, supplied)

    def plan(self, store: Store, count: int | None) -> tuple[list[Run], Step]:
        """Pending runs at up to ``count`` points within the budget, and their step."""
        settings, space = self._settings, self._settings.space
        number = len(store.steps) + 1
        rng = generator(settings.seed, Stream.SEARCH, number)
        runs = list(store.runs)
        memory: dict[str, Any] = {}
        chosen = None
        point: np.ndarray | None
        for _ in range(count or settings.batch):
            calls = min(settings.replications or 1, settings.budget - len(runs))
            if calls <= 0:
                break
            taken = self._unit(list(dict.fromkeys(run.inputs for run in runs)))
            if len(taken) < settings.initial:
                point = self._starting_point(runs, taken)
            elif self._history.can_fit():
                evidence, memory = self._history.now()
                point = self._best_point(evidence, runs, taken, calls, rng)
                if chosen is None and point is not None:
                    chosen = point.tolist()
            else:
                point = self._unexplored_point(taken, rng)
            if point is None:
                break
            inputs = tuple(space._allowed(point).tolist())
            runs += [Run(len(runs) + k + 1, inputs, number) for k in range(calls)]
        return runs[len(store.runs) :], Step(number, store.arrivals, memory, chosen)

    def rehearse(self) -> None:
        """Try the criterion and the model on made-up results, so that a fault costs no run."""
        settings = self._settings
        X = _start(settings.space, settings.initial, settings.seed)
        rng = np.random.default_rng(0)
        with seeded_torch(rng), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            criterion = self._build_criterion(self._history.made_up(X), X[:0], 1)
            score(criterion, settings.space._domain.sample(8, rng), settings.device)

    def has_run_everywhere(self, runs: list[Run]) -> bool:
        """Whether the space has a finite number of points, and none is left."""
        domain = self._settings.space._domain
        if domain.listed is None or len(runs) < domain.size:
            return False
        return not len(untaken(domain.listed, self._unit([run.inputs for run in runs])))

    def _starting_point(self, runs: list[Run], taken: np.ndarray) -> np.ndarray:
        start = _start(self._settings.space, self._settings.initial, self._settings.seed)
        if all(run.step is not None for run in runs) and np.allclose(start[: len(taken)], taken):
            return start[len(taken)]
        return farthest(start, taken)  # The user's own runs stand in for the nearest of ours.

    def _best_point(
        self,
        evidence: Evidence,
        runs: list[Run],
        taken: np.ndarray,
        calls: int,
        rng: np.random.Generator,
    ) -> np.ndarray | None:
        # Equal outputs give a criterion nothing to go on, and a lost one gets every other run.
        if not np.ptp(evidence.y) or (len(taken) % 2 and self._settings.goal._is_lost(evidence)):
            return self._unexplored_point(taken, rng)
        pending = self._unit([run.inputs for run in runs if run.status == "pending"])
        failed = self._unit([run.inputs for run in runs if run.status == "failed"])
        with seeded_torch(rng), threads_for(len(taken)):
            criterion = self._build_criterion(evidence.believing(failed), pending, calls)
            return maximise(criterion, evidence.space._domain, taken, rng, self._settings.device)

    def _build_criterion(self, evidence: Evidence, pending: np.ndarray, calls: int) -> Any:
        if "X_pending" not in self.criterion.parameters:  # Else it allows for them itself.
            evidence = evidence.believing(pending)
        suppliers: dict[str, Callable[[], Any]] = {
            **{name: partial(supply, evidence) for name, supply in self._suppliers.items()},
            "replications": lambda: calls,
            "X_pending": lambda: evidence.emulator.tensor(pending) if len(pending) else None,
        }
        return self.criterion.build(suppliers)

    def _unexplored_point(self, taken: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
        domain = self._settings.space._domain
        pool = untaken(domain.sample(_EXPLORED_POINTS + len(taken), rng), taken)
        return farthest(pool, taken, inland=domain.listed is None) if len(pool) else None

    def _unit(self, inputs: list[tuple[float, ...]]) -> np.ndarray:
        space = self._settings.space
        return space.to_unit(np.array(inputs).reshape(-1, space.dim))


@lru_cache(maxsize=4)
def _start(space: Space, n: int, seed: int) -> np.ndarray:
    method = "maximin-lhs" if space._domain.candidates is None else "minimax"
    return unit_design(space, n, method, generator(seed, Stream.START))
