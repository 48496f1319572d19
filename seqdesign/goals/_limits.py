"""Limits on outputs, as goals take them and as criteria get them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from seqdesign._errors import InputError, construct, finite_number, probability
from seqdesign.goals._goal import require_noise
from seqdesign.models import family_of
from seqdesign.quantities import Emulator, Evidence, quantile_of, quantile_over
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


class OutputConstraint(NamedTuple):
    """A limit as an interval for one emulator, on its model's scale."""

    emulator: Emulator
    low: float
    high: float

    def margin(self, values: np.ndarray) -> np.ndarray:
        """How far inside it values are."""
        return np.minimum(values - self.low, self.high - values)

    def chance(self, points: np.ndarray) -> np.ndarray:
        """The probability that the constraint holds at each point; NaN if there is no variance."""
        low, high = (
            self.emulator.probability_above(points, end) if np.isfinite(end) else float(end < 0)
            for end in (self.low, self.high)
        )
        return np.subtract(low, high)


def checked_bounds(given: Any) -> dict[str, tuple[float | None, float | None] | Limit]:
    """By output, a `Limit` if it has a probability, and otherwise ``(low, high)``."""
    if not isinstance(given, Mapping):
        raise InputError('Bounds must map outputs to intervals, as {"stress": (None, 5)}.')
    limits = {name: _limit(name, each) for name, each in given.items()}
    return {name: v if v.probability else (v.low, v.high) for name, v in limits.items()}


def plain(bounds: Bounds | None) -> dict[str, Any] | None:
    """As they are stored."""
    return {n: asdict(v) if isinstance(v, Limit) else v for n, v in (bounds or {}).items()} or None


def shares(bounds: Bounds | None) -> dict[str, float]:
    """The probability of each limit on single runs."""
    limits = ((name, v) for name, v in (bounds or {}).items() if isinstance(v, Limit))
    return {name: limit.probability for name, limit in limits if limit.probability}


def as_arrays(bounds: Bounds | None) -> dict[str, np.ndarray]:
    """By output, the bounds as an array ``[low, high]``, infinite at an open end."""
    return {
        name: np.array([-np.inf if low is None else low, np.inf if high is None else high])
        for name, (low, high) in (bounds or {}).items()
    }


def targets(bounds: Bounds | None, space: Space, noisy: bool) -> dict[str | None, Target]:
    """Each output's model matters most near its bounds, unless they are for its tails."""
    of_runs = shares(bounds)
    for share in of_runs.values():
        require_noise(noisy or space.has_environment, f"A Limit with probability={share:g}")
    return {
        name: Target(quantile=0.5)
        if name in of_runs and noisy
        else Target(tuple(ends[np.isfinite(ends)]), may_be_margin=space.has_environment)
        for name, ends in as_arrays(bounds).items()
    }


def caveats(bounds: Bounds | None, evidence: Evidence) -> tuple[str, ...]:
    """Warnings about limits on single runs that few of the runs can have broken."""
    each = ((n, p) for n, p in shares(bounds).items() if evidence.emulators[n].run_distribution)
    return tuple(note.text for n, p in each for note in of_extreme_quantile(n, p, len(evidence.y)))


def of_means(bounds: Bounds | None, evidence: Evidence) -> list[str]:
    """The outputs that an environment moves, and whose mean alone is limited."""
    names = (name for name in bounds or () if name not in shares(bounds))
    return [
        n for n in names if evidence.space.has_environment and not evidence.emulators[n].is_exact
    ]


def mean_only(name: str, share: str) -> str:
    """The warning for one of `of_means`."""
    return (
        f"The limit on {name} is only on its mean. {share} of the cases break it. To have it hold "
        "more often, give it as Limit(probability=...)."
    )


