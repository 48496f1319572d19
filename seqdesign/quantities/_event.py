"""Limits on quantities, and the event that they are met or broken."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from botorch.models.model import Model

from seqdesign.quantities._quantity import Distribution, Quantity, normal_distribution

# Among more points than this, a composite is drawn in full only near the ends.
_MANY = 256
# So many values of a curve take as long to predict as one more input does.
_VALUES_AN_INPUT = 3


class Interval(NamedTuple):
    """The values of a quantity from ``low`` to ``high``, on its model's scale."""

    quantity: Quantity
    low: float
    high: float

    @classmethod
    def of(cls, quantity: Quantity, low: float, high: float) -> Self:
        """The interval between two values in the user's units. An open end is infinite."""
        ends = (quantity.scale.to_model([v]).item() if np.isfinite(v) else v for v in (low, high))
        return cls(quantity, *ends)

    def margin(self, values: np.ndarray) -> np.ndarray:
        """How far inside the interval these values of the quantity are."""
        return np.minimum(values - self.low, self.high - values)

    def probability(self, points: np.ndarray) -> np.ndarray:
        """The probability of being inside at ``m x d`` points. With no variance, it is 0 or 1."""
        if len(points) > _MANY and self.quantity.values_drawn:
            return self.sifted(points)[1]
        found = self._inside(self.quantity.distribution(points))
        return (
            1.0 * (self.margin(self.quantity.mean(points)) >= 0) if np.isnan(found).any() else found
        )

    def sifted(self, points: np.ndarray, is_rough: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The `margin` and the `probability` at many points. Far from an end they are coarse.

        Args:
            is_rough: Whether a composite's probability may be coarse everywhere.
        """
        quantity = self.quantity
        mean, sd = (coarse := quantity.coarse).moments(points)
        if not (quantity.is_gaussian or quantity.values_drawn):
            return self.margin(mean), self.probability(points)
        found = self._inside(normal_distribution(mean, sd))
        is_near = np.abs(self.margin(mean)) < quantity.reach * sd
        if is_near.any() and coarse is not quantity and not (is_rough and quantity.values_drawn):
            mean[is_near] = quantity.mean(points[is_near])
            found[is_near] = self._inside(quantity.distribution(points[is_near]))
        return self.margin(mean), found

    def _inside(self, cdf: Distribution) -> np.ndarray:
        if self.low == -np.inf:
            return cdf(self.high)
        return (cdf(self.high) if self.high < np.inf else 1) - cdf(self.low)


@dataclass(frozen=True)
class Event:
    """At a point: that all the quantities are inside their ``intervals``, or another such case.

    Methods take ``m x d`` points on the unit cube. The quantities err independently.

    Attributes:
        needs_all: Whether every interval must bring the event about, or any one may.
        is_outside: Whether it is being outside an interval that does so.
    """

    intervals: Sequence[Interval]
    needs_all: bool = True
    is_outside: bool = False

    @classmethod
    def beyond(cls, quantity: Quantity, level: float, sign: int) -> Self:
        """Being above a level on the model's scale, or below it if ``sign`` is -1."""
        ends = (-np.inf, level) if sign > 0 else (level, np.inf)
        return cls([Interval(quantity, *ends)], is_outside=True)

    @property
    def modelled(self) -> list[tuple[Model, float, float]]:
        """``(model, low, high)`` for each interval, as criteria take them."""
        return [(quantity.model, low, high) for quantity, low, high in self.intervals]

    @property
    def is_composite(self) -> bool:
        """Whether any of its quantities is a formula that is drawn through its outputs."""
        return any(each.quantity.values_drawn for each in self.intervals)

    def effort(self, dim: int) -> float:
        """The work of predicting it at a point of ``dim`` inputs; 1 for one model of one input."""
        values = sum(each.quantity.values_drawn for each in self.intervals)
        return dim * len(self.intervals) + values / _VALUES_AN_INPUT

    def combined(self, margins: Iterable[np.ndarray]) -> np.ndarray:
        """The event's margin, which is positive where it happens, from those inside each."""
        signed = [-margin if self.is_outside else margin for margin in margins]
        return np.min(signed, axis=0, initial=np.inf) if self.needs_all else np.max(signed, axis=0)

    def margins(self, points: np.ndarray) -> list[np.ndarray]:
        """For each interval, how far inside it the prediction is."""
        return [each.margin(each.quantity.mean(points)) for each in self.intervals]

    def margin(self, points: np.ndarray) -> np.ndarray:
        """The predicted margin of the event."""
        return self.combined(self.margins(points))

    def happens(self, points: np.ndarray) -> np.ndarray:
        """Whether the event is predicted to happen."""
        return self._happens(self.margins(points))

    def z_scores(self, points: np.ndarray) -> list[np.ndarray]:
        """`margins` in standard deviations, by the coarse form of each quantity."""
        quantities = {each.quantity for each in self.intervals}
        moments = {quantity: quantity.coarse.moments(points) for quantity in quantities}
        return [i.margin(moments[i.quantity][0]) / moments[i.quantity][1] for i in self.intervals]

    def z_score(self, points: np.ndarray) -> np.ndarray:
        """The event's margin, in standard deviations of the quantity that decides it."""
        return self.combined(self.z_scores(points))

    def probabilities(self, points: np.ndarray) -> np.ndarray:
        """The ``intervals x m`` probabilities of being inside."""
        found = [each.probability(points) for each in self.intervals if len(points)]
        return np.reshape(found, (len(self.intervals), len(points)))

    def probability(self, points: np.ndarray) -> np.ndarray:
        """The probability that the event happens."""
        return self._joint(self.probabilities(points))

    def classify(self, points: np.ndarray, is_rough: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """`happens`, and the probability that it is wrong, as `Interval.sifted` finds them.

        That is NaN with no variance.
        """
        margins, inside = zip(*(i.sifted(points, is_rough) for i in self.intervals), strict=True)
        happens = self._happens(margins)
        return happens, np.abs(happens - self._joint(np.array(inside)))

    def draws(
        self, points: np.ndarray, count: int, rng: np.random.Generator, together: bool = False
    ) -> np.ndarray:
        """``count x m`` joint draws of whether the event happens.

        Args:
            together: Whether each quantity's draws are put in order of how many points they leave
                inside. However their errors are related, a count of the points varies no more.
        """
        margins = [i.margin(i.quantity.draws(points, count, rng)) for i in self.intervals]
        if together:
            margins = [each[(each >= 0).sum(axis=1).argsort(kind="stable")] for each in margins]
        return self._happens(margins)

    def ways(self, leeway: float) -> list[Callable[[np.ndarray], np.ndarray]]:
        """For an event of being outside: a coarse margin for each way in which it can happen.

        Each quantity may lie ``leeway`` of its standard deviations farther out than predicted.
        """

        def margin(intervals: Sequence[Interval], points: np.ndarray) -> np.ndarray:
            found = []
            for each in intervals:
                coarse = each.quantity.coarse
                mean, sd = coarse.moments(points) if leeway else (coarse.mean(points), 0)
                found.append(each.margin(mean) - leeway * sd)
            return self.combined(found)

        if self.needs_all:
            return [partial(margin, self.intervals)]
        sides = [i._replace(low=-np.inf) for i in self.intervals if i.high < np.inf]
        sides += [i._replace(high=np.inf) for i in self.intervals if i.low > -np.inf]
        return [partial(margin, [side]) for side in sides]

    def _happens(self, margins: Iterable[np.ndarray]) -> np.ndarray:
        """An interval includes its ends."""
        return self.combined(margins) > 0 if self.is_outside else self.combined(margins) >= 0

    def _joint(self, inside: np.ndarray) -> np.ndarray:
        each = 1 - inside if self.is_outside else inside
        return each.prod(axis=0) if self.needs_all else 1 - (1 - each).prod(axis=0)
