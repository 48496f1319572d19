"""What can be told from an output's values alone: sentinels, ties at a limit, and rounding."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from seqdesign.selection import _policy as policy

RULES = ("sentinels", "limits", "rounding", "glitches", "regimes", "blind-spots")

_CODE = re.compile(r"9\.99+0*e|1\.0+e")


@dataclass(frozen=True)
class Known:
    """What the user has said of an output.

    Attributes:
        bounds: Its floor and ceiling, which may be infinite.
        missing: Values that stand for no result.
        ruled_out: Those of `RULES` that the study must not look for.
        outcome: Its kind of noise.
    """

    bounds: tuple[float, float] = (-np.inf, np.inf)
    missing: Sequence[float] = ()
    ruled_out: Collection[str] = ()
    outcome: str | None = None


def sentinels(y: np.ndarray, known: Known, levels: Sequence[float] = ()) -> np.ndarray:
    """Which results stand for none: declared ones, and codes or overflows far from all the rest."""
    is_missing = np.zeros(len(y), dtype=bool)
    for value in known.missing:
        is_missing |= np.isclose(y, value, rtol=1e-7, atol=0)  # It may have been a float32.
    if "sentinels" in known.ruled_out or is_missing.all():
        return is_missing
    values, counts = np.unique(y[~is_missing], return_counts=True)
    order = np.argsort(np.abs(values), kind="stable")
    values, counts = values[order], counts[order]
    given = [*levels, *filter(np.isfinite, known.bounds)]
    leaps = 1 + np.flatnonzero(np.abs(values[1:]) / 2 >= np.abs(values[:-1]))
    for first in leaps[leaps >= len(values) - policy.MOST_SENTINELS]:
        rest = np.append(values[:first], given)
        if _are_far(values[first:], counts[first:], rest):
            is_missing |= np.isin(y, values[first:])
            break
    return is_missing | np.isin(y, _small_codes(y[~is_missing], given))


def _small_codes(y: np.ndarray, given: Sequence[float]) -> np.ndarray:
    """Codes such as -1, where every other result, and every level, lies far on the other side."""
    if not (is_code := np.isin(np.abs(y), [*range(1, 10), 99])).any():
        return y[:0]
    side = np.sign(np.median(y))
    is_code &= side * y < 0
    rest = np.unique(side * y[~is_code])
    if not is_code.any() or len(rest) < policy.FEWEST_BESIDE_A_CODE or rest[0] <= 0:
        return y[:0]
    gap = np.min(side * np.array([*given, side * rest[0]])) - (side * y[is_code]).max()
    is_far = gap > max(np.ptp(rest[: policy.FEWEST_BESIDE_A_CODE]), np.ptp(rest) / 10)
    is_beyond = all(side * level > 0 for level in given)
    is_whole = not (rest % 1).any() and rest[0] < 10
    return y[is_code] if is_far and is_beyond and not is_whole else y[:0]


def _are_far(values: np.ndarray, counts: np.ndarray, rest: np.ndarray) -> bool:
    """Whether all of ``values``, which are in order of size, are no results of the same kind."""
    size, least = np.abs(rest).max(), abs(values[0])
    if least <= policy.CODE_DISTANCE * np.ptp(rest) or least < 2 * size:
        return False
    is_code = all(
        abs(value) >= policy.LEAST_CODE and (count > 1 or _CODE.match(f"{abs(value):.6e}"))
        for value, count in zip(values, counts, strict=True)
    )
    if is_code and (np.ptp(rest) or least >= policy.OVERFLOW):
        return True
    # An output that spans many decades has wide gaps of its own.
    decades = np.log10(np.abs(rest[rest != 0]))
    if len(decades) < max(len(values), 3):
        return False
    usual_gap = decades.max() - np.median(decades)
    return np.log10(least / size) > policy.OVERFLOW_DECADES + 2 * usual_gap


def rounding(y: np.ndarray) -> np.ndarray | None:
    """The step to which each result was rounded, if that is coarse enough to matter."""
    values = np.unique(y)
    if len(values) < policy.FEWEST_ROUNDED:
        return None
    middle = np.interp([0.16, 0.84], np.linspace(0, 1, len(values)), values)  # Two quantiles.
    finest = policy.FINEST_ROUNDING * np.ptp(middle) / 2
    gap = np.diff(values).min()
    common = (gap / k for k in range(1, policy.STEPS_TRIED) if gap / k >= finest)
    decimal = (10.0**k for k in range(int(np.log10(gap) + 1), int(np.floor(np.log10(finest))), -1))
    steps = [step for step in (*common, *decimal) if _are_on_a_grid(values, step)]
    even = np.full(len(y), max(steps, default=0.0))
    if steps and np.ptp(values) < policy.FEWEST_ROUNDED * even[0] / 2:
        return None
    decade = 10 ** np.floor(
        np.log10(np.where(y == 0, np.abs(values[values != 0]).min(), np.abs(y)))
    )
    for digits in range(2, 5):
        step = decade / 10 ** (digits - 1)
        if _are_multiples(y, step) and step.max() <= np.ptp(y):
            # Few small results say nothing of whether large ones were rounded more coarsely.
            is_coarser = (step > 1.5 * even).sum() >= policy.FEWEST_ROUNDED
            even = np.maximum(even, step) if is_coarser else even
            break
    return even if even.any() and np.median(even) >= finest else None


def _are_on_a_grid(values: np.ndarray, step: float) -> bool:
    """A round step may be offset, as kelvins are. Any other is more likely the design's own."""
    is_round = abs(float(f"{step:.1g}") / step - 1) < 1e-6
    return _are_multiples(values - is_round * values[0], step)


def _are_multiples(values: np.ndarray, step: float | np.ndarray) -> bool:
    ratio = values / step
    return bool(np.abs(ratio).max() < 1e9 and np.abs(ratio - ratio.round()).max() < 1e-4)


def limits(y: np.ndarray, known: Known, is_rounded: bool) -> tuple[float, float]:
    """The floor and the ceiling: declared ones, or extremes at which distinct runs tie."""
    values, counts = np.unique(y, return_counts=True)
    if "limits" in known.ruled_out or len(values) < 2:
        return known.bounds
    # Rounding and symmetry make ties too, but not at the extremes alone.
    usual = np.median(counts[1:-1]) if len(values) > 2 else 0

    def is_limit(end: int) -> bool:
        is_round = not is_rounded and float(f"{values[end]:.3g}") == values[end]
        return counts[end] >= (2 if is_round else 3 + is_rounded) * max(usual, 1)

    low, high = known.bounds
    return (
        float(values[0]) if low == -np.inf and is_limit(0) else low,
        float(values[-1]) if high == np.inf and is_limit(-1) else high,
    )