def require_of_means(bounds: Bounds | None, evidence: Evidence) -> None:
    """Refuse to score against a truth, which says nothing of the noise in single runs."""
    for name in (name for name in shares(bounds) if evidence.emulators[name].run_distribution):
        raise InputError(
            f'The limit on "{name}" is about single runs, and a truth gives only their mean, so '
            "the answer cannot be scored. Count the runs within the limit at the answer instead."
        )


def held(bounds: Bounds | None, evidence: Evidence) -> list[OutputConstraint]:
    """One for each limit, or for each end of one on single runs."""
    of_runs, each = shares(bounds), as_arrays(bounds).items()
    if not evidence.space.has_environment:
        return [h for n, ends in each for h in _held(evidence.emulators[n], ends, of_runs.get(n))]
    kept = evidence.once(_none_yet, repr(bounds))  # Each remembers what it was last asked.
    kept += [] if kept else [_over(evidence.emulators[n], ends, of_runs.get(n)) for n, ends in each]
    return kept


def _none_yet(evidence: Evidence) -> list[OutputConstraint]:
    return []


def _over(emulator: Emulator, ends: np.ndarray, share: float | None) -> OutputConstraint:
    """Over an environment. With two ends, it limits the distance from their middle."""
    emulator, (low, high) = emulator.of_mean, ends
    if share is None or family_of(emulator.model).name == "pass-fail":
        return _held(emulator, ends, share)[0]
    if low == -np.inf:
        return _between(quantile_of(emulator, share), low, high)
    lowest = quantile_of(emulator, 1 - share)
    found = _between(lowest, _from(lowest, low), high)
    if np.isinf([found.low, found.high]).any():
        return found if np.isinf(found.high) else _between(quantile_of(emulator, share), low, high)
    middle = (found.low + found.high) / 2
    return OutputConstraint(quantile_over(emulator, share, middle), -np.inf, found.high - middle)


def _from(emulator: Emulator, low: float) -> float:
    """The scale of a count's quantile maps each count to just above it."""
    return np.ceil(low) - 1 if isinstance(emulator.scale, WholeQuantile) else low


def modelled(bounds: Bounds | None, evidence: Evidence) -> list[tuple[Any, float, float]]:
    """``(model, low, high)`` for each that is `held`."""
    return [(each.emulator.model, each.low, each.high) for each in held(bounds, evidence)]


def _held(emulator: Emulator, ends: np.ndarray, share: float | None) -> list[OutputConstraint]:
    emulator, (low, high) = emulator.of_mean, ends
    if share is None or emulator.is_exact:
        return [_between(emulator, low, high)]
    if family_of(emulator.model).name == "pass-fail":  # Its mean gives the share that pass.
        fail, good, *bounds = emulator.scale.of_checks.from_model(
            np.array([0, 1, share, 1 - share])
        )
        is_within = [low - 1e-12 <= value <= high + 1e-12 for value in (fail, good)]
        return [_between(emulator, *np.where(is_within, [-np.inf, np.inf], bounds))]
    found = []
    if high < np.inf:
        highest = quantile_of(emulator, share, (low, -1) if low > -np.inf else None)
        found += [_between(highest, -np.inf, high)]
    if low > -np.inf:
        lowest = quantile_of(emulator, 1 - share, (high, 1) if high < np.inf else None)
        found += [_between(lowest, _from(lowest, low), np.inf)]
    return found


def _between(emulator: Emulator, low: float, high: float) -> OutputConstraint:
    # A bound includes its end, so an output that is held at that very value meets it.
    floor, ceiling = emulator.scale.limits
    ends = np.where([low <= floor, high >= ceiling], [-np.inf, np.inf], [low, high])
    if np.isinf(ends).all():  # Criteria want one end, and nothing is this far away.
        return OutputConstraint(emulator, -np.inf, _FAR)
    is_finite = np.isfinite(ends)
    ends[is_finite] = emulator.scale.to_model(ends[is_finite])
    return OutputConstraint(
        emulator, *(ends + emulator.is_exact * _ROUNDING * np.array([-1, 1])).tolist()
    )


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
