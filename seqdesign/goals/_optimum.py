"""Where is the output least, or greatest?"""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from seqdesign import search
from seqdesign._errors import InputError, probability, quoted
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
from seqdesign.goals._fidelities import check_fidelity
from seqdesign.goals._figures import draw_contenders, draw_limits, draw_optimum
from seqdesign.goals._goal import (
    Goal,
    Truth,
    check_environment,
    check_output,
    check_quantile,
    check_stopping_rules,
    for_quantile,
    stored_environment,
)
from seqdesign.goals._plan import Plan, Supplier, sized
from seqdesign.goals._ranking import RankingAndSelection
from seqdesign.goals._reliability import at_design, least_possible, limits_table
from seqdesign.goals._stopping import has_held, largest
from seqdesign.quantities import Evidence
from seqdesign.selection import Target
from seqdesign.space import Space

_HINTS = 128
# Below this expected improvement, in standard deviations of the output, the model is sure.
_NOTHING_LEFT = 1e-6
# Below this, a last run gains more at the predicted optimum than by looking elsewhere.
_LITTLE_LEFT = 1e-3
# The knowledge gradient looks ahead by this share of the runs so far.
_HORIZON = 0.1
# A smaller probability is not worth stating.
_NEVER = 1e-10
_NONE = "no optimum was found. Further runs would look for one."


