"""Where do several outputs all meet their bounds?"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from seqdesign._errors import InputError
from seqdesign.analysis import Population
from seqdesign.goals._answer import Answer
from seqdesign.goals._built_in import BuiltIn, Test
from seqdesign.goals._goal import Scope, Truth, true_quantities
from seqdesign.goals._limits import Bounds, Limits
from seqdesign.goals._plan import Plan, sized
from seqdesign.goals._rules import blind_spots, blind_spots_of_a_set, explore_while
from seqdesign.goals._sets import POINTS, ConservativeSet, conservative_set, size_in_words, size_of
from seqdesign.quantities import Evidence, Quantity
from seqdesign.space import Space
from seqdesign.tables import TableLike

_REFERENCE = 2048
_LISTED = 4096


@dataclass(frozen=True, repr=False, eq=False)
class RegionEstimate(Answer):
    """Where every output is within its bounds.

    Attributes:
        volume: The region's share of the space, or of the candidates.
        volume_interval: A 95% interval for it. NaN with a model that has no variance.
        points: The candidates, or a sample of the space, with the ``probability`` of each being
            inside, and whether it is predicted ``inside``.
        probability: The function that gives that probability for any table of points.
        summary: The answer in a sentence, and then the ``caveats``.
        conservative: The function that gives the largest set all of which is inside, with its
            argument ``probability``, by default 0.95.
    """

    volume: float
    volume_interval: tuple[float, float]
    points: pd.DataFrame
    probability: Callable[[TableLike], np.ndarray]
    summary: str
    conservative: Callable[..., ConservativeSet]
    caveats: tuple[str, ...] = ()


@dataclass(frozen=True)
class RegionError:
    """M* of Chuang and Hung (2010): the share of points in just one of the two regions."""

    m_star: float


@dataclass(frozen=True)
class Region(BuiltIn[RegionEstimate, RegionError]):
    """Find where every output is within its bounds.

    Args:
        bounds: By output, ``(low, high)`` with None for an open end, or a `Limit`.
        max_mse: Stop once every output's mean squared prediction error stays below this.
        min_change: Stop once each of those errors changes by less than this share in a step.
        patience: For how many steps in a row a rule must hold.
        environment: The inputs that nature chooses. The goal is then about the others, and about
            the mean over these, unless a `Limit` has a probability.

    Example:
        >>> Region({"delay": (None, 1), "throughput": (0.5, None)})
    """

    kind = "region"
    is_verified = True
    measure = "m_star"
    _stored = ("bounds",)

    bounds: Bounds
    _: KW_ONLY
    max_mse: float | None = None
    min_change: float | None = None
    patience: int = 3
    environment: Sequence[str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.bounds:
            raise InputError("A region needs bounds on at least one output.")

    @cached_property
    def scope(self) -> Scope:
        return Scope(self.environment or (), limits=Limits(self.bounds))

    def plan(self, space: Space, noisy: bool) -> Plan:
        limits = self.scope.limits

        def wrong(evidence: Evidence, points: np.ndarray) -> np.ndarray:
            return limits.met(evidence).classify(points)[1]

        return Plan(
            "boundary-ei",
            limits.targets(noisy, space),
            {"intervals": lambda e: limits.met(e).modelled},
            essential=["intervals"],
            rules=[explore_while(self._is_lost), blind_spots(partial(blind_spots_of_a_set, wrong))],
            integration=self._integration,
        )

    def caveats(self, evidence: Evidence) -> list[str]:
        limits, found = self.scope.limits, []
        # Single runs do not show on which side of a limit with a probability their point is.
        if not limits.shares and self._is_lost(evidence):
            found.append(
                "No run is inside the region yet: it may be small, or empty."
                if self._sides(evidence).any()
                else "Every run so far is inside the region: further runs look for its edge."
            )
        for name in limits.ends:
            found += limits.on_the_mean_only(name, evidence, "At the region's edge, about half")
        return found

    def _integration(self, evidence: Evidence) -> Population:
        space = evidence.space
        return Population.even(space.domain.sample(sized(space, _REFERENCE), evidence.rng()))

    def _sides(self, evidence: Evidence) -> np.ndarray:
        """``outputs x runs``: 1 for a result above its bounds, -1 for one below, and else 0."""
        each = ((evidence.outputs[name], ends) for name, ends in self.scope.limits.ends.items())
        return np.sign([y - y.clip(*ends) for y, ends in each])

    def _is_lost(self, evidence: Evidence) -> bool:
        """Whether no output has been seen on both sides of a bound."""
        return not np.ptp(self._sides(evidence), axis=1).any()

    def progress(self, evidence: Evidence, before: Evidence | None) -> dict[str, float]:
        each = evidence.modelled.emulators.items()
        return {f"mse of {name}": _mse(q, evidence.X, evidence.outputs[name]) for name, q in each}

    def _stopping_tests(self) -> Iterator[tuple[str, Test]]:
        def errors(step: Evidence) -> np.ndarray:
            return np.array([*self.progress(step, None).values()])

        if small := self.max_mse:
            yield (
                f"The mean squared prediction error stayed below {small:g}",
                lambda steps, k: not self._is_lost(steps[k]) and errors(steps[k]).max() < small,
            )
        if share := self.min_change:
            yield (
                f"The prediction error changed by less than {share:g} of itself",
                lambda steps, k: (
                    len(steps) > -k
                    and not self._is_lost(steps[k])
                    and np.allclose(errors(steps[k]), errors(steps[k - 1]), share, 0)
                ),
            )

    def estimate(self, evidence: Evidence) -> RegionEstimate:
        space, event = evidence.space, self.scope.limits.met(evidence)
        size, domain = size_of(event, evidence), space.domain
        if (points := domain.listed if domain.is_uniform else domain.candidates) is None:
            points = domain.sample(_LISTED, evidence.rng())
        inside, wrong = event.classify(points)
        marks = pd.DataFrame(
            {"probability": np.abs(inside - np.nan_to_num(wrong)), "inside": inside}
        )
        return RegionEstimate(
            *size,
            points=pd.concat([space.table(points), marks], axis=1),
            probability=lambda table: event.probability(space.unit_points(table)),
            summary=f"The region is {size_in_words(space, size)}, from {len(evidence.y)} runs.",
            conservative=partial(conservative_set, event, evidence, "inside the region"),
            caveats=self.scope.limits.too_extreme(evidence),
        )

    def score(self, evidence: Evidence, truth: Truth) -> RegionError:
        limits, space = self.scope.limits, evidence.space
        true = limits.truly_met(true_quantities(truth, evidence), evidence)
        points = space.domain.sample(sized(space, POINTS), evidence.rng())
        return RegionError(
            float(np.mean(true.happens(points) != limits.met(evidence).happens(points)))
        )


def _mse(quantity: Quantity, X: np.ndarray, y: np.ndarray) -> float:
    """Chuang and Hung take the residuals, but kriging has none: it gets leave-one-out errors."""
    if not (output := quantity.output).can_be_checked:
        return float(np.mean((y - quantity(X)) ** 2))
    y, predicted = map(output.scale.of_checks.from_model, output.leave_one_out()[:2])
    return float(np.mean((y - predicted) ** 2))
