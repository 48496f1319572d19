"""How likely is failure, and what is a quantile of the output, when the inputs are random?"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache, partial
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from seqdesign._errors import InputError, finite_number, probability
from seqdesign.analysis import Function, Population, tail_population
from seqdesign.figures import (
    Section,
    StudyView,
    convergence_section,
    draw_chance,
    draw_contour,
    sliced_section,
)
from seqdesign.goals import _blind_spots
from seqdesign.goals._answer import Answer
from seqdesign.goals._contour_estimate import is_crossed, not_crossed
from seqdesign.goals._goal import Goal, Truth, check_output, check_stopping_rules
from seqdesign.goals._plan import Plan, Supplier
from seqdesign.goals._run_tails import RunQuestion
from seqdesign.goals._stopping import has_held
from seqdesign.space import Space
from seqdesign.surrogates import Evidence, Target

# Population sizes: for the answer, and for each step.
_FULL = 2**18
_QUICK = 2**13
_SHORTLIST = 384
# A model is sure when it expects to misplace less than this share of the tail. Blind spots are then
# sought this many standard deviations beyond where one plane would cut off such a tail.
_SURE = 0.1
_BEYOND = 0.7


@dataclass(frozen=True, repr=False)
class TailEstimate(Answer):
    """A failure probability or a quantile.

    Attributes:
        interval: A 95% interval that covers the model's error and that of the sampling.
        summary: The answer in a sentence, and then the ``caveats``.
    """

    output: str
    value: float
    interval: tuple[float, float]
    summary: str
    caveats: tuple[str, ...] = ()


@dataclass(frozen=True)
class TailError:
    """The true value, the estimate's error as a share of it, and whether its interval covers it."""

    truth: float
    relative_error: float
    covered: bool


