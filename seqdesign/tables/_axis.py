"""The axis of a curve: its dates, its restarts and its loops.

An axis that leaps back in one step and then goes on is a solver's restart. One that goes back step
by step is a loop, such as a cyclic test's displacement. Neither is ever sorted.
"""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE = re.compile(
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|(\d\d?)([-/.])(\d\d?|[A-Za-z]{3})\2(?:\d\d){1,2}"
    rf"|\d\d? {_MONTH} \d{{4}}|{_MONTH} \d\d?,? \d{{4}})"
    r"(?:[T ]+\d\d?:\d\d[\d:.]*(?: ?[AP]M)?(Z|[+-]\d\d:?\d\d)?)?"
)
TIME = re.compile(r"\d\d?:\d\d[\d:.]*")
# As shares of an axis' range: a smaller turn is a sensor's jitter; and how far apart two loops may
# turn, if they are to be of the same test.
_JITTER, _SAME_TURN = 0.02, 0.1


def axis_of(index: pd.Index) -> tuple[np.ndarray, str | None]:
    """A Series' index as numbers. Dates become seconds after the first, which is also returned."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.dtype.kind == "O" and any(map(is_date, index[:1])):
        index = read_dates(index)
    origin = None
    if isinstance(index, pd.DatetimeIndex):
        index, origin = index - index[0], index[0].isoformat()
    if isinstance(index, pd.TimedeltaIndex):
        index = index.total_seconds()
    if index.dtype.kind not in "fiu" or not np.isfinite(axis := index.to_numpy(float)).all():
        raise ValueError("is a Series whose index is neither finite numbers nor times")
    return axis.copy(), origin


def as_dates(seconds: np.ndarray, origin: str) -> pd.DatetimeIndex:
    """The dates that lie so many ``seconds`` after ``origin``."""
    return pd.Timestamp(origin) + pd.to_timedelta(np.round(seconds * 1e6), "us")


def seconds_after(date: str | None, origin: str | None) -> float:
    """How far a curve's first ``date`` lies after ``origin``; zero unless both are known."""
    try:
        return (pd.Timestamp(date) - pd.Timestamp(origin)).total_seconds() if date and origin else 0
    except TypeError:
        raise ValueError(f"has dates with and without a time zone: {date} and {origin}") from None


def is_date(cell: Any) -> bool:
    """Whether a cell is a date, or text that is written as one."""
    return bool(DATE.fullmatch(str(cell).strip()))


def read_dates(cells: Iterable[Any]) -> pd.DatetimeIndex:
    """Cells as dates. Raises a `ValueError` unless each is one, and its day is plain."""
    texts = [str(cell).strip() for cell in cells]
    found = []
    for text in texts:
        if not (match := DATE.fullmatch(text)):
            raise ValueError(f'has "{text:.40}" among its dates')
        found.append(match)
    pairs = [(int(m[1]), int(m[3])) for m in found if m[1] and m[3].isdecimal()]
    is_day_first = found[0][2] == "." or any(first > 12 for first, _ in pairs)
    is_day_second = any(second > 12 for _, second in pairs)
    if is_day_first == is_day_second and any(first != second for first, second in pairs):
        raise ValueError(
            f'has dates such as "{texts[-1]}", in which the day could be first or second. '
            "Write them as 2024-03-31"
        )
    has_zones = {bool(m[4]) for m in found}
    if len(has_zones) > 1:
        raise ValueError("has dates with and without a time zone")
    try:
        return pd.to_datetime(texts, format="mixed", dayfirst=is_day_first, utc=has_zones.pop())
    except ValueError as error:
        raise ValueError(f"has a date that does not exist ({error})") from None


def is_loop(axis: np.ndarray) -> bool:
    """Whether an axis goes both up and down."""
    steps = np.diff(axis)
    return bool((steps > 0).any() and (steps < 0).any())


def after_restarts(axis: np.ndarray) -> np.ndarray:
    """Which places stand, since no restart has gone back over them. All of a loop's do."""
    kept, signs = np.ones(len(axis), dtype=bool), np.sign(np.diff(axis))
    onward = 1 if signs.sum() >= 0 else -1
    is_back = signs[signs != 0] != onward
    is_stepwise = (is_back & np.append(is_back[1:], True)).any() or 3 * is_back.sum() > len(signs)
    for leap in () if is_stepwise else np.flatnonzero(signs == -onward) + 1:
        kept[:leap] &= onward * axis[:leap] < onward * axis[leap]
    return kept


def steps_along(loop: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Where ``places``, in their own order, lie along a ``loop``, counted in its steps.

    Each stretch between two turns is matched with the loop's stretch of that number, and what lies
    beyond the last is NaN. A `ValueError` says that the two turn elsewhere.
    """
    if np.array_equal(loop, places):
        return np.arange(float(len(loop)))
    reach, found = np.ptp(loop), np.full(len(places), np.nan)
    own, theirs = (_turns(axis, _JITTER * reach) for axis in (loop, places))
    for (a, b), (c, d) in zip(pairwise(own), pairwise(theirs), strict=False):
        sign, gap = np.sign(loop[b] - loop[a]), places[d] - loop[b]
        # Either may end on its way to the other's turn.
        has_ended = d == theirs[-1] if sign * gap < 0 else b == own[-1]
        is_far = abs(gap) > _SAME_TURN * reach > 0 and not has_ended
        if is_far or sign != np.sign(places[d] - places[c]):
            raise ValueError(f"turns at {places[d]:g} where the other turns at {loop[b]:g}")
        rising = np.maximum.accumulate(sign * loop[a : b + 1])
        wanted = sign * places[c : d + 1]
        steps = np.interp(wanted, rising, np.arange(a, b + 1))
        is_near = np.abs(wanted - wanted.clip(rising[0], rising[-1])) <= _JITTER * reach
        found[c : d + 1] = np.where(is_near, steps, np.nan)
    return found


def _turns(axis: np.ndarray, least: float) -> list[int]:
    """The steps at which an axis starts, turns back by more than ``least``, and ends."""
    from scipy.signal import find_peaks  # Slow to import, and seldom needed.

    peaks = (k for sign in (1, -1) for k in find_peaks(sign * axis, prominence=least)[0])
    return [0, *sorted(peaks), len(axis) - 1]
