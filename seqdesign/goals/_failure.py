"""How likely is failure, when the inputs are random?"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np
from scipy.special import ndtr, ndtri

from seqdesign._errors import InputError, finite_number, unknown
from seqdesign.analysis import Population
from seqdesign.figures import (
    Section,
    StudyView,
    sliced_section,
)
from seqdesign.goals import _fragility
from seqdesign.goals._answer import in_words
from seqdesign.goals._contour_estimate import is_crossed, not_crossed
from seqdesign.goals._design_point import design_point
from seqdesign.goals._failure_figures import (
    draw_curves,
    draw_distribution,
    draw_drivers,
    draw_importance,
    drivers,
    with_design_point,
)
from seqdesign.goals._figures import draw_region
from seqdesign.goals._goal import Truth, check_output
from seqdesign.goals._plan import Plan, Supplier
from seqdesign.goals._run_tails import RunQuestion
from seqdesign.goals._system import CRASH, LimitState, System
from seqdesign.goals._tails import FULL, QUICK, SHORTLIST, Measured, Tail, TailEstimate
from seqdesign.quantities import Evidence, RunProbabilities
from seqdesign.space import Space

Levels = float | Sequence[float] | Mapping[str, float] | None

_AT_A_POINT = "expected-feasibility"
# From so many inputs, the points most in doubt lie on the outskirts, and runs there leave a bias
# in the middle. So runs are chosen for what they say of all the others.
_MANY_INPUTS = 5


@dataclass(frozen=True)
class Failure(Tail):
    """Find the probability that the output is ``above`` a level, ``below`` one, or either.

    Inputs without a distribution are uniform. For a system, ``above`` and ``below`` map outputs to
    their levels, and each output has a model of its own. For one output, either may list several
    levels, and the estimate then has ``parts``.

    Args:
        of: With noise, ``"mean"`` asks about the mean at random inputs. ``"run"`` asks about one
            run, and so counts the simulator's own randomness too.
        accuracy: Stop once half of the interval's width stays below this share of the estimate.
        patience: For how many steps in a row it must.
        fails: Whether a system fails when ``"any"`` of its outputs does, or only when ``"all"`` do.
        by: An input, at each value of which to give the probability: a fragility ``curve``.
        count_crashes: Whether a run that gives no result is a failure too.

    Example:
        >>> Failure(above={"stress": 250, "gap": 2}, below={"gap": 1})
    """

    kind: ClassVar[str] = "failure"
    is_verified: ClassVar[bool] = True

    above: Levels = None
    below: Levels = None
    output: str | None = None
    _: KW_ONLY
    of: str = "mean"
    accuracy: float | None = None
    patience: int = 3
    fails: str = "any"
    by: str | None = None
    count_crashes: bool = False

    def __post_init__(self) -> None:
        self._check()
        if self.fails not in ("any", "all"):
            raise InputError(unknown("value of fails", self.fails, ("any", "all")))
        given = {
            name: v
            for name in ("above", "below")
            if (v := getattr(self, name)) is not None and (not isinstance(v, Mapping) or v)
        }
        if not given:
            raise InputError("A failure is above a level, below one, or both. Give at least one.")
        by_output = {isinstance(levels, Mapping) for levels in given.values()}
        if True in by_output and (False in by_output or self.output is not None):
            raise InputError(
                'For several outputs, give above and below by output, as {"stress": 250}, and '
                "leave output out."
            )
        for name in ("above", "below"):
            object.__setattr__(self, name, _checked(name, given[name]) if name in given else None)
        if isinstance(self.above, tuple) and isinstance(self.below, tuple):
            raise InputError("Only one of above and below may list several levels.")
        if not isinstance(self.count_crashes, bool) or not isinstance(self.by, str | None):
            raise InputError("count_crashes is true or false, and by is the name of an input.")
        if len(self._parts) == 1:
            self._check_system()

    def _check_system(self) -> None:
        if self.count_crashes and (self.of == "run" or self.fails == "all"):
            raise InputError(
                'count_crashes makes a crash one more way to fail, which of="run" and fails="all" '
                "do not take. Have the simulator return a failing value where it would crash."
            )
        for own in self._system.by_output.values():
            if len(own) > 1 and own[1].level >= own[0].level:
                raise InputError(
                    f"Every value is above {own[0].level:g} or below {own[1].level:g}. For a "
                    "specification, below is its lower limit and above its upper one."
                )
        if self.of == "run" and len(self._system.by_output) > 1:
            raise InputError(
                'of="run" takes one output, since it is not known how the noise of several is '
                "related. Have the simulator return their largest margin as one."
            )

    def __hash__(self) -> int:
        return hash(repr(self))

    @property
    def _parts(self) -> Sequence["Failure"]:
        for side in ("above", "below"):
            if isinstance(levels := getattr(self, side), tuple):
                return [replace(self, **{side: level}) for level in levels]
        return [self]

    def _put(self, evidence: Evidence) -> tuple[Tail, Evidence]:
        """Counted crashes are one more output, whose level is zero."""
        if not (self.count_crashes and len(evidence.failed)):
            return self, evidence
        above, below = (
            {k.name(evidence): k.level for k in self._system.limits if k.sign == sign}
            for sign in (1, -1)
        )
        goal = replace(self, above=above | {CRASH: 0}, below=below, output=None)
        return goal, evidence.once(_with_crashes)

    def _aimed(self, evidence: Evidence) -> Evidence:
        return _fragility.evenly(evidence, self.by) if self.by else evidence

    @property
    def _label(self) -> str:
        return "probability" + f" {self._system.limits[0].in_words()}" * self._is_plain

    @property
    def _system(self) -> System:
        limits = [
            LimitState(output, sign, cast(float, level))
            for sign, given in ((1, self.above), (-1, self.below))
            for output, level in (
                given if isinstance(given, Mapping) else {self.output: given}
            ).items()
            if level is not None
        ]
        limits.sort(key=lambda limit: limit.output == CRASH)
        return System(tuple(limits), self.fails == "all")

    @property
    def _is_plain(self) -> bool:
        return len(self._system.limits) == 1

    @property
    def _of_runs(self) -> RunQuestion:
        first, *others = (RunQuestion(k.sign, level=k.level) for k in self._system.limits)
        return replace(first, opposite=others[0]) if others else first

    def _own_plan(self, space: Space, noisy: bool) -> Plan:
        system = self._system
        if self.by:
            _fragility.check_by(space, self.by)
        (main, target), *others = system.targets().items()
        # Failures are rare, so they lie far out.
        plan = self._plan(space, noisy, _AT_A_POINT, target, reach=1.0 if self.by else 2.0)
        plan = replace(plan, outputs={main: plan.outputs[self.output], **dict(others)})
        if self.of == "run":
            return plan
        if self._is_plain and not self.count_crashes:
            ahead = replace(plan, criterion="sur", simple_criterion=_AT_A_POINT)
            return ahead if self.by or space.dim >= _MANY_INPUTS else plan
        arguments: dict[str, Supplier] = {
            "intervals": self._intervals,
            "outside": lambda e: system.needs_all,
        }
        if not (others or self.count_crashes):
            arguments["levels"] = lambda e: e.emulator.tensor(
                e.emulator.scale.to_model(target.levels)
            )
        essential = (
            ["intervals", *["outside"] * system.needs_all] if others or self.count_crashes else []
        )
        return replace(
            plan,
            criterion="boundary-ei",
            arguments=arguments,
            essential=essential,
            seeks_crashes=self.count_crashes,
        )

    def _intervals(self, evidence: Evidence) -> list[tuple[Any, float, float]]:
        """A crash has no size to compare, so its edge is sought alone while it is most in doubt."""
        found = self._system.intervals(evidence)
        if CRASH not in evidence.outputs:
            return found
        doubtful = evidence.once(self._integration)
        scores = self._system.score(evidence, doubtful.points)
        wrong = doubtful.weights * ndtr(-np.abs(scores))
        is_crash = np.isclose(scores, evidence.emulators[CRASH].mean(doubtful.points))
        return found[-1:] if 2 * wrong @ is_crash > wrong.sum() else found[:-1]

    def _unseen(self, evidence: Evidence) -> list[str]:
        system, unseen = self._system, []
        if CRASH in evidence.outputs:  # A run has failed, so both sides have been seen.
            return []
        margins = {
            k: k.sign * (evidence.outputs[k.name(evidence)] - k.level) for k in system.limits
        }
        if self._is_plain and not is_crossed(evidence, system.limits[0].level):
            unseen = [not_crossed(evidence, system.limits[0].level)]
        elif not self._is_plain and not np.ptp(np.sign(system.margin(margins))):
            which = "Every" if system.margin(margins)[0] > 0 else "No"
            unseen = [f"{which} run so far is a failure: further runs look for the boundary."]
        if len(evidence.failed) and self._crashes_lean(evidence):
            unseen.append(
                "Runs fail towards the side where the limit is passed, and those are not counted. "
                "If a run that crashes means that the design has failed, set count_crashes=True."
            )
        return unseen

    def _crashes_lean(self, evidence: Evidence) -> bool:
        """Whether most lie nearer to failure than nine in ten of the inputs do."""
        sample = evidence.space.domain.sample(SHORTLIST, evidence.rng())
        usual, crashed = (self._system.predicted(evidence, at) for at in (sample, evidence.failed))
        return bool(np.median(crashed) > np.quantile(usual, 0.9))

    def sections(self, study: StudyView) -> list[Section]:
        first, *rest = super().sections(study)
        found, each = study.evidence.once(self.estimate), self._each(study.evidence)
        goal, evidence = cast(tuple[Failure, Evidence], each[0])
        if len(goal._system.by_output) > 1:
            chance = partial(goal._system.chance, evidence)
            plot = partial(
                draw_region, probability=chance, label="probability of failing", colours="Reds"
            )
            first = sliced_section(
                first.title, "Where the system fails.", self._marked(plot, found), study
            )
        curves = []
        if self.by:
            text = f"The probability of failing at each {self.by}, with its 95% band."
            labels = [part._label for part in self._parts]
            tables = dict(zip(labels, (part.curve for part in found.parts or [found]), strict=True))
            curves = [Section("Fragility", text, [partial(draw_curves, curves=tables)], "strip")]
        ways = [cast(Failure, part)._how_it_fails(own, len(each) > 1) for part, own in each]
        return [*curves, first, *ways, *rest]

    def _marked(self, plot: Any, answer: TailEstimate) -> Any:
        return partial(with_design_point, plot=plot, point=answer.design_point)

    def _how_it_fails(self, evidence: Evidence, is_part: bool) -> Section:
        found, levels = evidence.once(self._answer), self.drawn_levels(evidence)
        rate, low, high = (_per_million(value) for value in (found.value, *found.interval))
        text = f"That is {rate} failures per million (95% interval {low} to {high})."
        if found.design_point:
            text += (
                f" The reliability index is {found.reliability_index:.3g}. The design point, which "
                f"is the likeliest way to fail, is {in_words(found.design_point)}."
            )
        plots = [partial(draw_distribution, levels=levels, failing=self.failing(), of=self.of)]
        if found.design_point:
            plots.append(partial(draw_importance, found=found))
        if (failures := self._failures(evidence)).weights.any():
            plots.append(partial(draw_drivers, table=drivers(evidence, failures)))
            text += (
                " The last bars are of all the ways to fail: 0 means that an input is spread "
                "among the "
                "failures as it is everywhere, and near 1 that it is nearly always unusual there."
            )
        return Section(
            "How it fails" + f" {self._system.limits[0].in_words()}" * is_part, text, plots, "pair"
        )

    def _failures(self, evidence: Evidence) -> Population:
        """Points, weighted by their chance of coming up and failing."""
        if self.of == "run":
            return self._of_runs.failures(evidence)
        population = self._system.located(evidence, 2 * QUICK)
        fails = self._system.fails(evidence, population.points)
        return Population(population.points, population.weights * fails, is_sample=False)

    def failing(self) -> list[bool]:
        if len(self._parts) > 1:
            return []
        signs = {limit.sign for limit in next(iter(self._system.by_output.values()))}
        return [True] * (-1 in signs) + [False] + [True] * (1 in signs)

    def drawn_levels(self, evidence: Evidence) -> list[float]:
        targets = (next(iter(part._system.targets().values())) for part in self._parts)
        return sorted({level for target in targets for level in target.levels})

    def identity(self) -> dict[str, Any]:
        given = {
            "fails": self.fails == "all" and "all",
            "by": self.by,
            "count_crashes": self.count_crashes,
        }
        found = {"above": self.above, "below": self.below} | self._stored_of
        return found | {name: value for name, value in given.items() if value}

    def _step(self, evidence: Evidence) -> tuple[Population, float]:
        system = self._system
        return system.located(evidence, QUICK), system.limits[0].on_model_scale(evidence)

    def _integration(self, evidence: Evidence) -> Population:
        doubt = partial(self._system.log_doubt, evidence)
        return evidence.once(self._step)[0].favouring(doubt, SHORTLIST, evidence.step_rng())

    def _is_beyond(self, evidence: Evidence, level: float, points: np.ndarray) -> np.ndarray:
        return self._system.fails(evidence, points)

    def _wrong(self, evidence: Evidence, level: float, points: np.ndarray) -> np.ndarray:
        return ndtr(-np.abs(self._system.score(evidence, points)))

    def _of_mean(self, evidence: Evidence, size: int) -> Measured:
        system, rng = self._system, evidence.rng()
        population, first = system.located(evidence, size), system.limits[0]
        level = first.on_model_scale(evidence)
        if self._is_plain:
            found = population.probability_beyond(evidence.emulator, level, first.sign, rng)
        else:
            found = system.probability(evidence, population, rng)
        return self._allowing_for_crashes(evidence, population, level, found)

    def true_value(self, space: Space, truth: Truth) -> float:
        if self.count_crashes:
            raise InputError("A truth gives no crashes, so count_crashes cannot be scored.")
        return self._system.true_probability(truth, space.domain, 2 * FULL)

    def _answer(self, evidence: Evidence) -> TailEstimate:
        value, (low, high) = self._measure(evidence, FULL)
        main, *others = self._system.by_output
        subjects = {name: f"{'the mean of ' * evidence.noisy}{name}" for name in others}
        event = self._system.in_words({main: self._subject(evidence), **subjects})
        summary = (
            f"{event}{',' * bool(others)} with probability {value:.3g} (95% interval {low:.3g} to "
            f"{high:.3g}), judging from {len(evidence.y)} runs."
        )
        curve = None
        if self.by:
            curve = _fragility.curve(evidence, self.by, partial(self._measure, size=2 * QUICK))
            ends = (
                f"{row.iloc[1]:.3g} at {in_words({self.by: row.iloc[0]})}"
                for _, row in curve.iloc[[0, -1]].iterrows()
            )
            summary += f" It is {', and '.join(ends)}."
        return TailEstimate(
            evidence.output,
            value,
            (low, high),
            summary,
            self._caveats(evidence),
            (),
            curve,
            float(-ndtri(value)),
            *design_point(evidence, partial(self._margin, evidence), self.of == "run"),
        )

    def _margin(self, evidence: Evidence, points: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Positive where it fails, given the normal score of each run's noise."""
        if self.of == "mean":
            return self._system.predicted(evidence, points)
        each = (
            RunProbabilities(evidence.emulator, points, k.sign).scores(k.level)
            for k in self._system.limits
        )
        return np.max(
            [
                v.clip(-40, 40) + k.sign * noise
                for v, k in zip(each, self._system.limits, strict=True)
            ],
            axis=0,
        )


def _with_crashes(evidence: Evidence) -> Evidence:
    return replace(
        evidence,
        outputs={**evidence.outputs, CRASH: -np.ones(len(evidence.X))},
        emulators={**evidence.emulators, CRASH: evidence.crashes},
        failed=evidence.failed[:0],
    )


def _per_million(probability: float) -> str:
    rate = float(f"{1e6 * probability:.3g}")
    return f"{rate:,.0f}" if rate >= 100 else f"{rate:g}"


def _checked(side: str, levels: Any) -> Levels:
    if not isinstance(levels, Mapping):
        given = np.array(levels, dtype=object, ndmin=1)
        if not (each := tuple(dict.fromkeys(finite_number(side, level) for level in given))):
            raise InputError(f"{side} is empty. Give a level, or several.")
        return each if len(each) > 1 else each[0]
    for output in levels:
        check_output(output or "")
    return {output: finite_number(f'{side}, for "{output}",', v) for output, v in levels.items()}
