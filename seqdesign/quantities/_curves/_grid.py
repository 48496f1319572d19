"""Runs' curves, which may have their own steps and ends, as one table on one axis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.interpolate import PchipInterpolator

from seqdesign._errors import InputError
from seqdesign._limits import MAX_MODELLED_VALUES, within_limit
from seqdesign.tables import Curve, is_loop, steps_along

_FEWEST_STEPS, _POOLED_STEPS = 100, 2000
# A curve is continued by a regression on up to so many components, with so many runs for each.
_COMPONENTS, _RUNS_OF_A_COMPONENT = 6, 4


@dataclass(frozen=True)
class CurveTable:
    """``runs x places`` values, NaN where a run has none.

    Attributes:
        shape: The shape of one run's values.
        is_line: Whether they lie in order along ``axis``, so that one can read between them.
        origin: If the axis is of dates, the one from which it counts seconds.
    """

    axis: np.ndarray
    values: np.ndarray
    shape: tuple[int, ...]
    is_line: bool
    origin: str | None = None

    @classmethod
    def of(cls, name: str, curves: Sequence[Curve]) -> "CurveTable":
        """The table of some curves: on their own steps if they share those, or else resampled."""
        size = max(curve.values.size for curve in curves)
        within_limit(f'"{name}"', size * len(curves), MAX_MODELLED_VALUES, "values in all")
        origin = next((curve.origin for curve in curves if curve.origin), None)
        try:
            return replace(cls._of([curve.since(origin) for curve in curves]), origin=origin)
        except ValueError as fault:
            raise InputError(
                f'"{name}" cannot be modelled, since one run\'s curve {fault}. Drop the odd runs, '
                "return it against something that all share, or reduce it with a formula."
            ) from None

    @classmethod
    def _of(cls, curves: Sequence[Curve]) -> "CurveTable":
        first = curves[0]
        if all(map(first.has_steps_of, curves)):
            values = np.array([curve.values.ravel() for curve in curves])
            values[np.isinf(values)] = np.nan
            is_line = first.values.ndim == 1 and bool((np.diff(first.places) > 0).all())
            return cls(first.places, values, first.values.shape, is_line)
        if any(curve.values.ndim > 1 for curve in curves):
            raise ValueError("has not the same shape as another's")
        lines = [curve.without([np.inf, -np.inf]).known() for curve in curves]
        if any(is_loop(x) for x, _ in lines):  # They take the steps of the one that goes farthest.
            axis = max((x for x, _ in lines), key=lambda x: np.abs(np.diff(x)).sum())
            rows = [np.interp(steps_along(x, axis), np.arange(len(x)), y) for x, y in lines]
            return cls(axis, np.array(rows), axis.shape, False)
        lines = [_in_order(*line) for line in lines]
        axis = common_axis([x for x, _ in lines])
        return cls(axis, np.array([resampled(*line, axis) for line in lines]), axis.shape, True)

    def thinned(self, rows: np.ndarray, most: int) -> "CurveTable":
        """The table of some runs, at up to ``most`` places."""
        count = len(self.axis)
        columns = np.linspace(0, count - 1, min(most, count)).round().astype(int)
        if not self.is_line and count > most:  # An even stride could keep to one edge of a field.
            columns = np.sort(np.random.default_rng(0).choice(count, most, replace=False))
        values = self.values[np.ix_(rows, columns)]
        return replace(self, axis=self.axis[columns], values=values, shape=columns.shape)

    def places(self, most: float) -> tuple[np.ndarray, tuple[int, ...]]:
        """Up to ``most`` places on an even grid, and its shape."""
        counts = [int(min(n, most ** (1 / len(self.shape)))) for n in self.shape]
        each = (np.linspace(0, n - 1, k).round() for n, k in zip(self.shape, counts, strict=True))
        rows = np.ix_(*(indices.astype(int) for indices in each))
        return np.ravel_multi_index(rows, self.shape).ravel(), tuple(counts)

    def ends(self) -> np.ndarray:
        """``runs x 2``: the first and the last place that has a value."""
        is_known = ~np.isnan(self.values)
        return self.axis[np.column_stack([is_known.argmax(1), -1 - is_known[:, ::-1].argmax(1)])]

    def filled(self) -> np.ndarray:
        """The values, with each gap bridged, and each curve continued as the others go on."""
        if not (is_missing := np.isnan(self.values)).any():
            return self.values
        if not self.is_line:
            means = np.nansum(self.values, axis=0) / np.maximum((~is_missing).sum(0), 1)
            return np.where(is_missing, means, self.values)
        values, (first, last) = self.values.copy(), self.ends().T
        for row, gaps in zip(values, is_missing, strict=True):
            row[gaps] = (
                0 if gaps.all() else np.interp(self.axis[gaps], self.axis[~gaps], row[~gaps])
            )
        is_within = (self.axis >= first[:, None]) & (self.axis <= last[:, None])
        counts = is_within.sum(0)
        core = values[:, counts == counts.max()]
        scores = components(core - core.mean(0))[0][:, :_COMPONENTS]
        middle = int(counts.argmax())
        _continue(values[:, middle:], is_within[:, middle:], scores)
        _continue(values[:, middle::-1], is_within[:, middle::-1], scores)
        return values


def components(centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The runs' orthonormal scores on the principal components, and the size of each."""
    if centred.shape[1] < len(centred):
        scores, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    else:
        squares, scores = np.linalg.eigh(centred @ centred.T)
        scores, sizes = scores[:, ::-1], np.sqrt(squares[::-1].clip(0))
    is_real = sizes > 3e-7 * sizes[0]  # Below that, the square of a size is lost to rounding.
    return scores[:, is_real], sizes[is_real]


