"""An input that is random, with a frozen ``scipy.stats`` distribution."""

from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from seqdesign._errors import InputError

# An unbounded input is followed this many standard normal scores out: a probability of 1e-12.
REACH = 7.0


class Distribution:
    """A bounded or discrete one is modelled in its own units, and any other by its normal score."""

    def __init__(self, frozen: Any) -> None:
        self.frozen = frozen
        self.is_discrete = isinstance(frozen.dist, stats.rv_discrete)
        support = np.array(frozen.support(), dtype=float)
        if support.shape != (2,) or not support[0] < support[1]:
            raise InputError("The distribution's parameters are not valid. Give one number each.")
        self.is_scored = not (self.is_discrete or np.isfinite(support).all())
        reach = self._quantile(np.array([-REACH, REACH]))
        bounds = reach if self.is_scored else np.where(np.isfinite(support), support, reach)
        self.low, self.high = bounds.tolist()

    def __repr__(self) -> str:
        given = [*map(str, self.frozen.args), *(f"{k}={v}" for k, v in self.frozen.kwds.items())]
        return f"{self.frozen.dist.name}({', '.join(given)})"

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        """The unit coordinates of the quantiles with these standard normal scores."""
        if self.is_scored:
            return 0.5 + scores / (2 * REACH)
        return self._to_unit(self._quantile(scores.clip(-REACH, REACH)))

    def describe(self) -> dict[str, Any]:
        """Plain values that tell it from another, however its parameters were spelled."""
        values = [self.low, self.high, *self.frozen.ppf([0.25, 0.5, 0.75])]
        low, high, *quartiles = (float(f"{value:.7g}") for value in values)
        return {"kind": self.frozen.dist.name, "low": low, "high": high, "quartiles": quartiles}

    def _to_unit(self, values: np.ndarray) -> np.ndarray:
        if not self.is_scored:
            return (values - self.low) / (self.high - self.low)
        below, above = self.frozen.cdf(values), self.frozen.sf(values)
        scores = np.where(below < above, ndtri(below), -ndtri(above))
        return self.at_scores(scores.clip(-5 * REACH, 5 * REACH))

    def _from_unit(self, unit: np.ndarray) -> np.ndarray:
        if self.is_scored:
            return self._quantile((2 * unit - 1) * REACH)
        return self.low * (1 - unit) + self.high * unit

    def _quantile(self, scores: np.ndarray) -> np.ndarray:
        tail = ndtr(-np.abs(scores))  # Each side from its own end, where the digits are.
        return np.where(scores < 0, self.frozen.ppf(tail), self.frozen.isf(tail))
