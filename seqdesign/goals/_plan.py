"""How a goal wants its runs chosen."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from seqdesign.analysis import Population
from seqdesign.goals._rules import Rule
from seqdesign.quantities import Evidence, Quantity
from seqdesign.search import MANY_RUNS
from seqdesign.selection import Target
from seqdesign.space import Space

Supplier = Callable[[Evidence], Any]

_INTEGRATION_POINTS_PER_INPUT = 256


def even_size(dim: int) -> int:
    """How many points stand for a space of so many inputs."""
    return _INTEGRATION_POINTS_PER_INPUT * min(dim, 4)


def sized(space: Space, count: int) -> int:
    """A number of points; or fewer, if each stands for the whole of an environment."""
    return count // 8 if space.has_environment else count


def even_population(evidence: Evidence) -> Population:
    """Equally weighted points, spread as the inputs are, and new at each step."""
    # Among very many exact runs, a new one informs only the point that is nearest.
    size = even_size(evidence.space.dim if len(evidence.X) <= MANY_RUNS or evidence.noisy else 1)
    size = max(sized(evidence.space, size), min(size, 96))
    return Population.even(evidence.space.domain.sample(size, evidence.step_rng()))


class Aim(NamedTuple):
    """A ``contrast`` of an output's means at two points, and how much it matters to know it."""

    quantity: Quantity
    contrast: tuple[float, float]
    weight: float


@dataclass(frozen=True)
class Plan:
    """How a goal's runs are chosen. Points are on the unit cube.

    Attributes:
        criterion: The registered name or the class to use, unless the user names another.
        outputs: The outputs to model, the main one first, each with its `Target`. The name None
            stands for the simulator's only output, or else for "y".
        arguments: What a criterion's constructor may name, besides what every goal offers. Each is
            a function of the `Evidence`, called only if it is named.
        essential: The arguments that a criterion must name, or it would answer another question.
        rules: Each `Rule` that may choose a run in place of the criterion, in order.
        simple_criterion: The default of a plain study, and of one whose model the user has named.
        reach: How many times as far out as the inputs fall the starting design goes.
        integration: Gives the `Population` behind ``integration_points`` and ``weights``.
        shortlist: Gives the only points worth searching.
        hints: Gives points to search besides the usual sample.
        comparison: For a goal that selects among noisy points: gives the point to compare a chosen
            one with, and each `Aim` of runs at the two. The study then starts with every point of
            a finite space, where the budget has room for that.
    """

    criterion: str | Callable[..., Any]
    outputs: Mapping[str | None, Target] = field(default_factory=lambda: {None: Target()})
    arguments: Mapping[str, Supplier] = field(default_factory=dict)
    essential: Sequence[str] = ()
    _: KW_ONLY
    rules: Sequence[Rule] = ()
    simple_criterion: str | None = None
    reach: float = 1.0
    integration: Callable[[Evidence], Population] | None = None
    shortlist: Callable[[Evidence], np.ndarray] | None = None
    hints: Callable[[Evidence], np.ndarray] | None = None
    comparison: Callable[[Evidence, np.ndarray], tuple[np.ndarray, Sequence[Aim]]] | None = None

    def suppliers(self) -> dict[str, Supplier]:
        """What every goal offers a criterion, and then `arguments`. :meta private:"""
        integration = self.integration or even_population
        return {
            "model": lambda e: e.emulator.model,
            "bounds": lambda e: e.emulator.tensor(np.outer([0, 1], np.ones(e.space.dim))),
            "X_baseline": lambda e: e.emulator.tensor(e.eligible_points),
            "integration_points": lambda e: e.emulator.tensor(e.once(integration).points),
            "weights": lambda e: e.emulator.tensor(e.once(integration).weights),
            **self.arguments,
        }
