"""An input that is random, with a ``scipy.stats`` distribution."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from seqdesign._errors import InputError
from seqdesign.space._inputs import Input
from seqdesign.space._laws import family_of, in_words, is_discrete, is_table

# An unbounded input is followed this many standard normal scores out: a probability of 1e-12.
REACH = 7.0
# The normal score of a value that its distribution can never give.
OFF_AXIS = 5 * REACH

_MOST_EXAMINED = 100_000


class Distribution(Input):
    """A bounded or discrete one is modelled in its own units, and any other by its normal score."""

    def __init__(self, frozen: Any) -> None:
        self.frozen, self._support = frozen, np.array(frozen.support(), dtype=float)
        if self._support.shape != (2,) or not self._support[0] < self._support[1]:
            raise InputError("The distribution's parameters are not valid. Give one number each.")
        has_end = np.isfinite(self._support)
        self.is_scored = not (is_discrete(frozen) or has_end.all())
        reach = self._quantile(np.array([-REACH, REACH]))
        self._ends = np.where(has_end, self._support, reach)
        self.low, self.high = (reach if self.is_scored else self._ends).tolist()
        if is_discrete(frozen):
            self._listed = listed = _uneven_values(frozen, *reach)
            self._steps = round(self.high - self.low) if listed is None else len(listed) - 1
            self._is_whole = not np.mod(self.low if listed is None else listed, 1).any()
            if listed is not None and len(listed) < 2:
                raise InputError(
                    "The distribution has one value. Give that number alone to fix it."
                )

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

    def _to_unit(self, values: np.ndarray) -> np.ndarray:
        if not self.is_scored:
            return super()._to_unit(values)
        below, above = self.frozen.cdf(values), self.frozen.sf(values)
        scores = np.where(below < above, scipy.special.ndtri(below), -scipy.special.ndtri(above))
        # Rounding must not take a value at a bound off the cube.
        first, last = self._ends
        reach = np.where((first <= values) & (values <= last), REACH, OFF_AXIS)
        return self.at_scores(np.clip(scores, -reach, reach))

    def _from_unit(self, unit: np.ndarray) -> np.ndarray:
        if self.is_scored:
            return self._quantile((2 * unit - 1) * REACH)
        return super()._from_unit(unit)

    def _quantile(self, scores: np.ndarray) -> np.ndarray:
        # Each side is counted from its own end, where the digits are.
        tail = scipy.special.ndtr(-np.abs(scores))
        return np.where(scores < 0, self.frozen.ppf(tail), self.frozen.isf(tail))

    def _describe(self) -> dict[str, Any]:
        """The distribution as plain values that are equal however its parameters were spelled."""
        values = [self.low, self.high, *self.frozen.ppf([0.25, 0.5, 0.75])]
        low, high, *quartiles = (float(f"{value:.7g}") for value in values)
        found = {"kind": family_of(self.frozen), "low": low, "high": high, "quartiles": quartiles}
        if is_table(self.frozen):
            found["chances"] = np.column_stack([self.frozen.dist.xk, self.frozen.dist.pk]).tolist()
        return found

    def _in_words(self) -> str:
        low, median, high = self.frozen.ppf([0.001, 0.5, 0.999])
        if np.isfinite(self._support).all():
            return f"{self!r}, from {self.low:.6g} to {self.high:.6g}, with median {median:.4g}"
        return f"{self!r}, 99.8% of it from {low:.4g} to {high:.4g}, with median {median:.4g}"


def _uneven_values(law: Any, first: float, last: float) -> np.ndarray | None:
    """The values of a discrete law, unless it takes every one from ``first`` to ``last``."""
    if is_table(law):
        table = law.dist
        return (table.xk + (law.support()[0] - table.xk[0]))[table.pk > 0].astype(float)
    if last - first > _MOST_EXAMINED:
        return None
    values = np.arange(first, last + 0.5)
    is_possible = law.pmf(values) > 0
    return None if is_possible.all() else values[is_possible]
