"""Where stored runs lie with respect to the present space."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from seqdesign.space import Space, is_within
from seqdesign.store import Inputs, Run


class Place(IntEnum):
    """From the most use to a study to the least."""

    ALLOWED = 0
    EXCLUDED = 1  # Within the bounds, but it breaks a constraint or is no listed point.
    BEYOND = 2  # Outside the bounds, or of a category that the space lacks.
    NOWHERE = 3  # No model of this space can use it.


class Standing:
    """The `Place` of each point, worked out once."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._known: dict[Inputs, int] = {}

    def of(self, runs: Sequence[Run]) -> np.ndarray:
        """The `Place` of each run."""
        return self._at([run.inputs for run in runs])

    def are_allowed(self, points: Sequence[Inputs]) -> np.ndarray:
        return self._at(points) == Place.ALLOWED

    def _at(self, points: Sequence[Inputs]) -> np.ndarray:
        if new := list(set(points) - self._known.keys()):
            unit = self._space.place(new)
            is_beyond = ~is_within(unit).all(axis=1)
            tests = [self._space.contains(new), np.isnan(unit).any(axis=1), is_beyond]
            places = np.select(tests, [Place.ALLOWED, Place.NOWHERE, Place.BEYOND], Place.EXCLUDED)
            self._known |= dict(zip(new, places.tolist(), strict=True))
        return np.array([self._known[point] for point in points], dtype=int)
