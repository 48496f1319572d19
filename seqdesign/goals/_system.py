"""A failure that has several limits: on both sides of one output, or on several outputs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from seqdesign.analysis import Function, Population, tail_population
from seqdesign.quantities import Evidence
from seqdesign.selection import Target
from seqdesign.space import Domain

# A limit could be passed if the prediction is within this many standard deviations of it.
_POSSIBLE = 3
# The name of the output that stands for runs that give no result.
CRASH = "the run fails"


@dataclass(frozen=True)
class LimitState:
    """The ``output`` fails above ``level``, or below it if ``sign`` is -1. None is the main one."""

    output: str | None
    sign: int
    level: float

    def name(self, evidence: Evidence) -> str:
        return self.output or evidence.output

    def on_model_scale(self, evidence: Evidence) -> float:
        return evidence.emulators[self.name(evidence)].scale.to_model([self.level]).item()

    def margin(self, evidence: Evidence, points: np.ndarray, sds: float = 0.0) -> np.ndarray:
        """How far it is passed, on the model's scale, if the output is ``sds`` worse."""
        emulator, level = evidence.emulators[self.name(evidence)], self.on_model_scale(evidence)
        if not sds and emulator.coarse is emulator:  # The mean alone costs less.
            return self.sign * (emulator.mean(points) - level)
        mean, sd = emulator.coarse.moments(points) if sds else emulator.moments_near(points, level)
        return self.sign * (mean - level) + sds * sd

    def in_words(self) -> str:
        return f"{'above' if self.sign > 0 else 'below'} {self.level:.10g}"


@dataclass(frozen=True)
class System:
    """An output fails if it passes one of its limits, and the system if any or all outputs do.

    The outputs' models err independently.
    """

    limits: tuple[LimitState, ...]
    needs_all: bool

    @property
    def by_output(self) -> dict[str | None, list[LimitState]]:
        names = dict.fromkeys(limit.output for limit in self.limits)
        return {name: [limit for limit in self.limits if limit.output == name] for name in names}

    def targets(self) -> dict[str | None, Target]:
        return {
            n: Target(tuple(sorted(k.level for k in own)), may_be_margin=True)
            for n, own in self.by_output.items()
        }

    def intervals(self, evidence: Evidence) -> list[tuple[Any, float, float]]:
        """For each output, its model and the interval in which it does not fail."""
        found = []
        for own in self.by_output.values():
            ends = {limit.sign: limit.on_model_scale(evidence) for limit in own}
            model = evidence.emulators[own[0].name(evidence)].model
            found.append((model, ends.get(-1, -np.inf), ends.get(1, np.inf)))
        return found

    def margin(self, margins: Mapping[LimitState, np.ndarray]) -> np.ndarray:
        """The system's, which is positive where it fails, from those of its limits."""
        each = [np.max([margins[k] for k in own], axis=0) for own in self.by_output.values()]
        return np.min(each, axis=0) if self.needs_all else np.max(each, axis=0)

    def _modes(self, margins: Mapping[LimitState, Function]) -> list[Function]:
        if not self.needs_all:
            return list(margins.values())
        return [lambda points: self.margin({k: f(points) for k, f in margins.items()})]

    def located(self, evidence: Evidence, size: int) -> Population:
        """A population that reaches wherever the system may fail."""
        modes = [
            mode
            for sds in (0, _POSSIBLE)
            for mode in self._modes({k: partial(k.margin, evidence, sds=sds) for k in self.limits})
        ]
        return tail_population(modes, evidence.space.domain, size, evidence.step_rng())

    def predicted(self, evidence: Evidence, points: np.ndarray) -> np.ndarray:
        """The system's `margin` at each point, from the models' means."""
        return self.margin({k: k.margin(evidence, points) for k in self.limits})

    def fails(self, evidence: Evidence, points: np.ndarray) -> np.ndarray:
        """Whether it is predicted to."""
        return self.predicted(evidence, points) > 0

    def chance(self, evidence: Evidence, points: np.ndarray) -> np.ndarray:
        """The probability that the system fails at each point."""

        def passes(limit: LimitState) -> np.ndarray:
            emulator = evidence.emulators[limit.name(evidence)]
            above = emulator.probability_above(points, limit.on_model_scale(evidence))
            return above if limit.sign > 0 else 1 - above

        each = np.clip([sum(map(passes, own)) for own in self.by_output.values()], 0, 1)
        return each.prod(axis=0) if self.needs_all else 1 - (1 - each).prod(axis=0)

    def score(self, evidence: Evidence, points: np.ndarray) -> np.ndarray:
        """The system's `margin` at each point, as a z-score of the model that decides it."""
        scores = {}
        for limit in self.limits:
            mean, sd = evidence.emulators[limit.name(evidence)].moments(points)
            scores[limit] = limit.sign * (mean - limit.on_model_scale(evidence)) / sd
        return self.margin(scores)

    def log_doubt(self, evidence: Evidence, points: np.ndarray) -> np.ndarray:
        """Of each point's side. Doubling the errors allows for models that are too sure."""
        return log_ndtr(-np.abs(self.score(evidence, points)) / 2)

    def probability(
        self, evidence: Evidence, population: Population, rng: np.random.Generator
    ) -> tuple[float, tuple[float, float]]:
        """The probability of failure over the ``population``, with its 95% interval."""

        def drawn(points: np.ndarray, count: int) -> np.ndarray:
            draws = {n: e.draws(points, count, rng) for n, e in evidence.emulators.items()}
            gaps = {k: draws[k.name(evidence)] - k.on_model_scale(evidence) for k in self.limits}
            return self.margin({k: k.sign * gap for k, gap in gaps.items()}) > 0

        fails = self.fails(evidence, population.points)
        wrong = np.abs(fails - self.chance(evidence, population.points))
        return population.probability_of(fails, wrong, drawn, rng)

    def true_probability(self, truth: Mapping[str, Function], domain: Domain, size: int) -> float:
        """From the true outputs, the main one first."""

        def margin(limit: LimitState, points: np.ndarray) -> np.ndarray:
            return limit.sign * (truth[limit.output or next(iter(truth))](points) - limit.level)

        margins: dict[LimitState, Function] = {
            limit: partial(margin, limit) for limit in self.limits
        }
        found = tail_population(self._modes(margins), domain, size, np.random.default_rng(0))
        fails = self.margin({limit: f(found.points) for limit, f in margins.items()}) > 0
        return float(found.weights @ fails)

    def in_words(self, subjects: Mapping[str | None, str]) -> str:
        """Such as "a is above 1 or below 0, or b is above 2"."""
        parts = [
            f"{subjects[name]} is {' or '.join(limit.in_words() for limit in own)}"
            for name, own in self.by_output.items()
            if name != CRASH
        ] + [CRASH] * (CRASH in self.by_output)
        return (", and " if self.needs_all else ", or ").join(parts)
