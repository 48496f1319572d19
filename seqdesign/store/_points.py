"""Whether a number in a user's table is one of ours, as a spreadsheet may have rounded it."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal, DecimalTuple
from itertools import compress
from typing import Any

import numpy as np

from seqdesign.space import Space, key_of
from seqdesign.store._records import Inputs, Run

# As shares of an input's range: what always passes for rounding, and the most that the digits
# shown may excuse, in a row without a run number and in one with.
_ALWAYS, _UNNUMBERED, _NUMBERED = 1e-3, 1e-2, 5e-2
# The same for what is only the last digits, and for how far from its run a numbered row may be.
_LAST_DIGITS, _ELSEWHERE = 1e-5, 0.2

Pool = dict[Inputs, deque[Run]]


def digits(value: float) -> int:
    """How many significant digits it takes to write ``value``."""
    return len(_written(value).digits)


def half_last_digit(column: Sequence[float]) -> np.ndarray:
    """How far rounding may have moved each number, to a column's decimals or significant digits."""
    written = [_written(value) for value in column]
    decimals = min(min((int(w.exponent) for w in written), default=0), 0)
    most = max((len(w.digits) for w in written), default=1)
    places = [int(w.exponent) + len(w.digits) - most for w in written]
    return 0.5000001 * 10.0 ** np.maximum(places, decimals)


def by_inputs(runs: Iterable[Run]) -> Pool:
    """Runs from which rows can take their own, the earliest first."""
    pool: Pool = {}
    for run in runs:
        pool.setdefault(run.inputs, deque()).append(run)
    return pool


class PointMatcher:
    """Finds the runs that the points of a table stand for."""

    def __init__(self, points: np.ndarray, space: Space) -> None:
        self._points, self._space, domain = points, space, space.domain
        self._has_candidates = domain.candidates is not None
        # The inputs that are numbers and vary: as axes of the cube, and as columns of a point.
        self._axes = axes = [k for k in range(space.dim) if k not in domain.categories]
        self._columns = [space.names.index(space.varying[k]) for k in axes]
        self._bounds, self._is_continuous = space.bounds[:, axes], ~domain.is_integer[axes]
        self._spans = np.ptp(self._bounds, axis=0)
        self._values, self._unit = (
            points[:, self._columns].astype(float),
            self._placed(points)[:, axes],
        )
        # How far rounding to the digits shown may have moved each of the values.
        slack = [half_last_digit(column) for column in self._values.T.tolist()]
        self._slack = np.reshape(slack, (len(axes), len(points))).T

    def is_at(self, row: int, run: Run) -> bool:
        """Whether a row that carries the number of ``run`` also has its inputs."""
        is_same = tuple(self._points[row].tolist()) == run.inputs
        return is_same or bool(np.isfinite(self._distances(row, [run], _NUMBERED)[0]))

    def is_moved_from(self, row: int, run: Run, others: Sequence[Run]) -> bool:
        """Whether a row with the number of ``run`` is of that run, made at other settings.

        It is not if it lies far off, or nearer to another run, as when numbers have been mixed up.
        """
        gaps = self._apart(row, [each.inputs for each in (run, *others)])
        distances = np.linalg.norm(gaps, axis=1)
        is_near = (gaps[0] <= _ELSEWHERE * self._is_continuous).all()
        is_free = not self._has_candidates and self._has_labels(row, [run]).all()
        return bool(is_free and is_near and distances[0] <= distances.min())

    def as_made(self, row: int, run: Run) -> Inputs:
        """The inputs of ``run``, but the row's own where they differ beyond the last digits.

        A listed value or a candidate is itself, however it was rounded.
        """
        asked = np.array([run.inputs[k] for k in self._columns], dtype=float)
        gap = np.abs(asked - self._values[row])
        if self._has_candidates or not gap.any():
            return run.inputs
        on_cube = self._apart(row, [run.inputs])[0]
        is_slight = (gap <= _LAST_DIGITS * np.maximum(np.abs(asked), self._spans)) & (
            on_cube <= _ALWAYS
        )
        if (is_slight | ~self._is_continuous).all():
            return run.inputs
        told = zip(self._columns, self._values[row].tolist(), strict=True)
        made = dict(compress(told, self._is_continuous))
        return tuple(made.get(k, value) for k, value in enumerate(run.inputs))

    def is_exactly(self, row: int, run: Run) -> bool:
        """Whether a row has the inputs of ``run`` to nine digits."""
        asked = [run.inputs[k] for k in self._columns]
        return np.allclose(asked, self._values[row], 1e-9, 0) and self._has_labels(row, [run])[0]

    def take(self, row: int, pool: Pool, may_be: Callable[[Run], bool] = bool) -> Run | None:
        """Remove and return the run at the inputs of a row, if there is one that it ``may_be``."""
        inputs = tuple(self._points[row].tolist()) if pool else ()
        if inputs not in pool:
            runs = [there[0] for there in pool.values() if may_be(there[0])]
            distances = self._distances(row, runs, _UNNUMBERED) if runs else np.array([np.inf])
            if not np.isfinite(distances.min()):
                return None
            inputs = runs[distances.argmin()].inputs
        run = pool[inputs].popleft()
        if not pool[inputs]:
            del pool[inputs]
        return run

    def _distances(self, row: int, runs: Sequence[Run], most: float) -> np.ndarray:
        """Infinite where rounding is no excuse, as between whole numbers or candidates."""
        domain, inputs = self._space.domain, self._space.array([run.inputs for run in runs])
        gap = np.abs(inputs[:, self._columns].astype(float) - self._values[row])
        on_cube, share = self._apart(row, inputs), gap / self._spans
        is_close = np.maximum(on_cube, share / 10) <= _ALWAYS
        is_rounded = (gap <= self._slack[row]) & (np.minimum(on_cube, share) <= most)
        fits = (is_close | is_rounded).all(axis=1) & self._has_labels(row, runs)
        is_compared = domain.is_integer | self._has_candidates
        if is_compared.any() and fits.any():
            placed = self._placed(np.vstack([self._points[row], inputs[fits]]))
            snapped = domain.snap(placed) if self._has_candidates else domain.rounded(placed)
            fits[fits] = (snapped[1:] == snapped[0])[:, is_compared].all(axis=1)
        return np.where(fits, on_cube.max(axis=1, initial=0), np.inf)

    def _has_labels(self, row: int, runs: Sequence[Run]) -> np.ndarray:
        """Whether each run has the row's categories and fixed values."""
        columns = [k for k in range(len(self._space.names)) if k not in self._columns]
        own = [key_of(self._points[row, k]) for k in columns]
        return np.array([own == [key_of(run.inputs[k]) for k in columns] for run in runs])

    def _placed(self, points: Any) -> np.ndarray:
        """On the unit cube, from the nearest values within the bounds."""
        points = self._space.array(points).copy()
        points[:, self._columns] = points[:, self._columns].astype(float).clip(*self._bounds)
        return np.nan_to_num(self._space.place(points))

    def _apart(self, row: int, points: Any) -> np.ndarray:
        """How far each point lies from a row along each axis of the unit cube."""
        return np.abs(self._placed(points)[:, self._axes] - self._unit[row])


def _written(value: float) -> DecimalTuple:
    return Decimal(repr(value)).normalize().as_tuple()
