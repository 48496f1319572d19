"""Which controls do well whatever the environment (Lehman, Santner and Notz, 2004)?"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, ClassVar

import numpy as np
from botorch.models.model import Model

from seqdesign._errors import InputError
from seqdesign.goals._answer import Answer, in_words, on_a_bound, point_by_name, rounded
from seqdesign.goals._built_in import BuiltIn
from seqdesign.goals._design import DesignSearch
from seqdesign.goals._goal import Scope, Truth, true_quantities
from seqdesign.goals._limits import within
from seqdesign.goals._plan import Plan, Supplier
from seqdesign.models import Mapped
from seqdesign.quantities import Controls, Event, Evidence, MeanOver, Nodes, VarianceOver
from seqdesign.selection import OutputScale, Target
from seqdesign.space import Environment, Space

_OVER = {"mean": MeanOver, "variance": VarianceOver}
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


class Robust(BuiltIn[RobustEstimate, RobustError]):
    """The least of one moment over the environment, with the other at most a bound.

    Its criterion chooses whole points, so the goal is given the environment too.
    """

    measure = "gap"
    _stored = ("bound",)
    # The moment that is minimised, and the one that is bounded.
    moments: ClassVar[tuple[str, str]]
    environment: Sequence[str]
    output: str | None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.environment:
            raise InputError("environment must list the inputs that cannot be controlled.")

    @cached_property
    def scope(self) -> Scope:
        return Scope(self.environment, is_averaged=False)

    @property
    def bound(self) -> float:
        """The most that the bounded moment may be. :meta private:"""
        return getattr(self, f"max_{self.moments[1]}")

    def plan(self, space: Space, noisy: bool) -> Plan:
        environment, (minimised, bounded) = _environment(space, self.environment), self.moments

        def best_f(evidence: Evidence) -> float | None:
            value = self.progress(evidence, None)["best"]
            return None if np.isnan(value) else _for_the_criterion(minimised, value, evidence)

        arguments: dict[str, Supplier] = {
            "environment": lambda e: (
                environment.columns,
                *map(e.emulator.tensor, environment.rule),
            ),
            "model": _untransformed,
            "best_f": best_f,
            f"max_{bounded}": partial(_for_the_criterion, bounded, self.bound),
        }
        return Plan("robust-ei", {self.output: Target()}, arguments, essential=["environment"])

    def progress(self, evidence: Evidence, before: Evidence | None) -> dict[str, float]:
        """The best of the designs run, by the rule that the criterion integrates with."""
        environment = _environment(evidence.space, self.environment)
        value, other = (
            _OVER[name](evidence.emulator, environment, rule=lambda _: Nodes(*environment.rule))(
                environment.designs(evidence.eligible_points)
            )
            for name in self.moments
        )
        return {"best": min(value[other <= self.bound], default=np.nan)}

    def search(self, evidence: Evidence) -> DesignSearch:
        """The optimisation of the two moments, as quantities of the controls. :meta private:"""
        view = Controls(_environment(evidence.space, self.environment))
        refinement = view.refinement(evidence)
        objective, bounded = (
            _OVER[name](evidence.emulator, view.environment, refinement=refinement)
            for name in self.moments
        )
        limits = Event([within(bounded, -np.inf, self.bound)])
        return DesignSearch(view.evidence(evidence), objective, 1, limits, confidence=0.5)

    def estimate(self, evidence: Evidence) -> RobustEstimate:
        search = evidence.once(self.search)
        shortfall, _, best = search.solved(search.thorough())
        (minimised, bounded), controls = self.moments, search.evidence.space
        found, other = search.objective.predict(best[None]), _bounded(search, best)
        value, low, high = (each.item() for each in (found.value, found.lower, found.upper))
        lead, point = (
            f"The {minimised} of {evidence.output} is least",
            point_by_name(controls, best),
        )
        if shortfall:
            lead = f"No point is predicted to meet the bound. Nearest to it, the {minimised} is"
        summary = (
            f"{lead} at {in_words(point, controls)}: {rounded(value, evidence, 5)} "
            f"(95% interval {rounded(low, evidence, 5)} to {rounded(high, evidence, 5)}). "
            f"The {bounded} there is {other:.5g}, against a bound of {self.bound:g}; judging from "
            f"{len(evidence.y)} runs."
        )
        moments: dict[str, Any] = {minimised: value, bounded: other}
        return RobustEstimate(
            evidence.output,
            point,
            **moments,
            value=value,
            interval=(low, high),
            feasible=not shortfall,
            summary=summary,
            caveats=on_a_bound(controls, best),
        )

    def score(self, evidence: Evidence, truth: Truth) -> RobustError:
        true = self.search(replace(evidence, emulators=true_quantities(truth, evidence)))
        found = true.evidence.space.unit_points(evidence.once(self.estimate).point)[0]
        optimum, there = true.objective(np.stack([true.solved(true.thorough()).point, found]))
        return RobustError(
            optimum, abs(there - optimum), max(_bounded(true, found) - self.bound, 0)
        )


@dataclass(frozen=True)
class MRobust(Robust):
    """Minimise the output's mean across the environment, with its variance at most a bound.

    Args:
        environment: The inputs that vary by their distributions. The rest are controls.
    """

    kind = "m-robust"
    is_verified = True
    moments = "mean", "variance"

    environment: Sequence[str]
    max_variance: float
    output: str | None = None


@dataclass(frozen=True)
class VRobust(Robust):
    """Minimise the output's variance across the environment, with its mean at most a bound.

    Args:
        environment: The inputs that vary by their distributions. The rest are controls.
    """

    kind = "v-robust"
    is_verified = True
    moments = "variance", "mean"

    environment: Sequence[str]
    max_mean: float
    output: str | None = None


def _bounded(search: DesignSearch, design: np.ndarray) -> float:
    """The moment that is bounded, at one design."""
    return search.limits.intervals[0].quantity(design[None]).item()


def _linear_scale(evidence: Evidence) -> OutputScale:
    """The scale on which a criterion takes moments, which a transform would change."""
    scale = evidence.emulator.scale
    return scale if scale.transform == "none" else OutputScale.of(evidence.y, "none")


def _untransformed(evidence: Evidence) -> Model:
    """The output's model on the `_linear_scale`."""
    own, linear = evidence.emulator, _linear_scale(evidence)
    if linear is own.scale:
        return own.model
    return Mapped(own.model, lambda z: linear.to_model(own.scale.from_model(z)))


def _for_the_criterion(moment: str, value: float, evidence: Evidence) -> float:
    """A mean or a variance, on the `_linear_scale`."""
    scale = _linear_scale(evidence)
    return scale.to_model([value]).item() if moment == "mean" else value / scale.spread**2