class _Tail(Goal[TailEstimate, TailError], ABC):
    """A question about one tail of the output. It needs the contour only where inputs may fall."""

    measure: ClassVar[str] = "relative_error"
    output: str | None
    of: str
    accuracy: float | None
    patience: int

    @property
    @abstractmethod
    def _sign(self) -> int:
        """1 for the upper tail, and -1 for the lower."""

    @property
    @abstractmethod
    def _of_runs(self) -> RunQuestion:
        """The same question about single runs."""

    @abstractmethod
    def _locate(self, evidence: Evidence, size: int) -> tuple[Population, float]:
        """A population of ``size`` that reaches the tail, and its level on the model's scale."""

    @abstractmethod
    def _of_mean(self, evidence: Evidence, size: int) -> tuple[float, tuple[float, float]]:
        """The value and its interval."""

    @abstractmethod
    def true_value(self, space: Space, truth: Function) -> float:
        """The value that ``truth`` gives. :meta private:"""

    @abstractmethod
    def drawn_level(self, evidence: Evidence) -> float:
        """The level whose contour a figure shows. :meta private:"""

    def _check(self) -> None:
        check_output(self.output)
        check_stopping_rules(self, "accuracy")
        if self.of not in ("mean", "run"):
            raise InputError(f'of must be "mean" or "run", not {self.of!r}.')

    def _measure(self, evidence: Evidence, size: int) -> tuple[float, tuple[float, float]]:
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
        return self._of_runs.caveats(evidence) if self.of == "run" else []

    def sections(self, study: StudyView) -> list[Section]:
        text = "The contour that bounds the tail. It is pinned down only where the inputs may fall."
        level = self.drawn_level(study.evidence)
        plot: Any = partial(draw_contour, levels=[level])
        if self.of == "run":
            text = "The chance that one run falls in the tail, at each setting of the inputs."
            plot = partial(draw_chance, level=level, sign=self._sign)
        return [
            sliced_section("Boundary", text, plot, study),
            convergence_section("The estimate and its interval at each step."),
        ]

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

    def _step(self, evidence: Evidence) -> tuple[Population, float]:
        return self._locate(evidence, _QUICK)

    def _integration(self, evidence: Evidence) -> Population:
        population, level = evidence.once(self._step)
        rng = evidence.step_rng()
        return population.in_doubt(evidence.emulator, np.array([level]), _SHORTLIST, rng)

    def _shortlist(self, evidence: Evidence) -> np.ndarray | None:
        return evidence.once(self._integration).points

    def _blind_spots(self, evidence: Evidence, taken: np.ndarray) -> np.ndarray:
        """Another way to fail would matter if it lay as near the centre as the known one."""
        (population, level), domain = evidence.once(self._step), evidence.space.domain
        doubtful = evidence.once(self._integration)
        tail = population.weights @ (
            self._sign * (evidence.emulator.mean(population.points) - level) > 0
        )
        mean, sd = evidence.emulator.moments(doubtful.points)
        if not doubtful.weights @ ndtr(-np.abs(mean - level) / sd) <= _SURE * tail:
            return taken[:0]
        scores = evidence.step_rng().standard_normal((_blind_spots.SAMPLE, domain.dim))
        radius = _BEYOND - ndtri(np.clip(tail, 1e-7, 0.05))
        shell = domain.at_scores(radius * scores / np.linalg.norm(scores, axis=1, keepdims=True))
        return _blind_spots.gaps(shell, taken)

    def _beyond(
        self, evidence: Evidence, population: Population, level: float, rng: np.random.Generator
    ) -> tuple[float, tuple[float, float]]:
        """The tail's probability. Where runs fail, its interval allows for either side."""
        emulator = evidence.emulator
        value, (low, high) = population.probability_beyond(emulator, level, self._sign, rng)
        if not len(evidence.failed):
            return value, (low, high)
        is_beyond = self._sign * (emulator.mean(population.points) - level) > 0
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
            value, (low, high) = self._measure(step, _FULL // 4)
            return not self.caveats(step) and (high - low) / 2 < (self.accuracy or 0) * abs(value)

        if self.accuracy is None or not has_held(steps, self.patience, is_accurate):
            return None
        return (
            f"The interval's half-width stayed below {self.accuracy:g} of the estimate for "
            f"{self.patience} steps."
        )

    def progress(self, evidence: Evidence, before: Evidence | None) -> dict[str, float]:
        value, (low, high) = self._measure(evidence, 2 * _QUICK)
        return {"estimate": value, "lower": low, "upper": high}

    def score(self, evidence: Evidence, truth: Truth, size: int = _FULL) -> TailError:
        if self.of == "run":
            raise InputError('A truth gives the mean, so a goal with of="run" cannot be scored.')
        true = _remembered_truth(self, evidence.space, truth[evidence.output])
        value, (low, high) = self._measure(evidence, size)
        error = abs(value - true) / abs(true) if true else np.inf if value else 0.0
        return TailError(true, error, low <= true <= high)

    def error(self, evidence: Evidence, truth: Truth) -> float:
        return self.score(evidence, truth, _FULL // 4).relative_error


def _share_without_results(evidence: Evidence) -> float:
    population = Population.of(evidence.space.domain, _FULL // 4, evidence.rng())
    return float(population.weights @ evidence.may_fail(population.points))


@lru_cache(maxsize=1)
def _remembered_truth(goal: _Tail, space: Space, truth: Function) -> float:
    """A comparison scores several steps of one study, and the truth takes a million points."""
    return goal.true_value(space, truth)


@dataclass(frozen=True)
class Failure(_Tail):
    """Find the probability that the output is ``above`` a level, or ``below`` one.

    The inputs are independent, and one without a distribution is uniform.

    Args:
        of: With noise, ``"mean"`` asks about the mean at random inputs. ``"run"`` asks about one
            run, and so counts the simulator's own randomness too.
        accuracy: Stop once half of the interval's width stays below this share of the estimate.
        patience: For how many steps in a row it must.
    """

    kind: ClassVar[str] = "failure"

    above: float | None = None
    below: float | None = None
    output: str | None = None
    _: KW_ONLY
    of: str = "mean"
    accuracy: float | None = None
    patience: int = 3

    def __post_init__(self) -> None:
        self._check()
        if (self.above is None) == (self.below is None):
            raise InputError("A failure is either above a level or below one. Give one of them.")
        name = "below" if self.above is None else "above"
        object.__setattr__(self, name, finite_number(name, getattr(self, name)))

    @property
    def _sign(self) -> int:
        return -1 if self.above is None else 1

    @property
    def _level(self) -> float:
        return self.above or self.below or 0.0

    @property
    def _of_runs(self) -> RunQuestion:
        return RunQuestion(self._sign, level=self._level)

    def plan(self, space: Space, noisy: bool) -> Plan:
        # Failures are rare, so they lie far out.
        return self._plan(space, noisy, "expected-feasibility", Target((self._level,)), reach=2.0)

    def caveats(self, evidence: Evidence) -> list[str]:
        unseen = [] if is_crossed(evidence, self._level) else [not_crossed(evidence, self._level)]
        return [*unseen, *super().caveats(evidence)]

    def drawn_level(self, evidence: Evidence) -> float:
        return self._level

    def identity(self) -> dict[str, Any]:
        return {"above": self.above, "below": self.below} | self._stored_of

    def _locate(self, evidence: Evidence, size: int) -> tuple[Population, float]:
        emulator = evidence.emulator
        level = emulator.scale.to_model([self._level]).item()

        def likely(points: np.ndarray) -> np.ndarray:
            return self._sign * (emulator.mean(points) - level)

        def possible(points: np.ndarray) -> np.ndarray:
            mean, sd = emulator.moments(points)
            return self._sign * (mean - level) + 3 * sd

        domain = evidence.space.domain
        return tail_population([likely, possible], domain, size, evidence.step_rng()), level

    def _of_mean(self, evidence: Evidence, size: int) -> tuple[float, tuple[float, float]]:
        population, level = self._locate(evidence, size)
        return self._beyond(evidence, population, level, evidence.rng())

    def true_value(self, space: Space, truth: Function) -> float:
        def margin(points: np.ndarray) -> np.ndarray:
            return self._sign * (truth(points) - self._level)

        rng = np.random.default_rng(0)
        population = tail_population([margin], space.domain, 2 * _FULL, rng)
        return float(population.weights @ (margin(population.points) > 0))

    def estimate(self, evidence: Evidence) -> TailEstimate:
        value, (low, high) = self._measure(evidence, _FULL)
        side = "above" if self._sign > 0 else "below"
        summary = (
            f"{self._subject(evidence)} is {side} {self._level:g} with probability {value:.3g} "
            f"(95% interval {low:.3g} to {high:.3g}), judging from {len(evidence.y)} runs."
        )
        return TailEstimate(evidence.output, value, (low, high), summary, self._caveats(evidence))


@dataclass(frozen=True)
class Quantile(_Tail):
    """Find the value that the output stays below with probability ``p``.

    The inputs are independent, and one without a distribution is uniform.

    Args:
        of: With noise, ``"mean"`` asks about the mean at random inputs. ``"run"`` asks about one
            run, and so counts the simulator's own randomness too.
        accuracy: Stop once half of the interval's width stays below this share of the estimate.
        patience: For how many steps in a row it must.
    """

    kind: ClassVar[str] = "quantile"

    p: float
    output: str | None = None
    _: KW_ONLY
    of: str = "mean"
    accuracy: float | None = None
    patience: int = 3

    def __post_init__(self) -> None:
        self._check()
        object.__setattr__(self, "p", probability("p", self.p))

    @property
    def _sign(self) -> int:
        return 1 if self.p >= 0.5 else -1

    @property
    def _tail(self) -> float:
        return min(self.p, 1 - self.p)

    @property
    def _of_runs(self) -> RunQuestion:
        return RunQuestion(self._sign, tail=self._tail)

    def plan(self, space: Space, noisy: bool) -> Plan:
        reach = max(1.0, -ndtri(self._tail) / 2)
        return self._plan(space, noisy, "percentile-ei", Target(quantile=self.p), reach)

    def drawn_level(self, evidence: Evidence) -> float:
        return float(f"{evidence.once(self.estimate).value:.4g}")

    def identity(self) -> dict[str, Any]:
        return {"p": self.p} | self._stored_of

    def _quantiles(
        self, f: Function, space: Space, size: int, rng: np.random.Generator
    ) -> tuple[Population, Function]:
        """A population, and the function from tail probabilities to levels of ``f``."""
        population = tail_population(
            [lambda points: self._sign * f(points)], space.domain, size, rng, self._tail
        )
        values = self._sign * f(population.points)
        return population, lambda tail: self._sign * population.level_exceeded(values, tail)

    def _locate(self, evidence: Evidence, size: int) -> tuple[Population, float]:
        mean, rng = evidence.emulator.mean, evidence.step_rng()
        population, level_at = self._quantiles(mean, evidence.space, size, rng)
        return population, float(level_at(np.array(self._tail)))

    def _of_mean(self, evidence: Evidence, size: int) -> tuple[float, tuple[float, float]]:
        emulator, rng = evidence.emulator, evidence.step_rng()
        population, level_at = self._quantiles(emulator.mean, evidence.space, size, rng)
        level = float(level_at(np.array(self._tail)))
        tail, bounds = self._beyond(evidence, population, level, rng)
        # If the tail beyond the level is really k times as heavy, the quantile lies about where
        # the model's tail is k times as light.
        tails = self._tail * tail / np.maximum(bounds, self._tail / 100)
        value, *ends = emulator.scale.from_model(np.append(level, level_at(tails))).tolist()
        return value, (min(value, *ends), max(value, *ends))

    def true_value(self, space: Space, truth: Function) -> float:
        _, level_at = self._quantiles(truth, space, 4 * _FULL, np.random.default_rng(0))
        return float(level_at(np.array(self._tail)))

    def estimate(self, evidence: Evidence) -> TailEstimate:
        value, (low, high) = self._measure(evidence, _FULL)
        summary = (
            f"{self._subject(evidence)} has its {self.p:g} quantile at {value:.5g} "
            f"(95% interval {low:.5g} to {high:.5g}), judging from {len(evidence.y)} runs."
        )
        return TailEstimate(evidence.output, value, (low, high), summary, self._caveats(evidence))