@dataclass(frozen=True, repr=False)
class OptimumEstimate(Answer):
    """The best point found.

    Attributes:
        value: What is sought, at ``point``. With noise, fidelities or an environment it is the
            model's prediction.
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
        limits: Under an environment, a row for each limit: its ends, the probability that is
            ``required``, the ``probability`` that it holds with the 95% bounds ``lower`` and
            ``upper``, and whether it ``binds``: the answer would be better without it.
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
    limits: pd.DataFrame | None = field(default=None, compare=False)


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
    environment: Sequence[str] | None = None

    def __post_init__(self) -> None:
        check_output(self.output)
        check_quantile(self)
        check_environment(self)
        check_fidelity(self.fidelity, self.costs)
        check_stopping_rules(self, "min_improvement", "within")
        probability("confidence", self.confidence)
        intervals = _limits.checked_bounds(self.constraints or {})
        object.__setattr__(self, "constraints", intervals or None)
        if self.output in intervals.keys() - _limits.shares(intervals):
            raise InputError(f'"{self.output}" cannot be both the output and a constraint.')

    @property
    def named_environment(self) -> Sequence[str]:
        return self.environment or ()

    @property
    def _ranker(self) -> RankingAndSelection:
        return RankingAndSelection(
            self._sign, self.constraints, self.confidence, self.within or 0.0
        )

    def plan(self, space: Space, noisy: bool) -> Plan:
        outputs: dict[str | None, Target] = {self.output: Target(quantile=(1 - self._sign) / 2)}
        arguments: dict[str, Supplier] = {
            "best_f": self._best_f,
            "maximize": lambda e: self._sign < 0,
            "rivals": lambda e: e.emulator.tensor(self._ranker.rivals(e)),
            "runs_ahead": lambda e: _HORIZON * len(e.y),
            "limit_confidence": self._ranker.strict_confidence,
            "indifference": self._ranker.indifference,
        }
        plan = Plan("quantile-ei" if noisy else "ei", outputs, arguments, hints=self._hints)
        plan = for_quantile(plan, self.quantile, space, noisy)
        plan = replace(plan, is_settled=self._is_settled if self.within else None)
        if self.constraints:
            plan = replace(
                plan,
                criterion="constrained-ei",
                outputs=outputs | _limits.targets(self.constraints, space, noisy) | outputs,
                arguments=arguments | {"constraints": partial(_limits.modelled, self.constraints)},
                essential=["constraints"],
                bounds=self.constraints,
            )
        elif not noisy:
            plan = replace(plan, blind_spots=self._blind_spots, last_run=self._last_run)
        if space.has_environment:
            criterion = "constrained-ei" if self.constraints else "ei"
            return replace(plan, criterion=criterion, shortlist=self._ranker.design.shortlist)
        return self._for_noise(plan) if noisy else plan

    def _for_noise(self, plan: Plan) -> Plan:
        return replace(
            plan,
            criterion="knowledge-gradient",
            simple_criterion=str(plan.criterion),
            arguments={**plan.arguments, "model": self._ranker.of_differences},
            last_run=self._ranker.predicted_best,
            tries_each=True,
            aims=self._ranker.aims,
        )

    def caveats(self, evidence: Evidence) -> list[str]:
        evidence, found = evidence.asked, self._unmet(evidence.asked)
        if random := [evidence.space.varying[column] for column in evidence.space.domain.laws]:
            found.append(
                f"The answer chooses {quoted(random)} to suit itself, though a distribution says "
                f"that it is left to chance. If so, give the goal environment={random}."
            )
        if not (evidence.space.has_environment and _is_answer(evidence) and self.constraints):
            return found
        point, _, breaking, *_ = self._ranker.checked(evidence)
        questions = at_design(self._ranker.design, evidence, point)
        for name, (goal, own), (share, _) in zip(
            self.constraints, questions, breaking, strict=True
        ):
            if name in _limits.of_means(self.constraints, evidence):
                found.append(_limits.mean_only(name, f"At the answer, {100 * share:.2g}%"))
            else:
                found += goal.doubts(own)
        return found

    def _unmet(self, evidence: Evidence) -> list[str]:
        if (
            not self.constraints
            or self._ranker.ranked(evidence, _is_answer(evidence)).is_feasible[0]
        ):
            return []
        if self._ranker.is_predicted(evidence):
            sure = _percent(self.confidence)
            return [f"No point is {sure} sure to meet the constraints: {_NONE}"]
        return [f"No run has met the constraints yet: {_NONE}"]

    def draw(self, study: StudyView, ax: Any, inputs: Sequence[str] | None = None) -> Any:
        """See `plot_optimum`. :meta private:"""
        evidence = study.evidence
        found, limits = evidence.once(self.estimate), _limits.held(self.constraints, evidence)

        def margins(points: np.ndarray) -> np.ndarray:
            return np.array([each.margin(each.emulator.mean(points)) for each in limits])

        names = [*(self.constraints or ())]
        return draw_optimum(
            study,
            ax,
            point=found.point,
            value=found.value,
            is_found=found.feasible,
            margins=margins if limits else None,
            names=names if len(names) == len(limits) else [],
            inputs=inputs,
        )

    def sections(self, study: StudyView) -> list[Section]:
        evidence, sections = study.evidence, optimum_sections(self, self.draw, study)
        found = evidence.once(self.estimate)
        if found.limits is not None:
            text = "How often the answer breaks each limit, with 95% bounds, and how often it may."
            sections.insert(
                1, Section("Limits", text, [partial(draw_limits, table=found.limits)], "strip")
            )
        if evidence.noisy and (
            evidence.space.domain.listed is not None or not evidence.space.has_environment
        ):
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
        } | stored_environment(self)

    def _best_f(self, evidence: Evidence) -> float | None:
        best = self._ranker.ranked(evidence)
        return (
            evidence.emulator.scale.to_model(best.values[:1]).item()
            if best.is_feasible[0]
            else None
        )

    def _hints(self, evidence: Evidence) -> np.ndarray:
        best = self._ranker.ranked(evidence).points[:3]
        return nearby(best, _HINTS, evidence.space.domain, evidence.step_rng())

    def _blind_spots(self, evidence: Evidence, taken: np.ndarray) -> np.ndarray:
        sample = evidence.space.domain.sample(_blind_spots.SAMPLE, evidence.step_rng())
        is_sure = self._hope(evidence, sample) < _NOTHING_LEFT
        return _blind_spots.gaps(sample, taken) if is_sure else sample[:0]

    def _last_run(self, evidence: Evidence) -> np.ndarray | None:
        """The predicted optimum, if it beats every run and little is expected anywhere else."""
        domain, rng, best = (
            evidence.space.domain,
            evidence.step_rng(),
            self._ranker.ranked(evidence),
        )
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
        best = self._ranker.ranked(evidence)
        return {"best": best.values[0] if best.is_feasible[0] else np.nan}

    def _is_settled(self, evidence: Evidence) -> str | None:
        if not self._ranker.ranked(evidence).is_feasible[0] or len(evidence.suspects):
            return None
        if not any(map(np.ptp, evidence.modelled.outputs.values())):
            return None
        for is_quick in (True, False):  # A few rivals are most often enough to say no.
            chance = self._ranker.optimum_draws(evidence, is_quick).chance_of_best(
                self.within or 0
            )[0]
            if chance < self.confidence:
                return None
        return f"The answer is {_percent(chance)} sure to be best to within {self.within:g}."

    def estimate(self, evidence: Evidence) -> OptimumEstimate:
        evidence, is_final = evidence.asked, _is_answer(evidence)
        best, draws = (
            self._ranker.ranked(evidence, is_final),
            self._ranker.optimum_draws(evidence, False, is_final),
        )
        emulator, space = evidence.emulator, evidence.space
        value, point = float(best.values[0]), point_by_name(space, best.points[0])
        ends, hoped, table = draws.interval(), None, draws.table(self.within or 0)
        if is_final and self._ranker.is_designed(evidence):
            ends += [least_possible(self._ranker.design, evidence, self._ranker.checked(evidence))]
        if evidence.noisy:
            run = emulator.predict(best.points[: max(best.is_feasible.sum(), 1)])
            ends += [run.lower[0].item(), run.upper[0].item()]
            hoped = float(run.lower.min() if self._sign > 0 else run.upper.max())
        caveats = on_a_bound(space, best.points[0], evidence.selectors) * int(best.is_feasible[0])
        caveats += () if space.has_environment else _limits.caveats(self.constraints, evidence)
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
            float(draws.chance_of_best(self.within or 0)[0]),
            table,
        )
        if space.has_environment and is_final and self.constraints:
            found = replace(
                found,
                limits=limits_table(self._ranker.design, evidence, self._ranker.checked(evidence)),
            )
        return replace(found, summary=self._in_words(found, evidence) + _of_limits(found.limits))

    def _in_words(self, found: OptimumEstimate, evidence: Evidence) -> str:
        value, low, high = (evidence.shown(v, 6) for v in (found.value, *found.interval))
        at, sure = in_words(found.point, evidence.space), []
        if self.constraints and self._ranker.is_predicted(evidence):
            sure += [f"{_percent(found.probability_feasible or 0)} sure to meet the constraints"]
        if not found.feasible:
            point = evidence.space.unit_points({n: [v] for n, v in found.point.items()})
            there = {n: evidence.emulators[n].median(point).item() for n in self.constraints or ()}
            others = "".join(f", {n} is {v:.4g}" for n, v in there.items() if n != found.output)
            nearest = f"The nearest is {at}, where {found.output} is {value}{others}."
            return " ".join([*self._unmet(evidence), nearest, *(f"It is {s}." for s in sure)])
        if self.within or (evidence.noisy and evidence.space.domain.listed is not None):
            within = f" to within {self.within:g}" if self.within else ""
            sure += [f"{_percent(found.probability_best or 0)} sure to be best{within}"]
        extreme = "least" if self._sign > 0 else "greatest"
        return (
            f"{evidence.subject} is {extreme}, {value}, at {at} (95% interval for the "
            f"{self.kind}: {low} to {high}), judging from {len(evidence.y)} runs."
        ) + f" That point is {', and '.join(sure)}." * bool(sure)

    def score(self, evidence: Evidence, truth: Truth) -> OptimumError:
        _limits.require_of_means(self.constraints, evidence)

        def loss(points: np.ndarray) -> np.ndarray:
            outputs = {name: f(points) for name, f in truth.items()}
            is_feasible = self._ranker.shortfall(evidence, outputs) == 0
            return np.where(is_feasible, self._sign * outputs[evidence.output], np.inf)

        found, space = (
            self._ranker.ranked(evidence, _is_answer(evidence)).points[:1],
            evidence.space,
        )
        _, best = least(loss, space.domain, found, np.random.default_rng(0), sized(space, 4096))
        return OptimumError(self._sign * best, loss(found).item() - best)


@dataclass(frozen=True)
class Minimum(_Optimum):
    """Find where the output, or the mean of a noisy one, is least.

    Args:
        output: Which output, if the simulator has more than one.
        quantile: With noise, ask about this quantile of one run, such as 0.95, and not the mean.
        constraints: Intervals for further outputs, as ``{"stress": (None, 5)}``, or a `Limit` each.
        fidelity: The name of an `Integer` input to take as a `Fidelity`. Its highest value is the
            one that matters.
        costs: The cost of a run at each fidelity, from lowest to highest. The study's budget is
            then a cost.
        min_improvement: Stop once the largest expected improvement, in the output's units, stays
            below this.
        patience: For how many steps in a row it must.
        confidence: How sure the answer must be to meet the constraints.
        within: A difference in the output that is too small to matter. The study stops once its
            answer is best to within this, with probability ``confidence``.
        environment: The inputs that nature chooses. The goal is then about the others, and about
            the mean over these, or its ``quantile``.
    """

    kind: ClassVar[str] = "minimum"
    is_verified: ClassVar[bool] = True
    _sign: ClassVar[int] = 1


@dataclass(frozen=True)
class Maximum(_Optimum):
    """Find where the output is greatest. The arguments are those of `Minimum`."""

    kind: ClassVar[str] = "maximum"
    is_verified: ClassVar[bool] = True
    _sign: ClassVar[int] = -1


def fidelity_of(goal: Goal) -> tuple[str | None, Sequence[float] | None]:
    """The input that a goal takes as a fidelity, and its costs."""
    return (goal.fidelity, goal.costs) if isinstance(goal, _Optimum) else (None, None)


def _is_answer(evidence: Evidence) -> bool:
    """Whether it is of the present, and not of a past step, which is not worth a check."""
    return evidence.chosen is None


def _of_limits(table: pd.DataFrame | None) -> str:
    """A sentence for each, of how often it is broken."""
    said = ""
    for row in () if table is None else table.itertuples():
        how = (
            f"broken with probability {1 - row.probability:.3g} (95% interval {1 - row.upper:.3g} "
            f"to {1 - row.lower:.3g})"
        )
        how = how if 1 - row.lower > _NEVER else "hardly ever broken"
        said += f" The limit on {row.Index} is {how}{', and binds' * row.binds}."
    return said


def _percent(chance: float) -> str:
    """Rounded down, so that it never claims more than is known."""
    return "over 99.9%" if chance > 0.999 else f"{np.floor(1000 * chance + 1e-9) / 10:g}%"


def optimum_sections(
    goal: Goal[OptimumEstimate, Any], plot: Callable[..., Any], study: StudyView
) -> list[Section]:
    """The part of the report of a goal whose answer is one best point."""
    title, text = "Best point", "The prediction through the best point."
    if not study.evidence.once(goal.estimate).feasible:
        title, text = "Nearest miss", "The prediction through the point that comes nearest."
    return [
        sliced_section(title, text, plot, study),
        answers_section("best value", partial(value_of, goal)),
    ]


def value_of(goal: Goal[Any, Any], evidence: Evidence) -> tuple[float, tuple[float, float]]:
    """An optimum and its interval; NaN until a run has met the constraints."""
    found = evidence.once(goal.estimate)
    is_found = getattr(found, "feasible", True)
    return (found.value, found.interval) if is_found else (np.nan, (np.nan, np.nan))
