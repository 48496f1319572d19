"""How a goal wants its runs chosen."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from seqdesign.analysis import Population
from seqdesign.quantities import Emulator, Evidence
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
    points = evidence.space.domain.sample(size, evidence.step_rng())
    return Population(points, np.full(len(points), 1 / len(points)), is_sample=False)


class Aim(NamedTuple):
    """A ``contrast`` of an output's means at two points, and how much it matters to know it."""

    emulator: Emulator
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
        criterion_options: For the default criterion.
        model: The registered model to use, unless the user names another. By default kriging.
        model_options: For that model.
        start: Changes the starting design to suit the question.
        integration: Gives the `Population` behind ``integration_points`` and ``weights``.
        shortlist: Gives the only points worth searching, or None for all.
        hints: Gives points to search besides the usual sample.
        is_lost: Says whether the runs show nothing yet of what is sought. While they do not, every
            second run explores.
        costs: Gives what runs at some points take from the budget, if not one each.
        selectors: The inputs that select a version of the simulator. Figures hold them fixed.
        blind_spots: Given also every point tried or pending, gives points where the model is sure
            and could be wrong, the best first. Every third run may go to one.
        quantile: If the question is about this quantile of a noisy run, and not about the mean. The
            main output's emulator is then of the quantile.
        last_run: Gives a point for the budget's last run, or None to leave that to the criterion.
            A noisy study asks for its last few, and now and then before.
        simple_criterion: The default of a plain study, and of one whose model the user has named.
        tries_each: Whether to start with every alternative, where the budget has room for that.
        is_settled: Gives a reason to stop that the answer itself must bear out, or None.
        aims: With common streams, gives the point to compare a chosen one with, and each `Aim` of
            runs at the two. By default they are for the level at the chosen point.
        bounds: By output, the limits that the goal sets on it.
        seeks_crashes: Whether runs may go where they are likely to fail.
    """

    criterion: str | Callable[..., Any]
    outputs: Mapping[str | None, Target] = field(default_factory=lambda: {None: Target()})
    arguments: Mapping[str, Supplier] = field(default_factory=dict)
    essential: Sequence[str] = ()
    criterion_options: Mapping[str, Any] = field(default_factory=dict)
    model: str | None = None
    model_options: Mapping[str, Any] = field(default_factory=dict)
    start: Callable[[np.ndarray], np.ndarray] | None = None
    integration: Callable[[Evidence], Population] | None = None
    shortlist: Callable[[Evidence], np.ndarray | None] | None = None
    hints: Callable[[Evidence], np.ndarray | None] | None = None
    is_lost: Callable[[Evidence], bool] | None = None
    costs: Callable[[np.ndarray], np.ndarray] | None = None
    selectors: Sequence[str] = ()
    blind_spots: Callable[[Evidence, np.ndarray], np.ndarray] | None = None
    quantile: float | None = None
    last_run: Callable[[Evidence], np.ndarray | None] | None = None
    simple_criterion: str | None = None
    tries_each: bool = False
    is_settled: Callable[[Evidence], str | None] | None = None
    aims: Callable[[Evidence, np.ndarray], tuple[np.ndarray, Sequence[Aim]]] | None = None
    bounds: Mapping[str, Any] | None = None
    seeks_crashes: bool = False

    def suppliers(self) -> dict[str, Supplier]:
        """What every goal offers a criterion, and then `arguments`. :meta private:"""

        def integration(evidence: Evidence) -> Population:
            return evidence.once(self.integration or even_population)

        return {
            "model": lambda e: e.emulator.model,
            "bounds": lambda e: e.emulator.tensor(np.outer([0, 1], np.ones(e.space.dim))),
            "X_baseline": lambda e: e.emulator.tensor(np.unique(e.eligible()[0], axis=0)),
            "integration_points": lambda e: e.emulator.tensor(integration(e).points),
            "weights": lambda e: e.emulator.tensor(integration(e).weights),
            **self.arguments,
        }
