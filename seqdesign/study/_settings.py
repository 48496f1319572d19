"""A study's settings: its options, with what they leave open worked out, and its budget."""

import secrets
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch

from seqdesign._errors import (
    InputError,
    positive_number,
    whole_number,
)
from seqdesign._limits import MAX_POINTS, MAX_RUNS, within_limit
from seqdesign.config import Config
from seqdesign.goals import Evidence, Goal, Question, require_hooks, stored_identity
from seqdesign.search import checked_options
from seqdesign.simulators import checked_workers
from seqdesign.space import RESERVED_NAMES, Formulas, Space
from seqdesign.store import STREAM, Run, described
from seqdesign.study._known import KnownOutputs

# Every point of a finite space is tried if the budget has this many runs for each.
_RUNS_OF_AN_ALTERNATIVE, _MOST_ALTERNATIVES = 6, 300


class Settings(Config):
    """A `Config` put to a space and a goal. An open seed or ``initial`` is stored, or a default.

    Attributes:
        given: The options as the user gave them.
        budget: Zero if there is none.
        search: The options of BoTorch's own search, if that is to be used.
    """

    budget: float
    initial: int
    seed: int
    device: torch.device
    formulas: Formulas

    def __init__(self, space: Space, goal: Goal, given: Config) -> None:
        super().__init__(**vars(given))
        if not isinstance(space, Space):
            raise InputError('space must be a Space, such as Space({"x": (0, 1)}).')
        if not isinstance(goal, Goal):
            raise InputError("goal must be a goal, such as Contour(level=1.0).")
        self.space, self.goal, self.given = space, goal, given
        self.device, self.workers = checked_device(given.device), checked_workers(given.workers)
        self.known = KnownOutputs(given)
        self.search = self._checked_search()
        require_hooks(type(goal))
        self.question = Question(goal, space, self.noisy)
        self.plan = self.question.plan
        self._identity = stored_identity(goal)
        self.formulas = Formulas(given.formulas, space)
        self._check_names()
        sample = self.question.top_space.domain.sample(64, np.random.default_rng(0))
        start_costs = self.costs(self.question.start(sample)) if self.counts_cost else np.ones(1)
        # The least, and the mean, that a run takes from the budget.
        self.cheapest, self._usual_cost = float(start_costs.min()), start_costs.mean()
        self.budget = 0 if given.budget is None else self.checked_budget(given.budget)
        seed = secrets.randbits(31) if given.seed is None else given.seed
        self.seed = whole_number("seed", seed, 0)
        self.initial = self._checked_initial()

    @property
    def needed(self) -> list[str | None]:
        """The simulator's outputs that the goal needs. None stands for its only one."""
        return self.formulas.sources(self.plan.outputs)

    @property
    def default_criterion(self) -> str | Callable[..., Any]:
        """The goal's criterion, in the form that suits the study's model."""
        plan = self.plan
        if plan.simple_criterion and (self.plain or self.model not in (None, "stochastic-kriging")):
            return plan.simple_criterion
        is_composite = self.may_be_composite(next(iter(plan.outputs)))
        if is_composite and plan.criterion in ("ei", "constrained-ei"):
            return "composite-ei"
        return plan.criterion

    def may_be_composite(self, name: str | None) -> bool:
        """Whether ``name`` is a formula that may be modelled through the models of its outputs."""
        is_named = self.plain or self.model is not None or self.trend is not None
        is_allowed = not is_named if self.composite is None else self.composite
        is_of_outputs = self.formulas.is_of_outputs(name)
        return bool(is_allowed and is_of_outputs and not self._against_composite(str(name)))

    def _against_composite(self, name: str) -> str | None:
        """Why the models of a formula's outputs could not give what is asked of it, if so."""
        formulas, scope = self.formulas, self.question.scope
        if self.transform not in (None, "none") or self.trend_prior is not None:
            return "a transform or a trend_prior is of the formula's own model"
        if not self.noisy:
            return None
        if not formulas.is_linear(name):
            return "it is not linear, so its mean over noisy runs is not its value at their means"
        is_of_single_runs = scope.quantile or scope.limits.shares
        if self.common_streams or self.known.of(name).outcome or is_of_single_runs:
            return "single runs, their outcome and their streams need the formula's own model"
        return None

    @property
    def counts_cost(self) -> bool:
        """Whether the budget is a cost, rather than a number of runs."""
        return self.question.fidelities is not None

    @property
    def decides_calls(self) -> bool:
        """Whether the study decides how many runs each point gets."""
        return self.noisy and self.replications is None and not self.plain

    def checked_budget(self, budget: Any) -> float:
        """``budget`` as a cost or a number of runs, or an error that says why it is neither."""
        if self.counts_cost:
            return positive_number("budget", budget)
        most = MAX_RUNS if self.noisy else MAX_POINTS
        what = "runs" if self.noisy else "distinct points"
        within_limit("The budget", whole_number("budget", budget, 2), most, what)
        return int(budget)

    def require_start(self, points: int, cause: str) -> None:
        """Start from at least this many points, if the user has left room for that."""
        if points <= self.initial:
            return
        room = self.budget / (self.replications or 1) if self.budget else points
        if self.given.initial is not None or points > room:
            short = "budget" if points > room else "initial"
            raise InputError(
                f"{cause}, so the study must start from at least {points} points. Raise {short}, "
                "or use a simpler trend or a trend_prior."
            )
        self.initial = points

    def costs(self, unit: np.ndarray) -> np.ndarray:
        """What a run at each unit point takes from the budget."""
        fidelities = self.question.fidelities
        return fidelities.costs_at(unit) if fidelities else np.ones(len(unit))

    def spent(self, runs: Sequence[Run]) -> float:
        """What these runs take from the budget."""
        runs = [run for run in runs if run.is_charged]
        if not self.counts_cost or not runs:
            return len(runs)
        return round(float(self.costs(self.space.place([r.inputs for r in runs])).sum()), 9)

    def left(self, runs: Sequence[Run]) -> float:
        """What remains of the budget, and a hair more, so that rounding loses no run."""
        return self.budget - self.spent(runs) + 1e-9

    def progress(self, evidence: Evidence) -> float:
        """The share of the runs after the start that the next one completes."""
        return self.progress_after(self.costs(evidence.whole.X).sum())

    def progress_after(self, spent: float) -> float:
        """The share of the runs after the start that the next completes, from the budget spent."""
        of_a_run = self._usual_cost
        start = self.initial * (self.replications or 1) * of_a_run
        return float(np.clip((spent + of_a_run - start) / max(self.budget - start, of_a_run), 0, 1))

    def describe(self) -> dict[str, Any]:
        """The plain values that are stored with the runs."""
        return {
            **described(self.space),
            "goal": self._identity,
            "outputs": self.needed,
            "seed": self.seed,
            "initial": self.initial,
        }

    def _check_names(self) -> None:
        for output in self.plan.outputs.keys() & {*self.space.names, *RESERVED_NAMES}:
            raise InputError(
                f'"{output}" names an input or a column of the runs, so not an output.'
            )
        if self.common_streams and STREAM in (*self.space.names, *self.formulas, *self.needed):
            raise InputError(
                f'With common_streams, "{STREAM}" names a column of the runs. Rename it.'
            )
        for name in self.plan.outputs if self.composite else ():
            if self.formulas.is_of_outputs(name) and (cause := self._against_composite(str(name))):
                raise InputError(f'composite=True does not suit "{name}": {cause}. Leave it out.')
        if not self.needed:
            raise InputError(
                "The goal is about formulas of inputs alone, which are known without any run. Name "
                "an output of the simulator in the goal, or in a formula."
            )

    def _checked_search(self) -> Mapping[str, Any] | None:
        if self.optimizer_options is None:
            return checked_options({}) if self.plain else None
        if self.optimizer_options and self.space.domain.listed is not None:
            raise InputError(
                "The space has a list of points, and every one is scored, so there is no search "
                "for optimizer_options to steer. Leave them out."
            )
        return checked_options(self.optimizer_options)

    def _checked_initial(self) -> int:
        size, calls = self.space.domain.size, self.replications or 1
        if size < 2:
            raise InputError("The space has one point, and a study needs at least two.")
        affordable = int(self.budget / (calls * self._usual_cost)) if self.budget else sys.maxsize
        if self.given.initial is None:
            # Ranjan et al. (2008) advise about a third of the budget; ten an input is ample.
            initial = min(max(affordable // 3, self.space.dim + 2), 10 * self.space.dim)
            if self.plan.comparison and self.budget:
                has_room = size <= min(affordable / _RUNS_OF_AN_ALTERNATIVE, _MOST_ALTERNATIVES)
                initial = max(
                    initial, *self.space.domain.categories.values(), int(size) if has_room else 0
                )
            initial = int(max(min(initial, affordable, self.question.top_space.domain.size), 2))
        else:
            initial = whole_number("initial", self.given.initial, 2)
        within_limit("initial", initial, MAX_POINTS, "distinct points")
        if initial > size:
            raise InputError(f"initial is {initial}, but the space has only {size:.0f} points.")
        if initial > affordable:
            each = f" with {calls} replications each" if calls > 1 else ""
            raise InputError(
                f"The budget, {self.budget:g}, is below the initial {initial} points{each}. "
                "Raise budget or lower initial."
            )
        return initial


def checked_device(device: str | torch.device | None) -> torch.device:
    """The device to compute on, if it exists."""
    try:
        return torch.zeros(1, dtype=torch.float64, device=device or "cpu").device
    except (AssertionError, RuntimeError, TypeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f'The device "{device}" cannot be used: {cause}. Try "cpu".') from error
