"""Where is the output least, or greatest?"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri, softmax

from seqdesign import search
from seqdesign._errors import InputError, probability
from seqdesign.analysis import least, nearby
from seqdesign.criteria import ConstrainedEI, GeneralisedEI
from seqdesign.figures import (
    Section,
    StudyView,
    answers_section,
    sliced_section,
)
from seqdesign.goals import _blind_spots, _limits
from seqdesign.goals._answer import Answer, in_words, on_a_bound, point_by_name
from seqdesign.goals._decision import Contest, Ranking, after_selection, chances, most_promising
from seqdesign.goals._fidelities import Fidelities
from seqdesign.goals._figures import draw_contenders, draw_optimum
from seqdesign.goals._goal import (
    Goal,
    Truth,
    check_output,
    check_quantile,
    check_stopping_rules,
    for_quantile,
)
from seqdesign.goals._plan import Aim, Plan, Supplier
from seqdesign.goals._stopping import has_held, largest
from seqdesign.models import Relative, streams_of
from seqdesign.space import Space
from seqdesign.surrogates import Evidence, Target

_HINTS = 128
_RIVALS = 2048
# Below this expected improvement, in standard deviations of the output, the model is sure.
_NOTHING_LEFT = 1e-6
# Below this, a last run gains more at the predicted optimum than by looking elsewhere.
_LITTLE_LEFT = 1e-3
# The knowledge gradient weighs this many rivals, and looks ahead by this share of the runs so far.
_WEIGHED, _HORIZON = 64, 0.1
# A point must be expected to beat the answer by this share of its error to be run for that alone.
_WORTH_A_TRY = 0.05


@dataclass(frozen=True, repr=False)
class OptimumEstimate(Answer):
    """The best point found.

    Attributes:
        value: What is sought, at ``point``. With noise or fidelities it is the model's prediction.
        interval: A 95% interval for the best value that exists, found or not.
        point: The inputs, by name.
        feasible: Whether ``point`` meets the constraints with the goal's ``confidence``. If no
            point does, it is the nearest miss.
        summary: The answer in a sentence, and then the ``caveats``.
        best_quantile: With noise, what `QuantileEI` improves on: the least lower 95% bound on the
            value among the points run, or for a maximum the greatest upper one.
        probability_feasible: That it meets them, allowing for its having been chosen because it
            looked good.
        probability_best: That it meets them, and no point that does is better by more than the
            goal's ``within``. Without that it is near zero if an input is continuous.
        contenders: ``point``, and then the points run that are likeliest to be best. Each has its
            ``runs``, its ``mean`` with the 95% bounds ``lower`` and ``upper``, its ``difference``
            from the first with bounds, and its probabilities.
    """

    output: str
    value: float
    interval: tuple[float, float]
    point: dict[str, Any]
    feasible: bool
    summary: str
    caveats: tuple[str, ...] = ()
    best_quantile: float | None = None
    probability_feasible: float | None = None
    probability_best: float | None = None
    contenders: pd.DataFrame | None = field(default=None, compare=False)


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
    constraints: _limits.Bounds | None = None
    fidelity: str | None = None
    costs: Sequence[float] | None = None
    min_improvement: float | None = None
    patience: int = 3
    confidence: float = 0.95
    within: float | None = None

    def __post_init__(self) -> None:
        check_output(self.output)
        check_quantile(self)
        check_stopping_rules(self, "min_improvement", "within")
        probability("confidence", self.confidence)
        intervals = _limits.checked_bounds(self.constraints or {})
        object.__setattr__(self, "constraints", intervals or None)
        if self.output in intervals.keys() - _limits.shares(intervals):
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
        plan = replace(plan, is_settled=self._is_settled if self.within else None)
        if self._fidelities:
            return self._fidelities.extend(plan, space, noisy)
        if self.constraints:
            plan = replace(
                plan,
                criterion="constrained-ei",
                outputs=outputs | _limits.targets(self.constraints, noisy) | outputs,
                arguments=arguments | {"constraints": partial(_limits.modelled, self.constraints)},
                essential=["constraints"],
            )
        elif not noisy:
            plan = replace(plan, blind_spots=self._blind_spots, last_run=self._last_run)
        return self._for_noise(plan) if noisy else plan

    def _for_noise(self, plan: Plan) -> Plan:
        arguments: dict[str, Supplier] = {
            "model": self._of_differences,
            "rivals": lambda e: e.emulator.tensor(self._rivals(e)),
            "horizon": lambda e: _HORIZON * len(e.y),
            "confidence": self._strict_confidence,
            "indifference": self._indifference,
        }
        return replace(
            plan,
            criterion="knowledge-gradient",
            former_default=str(plan.criterion),
            simple_criterion=str(plan.criterion),
            arguments={**plan.arguments, **arguments},
            last_run=self._predicted_best,
            tries_each=True,
            aims=self._aims,
        )

    def caveats(self, evidence: Evidence) -> list[str]:
        if self._ranked(evidence).is_feasible[0]:
            return []
        if self._is_predicted(evidence):
            sure = _percent(self.confidence)
            return [f"No point is {sure} sure to meet the constraints: further runs look for one."]
        return ["No run has met the constraints yet: further runs look for one that does."]

    def sections(self, study: StudyView) -> list[Section]:
        evidence = study.evidence
        found, limits = evidence.once(self.estimate), _limits.held(self.constraints, evidence)

        def is_excluded(points: np.ndarray) -> np.ndarray:
            return np.any([each.margin(each.emulator.mean(points)) < 0 for each in limits], axis=0)

        excluded = is_excluded if self.constraints else None
        plot = partial(draw_optimum, point=found.point, value=found.value, is_excluded=excluded)
        sections = optimum_sections(self, plot, study)
        if evidence.noisy:
            text = (
                "How far each of the likeliest points is from the answer, with 95% bounds. The "
                "figures are the probabilities of being best"
            )
            text += f" to within {self.within:g}" if self.within else ""
            text += ", and of meeting the constraints." if self.constraints else "."
            drawn = partial(
                draw_contenders, table=found.contenders, margin=-self._sign * (self.within or 0)
            )
            sections.insert(1, Section("Contenders", text, [drawn], "strip"))
        return sections

    def identity(self) -> dict[str, Any]:
        return {
            "constraints": _limits.plain(self.constraints),
            "fidelity": self.fidelity,
            "quantile": self.quantile,
        }

    def _best_f(self, evidence: Evidence) -> float | None:
        best = self._ranked(evidence)
        return (
            evidence.emulator.scale.to_model(best.values[:1]).item()
            if best.is_feasible[0]
            else None
        )

    def _strict_confidence(self, evidence: Evidence) -> float:
        """How sure a model must be of each limit, for the answer to be as sure as was asked."""
        return 1 - (1 - self.confidence) / self._ranked(evidence).strictness

    def _indifference(self, evidence: Evidence) -> float:
        value = self._ranked(evidence).values[0]
        ends = evidence.emulator.scale.to_model([value, value + self._sign * (self.within or 0)])
        return float(np.nan_to_num(np.ptp(ends)).clip(0, 1))

    def _of_differences(self, evidence: Evidence) -> Any:
        emulator = evidence.emulator
        if streams_of(emulator.model) is None:
            return emulator.model
        return Relative(emulator.model, emulator.tensor(self._ranked(evidence).points[0]))

    def _aims(self, evidence: Evidence, point: np.ndarray) -> tuple[np.ndarray, list[Aim]]:
        """Its difference from the answer, and the limits at both, by the chance of being wrong."""
        emulator, best = evidence.emulator, self._ranked(evidence).points
        pair = np.vstack([point, search.untaken(best, point[None])[:1]])
        normal = emulator.model.posterior(emulator.tensor(pair)).distribution
        turn = emulator.tensor(np.array([1, -1]))
        gap = (normal.mean @ turn) / (turn @ normal.covariance_matrix @ turn).clamp_min(
            1e-300
        ).sqrt()
        contrast = (1, -1) if emulator is emulator.of_mean else (1, 0)
        aims, scores = [(emulator.of_mean, contrast)], [gap.item()]
        for limit in _limits.held(self.constraints, evidence):
            mean, sd = limit.emulator.moments(pair)
            aims += [(limit.emulator.of_mean, each) for each in ((1, 0), (0, 1))]
            scores += (limit.margin(mean) / sd).tolist()
        weights = softmax(log_ndtr(-np.abs(scores).clip(0, 5)))
        return pair[1], [Aim(*aim, weight) for aim, weight in zip(aims, weights, strict=True)]

    def _rivals(self, evidence: Evidence) -> np.ndarray:
        """The answer, and the points likeliest to take its place, be they run or not."""
        best, limits = self._ranked(evidence), _limits.held(self.constraints, evidence)
        pool = np.vstack([best.points[1:], self._others(evidence, _HINTS, evidence.step_rng())])
        rows = most_promising(evidence, self._sign, limits, best, pool)
        return np.vstack([best.points[:2], pool[rows[rows >= min(len(best.points) - 1, 1)]]])[
            :_WEIGHED
        ]

    def _others(self, evidence: Evidence, count: int, rng: np.random.Generator) -> np.ndarray:
        """Points that have not been run: near the best ones, and anywhere."""
        run, space = self._ranked(evidence).points, evidence.space
        if len(run) >= space.domain.size:
            return run[:0]
        pool = np.vstack(
            [nearby(run[:3], count, space.domain, rng), space.domain.sample(2 * count, rng)]
        )
        return search.untaken(np.unique(self._at_top(space, pool), axis=0), run)

    def _predicted_best(self, evidence: Evidence) -> np.ndarray | None:
        """The answer is a point that has been run, so one that would beat it has to be."""
        best, emulator = self._ranked(evidence), evidence.emulator
        limits = _limits.held(self.constraints, evidence)
        needed = ndtri((1 + self._strict_confidence(evidence)) / 2)

        def loss(points: np.ndarray) -> np.ndarray:
            mean, sd = emulator.moments(points)
            found = self._sign * mean + sd
            for limit in limits:
                mean, sd = limit.emulator.moments(points)
                found = np.where(limit.margin(mean) >= needed * sd, found, np.inf)
            return found

        if len(best.points) >= (domain := evidence.space.domain).size:
            return None
        point, value = least(loss, domain, best.points[:8], evidence.step_rng(), 512)
        mean, sd = emulator.moments(best.points[:1])
        to_beat = self._sign * mean + (1 - _WORTH_A_TRY) * sd if best.is_feasible[0] else np.inf
        return point if value < to_beat else None

    def _hints(self, evidence: Evidence) -> np.ndarray:
        best = self._ranked(evidence).points[:3]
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
        point, value = least(lambda X: self._sign * median(X), domain, best.points[:8], rng, 1024)
        return point if value < self._sign * best.values[0] else None

    def _hope(self, evidence: Evidence, sample: np.ndarray) -> float:
        """The largest expected improvement in ``sample``, or near the best runs."""
        criterion, pool = self._expected_improvement(evidence), [sample, self._hints(evidence)]
        return float(
            np.exp(search.score(criterion, np.vstack(pool), evidence.emulator.device).max())
        )

    def _expected_improvement(self, evidence: Evidence) -> Any:
        model, best, maximize = evidence.emulator.model, self._best_f(evidence), self._sign < 0
        if self.constraints:
            limits = _limits.modelled(self.constraints, evidence)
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
        best = self._ranked(evidence)
        return {"best": best.values[0] if best.is_feasible[0] else np.nan}

    def _is_settled(self, evidence: Evidence) -> str | None:
        if not self._ranked(evidence).is_feasible[0] or len(evidence.suspects):
            return None
        chance = evidence.once(self._contest).chance_of_best(self.within or 0)[0]
        if chance < self.confidence or not any(map(np.ptp, evidence.modelled.outputs.values())):
            return None
        return f"The answer is {_percent(chance)} sure to be best to within {self.within:g}."

    def _contest(self, evidence: Evidence) -> Contest:
        limits, best = _limits.held(self.constraints, evidence), self._ranked(evidence)
        others = self._others(evidence, _RIVALS, evidence.rng())
        return Contest(evidence, self._sign, limits, best, others, not self._is_predicted(evidence))

    def estimate(self, evidence: Evidence) -> OptimumEstimate:
        best, contest = self._ranked(evidence), evidence.once(self._contest)
        emulator, space = evidence.emulator, evidence.space
        value, point = float(best.values[0]), point_by_name(space, best.points[0])
        ends, hoped, table = contest.interval(), None, contest.table(self.within or 0)
        if evidence.noisy:
            run = emulator.predict(best.points[: max(best.is_feasible.sum(), 1)])
            ends += [run.lower[0].item(), run.upper[0].item()]
            hoped = float(run.lower.min() if self._sign > 0 else run.upper.max())
        caveats = on_a_bound(space, best.points[0], evidence.selectors)
        caveats += _limits.caveats(self.constraints, evidence)
        if not evidence.has_eligible:
            caveats += (
                "No run with every output is an allowed point, so the value is a prediction.",
            )
        found = OptimumEstimate(
            evidence.output,
            value,
            (min([value, *ends]), max([value, *ends])),
            point,
            bool(best.is_feasible[0]),
            "",
            caveats,
            hoped,
            float(best.chance[0]),
            float(contest.chance_of_best(self.within or 0)[0]),
            table,
        )
        return replace(found, summary=self._in_words(found, evidence))

    def _in_words(self, found: OptimumEstimate, evidence: Evidence) -> str:
        value, at, (low, high) = f"{found.value:.6g}", in_words(found.point), found.interval
        sure = []
        if self.constraints and self._is_predicted(evidence):
            sure += [f"{_percent(found.probability_feasible or 0)} sure to meet the constraints"]
        if not found.feasible:
            nearest = f"The nearest is {at}, where {found.output} is {value}."
            return " ".join([*self.caveats(evidence), nearest, *(f"It is {s}." for s in sure)])
        if self.within or (evidence.noisy and evidence.space.domain.listed is not None):
            within = f" to within {self.within:g}" if self.within else ""
            sure += [f"{_percent(found.probability_best or 0)} sure to be best{within}"]
        extreme = "least" if self._sign > 0 else "greatest"
        return (
            f"{evidence.subject} is {extreme}, {value}, at {at} (95% interval for the "
            f"{self.kind}: {low:.6g} to {high:.6g}), judging from {len(evidence.y)} runs."
        ) + f" That point is {', and '.join(sure)}." * bool(sure)

    def score(self, evidence: Evidence, truth: Truth) -> OptimumError:
        _limits.require_of_means(self.constraints)

        def loss(points: np.ndarray) -> np.ndarray:
            points = self._at_top(evidence.space, points)
            outputs = {name: f(points) for name, f in truth.items()}
            is_feasible = self._shortfall(evidence, outputs) == 0
            return np.where(is_feasible, self._sign * outputs[evidence.output], np.inf)

        found = self._ranked(evidence).points[:1]
        _, best = least(loss, evidence.space.domain, found, np.random.default_rng(0))
        return OptimumError(self._sign * best, loss(found).item() - best)

    def _ranked(self, evidence: Evidence) -> Ranking:
        return evidence.once(self._ranking, repr(self))

    def _ranking(self, evidence: Evidence) -> Ranking:
        """The feasible points by their values, and then the others by how nearly they are."""
        points, outputs = evidence.eligible()
        if self._fidelities:
            points = np.unique(self._at_top(evidence.space, points), axis=0)
            outputs = evidence.predicted(points)
        values, shortfall = outputs[evidence.output], self._shortfall(evidence, outputs)
        if not self._is_predicted(evidence):
            order = np.lexsort((self._sign * values, shortfall))
            is_met = shortfall[order] == 0
            return Ranking(points[order], values[order], 1.0 * is_met, is_met)
        # Where the value is a prediction, a point that is surely good beats one that may be.
        order = np.argsort(
            self._sign * values + evidence.emulator.predict(points).sd, kind="stable"
        )
        points, values, shortfall = points[order], values[order], shortfall[order]
        limits = _limits.held(self.constraints, evidence)
        own = chances(limits, evidence, points)
        chance = after_selection(limits, evidence, points, own).prod(axis=0)
        is_feasible, strictness = chance >= self.confidence, 1.0
        if limits and (passes := own.min(axis=0) >= self.confidence).any():
            doubt = 1 - own[:, first := passes.argmax()].min()
            strictness = max((1 - chance[first]) / max(doubt, 1e-9), 1.0)
        order = np.lexsort(
            (shortfall * ~is_feasible, -own.prod(axis=0) * ~is_feasible, ~is_feasible)
        )
        return Ranking(points[order], values[order], chance[order], is_feasible[order], strictness)

    def _is_predicted(self, evidence: Evidence) -> bool:
        return evidence.noisy or bool(self._fidelities) or not evidence.has_eligible

    def _shortfall(self, evidence: Evidence, outputs: Mapping[str, np.ndarray]) -> np.ndarray:
        total = np.zeros(len(outputs[evidence.output]))
        for name, (low, high) in _limits.as_arrays(self.constraints).items():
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
        constraints: Intervals for further outputs, as ``{"stress": (None, 5)}``, or a `Limit` each.
        fidelity: The name of an `Integer` input that selects a version of the simulator. Its
            highest value is the one that matters.
        costs: The cost of a run at each fidelity, from lowest to highest. The study's budget is
            then a cost.
        min_improvement: Stop once the largest expected improvement, in the output's units, stays
            below this.
        patience: For how many steps in a row it must.
        confidence: How sure the answer must be to meet the constraints.
        within: A difference in the output that is too small to matter. The study stops once its
            answer is best to within this, with probability ``confidence``.
    """

    kind: ClassVar[str] = "minimum"
    _sign: ClassVar[int] = 1


@dataclass(frozen=True)
class Maximum(_Optimum):
    """Find where the output is greatest. The arguments are those of `Minimum`."""

    kind: ClassVar[str] = "maximum"
    _sign: ClassVar[int] = -1


def _percent(chance: float) -> str:
    """Rounded down, so that it never claims more than is known."""
    return "over 99.9%" if chance > 0.999 else f"{np.floor(1000 * chance + 1e-9) / 10:g}%"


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
