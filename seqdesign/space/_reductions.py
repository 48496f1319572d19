"""What a formula can make of a curve. Each takes its places and values, and gives one number."""

from collections.abc import Callable
from functools import partial

import numpy as np

from seqdesign.tables import Curve


def _mean(axis: np.ndarray, values: np.ndarray) -> float:
    """Each value counts for the stretch about it, so that uneven steps do not bias it."""
    steps = np.abs(np.diff(axis))
    return np.average(values[1:] + values[:-1], weights=steps) / 2 if steps.any() else values.mean()


def _crossing(which: int, axis: np.ndarray, values: np.ndarray, level: float) -> float:
    gap = values - level
    crossed = np.flatnonzero(np.sign(gap[:-1]) != np.sign(gap[1:]))
    if np.isnan(level) or not len(crossed):
        return np.nan
    k = crossed[which]
    return axis[k] + (axis[k + 1] - axis[k]) * gap[k] / (gap[k] - gap[k + 1])


REDUCTIONS: dict[str, Callable[..., float]] = {
    "max": lambda axis, values: values.max(),
    "min": lambda axis, values: values.min(),
    "mean": _mean,
    "integral": lambda axis, values: float(np.trapezoid(values, axis)),
    "last": lambda axis, values: values[-1],
    "at": lambda axis, values, place: float(Curve(values, axis).at(place)),
    "first_crossing": partial(_crossing, 0),
    "last_crossing": partial(_crossing, -1),
}
# These also take a place or a level.
WITH_A_NUMBER = "at", "first_crossing", "last_crossing"


def reduced(kind: str, axis: np.ndarray | None, values: np.ndarray, *number: float) -> float:
    """NaN among the values is a gap, and is passed over. Without an axis, they count from 0."""
    is_known = ~np.isnan(values := values.ravel())
    if not is_known.any() or np.isinf(values).any():
        return np.nan
    if kind == "mean" and axis is None:
        return values[is_known].mean()
    places = np.arange(len(values)) if axis is None else axis
    return REDUCTIONS[kind](places[is_known], values[is_known], *number)
