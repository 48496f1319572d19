"""What `Failure` and `Quantile` share: a question about a tail, when the inputs are random."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from seqdesign._errors import InputError
from seqdesign.analysis import Function, Population
from seqdesign.figures import (
    Section,
    StudyView,
    answers_section,
    draw_chance,
    draw_contour,
    sliced_section,
)
from seqdesign.goals import _blind_spots
from seqdesign.goals._answer import Answer
from seqdesign.goals._goal import Goal, Truth, check_output, check_stopping_rules
from seqdesign.goals._plan import Plan, Supplier
from seqdesign.goals._run_tails import RunQuestion
from seqdesign.goals._several import handed_on
from seqdesign.goals._stopping import has_held
from seqdesign.quantities import Evidence
from seqdesign.selection import Target
from seqdesign.space import Space

# Population sizes: for the answer, and for each step.
FULL = 2**18
QUICK = 2**13
SHORTLIST = 384
# A model is sure when it expects to misplace less than this share of the tail. Blind spots are then
# sought this many standard deviations beyond where one plane would cut off such a tail.
_SURE = 0.1
_BEYOND = 0.7

Measured = tuple[float, tuple[float, float]]


@dataclass(frozen=True, repr=False)
class TailEstimate(Answer):
    """A failure probability or a quantile.

    Attributes:
        interval: A 95% interval that covers the model's error and that of the sampling.
        summary: The answer in a sentence, and then the ``caveats``.
        parts: With several levels or probabilities, an estimate for each. The other fields are
            those of the first.
        curve: With ``by``, that input's values, and at each the probability as ``value``, with the
            95% bounds ``lower`` and ``upper``.
        reliability_index: The number of standard deviations beyond which a normal has a
            probability of ``value``.
        design_point: The likeliest inputs on the edge of failure, by name.
        importance: By input, its share of the squared distance to that point, in normal scores.
            Any noise that is counted has the rest.
    """

    output: str
    value: float
    interval: tuple[float, float]
    summary: str
    caveats: tuple[str, ...] = ()
    parts: tuple["TailEstimate", ...] = ()
    curve: pd.DataFrame | None = field(default=None, compare=False)
    reliability_index: float | None = None
    design_point: dict[str, Any] | None = field(default=None, compare=False)
    importance: dict[str, float] | None = field(default=None, compare=False)


@dataclass(frozen=True)
class TailError:
    """The true value, the estimate's error as a share of it, and whether its interval covers it.

    Of several parts, it is of the one with the largest error.
    """

    truth: float
    relative_error: float
    covered: bool


class Tail(Goal[TailEstimate, TailError], ABC):
    """A question about one tail of the output. It needs the contour only where inputs may fall."""

    measure: ClassVar[str] = "relative_error"
    scored_points: ClassVar[int] = FULL // 4
    integrated: ClassVar[tuple[int, int]] = QUICK, SHORTLIST
    output: str | None
    of: str
    accuracy: float | None
    patience: int

    @property
    def sees_chance(self) -> bool:
        return True

    @property
    @abstractmethod
    def _parts(self) -> Sequence["Tail"]:
        """A goal for each of its levels or probabilities. The methods below are for one alone."""

    @abstractmethod
    def _own_plan(self, space: Space, noisy: bool) -> Plan: ...

    @abstractmethod
    def _answer(self, evidence: Evidence) -> TailEstimate: ...

    @property
    @abstractmethod
    def _of_runs(self) -> RunQuestion:
        """The goal's question, put about single runs of a noisy simulator."""

    @abstractmethod
    def _step(self, evidence: Evidence) -> tuple[Population, float]:
        """A small population that reaches the tail, and a level on the model's scale."""

    @abstractmethod
    def _of_mean(self, evidence: Evidence, size: int) -> Measured:
        """The value and its interval."""

    @abstractmethod
    def _is_beyond(self, evidence: Evidence, level: float, points: np.ndarray) -> np.ndarray:
        """Whether points are predicted to be in the tail, given the level of `_step`."""

    @abstractmethod
    def true_value(self, space: Space, truth: Truth) -> float:
        """The value that ``truth`` gives. :meta private:"""

    @abstractmethod
    def drawn_levels(self, evidence: Evidence) -> list[float]:
        """The levels of the main output whose contours a figure shows. :meta private:"""

    def _check(self) -> None:
        check_output(self.output)
        check_stopping_rules(self, "accuracy")
        if self.of not in ("mean", "run"):
            raise InputError(f'of must be "mean" or "run", not {self.of!r}.')

    def _put(self, evidence: Evidence) -> tuple["Tail", Evidence]:
        """The goal and the evidence that answer for it."""
        return self, evidence

    def _aimed(self, evidence: Evidence) -> Evidence:
        """The evidence by which the goal's runs are chosen."""
        return evidence

    def _each(self, evidence: Evidence) -> list[tuple["Tail", Evidence]]:
        """`_put` for each part. Each has a copy of the evidence, to remember its own results."""
        if len(self._parts) == 1:
            return [self._parts[0]._put(evidence)]
        return [part._put(evidence.once(replace, repr(part))) for part in self._parts]

    def plan(self, space: Space, noisy: bool) -> Plan:
        def turn(evidence: Evidence) -> tuple[Plan, Evidence]:
            part, own = self._each(evidence)[len(evidence.y) % len(self._parts)]
            return part._own_plan(space, noisy), self._aimed(own)

        return handed_on([part._own_plan(space, noisy) for part in self._parts], turn)

    def estimate(self, evidence: Evidence) -> TailEstimate:
        parts = tuple(own.once(part._answer) for part, own in self._each(evidence))
        if len(parts) == 1:
            return parts[0]
        caveats = tuple(dict.fromkeys(caveat for part in parts for caveat in part.caveats))
        summary = " ".join(part.summary for part in parts)
        return replace(parts[0], summary=summary, caveats=caveats, parts=parts)

    def measured(self, evidence: Evidence, size: int) -> Measured:
        """The value of its first part, and the interval, from so many points. :meta private:"""
        part, own = self._each(evidence)[0]
        return part._measure(own, size)

    def _measure(self, evidence: Evidence, size: int) -> Measured:
        if self.of == "mean":
            return self._of_mean(evidence, size)
        # Chances are smooth, and need fewer points than the two sides of a contour.
        return self._of_runs.measure(evidence, size // 8)

    @property
    def _stored_of(self) -> dict[str, Any]:
        return {} if self.of == "mean" else {"of": self.of}

    def _subject(self, evidence: Evidence) -> str:
        return f"In one run, {evidence.output}" if self.of == "run" else evidence.subject

    def caveats(self, evidence: Evidence) -> list[str]:
        each = (part._unseen(own) + part.doubts(own) for part, own in self._each(evidence))
        return list(dict.fromkeys(caveat for caveats in each for caveat in caveats))

    def _unseen(self, evidence: Evidence) -> list[str]:
        return []

    def doubts(self, evidence: Evidence) -> list[str]:
        """Why its interval may not hold. :meta private:"""
        return self._of_runs.caveats(evidence) if self.of == "run" else []

    def sections(self, study: StudyView) -> list[Section]:
        text = "The line bounds the rare cases. Runs pin it down only where the inputs may fall."
        now, answer = study.evidence, study.evidence.once(self.estimate)
        plot: Any = partial(draw_contour, levels=self.drawn_levels(now), failing=self.failing())
        if self.of == "run":
            text = "The chance that one run falls in the tail, at each setting of the inputs."
            plot = partial(draw_chance, sides=self._parts[0]._of_runs.sides(answer.value))

        def measure(k: int, step: Evidence) -> Measured:
            if step is now:
                return (found := (answer.parts or [answer])[k]).value, found.interval
            part, own = self._each(step)[k]
            return part._measure(own, 2 * QUICK)

        steps = [
            answers_section(part._label, partial(measure, k)) for k, part in enumerate(self._parts)
        ]
        plots = [plot for section in steps for plot in section.plots]
        return [
            sliced_section("Boundary", text, self._marked(plot, answer), study),
            replace(steps[0], plots=plots, layout="strip" if len(plots) == 1 else "pair"),
        ]

    def _marked(self, plot: Any, answer: TailEstimate) -> Any:
        return plot

    @property
    @abstractmethod
    def _label(self) -> str:
        """Of its value, for an axis."""

    def failing(self) -> list[bool]:
        """Which stretches between `drawn_levels` are failures, if any is. :meta private:"""
        return []

    def _plan(
        self, space: Space, noisy: bool, criterion: str, target: Target, reach: float
    ) -> Plan:
        """The start reaches ``reach`` times as far out as the inputs do."""
        start = partial(space.domain.widen, factor=reach)
        if self.of == "run":
            return self._of_runs.plan(self.output, noisy, start)
        arguments: dict[str, Supplier] = {
            "level": lambda e: e.once(self._step)[1],
            "levels": lambda e: e.emulator.tensor(np.array([e.once(self._step)[1]])),
        }
        return Plan(
            criterion,
            {self.output: target},
            arguments,
            start=start,
            integration=self._integration,
            shortlist=self._shortlist,
            blind_spots=self._blind_spots,
        )

    def _integration(self, evidence: Evidence) -> Population:
        population, level = evidence.once(self._step)
        rng = evidence.step_rng()
        return population.in_doubt(evidence.emulator, np.array([level]), SHORTLIST, rng)

    def _shortlist(self, evidence: Evidence) -> np.ndarray | None:
        return evidence.once(self._integration).points

    def _blind_spots(self, evidence: Evidence, taken: np.ndarray) -> np.ndarray:
        """Another way to fail would matter if it lay as near the centre as the known one."""
        (population, level), domain = evidence.once(self._step), evidence.space.domain
        doubtful = evidence.once(self._integration)
        tail = population.weights @ self._is_beyond(evidence, level, population.points)
        if not doubtful.weights @ self._wrong(evidence, level, doubtful.points) <= _SURE * tail:
            return taken[:0]
        scores = evidence.step_rng().standard_normal((_blind_spots.SAMPLE, domain.dim))
        radius = _BEYOND - ndtri(np.clip(tail, 1e-7, 0.05))
        shell = domain.at_scores(radius * scores / np.linalg.norm(scores, axis=1, keepdims=True))
        return _blind_spots.gaps(shell, taken)

    def _wrong(self, evidence: Evidence, level: float, points: np.ndarray) -> np.ndarray:
        """The chance that each point is predicted on the wrong side."""
        mean, sd = evidence.emulator.moments(points)
        return ndtr(-np.abs(mean - level) / sd)

    def _allowing_for_crashes(
        self, evidence: Evidence, population: Population, level: float, found: Measured
    ) -> Measured:
        """The tail's probability. Where runs fail, its interval allows for either side."""
        if not len(evidence.failed):
            return found
        value, (low, high) = found
        is_beyond = self._is_beyond(evidence, level, population.points)
        counted = population.weights[is_beyond] @ evidence.may_fail(population.points[is_beyond])
        unknown = max(evidence.once(_share_without_results), counted)
        return value, (max(low - counted, 0.0), min(high + unknown - counted, 1.0))

    def _caveats(self, evidence: Evidence) -> tuple[str, ...]:
        if not len(evidence.failed) or not (share := evidence.once(_share_without_results)):
            return ()
        said = f"Runs fail where the inputs fall with a probability of up to {share:.2g}."
        if self.of == "run":
            return (f"{said} For that part, the estimate and its interval are the model's guess.",)
        return (
            f"{said} The interval allows for that part being on either side, and the estimate is "
            "the model's guess.",
        )

    def stop_reason(self, steps: Sequence[Evidence]) -> str | None:
        def is_accurate(step: Evidence) -> bool:
            found = (part._measure(own, FULL // 4) for part, own in self._each(step))
            most = 2 * (self.accuracy or 0)
            return not self.caveats(step) and all(np.ptp(ends) < most * abs(v) for v, ends in found)

        if self.accuracy is None or not has_held(steps, self.patience, is_accurate):
            return None
        return (
            f"The interval's half-width stayed below {self.accuracy:g} of the estimate for "
            f"{self.patience} steps."
        )

    def progress(self, evidence: Evidence, before: Evidence | None) -> dict[str, float]:
        value, (low, high) = self.measured(evidence, 2 * QUICK)
        return {"estimate": value, "lower": low, "upper": high}

    def score(self, evidence: Evidence, truth: Truth, size: int = FULL) -> TailError:
        if self.of == "run":
            raise InputError('A truth gives the mean, so a goal with of="run" cannot be scored.')
        found = []
        for asked, (part, own) in zip(self._parts, self._each(evidence), strict=True):
            true = _remembered_truth(asked, evidence.space, tuple(truth.items()))
            value, (low, high) = part._measure(own, size)
            error = abs(value - true) / abs(true) if true else np.inf if value else 0.0
            found.append(TailError(true, error, low <= true <= high))
        return max(found, key=lambda each: each.relative_error)

    def error(self, evidence: Evidence, truth: Truth) -> float:
        return self.score(evidence, truth, self.scored_points).relative_error


def _share_without_results(evidence: Evidence) -> float:
    population = Population.of(evidence.space.domain, FULL // 4, evidence.rng())
    return float(population.weights @ evidence.may_fail(population.points))


@lru_cache(maxsize=8)
def _remembered_truth(goal: Tail, space: Space, truth: tuple[tuple[str, Function], ...]) -> float:
    """A comparison scores several steps of one study, and the truth takes a million points."""
    return goal.true_value(space, dict(truth))
