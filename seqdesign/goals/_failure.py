"""How likely is failure, when the inputs are random?"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from seqdesign._errors import InputError, finite_number, unknown
from seqdesign.analysis import Population
from seqdesign.figures import (
    Section,
    StudyView,
    sliced_section,
)
from seqdesign.goals._contour_estimate import is_crossed, not_crossed
from seqdesign.goals._failure_figures import draw_distribution, draw_drivers, drivers
from seqdesign.goals._figures import draw_region
from seqdesign.goals._goal import Truth, check_output
from seqdesign.goals._plan import Plan, Supplier
from seqdesign.goals._run_tails import RunQuestion
from seqdesign.goals._system import System, Threshold
from seqdesign.goals._tails import FULL, QUICK, SHORTLIST, Measured, Tail, TailEstimate
from seqdesign.space import Space
from seqdesign.surrogates import Evidence

Levels = float | Mapping[str, float] | None


@dataclass(frozen=True)
class Failure(Tail):
    """Find the probability that the output is ``above`` a level, ``below`` one, or either.

    Inputs without a distribution are uniform. For a system, ``above`` and ``below`` map outputs to
    their levels, and each output has a model of its own.

    Args:
        of: With noise, ``"mean"`` asks about the mean at random inputs. ``"run"`` asks about one
            run, and so counts the simulator's own randomness too.
        accuracy: Stop once half of the interval's width stays below this share of the estimate.
        patience: For how many steps in a row it must.
        fails: Whether a system fails when ``"any"`` of its outputs does, or only when ``"all"`` do.

    Example:
        >>> Failure(above={"stress": 250, "gap": 2}, below={"gap": 1})
    """

    kind: ClassVar[str] = "failure"

    above: Levels = None
    below: Levels = None
    output: str | None = None
    _: KW_ONLY
    of: str = "mean"
    accuracy: float | None = None
    patience: int = 3
    fails: str = "any"

    def __post_init__(self) -> None:
        self._check()
        if self.fails not in ("any", "all"):
            raise InputError(unknown("value of fails", self.fails, ("any", "all")))
        given = {
            name: v for name in ("above", "below") if (v := getattr(self, name)) not in (None, {})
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
        return hash(self._system)

    @property
    def _system(self) -> System:
        limits = [
            Threshold(output, sign, level)
            for sign, given in ((1, self.above), (-1, self.below))
            for output, level in (
                given if isinstance(given, Mapping) else {self.output: given}
            ).items()
            if level is not None
        ]
        return System(tuple(limits), self.fails == "all")

    @property
    def _is_plain(self) -> bool:
        return len(self._system.limits) == 1

    @property
    def _of_runs(self) -> RunQuestion:
        first, *others = (RunQuestion(k.sign, level=k.level) for k in self._system.limits)
        return replace(first, opposite=others[0]) if others else first

    def plan(self, space: Space, noisy: bool) -> Plan:
        system = self._system
        (main, target), *others = system.targets().items()
        # Failures are rare, so they lie far out.
        plan = self._plan(space, noisy, "expected-feasibility", target, reach=2.0)
        plan = replace(plan, outputs={main: plan.outputs[self.output], **dict(others)})
        if self._is_plain or self.of == "run":
            return plan
        arguments: dict[str, Supplier] = {
            "intervals": system.intervals,
            "outside": lambda e: system.needs_all,
        }
        if not others:
            arguments["levels"] = lambda e: e.emulator.tensor(
                e.emulator.scale.to_model(target.levels)
            )
        essential = ["intervals", *["outside"] * system.needs_all] if others else []
        return replace(plan, criterion="boundary-ei", arguments=arguments, essential=essential)

    def caveats(self, evidence: Evidence) -> list[str]:
        system, unseen = self._system, []
        margins = {
            k: k.sign * (evidence.outputs[k.name(evidence)] - k.level) for k in system.limits
        }
        if self._is_plain and not is_crossed(evidence, system.limits[0].level):
            unseen = [not_crossed(evidence, system.limits[0].level)]
        elif not self._is_plain and not np.ptp(np.sign(system.margin(margins))):
            which = "Every" if system.margin(margins)[0] > 0 else "No"
            unseen = [f"{which} run so far is a failure: further runs look for the boundary."]
        return [*unseen, *super().caveats(evidence)]

    def sections(self, study: StudyView) -> list[Section]:
        first, *rest = super().sections(study)
        if len(self._system.by_output) > 1:
            chance = partial(self._system.chance, study.evidence)
            plot = partial(
                draw_region, probability=chance, label="probability of failing", colours="Reds"
            )
            first = sliced_section(first.title, "Where the system fails.", plot, study)
        return [first, self._how_it_fails(study.evidence), *rest]

    def _how_it_fails(self, evidence: Evidence) -> Section:
        found, levels = evidence.once(self.estimate), self.drawn_levels(evidence)
        rate, low, high = (_per_million(value) for value in (found.value, *found.interval))
        text = f"That is {rate} failures per million (95% interval {low} to {high})."
        plots = [partial(draw_distribution, levels=levels, failing=self.failing(), of=self.of)]
        if (failures := self._failures(evidence)).weights.any():
            plots.append(partial(draw_drivers, table=drivers(evidence, failures)))
            text += (
                " The bars show which inputs drive it: 0 means that an input is spread among the "
                "failures as it is everywhere, and near 1 that it is nearly always unusual there."
            )
        return Section("How it fails", text, plots, "pair")

    def _failures(self, evidence: Evidence) -> Population:
        """Points, weighted by their chance of coming up and failing."""
        if self.of == "run":
            return self._of_runs.failures(evidence)
        population = self._system.located(evidence, 2 * QUICK)
        fails = self._system.fails(evidence, population.points)
        return Population(population.points, population.weights * fails, is_sample=False)

    def failing(self) -> list[bool]:
        signs = {limit.sign for limit in next(iter(self._system.by_output.values()))}
        return [True] * (-1 in signs) + [False] + [True] * (1 in signs)

    def drawn_levels(self, evidence: Evidence) -> list[float]:
        return list(next(iter(self._system.targets().values())).levels)

    def identity(self) -> dict[str, Any]:
        fails = {"fails": "all"} if self.fails == "all" else {}
        return {"above": self.above, "below": self.below} | self._stored_of | fails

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
        return self._system.true_probability(truth, space.domain, 2 * FULL)

    def estimate(self, evidence: Evidence) -> TailEstimate:
        value, (low, high) = self._measure(evidence, FULL)
        main, *others = self._system.by_output
        subjects = {name: f"{'the mean of ' * evidence.noisy}{name}" for name in others}
        event = self._system.in_words({main: self._subject(evidence), **subjects})
        summary = (
            f"{event}{',' * bool(others)} with probability {value:.3g} (95% interval {low:.3g} to "
            f"{high:.3g}), judging from {len(evidence.y)} runs."
        )
        return TailEstimate(evidence.output, value, (low, high), summary, self._caveats(evidence))


def _per_million(probability: float) -> str:
    rate = float(f"{1e6 * probability:.3g}")
    return f"{rate:,.0f}" if rate >= 100 else f"{rate:g}"


def _checked(side: str, levels: Any) -> float | dict[str, float]:
    if not isinstance(levels, Mapping):
        return finite_number(side, levels)
    for output in levels:
        check_output(output or "")
    return {output: finite_number(f'{side}, for "{output}",', v) for output, v in levels.items()}
