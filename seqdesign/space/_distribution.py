"""An input that is random, with a ``scipy.stats`` distribution."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from seqdesign._errors import InputError
from seqdesign.space._inputs import Input
from seqdesign.space._laws import family_of, in_words, is_discrete

# An unbounded input is followed this many standard normal scores out: a probability of 1e-12.
REACH = 7.0

_MOST_EXAMINED = 100_000


class Distribution(Input):
    """A bounded or discrete one is modelled in its own units, and any other by its normal score."""

    def __init__(self, frozen: Any) -> None:
        self.frozen, self.is_discrete = frozen, is_discrete(frozen)
        self._support = support = np.array(frozen.support(), dtype=float)
        if support.shape != (2,) or not support[0] < support[1]:
            raise InputError("The distribution's parameters are not valid. Give one number each.")
        self.is_scored = not (self.is_discrete or np.isfinite(support).all())
        self._reach = reach = self._quantile(np.array([-REACH, REACH]))
        bounds = reach if self.is_scored else np.where(np.isfinite(support), support, reach)
        self.low, self.high = bounds.tolist()
        if self._listed is not None and len(self._listed) < 2:
            raise InputError("The distribution has one value. Give that number alone to fix it.")

    def __repr__(self) -> str:
        return in_words(self.frozen)

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        """The unit coordinates of the quantiles with these standard normal scores."""
        if self.is_scored:
            return 0.5 + scores / (2 * REACH)
        return self._to_unit(self._quantile(scores.clip(-REACH, REACH)))

    def snap(self, unit: np.ndarray) -> np.ndarray:
        """Beside a finite end that is not zero, many scores share one number. They become one."""
        return self._to_unit(self._from_unit(unit)) if self._is_crowded else unit

    @cached_property
    def _is_crowded(self) -> bool:
        unit = np.linspace(0, 1, 57)
        return bool(np.abs(self._to_unit(self._from_unit(unit)) - unit).max() > 1e-8)

    @cached_property
    def _listed(self) -> np.ndarray | None:
        if hasattr(dist := getattr(self.frozen, "dist", None), "xk"):
            table: Any = dist
            return (table.xk + (self.low - table.xk[0]))[table.pk > 0].astype(float)
        if not self.is_discrete or np.ptp(self._reach) > _MOST_EXAMINED:
            return None
        values = np.arange(self._reach[0], self._reach[1] + 0.5)
        chances = self.frozen.pmf(values) if hasattr(self.frozen, "pmf") else np.ones(len(values))
        return None if (chances > 0).all() else values[chances > 0]

    @property
    def _steps(self) -> int:
        if self._listed is not None:
            return len(self._listed) - 1
        return round(self.high - self.low) * self.is_discrete

    @property
    def _is_whole(self) -> bool:
        values = [self.low] if self._listed is None else self._listed
        return self.is_discrete and not np.mod(values, 1).any()

    @property
    def _is_linear(self) -> bool:
        return not self.is_scored

    def _to_unit(self, values: np.ndarray) -> np.ndarray:
        if not self.is_scored:
            return super()._to_unit(values)
        below, above = self.frozen.cdf(values), self.frozen.sf(values)
        scores = np.where(below < above, scipy.special.ndtri(below), -scipy.special.ndtri(above))
        # Rounding must not take a value at a bound off the cube.
        first, last = np.where(np.isfinite(self._support), self._support, [self.low, self.high])
        reach = np.where((first <= values) & (values <= last), REACH, 5 * REACH)
        return self.at_scores(np.clip(scores, -reach, reach))

    def _from_unit(self, unit: np.ndarray) -> np.ndarray:
        if self.is_scored:
            return self._quantile((2 * unit - 1) * REACH)
        return super()._from_unit(unit)

    def _can_place(self, values: np.ndarray) -> np.ndarray:
        return np.abs(self._to_unit(values) - 0.5) < (2.5 if self.is_scored else np.inf)

    def _quantile(self, scores: np.ndarray) -> np.ndarray:
        tail = scipy.special.ndtr(
            -np.abs(scores)
        )  # Each side from its own end, where the digits are.
        return np.where(scores < 0, self.frozen.ppf(tail), self.frozen.isf(tail))

    def _describe(self) -> dict[str, Any]:
        """The distribution as plain values that are equal however its parameters were spelled."""
        values = [self.low, self.high, *self.frozen.ppf(np.array([0.25, 0.5, 0.75]))]
        low, high, *quartiles = (float(f"{value:.7g}") for value in values)
        found = {"kind": family_of(self.frozen), "low": low, "high": high, "quartiles": quartiles}
        if hasattr(getattr(self.frozen, "dist", None), "xk"):
            found["chances"] = np.column_stack([self.frozen.dist.xk, self.frozen.dist.pk]).tolist()
        return found

    def _in_words(self) -> str:
        low, median, high = self.frozen.ppf(np.array([0.001, 0.5, 0.999]))
        if np.isfinite(self._support).all():
            return f"{self!r}, from {self.low:.6g} to {self.high:.6g}, with median {median:.4g}"
        return f"{self!r}, 99.8% of it from {low:.4g} to {high:.4g}, with median {median:.4g}"
