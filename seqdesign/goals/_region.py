"""Where do several outputs all meet their bounds?"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from seqdesign._errors import InputError
from seqdesign.analysis import Population
from seqdesign.figures import (
    Section,
    StudyView,
    answers_section,
    sliced_section,
)
from seqdesign.goals import _blind_spots, _limits
from seqdesign.goals._answer import Answer
from seqdesign.goals._conservative import ConservativeSet, conservative_set
from seqdesign.goals._figures import draw_region
from seqdesign.goals._goal import (
    Goal,
    Truth,
    check_environment,
    check_stopping_rules,
    stored_environment,
)
from seqdesign.goals._plan import Plan, sized
from seqdesign.quantities import Emulator, Evidence
from seqdesign.space import Space
from seqdesign.tables import TableLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REFERENCE = 2048
_MEASURED = 2**15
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
class Region(Goal[RegionEstimate, RegionError]):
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

    kind: ClassVar[str] = "region"
    is_verified: ClassVar[bool] = True
    measure: ClassVar[str] = "m_star"

    bounds: _limits.Bounds
    _: KW_ONLY
    max_mse: float | None = None
    min_change: float | None = None
    patience: int = 3
    environment: Sequence[str] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", _limits.checked_bounds(self.bounds))
        if not self.bounds:
            raise InputError("A region needs bounds on at least one output.")
        check_environment(self)
        check_stopping_rules(self, "max_mse", "min_change")

    @property
    def named_environment(self) -> Sequence[str]:
        return self.environment or ()

    def plan(self, space: Space, noisy: bool) -> Plan:
        return Plan(
            "boundary-ei",
            _limits.targets(self.bounds, space, noisy),
            {"intervals": partial(_limits.modelled, self.bounds)},
            essential=["intervals"],
            integration=self._integration,
            is_lost=self._is_lost,
            blind_spots=self._blind_spots,
            bounds=self.bounds,
        )

    def caveats(self, evidence: Evidence) -> list[str]:
        unseen = [] if _limits.shares(self.bounds) else self._unseen(evidence)
        means = _limits.of_means(self.bounds, evidence)
        return unseen + [
            _limits.mean_only(name, "At the region's edge, about half") for name in means
        ]

    def _unseen(self, evidence: Evidence) -> list[str]:
        """For limits on means. Single runs do not show on which side their point is."""
        if self._inside(evidence.outputs).all():
            return ["Every run so far is inside the region: further runs look for its edge."]
        if self._is_lost(evidence):
            return ["No run is inside the region yet: it may be small, or empty."]
        return []

    def sections(self, study: StudyView) -> list[Section]:
        return [
            sliced_section("Region", "Where every output is within its bounds.", self.draw, study),
            answers_section("share of the space in the region", self._share),
        ]

    def _share(self, evidence: Evidence) -> tuple[float, tuple[float, float]]:
        found = evidence.once(self.estimate)
        return found.volume, found.volume_interval

    def draw(self, study: StudyView, ax: Axes | None, **view: Any) -> Axes:
        """See `plot_region`. :meta private:"""
        probability = partial(self._probability, study.evidence)
        return draw_region(study, ax, probability=probability, **view)

    def identity(self) -> dict[str, Any]:
        return {"bounds": _limits.plain(self.bounds)} | stored_environment(self)

    def _integration(self, evidence: Evidence) -> Population:
        points = evidence.space.domain.sample(sized(evidence.space, _REFERENCE), evidence.rng())
        return Population(points, np.full(len(points), 1 / len(points)), is_sample=False)

    def _is_lost(self, evidence: Evidence) -> bool:
        """No output has been seen on both sides of a bound."""
        arrays = _limits.as_arrays(self.bounds).items()
        return not any(np.ptp(np.searchsorted(ends, evidence.outputs[n])) for n, ends in arrays)

    def progress(self, evidence: Evidence, before: Evidence | None) -> dict[str, float]:
        return {f"mse of {name}": mse for name, mse in _errors(evidence).items()}

    def stop_reason(self, steps: Sequence[Evidence]) -> str | None:
        if len(steps) <= self.patience or not (self.max_mse or self.min_change):
            return None
        recent = [steps[k] for k in range(-self.patience - 1, 0)]
        if self._is_lost(recent[1]):
            return None
        errors = np.array([list(_errors(evidence).values()) for evidence in recent])
        held = f"for {self.patience} steps"
        if self.max_mse and errors[1:].max() < self.max_mse:
            return f"The mean squared prediction error stayed below {self.max_mse:g} {held}."
        if (
            self.min_change
            and (np.abs(np.diff(errors, axis=0)) <= self.min_change * errors[:-1]).all()
        ):
            return (
                f"The prediction error changed by less than {self.min_change:g} of itself {held}."
            )
        return None

    def estimate(self, evidence: Evidence) -> RegionEstimate:
        space, rng = evidence.space, evidence.rng()
        population = Population.of(space.domain, sized(space, _MEASURED), rng)
        inside, chance = self._classify(evidence, population.points)

        drawn = partial(self._drawn, evidence, rng)
        if np.isnan(chance).any():
            volume, interval, doubt = float(population.weights @ inside), (np.nan, np.nan), ""
        else:
            volume, interval = population.probability_of(
                inside, np.abs(inside - chance), drawn, rng
            )
            doubt = f" (95% interval {interval[0]:.1%} to {interval[1]:.1%})"
        whole = "space" if space.domain.candidates is None else "candidates"
        summary = f"The region is {volume:.1%} of the {whole}{doubt}, from {len(evidence.y)} runs."
        rows: slice | np.ndarray = slice(_LISTED if population.is_sample else None)
        if space.domain.counts is not None:
            rows = space.domain.counts.cumsum() - 1
        points = space.table(population.points[rows])
        marks = pd.DataFrame(
            {"probability": _or_verdict(chance, inside)[rows], "inside": inside[rows]}
        )

        def probability(table: TableLike) -> np.ndarray:
            return self._probability(evidence, space.unit_points(table))

        def conservative(probability: float = 0.95) -> ConservativeSet:
            fresh = partial(self._drawn, evidence, evidence.rng())
            chance = partial(self._probability, evidence)
            return conservative_set(evidence, chance, fresh, probability, "inside the region")

        table, caveats = pd.concat([points, marks], axis=1), _limits.caveats(self.bounds, evidence)
        return RegionEstimate(volume, interval, table, probability, summary, conservative, caveats)

    def score(self, evidence: Evidence, truth: Truth) -> RegionError:
        _limits.require_of_means(self.bounds, evidence)
        points = evidence.space.domain.sample(sized(evidence.space, _MEASURED), evidence.rng())
        true = self._inside({name: f(points) for name, f in truth.items()})
        return RegionError(float(np.mean(true != self._inside(evidence.predicted(points)))))

    def _drawn(
        self, evidence: Evidence, rng: np.random.Generator, points: np.ndarray, count: int
    ) -> np.ndarray:
        """Joint draws of whether points are inside."""
        each = _limits.held(self.bounds, evidence)
        return np.all([h.margin(h.emulator.draws(points, count, rng)) >= 0 for h in each], axis=0)

    def _blind_spots(self, evidence: Evidence, taken: np.ndarray) -> np.ndarray:
        sample = evidence.space.domain.sample(_blind_spots.SAMPLE, evidence.step_rng())
        inside, chance = self._classify(evidence, sample)
        return _blind_spots.of_a_set(evidence, sample, np.abs(inside - chance), taken)

    def _probability(self, evidence: Evidence, points: np.ndarray) -> np.ndarray:
        inside, chance = self._classify(evidence, points)
        return _or_verdict(chance, inside)

    def _classify(self, evidence: Evidence, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether each point is predicted inside, and the probability that it is."""
        each = _limits.held(self.bounds, evidence)
        inside = np.all([h.margin(h.emulator.mean(points)) >= 0 for h in each], axis=0)
        return inside, np.prod([h.chance(points) for h in each], axis=0)

    def _inside(self, outputs: Mapping[str, np.ndarray]) -> np.ndarray:
        arrays = _limits.as_arrays(self.bounds).items()
        return np.all([(low <= outputs[n]) & (outputs[n] <= high) for n, (low, high) in arrays], 0)


def _or_verdict(chance: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """A model with no variance can say only 0 or 1."""
    return np.where(np.isnan(chance), inside, chance)


def _errors(evidence: Evidence) -> dict[str, float]:
    each = evidence.modelled.emulators.items()
    return {name: _mse(emulator, evidence.X, evidence.outputs[name]) for name, emulator in each}


def _mse(emulator: Emulator, X: np.ndarray, y: np.ndarray) -> float:
    """The paper takes the residuals, but kriging has none: it gets leave-one-out errors."""
    if emulator.can_be_checked:
        y, predicted = map(emulator.scale.of_checks.from_model, emulator.leave_one_out()[:2])
    else:
        predicted = emulator.scale.from_model(emulator.mean(X))
    return float(np.mean((y - predicted) ** 2))
