"""The runs so far, those just planned among them, as every rule of the planner sees them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from seqdesign.quantities import Evidence
from seqdesign.store import Inputs, Run, Standing, stream_numbers
from seqdesign.study._settings import Settings

Test = Callable[[np.ndarray], np.ndarray]


class ChosenRuns(NamedTuple):
    """A point in the user's units, how many runs to make there, what chose it, and any streams."""

    inputs: Inputs
    calls: int
    by: str = ""
    streams: tuple[int, ...] = ()


@dataclass(frozen=True)
class PlanningState:
    """The runs and the budget from which the next run is planned. Points are on the unit cube.

    Attributes:
        runs: Those that count against the budget, and lie within the bounds.
        left: What remains of the budget.
        crash_test: Gives the test of which points are likely to give no result, if there is one.
        rng: The randomness of this step.
    """

    settings: Settings
    runs: Sequence[Run]
    left: float
    standing: Standing
    crash_test: Callable[[Sequence[Run]], Test | None]
    rng: np.random.Generator

    @property
    def calls(self) -> int:
        """The runs that a new point gets, unless the study decides."""
        return self.settings.replications or 1

    @cached_property
    def taken(self) -> np.ndarray:
        """The distinct points."""
        return self.standing.unit(self.runs, distinct=True)

    def points(self, status: str) -> np.ndarray:
        """A point for each run of this status."""
        return self.unit([run.inputs for run in self.runs if run.status == status])

    def foreseeing(self, evidence: Evidence) -> Evidence:
        """With common streams: the evidence once the pending runs have come out as predicted."""
        pending = [run for run in self.runs if run.status == "pending"]
        return evidence.believing(self.points("pending"), stream_numbers(pending))

    def guides(self, evidence: Evidence) -> dict[str, Any]:
        """What steers a search of the goal's points: the user's options, or else the plan."""
        plan = self.settings.plan
        if self.settings.search is not None:
            return {"options": self.settings.search}
        if evidence.views:  # The criterion chooses whole runs, and the plan's points are not those.
            return {}
        if plan.shortlist:
            return {"shortlist": plan.shortlist(evidence)}
        return {"hints": plan.hints(evidence)} if plan.hints else {}

    def is_affordable(self, points: np.ndarray) -> np.ndarray:
        """Whether the budget has room for a run at each point."""
        return self.settings.costs(points) <= self.left

    def admits(self, points: np.ndarray) -> np.ndarray:
        """Whether each point is affordable, and likely to give a result."""
        return self.is_affordable(points) & self.is_safe(points)

    def is_safe(self, points: np.ndarray) -> np.ndarray:
        """Whether each is likely to give a result, or the goal does not mind."""
        return ~self._crashes(points) if self._crashes else np.ones(len(points), dtype=bool)

    @cached_property
    def _crashes(self) -> Test | None:
        return None if self.settings.goal.scope.seeks_crashes else self.crash_test(self.runs)

    def at(self, point: np.ndarray, calls: int, by: str = "") -> ChosenRuns:
        """The choice of the allowed point that is nearest."""
        return ChosenRuns(tuple(self.settings.space.nearest_allowed(point).tolist()), calls, by)

    def unit(self, inputs: Sequence[Inputs]) -> np.ndarray:
        """From the user's units."""
        return self.settings.space.to_unit(inputs)

    def may_repeat(self, inputs: Sequence[Inputs]) -> np.ndarray:
        """Whether each of these points, which have been run, is allowed and affordable."""
        return self.standing.are_allowed(inputs) & self.is_affordable(self.unit(inputs))
