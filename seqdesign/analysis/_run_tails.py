"""The tail of single noisy runs, whose inputs are random too."""

from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from seqdesign.analysis._population import Population
from seqdesign.analysis._tails import tail_population
from seqdesign.quantities import Quantity, RunProbabilities
from seqdesign.space import Domain

# Points gather where a run this many standard deviations from its mean is beyond the level.
_REACHES = (0.0, 2.5, 6.0)
# A point's chance is looked at with its mean this many errors out, and counts for this much.
_SURPRISES = {0.0: 1.0, 1.5: 0.2, 3.0: 0.01}
_DRAWN_POINTS, _DRAWS = 400, 600
_DOUBLINGS = 60


class RunTail:
    """The probability that a run is beyond a level in the user's units, at random inputs.

    Args:
        sign: 1 for above the level, and -1 for below it.
        near: The level for which the ``size`` weighted points are placed.
    """

    def __init__(
        self,
        emulator: Quantity,
        domain: Domain,
        sign: int,
        near: float,
        size: int,
        rng: np.random.Generator,
    ) -> None:
        def margin(reach: float, points: np.ndarray) -> np.ndarray:
            return sign * (emulator.median(points) - near) + reach * emulator.run_sd(points)

        if not domain.is_uniform:  # Without distributions, no part of the space is rare.
            margins = [partial(margin, reach) for reach in _REACHES]
            self.population = tail_population(margins, domain, size, rng)
        else:
            self.population = Population.of(domain, size, rng)
        self._chances, self.sign = RunProbabilities(emulator, self.population.points, sign), sign

    def by_point(self, level: float) -> np.ndarray:
        """The probability that each point comes up, and gives a run beyond the level."""
        return self.population.weights * ndtr(self._chances.scores(level))

    def probability(self, level: float) -> float:
        return min(float(self.by_point(level).sum()), 1.0)

    def interval(self, level: float, rng: np.random.Generator) -> tuple[float, float]:
        """A 95% one, for the errors in the mean, the spread and the shape, and of the sampling."""
        weights, value = self.population.weights, self.probability(level)
        chance = partial(self._chances.scores, level)
        possible = np.max([share * ndtr(chance(k)) for k, share in _SURPRISES.items()], axis=0)
        mass = np.cumsum(weights * possible)
        drawn = mass.searchsorted(
            (np.arange(_DRAWN_POINTS) + rng.random()) / _DRAWN_POINTS * mass[-1]
        )
        rows, repeats = np.unique(drawn, return_counts=True)
        stands_for = repeats * mass[-1] / (_DRAWN_POINTS * possible[rows])
        chances = ndtr(chance())
        values = self._chances.draws(level, rows, _DRAWS, rng) @ stands_for
        # These few points miss the value by a little, which the draws must not inherit.
        values *= np.clip(value / max(chances[rows] @ stands_for, 1e-300), 0.5, 2)
        values += self.population.sampling_errors(chances, _DRAWS, rng)
        low, high = np.quantile(values, [0.025, 0.975]).clip(0, 1).tolist()
        return min(low, value), max(high, value)

    def level_at(self, probability: float, start: float, step: float) -> float:
        """The level with this tail, sought from ``start`` in ever longer steps."""

        def excess(level: float) -> float:
            return self.probability(level) - probability

        is_short = excess(start) > 0
        for _ in range(_DOUBLINGS):
            end = start + self.sign * (step if is_short else -step)
            if (excess(end) > 0) != is_short:
                return brentq(excess, start, end, xtol=1e-5 * step)
            start, step = end, 2 * step
        return start

    def sensitive(self, level: float, count: int, rng: np.random.Generator) -> Population:
        """About ``count`` points, weighted by how far an error there would move the probability."""
        points, weights = self.population.points, self.population.weights
        swing = np.subtract(*(ndtr(self._chances.scores(level, k)) for k in (2.0, -2.0)))
        mass = np.cumsum(weights * (np.abs(swing) + 1e-18) / self._chances.sd)
        drawn = mass.searchsorted((np.arange(count) + rng.random()) / count * mass[-1])
        rows, repeats = np.unique(drawn, return_counts=True)
        rows, repeats = (part[np.argsort(-repeats, kind="stable")] for part in (rows, repeats))
        return Population(points[rows], repeats / count, is_sample=False)

    def usual_score(self, level: float) -> float:
        """The normal score of a run's chance of being beyond, where such runs come from."""
        scores = self._chances.scores(level)
        share = self.population.weights * np.exp(-(scores**2) / 2)
        return float(np.average(scores, weights=share + 1e-300))
