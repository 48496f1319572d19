"""The tail of a deterministic output, or of a noisy one's mean, when the inputs are random."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from seqdesign.analysis import RARE, Function, Measured, Population, tail_population
from seqdesign.goals._rules import SAMPLE, gaps
from seqdesign.quantities import Event, Evidence
from seqdesign.space import Domain

# Population sizes: for the answer, for each step, and for the points that a step chooses among.
FULL, QUICK, SHORTLIST = 2**18, 2**13, 384
# An event that takes more than this `Event.effort` gets a smaller sample for its answer.
_USUAL_EFFORT = 40
# A limit could be passed if the prediction is within this many standard deviations of it.
_POSSIBLE = 3
# A model is sure when it expects to misplace less than this share of the tail. Blind spots are then
# sought this many standard deviations beyond where one plane would cut off such a tail.
_SURE, _BEYOND = 0.1, 0.7


@dataclass(frozen=True)
class Tail:
    """One tail, as the ``evidence`` shows it when the inputs are spread over ``domain``."""

    evidence: Evidence
    domain: Domain

    def measure(self, size: int) -> Measured:
        """The tail's probability or its level, and a 95% interval, from about ``size`` points."""
        raise NotImplementedError

    @property
    def sought(self) -> Event:
        """The event whose edge the next run should pin down."""
        raise NotImplementedError

    @property
    def doubtful(self) -> Population:
        """The points at which an error in the model would most change the answer."""
        raise NotImplementedError

    def doubts(self) -> list[str]:
        """Why the interval may not hold."""
        return []

    @cached_property
    def unknown_share(self) -> float:
        """The probability of inputs at which runs give no result."""
        if not len(self.evidence.failed):
            return 0.0
        population = Population.of(self.domain, FULL // 4, self.evidence.rng())
        return float(population.weights @ self.evidence.may_fail(population.points))


class MeanTail(Tail):
    """A tail that is an event of the outputs' means."""

    @property
    def located(self) -> Population:
        """A small population that reaches the tail."""
        raise NotImplementedError

    @cached_property
    def doubtful(self) -> Population:
        return self.located.in_doubt(self.sought.z_score, SHORTLIST, self.evidence.step_rng())

    def blind_spots(self, taken: np.ndarray) -> np.ndarray:
        """Another way into the tail would matter if it lay as near the centre as the known one."""
        event, located, doubtful = self.sought, self.located, self.doubtful
        size = located.weights @ event.happens(located.points)
        if not doubtful.weights @ ndtr(-np.abs(event.z_score(doubtful.points))) <= _SURE * size:
            return taken[:0]
        scores = self.evidence.step_rng().standard_normal((SAMPLE, self.domain.dim))
        radius = _BEYOND - ndtri(np.clip(size, 1e-7, 0.05))
        shell = radius * scores / np.linalg.norm(scores, axis=1, keepdims=True)
        return gaps(self.domain.at_scores(shell), taken)

    def _probability(self, event: Event, population: Population) -> Measured:
        """Where runs give no result, the interval allows for the event to go either way."""
        value, (low, high) = population.probability_of(event, self.evidence.rng())
        if not len(self.evidence.failed):
            return value, (low, high)
        rows = event.happens(population.points)
        counted = population.weights[rows] @ self.evidence.may_fail(population.points[rows])
        unknown = max(self.unknown_share, counted)
        return value, (max(low - counted, 0.0), min(high + unknown - counted, 1.0))


@dataclass(frozen=True)
class FailureTail(MeanTail):
    """The probability of an ``event`` of being outside some limits."""

    event: Event

    @property
    def sought(self) -> Event:
        return self.event

    @cached_property
    def located(self) -> Population:
        return self._population(QUICK)

    def measure(self, size: int) -> Measured:
        return self._probability(
            self.event, self._population(affordable(size, self.event, self.domain))
        )

    def margin(self, points: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Positive at points that fail, whatever the normal scores of their ``noise``."""
        return self.event.margin(points)

    def failures(self) -> Population:
        """Points, weighted by their probability of coming up and failing."""
        found = self._population(2 * QUICK)
        return replace(found, weights=found.weights * self.event.happens(found.points))

    @cached_property
    def _is_common(self) -> bool:
        """Whether a plain sample holds enough of the event, however rare some ways to it are."""
        return self.event.happens(self.domain.sample(SAMPLE, self.evidence.rng())).mean() >= RARE

    def _population(self, size: int) -> Population:
        """One that reaches wherever the event may happen."""
        if self._is_common:
            return Population.of(self.domain, size, self.evidence.step_rng())
        ways = [*self.event.ways(0), *self.event.ways(_POSSIBLE)]
        return tail_population(ways, self.domain, size, self.evidence.step_rng())


@dataclass(frozen=True)
class QuantileTail(MeanTail):
    """The level that the main output passes with probability ``share``, on the side ``sign``."""

    sign: int
    share: float

    @cached_property
    def _step(self) -> tuple[Population, Event]:
        population, level_at = self._levels(QUICK)
        return population, Event.beyond(self.evidence.emulator, level_at(self.share), self.sign)

    @property
    def located(self) -> Population:
        return self._step[0]

    @property
    def sought(self) -> Event:
        return self._step[1]

    def measure(self, size: int) -> Measured:
        quantity = self.evidence.emulator
        population, level_at = self._levels(size)
        level = level_at(self.share)
        found, ends = self._probability(Event.beyond(quantity, level, self.sign), population)
        # If the tail beyond the level is really k times as heavy, the quantile lies about where
        # the model's tail is k times as light.
        others = level_at(self.share * found / np.maximum(ends, self.share / 100))
        levels = quantity.scale.from_model(np.append(level, others)).tolist()
        return levels[0], (min(levels), max(levels))

    def _levels(self, size: int) -> tuple[Population, Callable[[Any], Any]]:
        mean, rng = self.evidence.emulator.mean, self.evidence.step_rng()
        return tail_levels(mean, self.domain, self.sign, self.share, size, rng)


def affordable(size: int, event: Event, domain: Domain) -> int:
    """``size``, halved until the event is soon predicted at so many points, or they are few."""
    excess = size * event.effort(domain.dim) / (FULL * _USUAL_EFFORT)
    return max(size >> int(np.log2(max(excess, 1))), min(size, QUICK))


def tail_levels(
    f: Function, domain: Domain, sign: int, share: float, size: int, rng: np.random.Generator
) -> tuple[Population, Callable[[Any], Any]]:
    """A population for a ``share`` of the values of ``f``, and the map from shares to levels."""
    population = tail_population([lambda points: sign * f(points)], domain, size, rng, share)
    values = sign * f(population.points)
    return population, lambda share: sign * population.level_exceeded(values, share)
