"""Limits on outputs, as goals take them and as criteria get them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from seqdesign._errors import InputError, construct, finite_number, probability
from seqdesign.models import family_of
from seqdesign.quantities import (
    Event,
    Evidence,
    Interval,
    OverEnvironment,
    QuantileOver,
    Quantity,
    quantile_of,
)
from seqdesign.selection import Target, WholeQuantile, of_extreme_quantile
from seqdesign.space import Space

_FAR = 1e3
# In its standard deviations over the space: how far rounding may take a formula past its limit.
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Limit:
    """The values that an output may take. It goes wherever ``(low, high)`` does.

    Args:
        low: The least, or None for an open end. So is ``high``.
        probability: The share of single runs that must be within it, over any environment and
            noise together. Without one, it is a limit on the mean.

    Example:
        >>> Minimum("cost", constraints={"wait": Limit(high=2, probability=0.9)})
    """

    low: float | None = None
    high: float | None = None
    probability: float | None = None

    def __post_init__(self) -> None:
        low, high = (
            None if bound in (None, open_end) else finite_number("A bound", bound)
            for bound, open_end in ((self.low, -np.inf), (self.high, np.inf))
        )
        if low == high or (low is not None and high is not None and low > high):
            raise InputError("A limit needs at least one bound, and the lower below the upper.")
        share = None if self.probability is None else probability("probability", self.probability)
        vars(self).update(low=low, high=high, probability=share)

    def __iter__(self) -> Iterator[float | None]:
        return iter((self.low, self.high))


Bounds = Mapping[str, Sequence[float | None] | Limit]


class Limits:
    """A goal's limits on outputs.

    Attributes:
        ends: By output, the lowest and highest value in the user's units; infinite at an open end.
        shares: The probability of each limit that is on single runs, and not on the mean.
    """

    def __init__(self, bounds: Bounds | None = None) -> None:
        self.ends: dict[str, tuple[float, float]] = {}
        self.shares: dict[str, float] = {}
        for name, limit in (bounds or {}).items():
            low, high = limit
            self.ends[name] = -np.inf if low is None else low, np.inf if high is None else high
            if isinstance(limit, Limit) and limit.probability:
                self.shares[name] = limit.probability

    def targets(self, noisy: bool, space: Space) -> dict[str | None, Target]:
        """Each output's model matters most near its ends, unless they are for its tails."""
        return {
            name: Target(quantile=0.5)
            if name in self.shares and noisy
            else Target(tuple(filter(np.isfinite, ends)), may_be_margin=space.has_environment)
            for name, ends in self.ends.items()
        }

    def met(self, evidence: Evidence) -> Event:
        """The event that they are all met, which a goal shares with the planner."""
        return evidence.once(self._met)

    def _met(self, evidence: Evidence) -> Event:
        return self.met_by(evidence.emulators)

    def met_by(self, quantities: Mapping[str, Quantity]) -> Event:
        """The event that these quantities meet them all.

        It has an interval for each limit, but two for one on both ends of single noisy runs.
        """
        each = ((quantities[n].of_mean, *ends, self.shares.get(n)) for n, ends in self.ends.items())
        return Event([interval for limit in each for interval in _intervals(*limit)])

    def too_extreme(self, evidence: Evidence) -> tuple[str, ...]:
        """Caveats about limits on single noisy runs that few of the runs can have broken."""
        each = ((n, p) for n, p in self.shares.items() if evidence.emulators[n].output.noisy)
        return tuple(
            note.text for n, p in each for note in of_extreme_quantile(n, p, len(evidence.y))
        )

    def on_the_mean_only(self, name: str, evidence: Evidence, share: str) -> list[str]:
        """A caveat if an environment moves this output, and its mean alone is limited."""
        is_moved = evidence.space.has_environment and not evidence.emulators[name].is_exact
        said = (
            f"The limit on {name} is only on its mean. {share} of the cases break it. To have it "
            "hold more often, give it as Limit(probability=...)."
        )
        return [said] if is_moved and name not in self.shares else []

    def truly_met(self, truth: Mapping[str, Quantity], evidence: Evidence) -> Event:
        """`met_by` the true outputs, which say nothing of the noise in single runs."""
        for name in (name for name in self.shares if evidence.emulators[name].output.noisy):
            raise InputError(
                f'The limit on "{name}" is about single runs, and a truth gives only their mean, '
                "so the answer cannot be scored. Count the runs within the limit at the answer "
                "instead."
            )
        return self.met_by(truth)


