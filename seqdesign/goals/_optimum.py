"""Where is the output least, or greatest?"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from seqdesign import search
from seqdesign._errors import InputError
from seqdesign.analysis import draws_of_least, least, nearby
from seqdesign.criteria import ConstrainedEI, GeneralisedEI
from seqdesign.figures import (
    Section,
    StudyView,
    answers_section,
    sliced_section,
)
from seqdesign.goals import _blind_spots, _intervals
from seqdesign.goals._answer import Answer, in_words, on_a_bound, point_by_name
from seqdesign.goals._fidelities import Fidelities
from seqdesign.goals._figures import draw_optimum
from seqdesign.goals._goal import (
    Goal,
    Truth,
    check_output,
    check_quantile,
    check_stopping_rules,
    for_quantile,
)
from seqdesign.goals._plan import Plan, Supplier
from seqdesign.goals._stopping import has_held, largest
from seqdesign.space import Space
from seqdesign.surrogates import Evidence, Target

_HINTS = 128
_RIVALS = 2048
# Below this expected improvement, in standard deviations of the output, the model is sure.
_NOTHING_LEFT = 1e-6
# Below this, a last run gains more at the predicted optimum than by looking elsewhere.
_LITTLE_LEFT = 1e-3


@dataclass(frozen=True, repr=False)
class OptimumEstimate(Answer):
    """The best point found.

    Attributes:
        value: What is sought, at ``point``. With noise or fidelities it is the model's prediction.
        interval: A 95% interval for the best value that exists, found or not.
        point: The inputs, by name.
        feasible: Whether ``point`` meets the constraints. If no run does, it is the nearest miss.
        summary: The answer in a sentence, and then the ``caveats``.
        best_quantile: With noise, what `QuantileEI` improves on: the least lower 95% bound on the
            value among the points run, or for a maximum the greatest upper one.
    """

    output: str
    value: float
    interval: tuple[float, float]
    point: dict[str, Any]
    feasible: bool
    summary: str
    caveats: tuple[str, ...] = ()
    best_quantile: float | None = None


@dataclass(frozen=True)
class OptimumError:
    """The best value that exists, and how far the true value at the point found falls short.

    ``regret`` is infinite if the point breaks a constraint.
    """

    optimum: float
    regret: float


@dataclass(frozen=True)
class _Optimum(Goal[OptimumEstimate, OptimumError]):
    _sign: ClassVar[int]
    measure: ClassVar[str] = "regret"

    output: str | None = None
    _: KW_ONLY
    quantile: float | None = None
    constraints: _intervals.Bounds | None = None
    fidelity: str | None = None
    costs: Sequence[float] | None = None
    min_improvement: float | None = None
    patience: int = 3

    def __post_init__(self) -> None:
        check_output(self.output)
        check_quantile(self)
        check_stopping_rules(self, "min_improvement")
        intervals = _intervals.checked_bounds(self.constraints or {})
        object.__setattr__(self, "constraints", intervals or None)
        if self.output in intervals:
            raise InputError(f'"{self.output}" cannot be both the output and a constraint.')
        if self._fidelities and intervals:
            raise InputError("Constraints cannot be combined with fidelities. Leave one out.")

    @property
    def _fidelities(self) -> Fidelities | None:
        if self.fidelity is None and self.costs is None:
            return None
        return Fidelities(self.fidelity, self.costs)

    def plan(self, space: Space, noisy: bool) -> Plan:
        outputs: dict[str | None, Target] = {self.output: Target(quantile=(1 - self._sign) / 2)}
        arguments: dict[str, Supplier] = {
            "best_f": self._best_f,
            "maximize": lambda e: self._sign < 0,
        }
        plan = Plan("quantile-ei" if noisy else "ei", outputs, arguments, hints=self._hints)
        plan = for_quantile(plan, self.quantile, noisy)
        if self._fidelities:
            return self._fidelities.extend(plan, space, noisy)
        if not self.constraints:
            return replace(plan, blind_spots=self._blind_spots, last_run=self._last_run)
        return replace(
            plan,
            criterion="constrained-ei",
            outputs=outputs | _intervals.targets(self.constraints),
            arguments=arguments | {"constraints": partial(_intervals.modelled, self.constraints)},
            essential=["constraints"],
        )

    def caveats(self, evidence: Evidence) -> list[str]:
        if self._ranked(evidence)[2][0]:
            return ["No run has met the constraints yet: further runs look for one that does."]
        return []

    def sections(self, study: StudyView) -> list[Section]:
        evidence = study.evidence
        found = evidence.once(self.estimate)

        def is_excluded(points: np.ndarray) -> np.ndarray:
            return self._shortfall(evidence, evidence.predicted(points)) > 0

        excluded = is_excluded if self.constraints else None
        plot = partial(draw_optimum, point=found.point, value=found.value, is_excluded=excluded)
        return optimum_sections(self, plot, study)

    def identity(self) -> dict[str, Any]:
        return {
            "constraints": self.constraints,
            "fidelity": self.fidelity,
            "quantile": self.quantile,
        }

    def _best_f(self, evidence: Evidence) -> float | None:
        _, values, shortfall = self._ranked(evidence)
        return None if shortfall[0] else evidence.emulator.scale.to_model(values[:1]).item()

    def _hints(self, evidence: Evidence) -> np.ndarray:
        best = self._ranked(evidence)[0][:3]
        return nearby(best, _HINTS, evidence.space.domain, evidence.step_rng())

    def _blind_spots(self, evidence: Evidence, taken: np.ndarray) -> np.ndarray:
        sample = evidence.space.domain.sample(_blind_spots.SAMPLE, evidence.step_rng())
        is_sure = self._hope(evidence, sample) < _NOTHING_LEFT
        return _blind_spots.gaps(sample, taken) if is_sure else sample[:0]

    def _last_run(self, evidence: Evidence) -> np.ndarray | None:
        """The predicted optimum, if it beats every run and little is expected anywhere else."""
        domain, rng, best = evidence.space.domain, evidence.step_rng(), self._ranked(evidence)
        if self._hope(evidence, domain.sample(_blind_spots.SAMPLE, rng)) >= _LITTLE_LEFT:
            return None
        median = evidence.emulator.median
        point, value = least(lambda X: self._sign * median(X), domain, best[0][:8], rng, 1024)
        return point if value < self._sign * best[1][0] else None

    def _hope(self, evidence: Evidence, sample: np.ndarray) -> float:
        """The largest expected improvement in ``sample``, or near the best runs."""
        criterion, pool = self._expected_improvement(evidence), [sample, self._hints(evidence)]
        return float(
            np.exp(search.score(criterion, np.vstack(pool), evidence.emulator.device).max())
        )

    def _expected_improvement(self, evidence: Evidence) -> Any:
        model, best, maximize = evidence.emulator.model, self._best_f(evidence), self._sign < 0
        if self.constraints:
            limits = _intervals.modelled(self.constraints, evidence)
            return ConstrainedEI(model, best_f=best, constraints=limits, maximize=maximize)
        return GeneralisedEI(model, best or 0.0, power=1, maximize=maximize)

    def _improvement(self, evidence: Evidence) -> float:
        """The largest that is expected anywhere, in the output's units."""
        if (best := self._best_f(evidence)) is None:
            return np.inf
        gain = largest(self._expected_improvement(evidence), evidence, self._hints(evidence))[1]
        ends = evidence.emulator.scale.from_model(np.array([best, best - self._sign * gain]))
        return float(np.ptp(ends))

    def stop_reason(self, steps: Sequence[Evidence]) -> str | None:
        if (enough := self.min_improvement) is None:
            return None
        if not has_held(steps, self.patience, lambda step: self._improvement(step) < enough):
            return None
        return (
            f"The largest expected improvement stayed below {enough:g} for {self.patience} steps."
        )

    def progress(self, evidence: Evidence, before: Evidence | None) -> dict[str, float]:
        _, values, shortfall = self._ranked(evidence)
        return {"best": np.nan if shortfall[0] else values[0]}

    def estimate(self, evidence: Evidence) -> OptimumEstimate:
        points, values, shortfall = self._ranked(evidence)
        emulator, space, rng = evidence.emulator, evidence.space, evidence.rng()
        around = nearby(points[:3], _RIVALS, space.domain, rng)
        pool = self._at_top(space, np.vstack([around, space.domain.sample(_RIVALS, rng)]))
        if self.constraints:
            pool = pool[self._shortfall(evidence, evidence.predicted(pool)) == 0]
        draws = self._sign * draws_of_least(emulator, self._sign, points[0], pool, rng)
        ends = emulator.scale.from_model(np.quantile(draws, [0.025, 0.975])).tolist()
        there = emulator.predict(points[:1])
        value, point = float(values[0]), point_by_name(space, points[0])
        hoped = None
        if evidence.noisy:
            ends += [there.lower.item(), there.upper.item()]
            run = emulator.predict(points[shortfall == shortfall[0]])
            hoped = float(run.lower.min() if self._sign > 0 else run.upper.max())
        elif not self._is_predicted(evidence):  # The optimum is no worse than a run.
            ends = [end for end in ends if self._sign * (end - value) < 0]
        low, high = min([value, *ends]), max([value, *ends])
        extreme = "least" if self._sign > 0 else "greatest"
        summary = " ".join(self.caveats(evidence)) or (
            f"{evidence.subject} is {extreme}, {value:.6g}, at {in_words(point)} (95% interval "
            f"for the {self.kind}: {low:.6g} to {high:.6g}), judging from {len(evidence.y)} runs."
        )
        caveats = on_a_bound(space, points[0], evidence.selectors)
        if not evidence.has_eligible:
            caveats += (
                "No run with every output is an allowed point, so the value is a prediction.",
            )
        return OptimumEstimate(
            evidence.output, value, (low, high), point, not shortfall[0], summary, caveats, hoped
        )

    def score(self, evidence: Evidence, truth: Truth) -> OptimumError:
        def loss(points: np.ndarray) -> np.ndarray:
            points = self._at_top(evidence.space, points)
            outputs = {name: f(points) for name, f in truth.items()}
            is_feasible = self._shortfall(evidence, outputs) == 0
            return np.where(is_feasible, self._sign * outputs[evidence.output], np.inf)

        found = self._ranked(evidence)[0][:1]
        _, best = least(loss, evidence.space.domain, found, np.random.default_rng(0))
        return OptimumError(self._sign * best, loss(found).item() - best)

    def _ranked(self, evidence: Evidence) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points run, best first, with their values and how far each misses the constraints."""
        points, outputs = evidence.eligible()
        if self._fidelities:
            points = np.unique(self._at_top(evidence.space, points), axis=0)
            outputs = evidence.predicted(points)
        values, shortfall = outputs[evidence.output], self._shortfall(evidence, outputs)
        # Where the value is a prediction, a point that is surely good beats one that may be.
        doubt = evidence.emulator.predict(points).sd if self._is_predicted(evidence) else 0
        order = np.lexsort((self._sign * values + doubt, shortfall))
        return points[order], values[order], shortfall[order]

    def _is_predicted(self, evidence: Evidence) -> bool:
        return evidence.noisy or bool(self._fidelities) or not evidence.has_eligible

    def _shortfall(self, evidence: Evidence, outputs: Mapping[str, np.ndarray]) -> np.ndarray:
        total = np.zeros(len(outputs[evidence.output]))
        for name, (low, high) in _intervals.as_arrays(self.constraints).items():
            excess = np.abs(outputs[name] - outputs[name].clip(low, high))
            total += excess / (evidence.outputs[name].std() or 1)
        return total

    def _at_top(self, space: Space, points: np.ndarray) -> np.ndarray:
        return self._fidelities.at_top(space, points) if self._fidelities else points


@dataclass(frozen=True)
class Minimum(_Optimum):
    """Find where the output, or the mean of a noisy one, is least.

    Args:
        output: Which output, if the simulator has more than one.
        quantile: With noise, ask about this quantile of one run, such as 0.95, and not the mean.
        constraints: Intervals for further outputs, as ``{"stress": (None, 5)}``.
        fidelity: The name of an `Integer` input that selects a version of the simulator. Its
            highest value is the one that matters.
        costs: The cost of a run at each fidelity, from lowest to highest. The study's budget is
            then a cost.
        min_improvement: Stop once the largest expected improvement, in the output's units, stays
            below this.
        patience: For how many steps in a row it must.
    """

    kind: ClassVar[str] = "minimum"
    _sign: ClassVar[int] = 1


@dataclass(frozen=True)
class Maximum(_Optimum):
    """Find where the output is greatest. The arguments are those of `Minimum`."""

    kind: ClassVar[str] = "maximum"
    _sign: ClassVar[int] = -1


def optimum_sections(
    goal: Goal[OptimumEstimate, Any], plot: Callable[..., Any], study: StudyView
) -> list[Section]:
    """The part of the report of a goal whose answer is one best point."""
    return [
        sliced_section("Best point", "The prediction through the best point.", plot, study),
        answers_section("best value", partial(value_of, goal)),
    ]


def value_of(goal: Goal[Any, Any], evidence: Evidence) -> tuple[float, tuple[float, float]]:
    """An optimum and its interval; NaN until a run has met the constraints."""
    found = evidence.once(goal.estimate)
    is_found = getattr(found, "feasible", True)
    return (found.value, found.interval) if is_found else (np.nan, (np.nan, np.nan))
