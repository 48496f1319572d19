"""Which controls do well whatever the environment (Lehman, Santner and Notz, 2004)?"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, ClassVar

import numpy as np

from seqdesign._errors import finite_number, positive_number
from seqdesign.analysis import Function, least
from seqdesign.figures import (
    Section,
    StudyView,
    answers_section,
    ranked_inputs,
)
from seqdesign.goals._answer import Answer, in_words, on_a_bound, point_by_name
from seqdesign.goals._figures import draw_robust
from seqdesign.goals._goal import Goal, Truth, check_environment, check_output
from seqdesign.goals._optimum import value_of
from seqdesign.goals._plan import Plan, Supplier
from seqdesign.quantities import Evidence
from seqdesign.selection import Target
from seqdesign.space import Environment, Space

_SEARCHED = 256
_DRAWN_CONTROLS = 4
_DRAWS = 1000

_environment = lru_cache(maxsize=4)(Environment)


@dataclass(frozen=True, repr=False)
class RobustEstimate(Answer):
    """The best controls, by the model.

    Attributes:
        point: The control inputs, by name.
        mean: The output's mean across the environment there.
        variance: Its variance across the environment there.
        value: Whichever of those two is minimised.
        interval: A 95% interval for ``value`` at ``point``.
        feasible: Whether the other meets its bound. If no point does, this is the nearest miss.
        summary: The answer in a sentence, and then the ``caveats``.
    """

    output: str
    point: dict[str, Any]
    mean: float
    variance: float
    value: float
    interval: tuple[float, float]
    feasible: bool
    summary: str
    caveats: tuple[str, ...] = ()


@dataclass(frozen=True)
class RobustError:
    """The true optimum, how far from it the true value at the point found is, and by how much
    that point truly exceeds the bound."""

    optimum: float
    gap: float
    excess: float


class _Robust(Goal[RobustEstimate, RobustError], ABC):
    measure: ClassVar[str] = "gap"
    # Which of the mean (0) and the variance (1) is minimised. The other is bounded.
    _minimised: ClassVar[int]
    environment: Sequence[str]
    output: str | None

    def __post_init__(self) -> None:
        check_output(self.output)
        check_environment(self, is_needed=True)

    @property
    def named_environment(self) -> Sequence[str]:
        return self.environment

    @property
    def sees_chance(self) -> bool:
        return True

    @property
    @abstractmethod
    def _bound(self) -> float:
        """The bound, in the user's units."""

    def identity(self) -> dict[str, Any]:
        return {"environment": sorted(self.environment), "bound": self._bound}

    def plan(self, space: Space, noisy: bool) -> Plan:
        found = _environment(space, self.environment)

        def environment(evidence: Evidence) -> tuple[list[int], Any, Any]:
            nodes, weights = map(evidence.emulator.tensor, found.rule)
            return found.columns, nodes, weights

        bounded = 1 - self._minimised
        arguments: dict[str, Supplier] = {
            "environment": environment,
            "best_f": self._best_f,
            ("max_mean", "max_variance")[bounded]: lambda e: _scaled(e, bounded, self._bound),
        }
        target = Target(may_transform=False)  # A transform would change the mean and the variance.
        return Plan("robust-ei", {self.output: target}, arguments, essential=["environment"])

    def sections(self, study: StudyView) -> list[Section]:
        evidence = study.evidence
        plot = partial(
            draw_robust,
            answer=evidence.once(self.estimate).point,
            is_found=evidence.once(self.estimate).feasible,
            moments_at=partial(self._moments, _prediction(evidence), evidence.space),
            breaks_bound=lambda moments: moments[1 - self._minimised] > self._bound,
        )
        controls = [name for name in ranked_inputs(study) if name not in self.environment]
        plots = [partial(plot, control=name) for name in controls[:_DRAWN_CONTROLS]]
        return [
            Section("Best controls", "Each figure varies one control through the answer.", plots),
            answers_section("best value", partial(value_of, self)),
        ]

    def _best_f(self, evidence: Evidence) -> float | None:
        value = self._best_run(evidence)
        return None if np.isnan(value) else _scaled(evidence, self._minimised, value)

    def _best_run(self, evidence: Evidence) -> float:
        """The least predicted value among the controls run that meet the bound, or NaN."""
        moments = self._moments(_prediction(evidence), evidence.space, evidence.eligible()[0])
        values = moments[self._minimised][moments[1 - self._minimised] <= self._bound]
        return float(values.min()) if len(values) else np.nan

    def progress(self, evidence: Evidence, before: Evidence | None) -> dict[str, float]:
        return {"best": self._best_run(evidence)}

    def estimate(self, evidence: Evidence) -> RobustEstimate:
        space, emulator = evidence.space, evidence.emulator
        best, moments = self._solve(_prediction(evidence), evidence)
        points, weights = self._around(space, best[None])
        draws = emulator.scale.from_model(emulator.draws(points, _DRAWS, evidence.rng()))
        ends = np.quantile(_mean_and_variance(draws, weights)[self._minimised], [0.025, 0.975])
        value, feasible = moments[self._minimised], moments[1 - self._minimised] <= self._bound
        low, high = min(value, *ends.tolist()), max(value, *ends.tolist())
        point = point_by_name(
            space, best, [name for name in space.names if name not in self.environment]
        )
        minimised, bounded = (("mean", "variance"), ("variance", "mean"))[self._minimised]
        lead = f"The {minimised} of {evidence.output} is least"
        if not feasible:
            lead = f"No point is predicted to meet the bound. Nearest to it, the {minimised} is"
        summary = (
            f"{lead} at {in_words(point, evidence.space)}: {evidence.shown(value, 5)} "
            f"(95% interval {evidence.shown(low, 5)} to {evidence.shown(high, 5)}). "
            f"The {bounded} there is {moments[1 - self._minimised]:.5g}, against a bound of "
            f"{self._bound:g}; judging from {len(evidence.y)} runs."
        )
        caveats = on_a_bound(space, best, self.environment)
        return RobustEstimate(
            evidence.output, point, *moments, value, (low, high), feasible, summary, caveats
        )

    def score(self, evidence: Evidence, truth: Truth) -> RobustError:
        f = truth[evidence.output]
        found, _ = self._solve(_prediction(evidence), evidence)
        there = self._moments(f, evidence.space, found[None])[:, 0].tolist()
        optimum = self._solve(f, evidence)[1][self._minimised]
        excess = max(there[1 - self._minimised] - self._bound, 0.0)
        return RobustError(optimum, abs(there[self._minimised] - optimum), excess)

    def _solve(self, f: Function, evidence: Evidence) -> tuple[np.ndarray, tuple[float, float]]:
        """The best controls for ``f``, and its mean and variance there."""

        def excess(points: np.ndarray) -> np.ndarray:
            return self._moments(f, evidence.space, points)[1 - self._minimised] - self._bound

        def loss(points: np.ndarray) -> np.ndarray:
            moments = self._moments(f, evidence.space, points)
            is_feasible = moments[1 - self._minimised] <= self._bound
            return np.where(is_feasible, moments[self._minimised], np.inf)

        domain, rng = evidence.space.domain, evidence.rng()
        runs = evidence.eligible()[0]
        best, lowest = least(excess, domain, runs, rng, _SEARCHED)
        if lowest <= 0:
            best, _ = least(loss, domain, np.vstack([best, runs]), rng, 4 * _SEARCHED)
        mean, variance = self._moments(f, evidence.space, best[None])[:, 0].tolist()
        return best, (mean, variance)

    def _moments(self, f: Function, space: Space, controls: np.ndarray) -> np.ndarray:
        """``2 x m``: the mean and variance of ``f`` at the controls of ``m`` unit points."""
        points, weights = self._around(space, controls)
        return _mean_and_variance(f(points).reshape(len(controls), -1), weights)

    def _around(self, space: Space, controls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        environment = _environment(space, self.environment)
        nodes, weights = environment.rule
        designs = np.delete(controls, environment.columns, axis=1)
        return environment.points(designs[:, None], nodes).reshape(-1, space.dim), weights


@dataclass(frozen=True)
class MRobust(_Robust):
    """Minimise the output's mean across the environment, with its variance at most a bound.

    Args:
        environment: The inputs that vary by their distributions. The rest are controls.
    """

    kind: ClassVar[str] = "m-robust"
    is_verified: ClassVar[bool] = True
    _minimised: ClassVar[int] = 0

    environment: Sequence[str]
    max_variance: float
    output: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        positive_number("max_variance", self.max_variance)

    @property
    def _bound(self) -> float:
        return float(self.max_variance)


@dataclass(frozen=True)
class VRobust(_Robust):
    """Minimise the output's variance across the environment, with its mean at most a bound.

    Args:
        environment: The inputs that vary by their distributions. The rest are controls.
    """

    kind: ClassVar[str] = "v-robust"
    is_verified: ClassVar[bool] = True
    _minimised: ClassVar[int] = 1

    environment: Sequence[str]
    max_mean: float
    output: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        finite_number("max_mean", self.max_mean)

    @property
    def _bound(self) -> float:
        return float(self.max_mean)


def _prediction(evidence: Evidence) -> Function:
    return lambda points: evidence.predicted(points)[evidence.output]


def _mean_and_variance(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    mean = values @ weights
    return np.stack([mean, np.square(values - mean[:, None]) @ weights])


def _scaled(evidence: Evidence, moment: int, value: float) -> float:
    """A mean (0) or a variance (1), on the model's scale."""
    scale = evidence.emulator.scale
    return value / scale.spread**2 if moment else scale.to_model([value]).item()