def checked_bounds(option: str, given: Any) -> Bounds | None:
    """By output, a `Limit` if it has a probability, and otherwise ``(low, high)``."""
    if not isinstance(given, Mapping):
        raise InputError(f'{option} must map outputs to intervals, as {{"stress": (None, 5)}}.')
    limits = {name: _limit(name, each) for name, each in given.items()}
    return {name: v if v.probability else (v.low, v.high) for name, v in limits.items()} or None


def _intervals(mean: Quantity, low: float, high: float, share: float | None) -> list[Interval]:
    """What must hold for the ``mean``, or for a ``share`` of single runs, to be within the ends."""
    is_averaged = isinstance(mean, OverEnvironment)
    if share is None or not (is_averaged or mean.noisy):
        return [within(mean, low, high)]
    if family_of(mean.output.model).name == "pass-fail":  # Its mean gives the share that pass.
        fail, good, *ends = mean.scale.of_checks.from_model(np.array([0, 1, share, 1 - share]))
        is_within = [low - 1e-12 <= value <= high + 1e-12 for value in (fail, good)]
        return [within(mean, *np.where(is_within, [-np.inf, np.inf], ends))]
    found = []
    if high < np.inf:
        highest = quantile_of(mean, share, (low, -1) if low > -np.inf else None)
        found.append(within(highest, -np.inf, high))
    if low > -np.inf:
        lowest = quantile_of(mean, 1 - share, (high, 1) if high < np.inf else None)
        # The scale of a count's quantile maps each count to just above it.
        is_whole = isinstance(lowest.scale, WholeQuantile)
        found.append(within(lowest, np.ceil(low) - 1 if is_whole else low, np.inf))
    return [_about_the_middle(*found)] if is_averaged and len(found) > 1 else found


def _about_the_middle(upper: Interval, lower: Interval) -> Interval:
    """Both ends of a limit over an environment, as one on the distance from their middle."""
    if lower.low == -np.inf or upper.high == _FAR:  # The output cannot pass one of them.
        return upper if lower.low == -np.inf else lower
    middle = (lower.low + upper.high) / 2
    distance = replace(cast(QuantileOver, upper.quantity), centre=middle)
    return Interval(distance, -np.inf, upper.high - middle)


def within(quantity: Quantity, low: float, high: float) -> Interval:
    """A limit in the user's units. An output that is held at one of its ends meets it."""
    floor, ceiling = quantity.scale.limits
    low, high = np.where([low <= floor, high >= ceiling], [-np.inf, np.inf], [low, high]).tolist()
    if np.isinf([low, high]).all():  # Criteria want one end, and nothing is this far away.
        return Interval(quantity, low, _FAR)
    found, slack = Interval.of(quantity, low, high), quantity.is_exact * _ROUNDING
    return Interval(quantity, found.low - slack, found.high + slack)


def _limit(name: str, given: Any) -> Limit:
    try:
        if isinstance(given, Mapping):
            return construct(Limit, given)
        if isinstance(given, tuple | list) and len(given) == 2:
            return Limit(*given)
    except InputError as error:
        raise InputError(f'The interval for "{name}": {error}') from None
    if not isinstance(given, Limit):
        raise InputError(
            f'The interval for "{name}" must be (low, high) or a Limit, not {given!r}.'
        )
    return given
