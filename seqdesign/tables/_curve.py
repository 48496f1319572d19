"""An output that is a curve or a field, and the columns such as ``volts[0.5]`` that hold one."""

import hashlib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from seqdesign._limits import MAX_CURVE_VALUES
from seqdesign.tables._axis import (
    after_restarts,
    as_dates,
    axis_of,
    is_loop,
    seconds_after,
    steps_along,
)

# A curve of up to so many values is shown, and may be stored, as columns.
MOST_COLUMNS = 100

_NUMBER = r"\s*[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?\s*"
_COLUMN = re.compile(rf"(.*\S)\s*\[({_NUMBER}|\d+(?:,\s*\d+)+)\]")


class TooLong(ValueError):
    """A curve has more values than the limit."""


@dataclass(frozen=True, eq=False)
class Curve:
    """``values`` of any shape, NaN where there is none. Without an ``axis`` they count from 0.

    If the axis was of dates, it holds the seconds after ``origin``, a date in ISO 8601.
    """

    values: np.ndarray
    axis: np.ndarray | None = None
    origin: str | None = None

    @classmethod
    def of(cls, given: Any) -> "Curve":
        """From a Series or an array. Anything else raises a `ValueError` that says what it is."""
        if isinstance(given, Curve):
            return given
        axis, origin = axis_of(given.index) if isinstance(given, pd.Series) else (None, None)
        given = given.detach().cpu() if hasattr(given, "detach") else given
        try:
            masked = np.ma.asarray(given.astype(float) if axis is not None else given)
            if masked.dtype.kind not in "fiubO" or masked.ndim < 1:
                raise TypeError
            values = np.array(np.ma.filled(masked.astype(float), np.nan))
        except (TypeError, ValueError):
            raise ValueError("is neither a number nor an array of real numbers") from None
        if values.size > MAX_CURVE_VALUES:
            raise TooLong(f"has {values.size:,} values, and the limit is {MAX_CURVE_VALUES:,}")
        is_one_column = values.ndim > 1 and values.size == max(values.shape)
        return cls(values.ravel() if is_one_column else values, axis, origin)

    @property
    def places(self) -> np.ndarray:
        """Where each value lies. A field's values are counted row by row."""
        return np.arange(float(self.values.size)) if self.axis is None else self.axis

    @cached_property
    def latest(self) -> "Curve":
        """The curve without the values that a restart has gone back over."""
        if self.axis is None or (kept := after_restarts(self.axis)).all():
            return self
        return replace(self, values=self.values[kept], axis=self.axis[kept])

    def since(self, origin: str | None) -> "Curve":
        """The curve with its dates counted from another ``origin``."""
        if not (shift := seconds_after(self.origin, origin)):
            return self
        return Curve(self.values, self.places + shift, origin)

    @cached_property
    def digests(self) -> tuple[str, str | None, str | None]:
        """The digests under which its values and its axis are stored; and its origin."""
        return _digest(self.values), None if self.axis is None else _digest(self.axis), self.origin

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Curve) and self.digests == other.digests

    def __hash__(self) -> int:
        return hash(self.digests)

    def __repr__(self) -> str:
        return f"{' x '.join(map(str, self.values.shape))} values"

    def has_steps_of(self, other: "Curve") -> bool:
        """Whether both have the same shape and places."""
        is_alike = (self.values.shape, self.origin) == (other.values.shape, other.origin)
        return is_alike and (self.axis is other.axis or np.array_equal(self.places, other.places))

    def agrees_with(self, other: "Curve") -> bool:
        """Whether two curves agree, but for gaps and for rounding to four digits or more."""
        ours, theirs = self.known(), other.since(self.origin).known()
        return len(ours[0]) == len(theirs[0]) and np.allclose(ours, theirs, 5e-4, 0)

    def known(self) -> tuple[np.ndarray, np.ndarray]:
        """The places that have a value, in the order given, and those values."""
        values = self.values.ravel()
        is_known = ~np.isnan(values)
        return self.places[is_known], values[is_known]

    def without(self, codes: Sequence[float]) -> "Curve":
        """The curve with gaps in place of these values."""
        is_code = np.isin(self.values, codes)
        if not is_code.any():
            return self
        return replace(self, values=np.where(is_code, np.nan, self.values))

    def at(self, places: Any) -> np.ndarray:
        """The curve at ``places``, by straight lines between its values, and NaN beyond its ends.

        A loop is read stretch by stretch along ``places``, or where it first passes a single one.
        """
        axis, values = self.known()
        if is_loop(axis) and np.ndim(places):
            return np.interp(steps_along(axis, places), np.arange(len(axis)), values)
        if is_loop(axis):
            first = int(np.argmax((axis[:-1] - places) * (axis[1:] - places) <= 0))
            axis, values = axis[first : first + 2], values[first : first + 2]
        order = axis.argsort(kind="stable")
        return np.interp(places, axis[order], values[order], np.nan, np.nan)

    def value(self, place: tuple[float, ...]) -> float:
        """The curve's value at the ``place`` that one of its columns names."""
        if len(place) == self.values.ndim == 1:
            return float(self.at(place[0]))
        shape, index = self.values.shape, tuple(map(int, place))
        is_inside = index == place and len(index) == len(shape) and np.less(index, shape).all()
        return float(self.values[index]) if is_inside else math.nan

    def labels(self, name: str) -> list[str]:
        """The names of its columns."""
        if self.axis is None:
            return [f"{name}[{','.join(map(str, k))}]" for k in np.ndindex(self.values.shape)]
        return [f"{name}[{repr(place).removesuffix('.0')}]" for place in self.axis.tolist()]

    def as_given(self) -> pd.Series | np.ndarray:
        """A copy for the user."""
        if self.axis is None:
            return self.values.copy()
        index = as_dates(self.axis, self.origin) if self.origin else self.axis
        return pd.Series(self.values, index, copy=True)


