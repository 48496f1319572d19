"""What a formula can make of a curve. Each takes ``... x p`` places and values, and gives ``...``.

The places may also be one row for all. A reduction that makes no sense is NaN.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np


def _integral(axis: np.ndarray, values: np.ndarray, size: Callable = np.positive) -> np.ndarray:
    return (size(np.diff(axis)) * (values[..., 1:] + values[..., :-1])).sum(axis=-1) / 2


def _mean(axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each value counts for the stretch about it, so that uneven steps do not bias it."""
    length = np.abs(np.diff(axis)).sum(axis=-1)
    return np.where(length > 0, _integral(axis, values, np.abs) / length, values.mean(axis=-1))


def _where_zero(gap: np.ndarray, other: np.ndarray, is_step: np.ndarray, last: bool) -> np.ndarray:
    """``other`` where ``gap`` is zero, within the first or the last of the marked steps."""
    if not (count := is_step.shape[-1]):
        return np.full(np.broadcast_shapes(gap.shape, other.shape)[:-1], np.nan)
    step = count - 1 - is_step[..., ::-1].argmax(axis=-1) if last else is_step.argmax(axis=-1)
    gap, other = np.broadcast_arrays(gap, other)
    ends = np.broadcast_to(step[..., None] + [0, 1], (*gap.shape[:-1], 2))
    (before, after), (start, end) = (
        np.moveaxis(np.take_along_axis(each, ends, axis=-1), -1, 0) for each in (gap, other)
    )
    share = np.where(before == after, 0, before / (before - after))
    return np.where(is_step.any(axis=-1), (1 - share) * start + share * end, np.nan)


def _at(axis: np.ndarray, values: np.ndarray, place: Any) -> np.ndarray:
    gap = axis - np.expand_dims(place, -1)
    if gap.shape[-1] == 1:
        return np.where(gap == 0, values, np.nan)[..., 0]
    return _where_zero(gap, values, gap[..., :-1] * gap[..., 1:] <= 0, last=False)


def _crossing(last: bool, axis: np.ndarray, values: np.ndarray, level: Any) -> np.ndarray:
    gap = values - np.expand_dims(level, -1)
    side = (gap > 0).view(np.int8) - (gap < 0)
    return _where_zero(gap, axis, side[..., :-1] != side[..., 1:], last)


def _settling(axis: np.ndarray, values: np.ndarray, level: Any) -> np.ndarray:
    """The last crossing of a distance. One that ends above the level has yet to cross it.

    That counts as up to one length of the axis beyond its end: the farther above, the later.
    """
    late = axis[..., -1] + (axis[..., -1] - axis[..., 0]) * (1 - level / values[..., -1])
    return np.where(values[..., -1] > level, late, _crossing(True, axis, values, level))


REDUCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "max": lambda axis, values: values.max(axis=-1),
    "min": lambda axis, values: values.min(axis=-1),
    "mean": _mean,
    "integral": _integral,
    "last": lambda axis, values: values[..., -1],
    "at": _at,
    "first_crossing": partial(_crossing, False),
    "last_crossing": partial(_crossing, True),
}
# These also take a place or a level.
WITH_A_NUMBER = "at", "first_crossing", "last_crossing"
# These are linear in the curve.
LINEAR = "mean", "integral", "last", "at"
# These do not depend on how a curve goes on beyond the place that they find.
LOCAL = "at", "first_crossing"


@np.errstate(all="ignore")
def reduced(part: list, axis: np.ndarray | None, values: np.ndarray, *number: Any) -> np.ndarray:
    """The reduction that the term ``part`` names. Without an axis, the places count from 0.

    NaN among the values of a single curve is a gap, and is passed over.
    """
    kind, places = part[0], np.arange(values.shape[-1]) if axis is None else axis
    if values.ndim == 1:
        places, values = places[~np.isnan(values)], values[~np.isnan(values)]
        if not len(values) or np.isinf(values).any():
            return np.array(np.nan)
    if kind == "mean" and axis is None:
        return values.mean(axis=-1)
    is_settling = kind == "last_crossing" and part[1][0] == "absolute"
    return (_settling if is_settling else REDUCTIONS[kind])(places, values, *number)
