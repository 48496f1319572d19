"""What `Failure` and `Quantile` do when they count the simulator's randomness with the inputs'."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from seqdesign.analysis import Population, RunTail
from seqdesign.goals._goal import require_noise
from seqdesign.goals._plan import Plan, Supplier
from seqdesign.quantities import Emulator, Evidence, RunProbabilities, quantile_of
from seqdesign.selection import Target

_STEP_SIZE, _INTEGRATION_POINTS = 2**12, 256
# Runs are chosen for a quantile within this many normal scores of the median.
_FARTHEST = 3.0
# With fewer runs than this expected so far out in their own tails, its shape is a guess.
_ENOUGH_BEYOND = 3


class _Step(NamedTuple):
    """What the next run is chosen by: the quantile that crosses the level where it matters."""

    emulator: Emulator
    level: float
    population: Population


@dataclass(frozen=True)
class RunQuestion:
    """About the tail on the side ``sign``: its probability at ``level``, or else its level.

    A probability also counts the ``opposite`` tail, if there is one.
    """

    sign: int
    level: float | None = None
    tail: float = np.nan
    opposite: "RunQuestion | None" = None

    def sides(self, level: float) -> list[tuple[int, float]]:
        """The sign and level of each tail. ``level`` stands in for one that was sought."""
        own = self.sign, level if self.level is None else self.level
        return [own, *(self.opposite.sides(level) if self.opposite else ())]

    def plan(
        self, output: str | None, noisy: bool, start: Callable[[np.ndarray], np.ndarray]
    ) -> Plan:
        require_noise(noisy, 'of="run"')

        def level(evidence: Evidence) -> float:
            step = evidence.once(self.step)
            return step.emulator.scale.to_model([step.level]).item()

        arguments: dict[str, Supplier] = {
            "model": lambda e: e.once(self.step).emulator.model,
            "level": level,
            "levels": lambda e: e.emulator.tensor(np.array([level(e)])),
        }
        return Plan(
            "imse",
            {output: Target(quantile=0.5)},
            arguments,
            start=start,
            integration=lambda e: e.once(self.step).population,
            shortlist=lambda e: e.once(self.step).population.points,
        )

    def measure(self, evidence: Evidence, size: int) -> tuple[float, tuple[float, float]]:
        """The value and its interval."""
        tail, level = self._located(evidence, size)
        value, bounds = tail.probability(level), tail.interval(level, evidence.rng())
        if self.opposite is not None:  # Adding the bounds errs on the wide side.
            other, (low, high) = self.opposite.measure(evidence, size)
            return min(value + other, 1), (min(bounds[0] + low, 1), min(bounds[1] + high, 1))
        if self.level is not None:
            return value, bounds
        # If the tail is really so many normal scores heavier, the quantile lies about where the
        # model's tail is that much lighter.
        scores = ndtri(np.clip([value, *bounds], 1e-12, 1 - 1e-12))
        tails = ndtr(ndtri(self.tail) + scores[0] - scores[1:])
        found = [level, *(self._level_at(evidence, tail, each, level) for each in tails)]
        return level, (min(found), max(found))

    def caveats(self, evidence: Evidence) -> list[str]:
        """One if the answer turns on runs that are rarer, at their own inputs, than any seen."""
        tail, level = self._quickly(evidence)
        if self.opposite and self.opposite.weight(evidence) > self.weight(evidence):
            return self.opposite.caveats(evidence)
        chance = ndtr(-abs(tail.usual_score(level)))
        if chance * len(evidence.y) >= _ENOUGH_BEYOND:
            return []
        return [
            f"The question is too extreme for {len(evidence.y)} runs: it turns on runs that have a "
            f"chance of about {chance:.1g} at their own inputs, so the answer rests on an assumed "
            "shape of the tail. Raise the budget."
        ]

    def failures(self, evidence: Evidence) -> Population:
        """Points, weighted by their chance of coming up and giving a run in a tail."""
        tail, level = self._quickly(evidence)
        points, weights = tail.population.points, tail.population.weights
        weights = weights * ndtr(
            RunProbabilities(evidence.emulator, points, self.sign).scores(level)
        )
        if self.opposite is not None:
            other = self.opposite.failures(evidence)
            points, weights = np.vstack([points, other.points]), np.append(weights, other.weights)
        return Population(points, weights, is_sample=False)

    def _quickly(self, evidence: Evidence) -> tuple[RunTail, float]:
        return evidence.once(self._coarsely, str(self.sign))

    def _coarsely(self, evidence: Evidence) -> tuple[RunTail, float]:
        return self._located(evidence, _STEP_SIZE)

    def weight(self, evidence: Evidence) -> float:
        """How much of the runs this tail deserves: a probability's error goes as its root."""
        tail, level = self._quickly(evidence)
        return tail.probability(level) ** 0.5 + 1e-9

    def step(self, evidence: Evidence) -> _Step:
        if self.opposite:
            own, other = (each.weight(evidence) for each in (self, self.opposite))
            if evidence.step_rng().random() * (own + other) > own:
                return self.opposite.step(evidence)
        tail, level = self._quickly(evidence)
        score = np.clip(tail.usual_score(level), -_FARTHEST, _FARTHEST)
        emulator = quantile_of(evidence.emulator, float(ndtr(-self.sign * score)))
        return _Step(
            emulator, level, tail.sensitive(level, _INTEGRATION_POINTS, evidence.step_rng())
        )

    def _located(self, evidence: Evidence, size: int) -> tuple[RunTail, float]:
        """The tail, and its level."""
        placed = partial(RunTail, evidence.emulator, evidence.space.domain, self.sign)
        if self.level is not None:
            return placed(self.level, size, evidence.step_rng()), self.level
        level = float(np.quantile(evidence.y, 0.5 + 0.4 * self.sign))
        for count in (_STEP_SIZE, size):  # The first finds where to place the second.
            tail = placed(level, count, evidence.step_rng())
            level = self._level_at(evidence, tail, self.tail, level)
        return tail, level

    def _level_at(self, evidence: Evidence, tail: RunTail, share: float, start: float) -> float:
        level = tail.level_at(share, start, float(evidence.y.std()) or 1.0)
        # The tail of whole numbers falls in steps, and the search ends at one.
        is_whole = (
            evidence.emulator.run_distribution
            and evidence.emulator.run_distribution().family.is_whole
        )
        return float(np.clip(round(level) if is_whole else level, *evidence.emulator.scale.limits))
