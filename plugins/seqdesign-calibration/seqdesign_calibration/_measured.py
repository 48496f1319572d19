"""The user's measurements, checked."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

import seqdesign as sd
from seqdesign.tables import Curve, CurveFile, after_restarts, is_loop

# A study file has no None, so this stands for an error that is to be estimated.
_UNKNOWN = "unknown"


@dataclass(frozen=True, eq=False)
class Measurement:
    """A number, or a curve's values at ``places``, in the experiment of that number.

    Attributes:
        errors: A standard deviation for each value, or their covariance matrix.
        is_estimated: Whether no error was given. Each of ``errors`` is then one.
        length: Along the curve, errors this far apart have a correlation of 1/e.
        is_counted: Whether it was an array, whose places count the simulator's own values.
        origin: If it is dated, the date from which its places count seconds.
        given: For a curve, all that the user gave, as it is stored.
    """

    output: str
    experiment: int
    values: np.ndarray
    errors: np.ndarray
    is_estimated: bool
    places: np.ndarray | None = None
    length: float = 0.0
    is_counted: bool = False
    origin: str | None = None
    given: Sequence[Any] = ()

    @property
    def sd(self) -> np.ndarray:
        """The stated standard deviation of each value."""
        return self.errors if self.errors.ndim == 1 else np.sqrt(self.errors.diagonal())

    def only(self, rows: np.ndarray) -> "Measurement":
        """The measurement without the values at which ``rows`` is False."""
        errors = self.errors[np.ix_(*[rows] * self.errors.ndim)]
        places = None if self.places is None else self.places[rows]
        return replace(self, values=self.values[rows], errors=errors, places=places)

    def whitened(self, gaps: np.ndarray) -> np.ndarray:
        """``m x n`` gaps, mapped so that the stated errors are independent and of unit size."""
        if self.errors.ndim == 2:
            return solve_triangular(self._root, gaps.T, lower=True).T
        gaps = gaps / self.errors
        if self.places is not None and self.length:  # The errors are a Markov process.
            steps = np.abs(np.diff(self.places))
            # Two readings at one place are taken to be a usual step apart.
            steps = (
                np.where(steps > 0, steps, steps.mean() if steps.any() else np.inf) / self.length
            )
            gaps[:, 1:] = (gaps[:, 1:] - np.exp(-steps) * gaps[:, :-1]) / np.sqrt(
                -np.expm1(-2 * steps)
            )
        return gaps

    def plain(self) -> list[Any]:
        """The measurement as it is stored."""
        found = [*self.given] or [self.values.item(), self.errors.item()]
        if self.is_estimated:
            found[2 if self.given else 1] = _UNKNOWN
        return found

    @cached_property
    def _root(self) -> np.ndarray:
        return np.linalg.cholesky(self.errors)


class Settings:
    """The inputs that the experiments set.

    Attributes:
        known: Their columns on the unit cube.
        values: Each experiment's place along them.
    """

    def __init__(self, space: sd.Space, settings: Sequence[Mapping[str, Any]]) -> None:
        self.known = [space.axis(name) for name in settings[0]]
        if len(self.known) == space.dim:
            raise sd.InputError("The experiments set every input, so none is left to calibrate.")
        usual = space.table(space.domain.snap(np.full((1, space.dim), 0.5))).to_dict("records")[0]
        rows = [usual | dict(each) for each in settings]
        self.values = space.unit_points({n: [row[n] for row in rows] for n in usual})[:, self.known]
        if (np.abs(self.values - 0.5) > 0.5 + 1e-9).any():
            raise sd.InputError(
                "An experiment's known inputs lie outside their bounds. Widen those."
            )

    def at(self, points: np.ndarray, experiment: int) -> np.ndarray:
        """Unit points with the known inputs of one experiment."""
        points = points.copy()
        points[:, self.known] = self.values[experiment]
        return points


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
    for name in dict.fromkeys(m.output for m in found):
        own = [m for m in found if m.output == name]
        if len({m.places is None for m in own}) > 1:
            raise sd.InputError(f'"{name}" is measured both as a number and as a curve.')
        if len({m.is_estimated for m in own}) > 1:
            raise sd.InputError(f'Give the error of "{name}" in every experiment, or in none.')
    require_spare_values(found, 1)
    return settings, found


def require_spare_values(measurements: Sequence[Measurement], inputs: int) -> None:
    """Refuse to estimate an error from values that so many ``inputs`` could fit exactly."""
    for name in dict.fromkeys(m.output for m in measurements if m.is_estimated):
        if (count := sum(len(m.values) for m in measurements if m.output == name)) <= inputs:
            values = "one value" if count == 1 else f"{count} values"
            raise sd.InputError(
                f'The error of "{name}" cannot be estimated from {values}, which the inputs could '
                "fit exactly. Give the error, or measure more values than there are inputs to find."
            )


def _measurement(name: str, experiment: int, given: Any, folder: Path) -> Measurement:
    try:
        values, errors, *length = given if isinstance(given, Sequence) else [given]
        if isinstance(values, str | os.PathLike) and not isinstance(given, str):
            values = CurveFile(os.fspath(values)).read(name, folder).as_given()
        is_estimated = errors is None or (isinstance(errors, str) and errors == _UNKNOWN)
        errors = 1.0 if is_estimated else errors
        if np.ndim(values):
            found = _curve(name, experiment, values, np.array(errors, dtype=float), *length)
            return replace(found, is_estimated=is_estimated)
        pair = np.array([values + 0.0, errors + 0.0])
        if length or not (np.isfinite(pair).all() and errors > 0):
            raise ValueError
        return Measurement(name, experiment, pair[:1], pair[1:], is_estimated)
    except sd.InputError:
        raise
    except (TypeError, ValueError):
        raise sd.InputError(
            f'The measurement of "{name}" must be (value, error), with the error above zero. For a '
            "curve it is (Series or file, error) or (Series or file, error, correlation length), "
            "and the error is one number, one for each value, or their covariance matrix. To have "
            f'it estimated, give None or "{_UNKNOWN}". '
            f"It is not {given!r:.80}."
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
        name, experiment, values, errors, False, places, length, is_counted, curve.origin, stored
    )
