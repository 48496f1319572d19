"""The user's measurements, checked."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import seqdesign as sd
from seqdesign.tables import Curve, CurveFile, after_restarts, is_loop


@dataclass(frozen=True, eq=False)
class Measurement:
    """A number, or a curve's values at ``places``, in the experiment of that number.

    Attributes:
        errors: A standard deviation for each value, or their covariance matrix.
        length: Along the curve, errors this far apart have a correlation of 1/e.
        is_counted: Whether it was an array, whose places count the simulator's own values.
        origin: If it is dated, the date from which its places count seconds.
        given: For a curve, all that the user gave, as it is stored.
    """

    output: str
    experiment: int
    values: np.ndarray
    errors: np.ndarray
    places: np.ndarray | None = None
    length: float = 0.0
    is_counted: bool = False
    origin: str | None = None
    given: Sequence[Any] = ()

    @property
    def travelled(self) -> np.ndarray:
        """How far along the curve each value lies. A loop's way back adds to its way out."""
        if self.places is None:
            return np.zeros(1)
        is_turning = is_loop(self.places)
        return np.abs(np.diff(self.places, prepend=0)).cumsum() if is_turning else self.places

    @property
    def sd(self) -> np.ndarray:
        """That of each value."""
        return self.errors if self.errors.ndim == 1 else np.sqrt(self.errors.diagonal())

    def covariance_of(self, means: np.ndarray) -> np.ndarray:
        """That of the errors of ``k x n`` weighted means of the values."""
        if self.errors.ndim == 2:
            return means @ self.errors @ means.T
        means = means * self.errors
        if self.places is None or not self.length:
            return means @ means.T
        along = self.travelled
        rows = (np.exp(-np.abs(along - place) / self.length) for place in along)
        return means @ np.array([means @ row for row in rows])

    def plain(self) -> list[Any]:
        """As it is stored."""
        return [*self.given] or [self.values.item(), self.errors.item()]


def experiments_of(measured: Any, folder: Path) -> tuple[list[dict[str, Any]], list[Measurement]]:
    """The known inputs of each experiment, and every measurement."""
    is_listed = isinstance(measured, list | tuple)
    each = measured if is_listed else [measured]
    if not each or not all(isinstance(one, Mapping) and one for one in each):
        raise sd.InputError(
            'measured must map outputs to (value, error), as {"y": (3, 0.1)}; or list experiments '
            'with their known inputs, as [{"load": 2, "y": (3, 0.1)}].'
        )
    settings = [{n: v for n, v in one.items() if is_listed and np.isscalar(v)} for one in each]
    found = [
        _measurement(name, k, given, folder)
        for k, one in enumerate(each)
        for name, given in one.items()
        if name not in settings[k]
    ]
    for k, known in enumerate(settings):
        if known.keys() != settings[0].keys() or len(known) == len(each[k]):
            raise sd.InputError(
                f"Experiment {k + 1} must set the same inputs as the first, and measure something."
            )
    for name in {m.output for m in found if m.places is None}:
        if any(m.output == name and m.places is not None for m in found):
            raise sd.InputError(f'"{name}" is measured both as a number and as a curve.')
    return settings, found


def _measurement(name: str, experiment: int, given: Any, folder: Path) -> Measurement:
    try:
        values, errors, *length = given if isinstance(given, Sequence) else [given]
        if isinstance(values, str | os.PathLike) and not isinstance(given, str):
            values = CurveFile(os.fspath(values)).read(name, folder).as_given()
        if np.ndim(values):
            return _curve(name, experiment, values, np.array(errors, dtype=float), *length)
        pair = np.array([values + 0.0, errors + 0.0])
        if length or not (np.isfinite(pair).all() and errors > 0):
            raise ValueError
        return Measurement(name, experiment, pair[:1], pair[1:])
    except sd.InputError:
        raise
    except (TypeError, ValueError):
        raise sd.InputError(
            f'The measurement of "{name}" must be (value, error), with the error above zero. For a '
            "curve it is (Series or file, error) or (Series or file, error, correlation length), "
            "and the error is one number, one for each value, or their covariance matrix. It is "
            f"not {given!r:.80}."
        ) from None


def _curve(
    name: str, experiment: int, given: Any, errors: np.ndarray, length: float = 0.0
) -> Measurement:
    """Gaps are left out, and so is what a restart went back over. A loop keeps its order."""
    curve = Curve.of(given)
    values, places = curve.values.ravel(), curve.places
    is_matrix = errors.shape == (len(values),) * 2 and not length
    errors = errors if is_matrix else np.broadcast_to(errors, curve.values.shape).ravel()

    def taken(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = rows[np.isfinite(values[rows])]
        return places[rows], values[rows], errors[np.ix_(rows, rows) if is_matrix else rows]

    order, kept = places.argsort(kind="stable"), after_restarts(places)
    stored = [*(part.tolist() for part in taken(order)), length]
    places, values, errors = taken(
        np.flatnonzero(kept) if is_loop(places[kept]) else order[kept[order]]
    )
    if is_matrix:
        np.linalg.cholesky(errors)
    is_sound = np.isfinite(errors).all() and (is_matrix or (errors > 0).all())
    if not (len(values) and is_sound and 0 <= length < np.inf):
        raise ValueError
    is_counted = not isinstance(given, pd.Series)
    return Measurement(
        name, experiment, values, errors, places, length, is_counted, curve.origin, stored
    )
