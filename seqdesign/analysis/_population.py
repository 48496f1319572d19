"""Weighted points that stand for the inputs' distribution, and what they say about a level."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from seqdesign.quantities import Event
from seqdesign.space import GROUPS, Domain

# An interval comes from so many draws at so many points in doubt. A composite's cost more.
_DRAWS, _DOUBTFUL_POINTS = 1000, 600
_COMPOSITE_DRAWS, _COMPOSITE_POINTS = 250, 400

# A value, and its 95% interval.
Measured = tuple[float, tuple[float, float]]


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
    def even(cls, points: np.ndarray) -> "Population":
        """These points, with equal weights. :meta private:"""
        return cls(points, np.full(len(points), 1 / len(points)), is_sample=False)

    @classmethod
    def of(cls, domain: Domain, size: int, rng: np.random.Generator) -> "Population":
        """About ``size`` points of equal weight, or all the allowed ones."""
        if domain.equally_likely is not None:
            return cls.even(domain.equally_likely)
        points = np.vstack([domain.sample(size // GROUPS, rng) for _ in range(GROUPS)])
        return replace(cls.even(points), is_sample=True)

    def level_exceeded(self, values: np.ndarray, probability: np.ndarray) -> np.ndarray:
        """The levels that ``values``, one for each point, exceed with these probabilities.

        :meta private:
        """
        order = np.argsort(-values)
        weights = self.weights[order]
        return np.interp(probability, weights.cumsum() - weights / 2, values[order])

    def probability_of(self, event: Event, rng: np.random.Generator) -> Measured:
        """The weight of the points where the event is predicted to happen, and a 95% interval.

        The interval comes from joint draws at the points in doubt, so it allows for errors that
        move a whole stretch of boundary together. It is NaN for a model with no variance.

        :meta private:
        """
        happens, wrong = event.classify(self.points, is_rough=True)
        value = min(float(self.weights @ happens), 1.0)
        if np.isnan(wrong).any():
            return value, (np.nan, np.nan)
        doubt, shifts = self.weights * np.sqrt(wrong), np.zeros(_DRAWS)
        count, size = _DRAWS, _DOUBTFUL_POINTS
        if event.is_composite:
            count, size = _COMPOSITE_DRAWS, _COMPOSITE_POINTS
        inclusion = np.minimum(doubt * size / max(doubt.sum(), 1e-300), 1)
        if len(rows := np.flatnonzero(rng.random(len(doubt)) < inclusion)):
            # Formulas may be of the same outputs, and then err together.
            drawn = event.draws(self.points[rows], count, rng, together=event.is_composite)
            flips = drawn - happens[rows].astype(float)
            shifts = np.resize(flips @ (self.weights[rows] / inclusion[rows]), _DRAWS)
        # Even groups that agree exactly cannot resolve less than a point each.
        grain = float(np.median(self.weights[happens])) if happens.any() else 0.0
        values = value + self.sampling_errors(happens, _DRAWS, rng, grain)
        # The draws may all lie to one side of the prediction, which the interval must still hold.
        low, high = np.quantile([values, values + shifts], [0.025, 0.975], axis=1).clip(0, 1)
        return value, (float(low.min()), float(high.max()))

    def sampling_errors(
        self, values: np.ndarray, count: int, rng: np.random.Generator, grain: float = 0.0
    ) -> np.ndarray:
        """Draws of the error in a weighted sum of ``values``, where a group errs by ``grain`` more.

        :meta private:
        """
        if not self.is_sample:
            return np.zeros(count)
        by_group = (self.weights * values).reshape(GROUPS, -1).sum(axis=1)
        error = np.hypot(by_group.std(ddof=1), grain) * np.sqrt(GROUPS)
        return error * rng.standard_t(GROUPS - 1, count)

    def in_doubt(
        self, z_score: Callable[[np.ndarray], np.ndarray], count: int, rng: np.random.Generator
    ) -> "Population":
        """``count`` of the points, favouring those whose margin has a ``z_score`` near zero.

        They are reweighted by priority sampling (Duffield, Lund and Thorup, 2007), so that sums
        over them still estimate sums over all the points.
        """

        def log_doubt(points: np.ndarray) -> np.ndarray:
            # Doubling the standard deviation allows for a model that is too sure of itself.
            return log_ndtr(-np.abs(z_score(points)) / 2)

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
