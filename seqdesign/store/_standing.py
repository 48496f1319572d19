"""Where stored runs lie with respect to the present space."""

from collections.abc import Sequence
from enum import IntEnum
from itertools import repeat

import numpy as np

from seqdesign.space import SAME_POINT, Space, is_within
from seqdesign.store._records import Inputs, Run

_MOST_HELD = 10_000


class Place(IntEnum):
    """Where a point lies, in order from the most use to a study to the least."""

    ALLOWED = 0
    EXCLUDED = 1  # Within the bounds, but it breaks a constraint or is no listed point.
    BEYOND = 2  # Outside the bounds, or of a category that the space lacks.
    NOWHERE = 3  # No model of this space can use it.


class Standing:
    """Each point's `Place`, and where it lies on the unit cube, worked out once.

    This is where a study decides which points are distinct. Those that round to the same multiple
    of `SAME_POINT` get the very same unit point, so everything after it can compare exactly.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self._rows: dict[Inputs, int] = {}
        self._rows_by_cell: dict[bytes, int] = {}
        self._places, self._unit = np.empty(0, dtype=int), np.empty((0, space.dim))
        # Hashing a hundred thousand tuples of floats takes longer than a step, so those that are
        # met again are known by their address. Holding them keeps the address theirs.
        self._rows_by_address: dict[int, int] = {}
        self._held: list[Inputs] = []

    def of(self, runs: Sequence[Run]) -> np.ndarray:
        """The `Place` of each run."""
        rows = self._rows_of([run.inputs for run in runs])
        return self._places[rows]

    def are_allowed(self, points: Sequence[Inputs]) -> np.ndarray:
        """Whether each point may be run."""
        rows = self._rows_of(points)
        return self._places[rows] == Place.ALLOWED

    def unit(self, runs: Sequence[Run], distinct: bool = False) -> np.ndarray:
        """The runs' points on the unit cube; if ``distinct``, each where it first comes."""
        rows = self._rows_of([run.inputs for run in runs])
        return self._unit[
            rows[np.sort(np.unique(rows, return_index=True)[1])] if distinct else rows
        ]

    def _rows_of(self, points: Sequence[Inputs]) -> np.ndarray:
        if len(self._held) > _MOST_HELD + 4 * max(len(points), len(self._rows)):
            self._rows_by_address, self._held = {}, []  # The store has been read anew many times.
        found = map(self._rows_by_address.get, map(id, points), repeat(-1))
        rows = np.fromiter(found, int, len(points))
        if strangers := [points[k] for k in np.flatnonzero(rows < 0).tolist()]:
            self._add([point for point in dict.fromkeys(strangers) if point not in self._rows])
            rows[rows < 0] = theirs = [self._rows[point] for point in strangers]
            self._rows_by_address.update(zip(map(id, strangers), theirs, strict=True))
            self._held += strangers
        return rows

    def _add(self, new: list[Inputs]) -> None:
        if not new:
            return
        unit = self.space.place(new)
        tests = [self.space.contains(new), np.isnan(unit).any(1), ~is_within(unit).all(1)]
        places = np.select(tests, [Place.ALLOWED, Place.NOWHERE, Place.BEYOND], Place.EXCLUDED)
        cells = np.column_stack(
            [places, np.round(unit / SAME_POINT) + 0.0]
        )  # This makes -0.0 plain.
        firsts = []
        for k, (point, cell) in enumerate(zip(new, map(np.ndarray.tobytes, cells), strict=True)):
            if cell not in self._rows_by_cell:
                firsts.append(k)
            self._rows[point] = self._rows_by_cell.setdefault(cell, len(self._rows_by_cell))
        self._places = np.append(self._places, places[firsts])
        self._unit = np.vstack([self._unit, unit[firsts]])