def curve_name(column: str) -> str:
    """The name of the curve that a column would be a place of; or else the column's own."""
    match = _COLUMN.fullmatch(column)
    return match[1] if match else column


def place_of(column: str) -> tuple[str, tuple[float, ...]] | None:
    """The curve and the place that a column's name would stand for."""
    match = _COLUMN.fullmatch(column)
    return (match[1], tuple(map(float, match[2].split(",")))) if match else None


@lru_cache(maxsize=64)
def curve_columns(columns: tuple[str, ...]) -> dict[str, dict[str, tuple[float, ...]]]:
    """By curve, its columns with their places. A lone bracket is a unit."""
    found: dict[str, dict[str, tuple[float, ...]]] = {}
    for column in columns:
        if parts := place_of(column):
            found.setdefault(parts[0], {})[column] = parts[1]
    return {
        name: own
        for name, own in found.items()
        if len(own) > 1 and name not in columns and len({*map(len, own.values())}) == 1
    }


def gathered(outputs: Mapping[str, float]) -> dict[str, Curve]:
    """The curves that some of these columns make."""
    return {
        name: from_places(np.array([*own.values()]), np.array([outputs[c] for c in own]), True)
        for name, own in curve_columns(tuple(outputs)).items()
    }


def from_places(places: np.ndarray, values: np.ndarray, in_order: bool = False) -> Curve:
    """From a row of one place, or of a field's indices, for each value."""
    if places.shape[1] == 1:
        order = places[:, 0].argsort(kind="stable") if in_order else slice(None)
        is_counted = np.array_equal(axis := places[order, 0], np.arange(len(places)))
        return Curve(values[order], None if is_counted else axis)
    shape = places.max(axis=0) + 1
    if (places % 1).any() or places.min() < 0 or shape.prod() > MAX_CURVE_VALUES:
        return Curve(values)
    field = np.full(shape.astype(int), np.nan)
    field[tuple(places.T.astype(int))] = values
    return Curve(field)


def in_curves(columns: Iterable[str], more_than: int = 1) -> dict[str, str]:
    """By column, the curve that it belongs to, if that has ``more_than`` so many columns."""
    curves = curve_columns(tuple(columns)).items()
    return {column: name for name, own in curves if len(own) > more_than for column in own}


def without_curves(columns: Iterable[str]) -> list[str]:
    """The names of the columns that belong to no curve."""
    taken = in_curves(columns := tuple(columns))
    return [column for column in columns if column not in taken]


def _digest(array: np.ndarray) -> str:
    found = hashlib.sha256(repr(array.shape).encode())
    found.update(np.ascontiguousarray(array).data)
    return found.hexdigest()[:32]
