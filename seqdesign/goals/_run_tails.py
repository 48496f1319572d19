"""The tail of single runs, which counts the simulator's own randomness with the inputs'."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from seqdesign.analysis import Measured, Population, RunTail
from seqdesign.goals._mean_tails import Tail
from seqdesign.quantities import Event, Quantity, RunProbabilities, quantile_of

_STEP_SIZE, _INTEGRATION_POINTS = 2**12, 256
# Runs are chosen for a quantile within this many normal scores of the median.
_FARTHEST = 3.0
# With fewer runs than this expected so far out in their own tails, its shape is a guess.
_ENOUGH_BEYOND = 3


@dataclass(frozen=True)
class RunFailureTail(Tail):
    """The probability that one run of ``quantity`` is beyond a level on either of its ``sides``.

    Each side is a sign, which is 1 for above and -1 for below, and a level in the user's units.
    """

    quantity: Quantity
    sides: Sequence[tuple[int, float]]

    def measure(self, size: int) -> Measured:
        # Probabilities are smooth, and need fewer points than the two sides of a contour.
        each = [
            (tail.probability(level), *tail.interval(level, self.evidence.rng()))
            for tail, level in self._located(size // 8)
        ]
        value, low, high = np.minimum(
            np.sum(each, axis=0), 1
        ).tolist()  # This errs on the wide side.
        return value, (low, high)

    @cached_property
    def sought(self) -> Event:
        """The event that a quantile of one run passes the level, for the tail in turn."""
        tail, level = self._side_in_turn
        score = np.clip(tail.usual_score(level), -_FARTHEST, _FARTHEST)
        quantile = quantile_of(self.quantity, float(ndtr(-tail.sign * score)))
        return Event.beyond(quantile, quantile.scale.to_model([level]).item(), tail.sign)

    @cached_property
    def doubtful(self) -> Population:
        tail, level = self._side_in_turn
        return tail.sensitive(level, _INTEGRATION_POINTS, self.evidence.step_rng())

    def doubts(self) -> list[str]:
        """One if the answer turns on runs that are rarer, at their own inputs, than any seen."""
        (tail, level), runs = self._rough[self._weights.argmax()], len(self.evidence.y)
        if (chance := ndtr(-abs(tail.usual_score(level)))) * runs >= _ENOUGH_BEYOND:
            return []
        return [
            f"The question is too extreme for {runs} runs: it turns on runs that have a chance of "
            f"about {chance:.1g} at their own inputs, so the answer rests on an assumed shape of "
            "the tail. Raise the budget."
        ]

    def margin(self, points: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Positive at points that fail, given the normal scores of their ``noise``."""
        each = (
            RunProbabilities(self.quantity, points, sign).scores(level).clip(-40, 40) + sign * noise
            for sign, level in self.sides
        )
        return np.max([*each], axis=0)

    def failures(self) -> Population:
        """Points, weighted by their probability of coming up and giving a run that fails."""
        points = np.vstack([tail.population.points for tail, _ in self._rough])
        weights = np.hstack([tail.by_point(level) for tail, level in self._rough])
        return Population(points, weights, is_sample=False)

    def _located(self, size: int) -> list[tuple[RunTail, float]]:
        """The tail on each side, with its level."""
        return [(self._placed(sign, level, size), level) for sign, level in self.sides]

    def _placed(self, sign: int, level: float, size: int) -> RunTail:
        return RunTail(self.quantity, self.domain, sign, level, size, self.evidence.step_rng())

    @cached_property
    def _rough(self) -> list[tuple[RunTail, float]]:
        return self._located(_STEP_SIZE)

    @property
    def _weights(self) -> np.ndarray:
        """How much of the runs each side deserves: a probability's error goes as its root."""
        return np.sqrt([tail.probability(level) for tail, level in self._rough]) + 1e-9

    @cached_property
    def _side_in_turn(self) -> tuple[RunTail, float]:
        ends = self._weights.cumsum()
        return self._rough[ends.searchsorted(self.evidence.step_rng().random() * ends[-1])]


@dataclass(frozen=True)
class RunQuantileTail(RunFailureTail):
    """The level that a run passes with probability ``share``. Its one side has a first guess."""

    share: float

    def measure(self, size: int) -> Measured:
        [(tail, level)] = self._located(size // 8)
        found = [tail.probability(level), *tail.interval(level, self.evidence.rng())]
        # If the tail is really so many normal scores heavier, the quantile lies about where the
        # model's tail is that much lighter.
        scores = ndtri(np.clip(found, 1e-12, 1 - 1e-12))
        shares = ndtr(ndtri(self.share) + scores[0] - scores[1:])
        levels = [level, *(self._level_at(tail, share, level) for share in shares)]
        return level, (min(levels), max(levels))

    def _located(self, size: int) -> list[tuple[RunTail, float]]:
        [(sign, level)] = self.sides
        for count in (_STEP_SIZE, size):  # The first finds where to place the second.
            tail = self._placed(sign, level, count)
            level = self._level_at(tail, self.share, level)
        return [(tail, level)]

    def _level_at(self, tail: RunTail, share: float, start: float) -> float:
        level = tail.level_at(share, start, float(self.evidence.y.std()) or 1.0)
        # The tail of whole numbers falls in steps, and the search ends at one.
        is_whole = self.quantity.output.run_distribution.family.is_whole
        return float(np.clip(round(level) if is_whole else level, *self.quantity.scale.limits))