def common_axis(axes: Sequence[np.ndarray]) -> np.ndarray:
    """All the places of some axes if they are few, or else places spread as those are."""
    longest = max(map(len, axes))
    if len(every := np.unique(np.concatenate(axes))) <= 2 * longest:
        return every
    pooled = np.concatenate([axis[:: len(axis) // _POOLED_STEPS + 1] for axis in axes])
    count = max(int(np.median([len(axis) for axis in axes])), _FEWEST_STEPS)
    # These are quantiles, but np.quantile's time grows as the square of their number.
    dense = np.interp(np.linspace(0, len(pooled) - 1, count), range(len(pooled)), np.sort(pooled))
    return np.union1d(dense, np.linspace(every[0], every[-1], count))


def resampled(axis: np.ndarray, values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """A curve at other places, by monotone cubics (Fritsch and Butland, 1984); NaN beyond it."""
    if len(axis) < 2:
        return np.where(places == axis[0], values[0], np.nan)
    slack = 1e-9 * (axis[-1] - axis[0])
    with np.errstate(all="ignore"):
        found = PchipInterpolator(axis, values)(places.clip(axis[0], axis[-1]))
    return np.where((places < axis[0] - slack) | (places > axis[-1] + slack), np.nan, found)


def _in_order(axis: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A curve sorted by place. Of values at one place, as at a solver's event, the last counts."""
    places, rows = np.unique(axis[::-1], return_index=True)
    return places, values[::-1][rows]


def _continue(values: np.ndarray, is_known: np.ndarray, scores: np.ndarray) -> None:
    """Fill in from left to right. A run changes as the runs like it do that are still going."""
    starts = 1 + np.flatnonzero((is_known[:, 1:] != is_known[:, :-1]).any(axis=0))
    for start, stop in pairwise([*starts.tolist(), values.shape[1]]):
        going, last = is_known[:, start], values[:, start - 1 : start]
        if going.all() or not going.any():
            continue
        features = scores[:, : going.sum() // _RUNS_OF_A_COMPONENT]
        features = features - features[going].mean(0)
        own, steps = features[going], values[going, start:stop] - last[going]
        ridge = own.T @ own + 1e-3 * np.eye(own.shape[1])
        slopes = np.linalg.solve(ridge, own.T @ steps)
        values[~going, start:stop] = last[~going] + steps.mean(0) + features[~going] @ slopes
