"""Weighted points that stand for the inputs' distribution, and what they say about a level."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from seqdesign.quantities import Emulator
from seqdesign.space import Domain

GROUPS = 8

_DOUBTFUL_POINTS = 600
_DRAWS = 1000
# In standard deviations of the chosen model.
_COMPONENTS_REACH = 20


@dataclass(frozen=True)
class Population:
    """Points whose ``weights`` sum to about one.

    A sample is made of `GROUPS` equal, independent parts, whose spread gives its own error. A
    complete list of the allowed points has no such error.
    """

    points: np.ndarray
    weights: np.ndarray
    is_sample: bool

    @classmethod
    def of(cls, domain: Domain, size: int, rng: np.random.Generator) -> "Population":
        """About ``size`` points of equal weight, or all the allowed ones."""
        points = domain.equally_likely
        if points is None:
            points = np.vstack([domain.sample(size // GROUPS, rng) for _ in range(GROUPS)])
        return cls(points, np.full(len(points), 1 / len(points)), domain.equally_likely is None)

    def level_exceeded(self, values: np.ndarray, probability: np.ndarray) -> np.ndarray:
        """The levels that ``values``, one for each point, exceed with these probabilities.

        :meta private:
        """
        order = np.argsort(-values)
        weights = self.weights[order]
        return np.interp(probability, weights.cumsum() - weights / 2, values[order])

    def probability_beyond(
        self, emulator: Emulator, level: float, sign: int, rng: np.random.Generator
    ) -> tuple[float, tuple[float, float]]:
        """`probability_of` being above ``level``, or below it if ``sign`` is -1."""
        mean, sd = emulator.moments_near(self.points, level)

        def drawn(points: np.ndarray, count: int) -> np.ndarray:
            return sign * (emulator.draws(points, count, rng) - level) > 0

        wrong_side = ndtr(-np.abs(mean - level) / sd)
        # A component model, or the far side of a jump, may bring doubt where a Gaussian has none.
        reach = _COMPONENTS_REACH if emulator.is_gaussian else np.inf
        rows = np.flatnonzero(np.abs(mean - level) < reach * sd)
        if len(rows) and (emulator.components or reach == np.inf):
            above = emulator.probability_above(self.points[rows], level)
            wrong_side[rows] = np.maximum(wrong_side[rows], np.abs((mean[rows] > level) - above))
        return self.probability_of(sign * (mean - level) > 0, wrong_side, drawn, rng)

    def probability_of(
        self,
        inside: np.ndarray,
        wrong: np.ndarray,
        drawn: Callable[[np.ndarray, int], np.ndarray],
        rng: np.random.Generator,
    ) -> tuple[float, tuple[float, float]]:
        """The weight of the points predicted to be in a set, and a 95% interval.

        ``wrong`` is each prediction's probability of being wrong, and ``drawn`` gives joint draws
        of membership at points in doubt. So the interval allows for errors that move a whole
        stretch of boundary together. A sample's own error is added.
        :meta private:
        """
        value = min(float(self.weights @ inside), 1.0)
        values, shifts = np.full(_DRAWS, value), np.zeros(_DRAWS)
        doubt = self.weights * np.sqrt(wrong)
        chance = np.minimum(doubt * _DOUBTFUL_POINTS / max(doubt.sum(), 1e-300), 1)
        rows = np.flatnonzero(rng.random(len(doubt)) < chance)
        if len(rows):
            flips = drawn(self.points[rows], _DRAWS) - inside[rows].astype(float)
            shifts = flips @ (self.weights[rows] / chance[rows])
        if self.is_sample:
            by_group = (self.weights * inside).reshape(GROUPS, -1).sum(axis=1) * GROUPS
            # Even groups that agree exactly cannot resolve less than a point each.
            grain = float(np.median(self.weights[inside])) if inside.any() else 0.0
            error = np.hypot(by_group.std(ddof=1), GROUPS * grain) / np.sqrt(GROUPS)
            values += error * rng.standard_t(GROUPS - 1, _DRAWS)
        # The draws may all lie to one side of the prediction, which the interval must still hold.
        low, high = np.quantile([values, values + shifts], [0.025, 0.975], axis=1).clip(0, 1)
        return value, (float(low.min()), float(high.max()))

    def in_doubt(
        self, emulator: Emulator, levels: np.ndarray, count: int, rng: np.random.Generator
    ) -> "Population":
        """``count`` of the points, favouring those that may be on the wrong side of a level.

        They are reweighted by priority sampling (Duffield, Lund and Thorup, 2007), so that sums
        over them still estimate sums over all the points.
        """

        def log_doubt(points: np.ndarray) -> np.ndarray:
            mean, sd = emulator.coarse.moments(points)
            # Doubling the standard deviation allows for a model that is too sure of itself.
            return log_ndtr(-np.abs(mean[:, None] - levels).min(axis=1) / (2 * sd))

        return self.favouring(log_doubt, count, rng)

    def favouring(
        self, log_doubt: Callable[[np.ndarray], np.ndarray], count: int, rng: np.random.Generator
    ) -> "Population":
        """`in_doubt`, for any measure of doubt. :meta private:"""
        if len(self.points) <= count:
            return self
        # Where doubt is widespread, the first groups of a sample hold enough of it.
        size = len(self.points)
        is_even = self.is_sample and not np.ptp(self.weights) and size > GROUPS * count
        doubts = log_doubt(self.points[: 2 * size // GROUPS if is_even else size])
        if len(doubts) < size and np.exp(doubts).sum() < count / 4:
            doubts = np.append(doubts, log_doubt(self.points[len(doubts) :]))
        weights = self.weights[: len(doubts)] * size / len(doubts)
        log_size = np.log(weights) + np.maximum(doubts, doubts.max() - 30)
        priority = log_size - np.log(rng.random(len(doubts)))
        *rows, first_left_out = np.argsort(-priority)[: count + 1]
        boost = np.exp(np.maximum(priority[first_left_out] - log_size[rows], 0))
        return Population(self.points[rows], weights[rows] * boost, is_sample=False)
