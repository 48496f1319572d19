"""What the model of an output predicts for one measurement, and how it may be wrong."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

import seqdesign as sd
from seqdesign.quantities import Composite, CurveEmulator, Quantity
from seqdesign.tables import is_loop, seconds_after, steps_along
from seqdesign_calibration._measured import Measurement

# The errors of so many runs that were left out give the shapes of a curve's model's errors.
_MOST_SHAPES = 128


class NumberReadings:
    """A measured number and its model. The ``m x d`` points have the experiment's known inputs.

    The model's error is a sum of independent terms, each a fixed shape of a size that varies from
    point to point. A number has one such term.

    Attributes:
        inside: Which of the ``n`` measured values lie where the runs have any.
    """

    def __init__(self, measured: Measurement, quantity: Quantity, near: np.ndarray) -> None:
        self.measured, self.inside, self._quantity = measured, np.ones(1, dtype=bool), quantity
        self._nugget = quantity.noise_sd(near).mean() if quantity.includes_nugget else 0.0
        # A formula's error takes many draws to find, so a point has that of the nearest of a few.
        is_costly = isinstance(quantity.output, Composite)
        self._anchors = (KDTree(near), quantity.moments(near)[1]) if is_costly else None

    def predicted(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ``m x n`` values, and the ``m x terms`` variances of the terms of their error."""
        quantity = self._quantity
        if self._anchors:
            tree, known = self._anchors
            mean, sd = quantity.mean(points), known[tree.query(points)[1]]
        else:
            mean, sd = quantity.moments(points)
        sd = quantity.scale.sd_from_model(mean, np.hypot(np.nan_to_num(sd), self._nugget))
        return quantity.scale.from_model(mean)[:, None], sd[:, None] ** 2

    def errors(self, points: np.ndarray) -> list[np.ndarray]:
        """For each term, ``k x n`` rows ``R`` such that ``R'R`` is its mean covariance there."""
        return [np.sqrt(self.predicted(points)[1].mean(keepdims=True))]


class CurveReadings:
    """A measured curve and its model, whose terms are its expansion's. See `NumberReadings`."""

    def __init__(self, measured: Measurement, curve: CurveEmulator) -> None:
        self.measured, self._parts = _on_the_runs_dates(measured, curve), curve.parts
        own, (axis, self._places) = curve.parts.expansion, _along(self.measured, curve)
        self.inside = _inside(self.measured, curve, axis, self._places)
        self._axis, self._marks = own.axis if own.marks else axis, own.marks
        # The landmarks of an aligned curve follow its values, as two more columns.
        self._terms, centres = [], [own.centre, own.marks.centre if own.marks else np.zeros(2)]
        for each in filter(None, (own, own.marks)):
            pad = [(0, 0), (0, 2) if each is own else (len(own.centre), 0)]
            for term in each.terms:
                size = np.sum(term.spread * each.inflation) * curve.parts.inflation
                self._terms.append((term, np.pad(term.basis, pad), size))
        self._basis = np.vstack([np.concatenate(centres), *(basis for _, basis, _ in self._terms)])
        if not self._marks:
            self._basis = self._read(self._basis)

    def predicted(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moments = [term.moments(points) for term, *_ in self._terms]
        variances = np.reshape([variance for _, variance in moments], (-1, len(points))).T
        return self._values(len(points), [mean for mean, _ in moments]), variances

    def errors(self, points: np.ndarray) -> list[np.ndarray]:
        moments, found = [term.moments(points) for term, *_ in self._terms], []
        for k, (term, basis, size) in enumerate(self._terms):
            errors, variance = term.left_out
            errors = (errors / np.sqrt(variance[:, None]))[:: len(errors) // _MOST_SHAPES + 1]
            errors *= np.sqrt(size * moments[k][1].mean() / _mean_square(errors @ basis))
            means = [mean[np.arange(len(errors)) % len(points)] for mean, _ in moments]
            moved = [mean + errors if j == k else mean for j, mean in enumerate(means)]
            change = self._values(len(errors), moved) - self._values(len(errors), means)
            found.append(change / np.sqrt(len(errors)))
        return found

    def _values(self, count: int, coefficients: list[np.ndarray]) -> np.ndarray:
        values = np.hstack([np.ones((count, 1)), *coefficients]) @ self._basis
        return self._parts.scale.from_model(self._read(values) if self._marks else values)

    def _read(self, rows: np.ndarray) -> np.ndarray:
        """Curves at the measured places, each from its values, its origin and its log unit."""
        places = (self._places - rows[:, -2:-1]) * np.exp(-rows[:, -1:].clip(-300, 300))
        order = self._axis.argsort(kind="stable")
        axis, each = self._axis[order], zip(places, rows[:, order], strict=True)
        return np.array([np.interp(at, axis, values) for at, values in each])


def _mean_square(rows: np.ndarray) -> float:
    return np.square(rows).sum() / len(rows) + 1e-300


def _along(each: Measurement, curve: CurveEmulator) -> tuple[np.ndarray, np.ndarray]:
    """An axis for the runs' values that never turns back, and the measured places along it."""
    assert each.places is not None
    axis = np.arange(len(curve.axis)) if is_loop(curve.axis) else curve.axis
    if each.is_counted:
        if each.places[-1] >= len(axis):
            raise sd.InputError(f'"{each.output}" has more measured values than the runs give.')
        return axis, axis[each.places.astype(int)]
    try:
        return axis, each.places if axis is curve.axis else steps_along(curve.axis, each.places)
    except ValueError as fault:
        raise sd.InputError(
            f'The axis of "{each.output}" is a loop, and as measured it {fault}. Give both '
            "against time, or simulate the test that was measured."
        ) from None


def _on_the_runs_dates(each: Measurement, curve: CurveEmulator) -> Measurement:
    """The measurement with its dates counted in seconds from the same one as the runs'."""
    if each.places is None or each.is_counted:
        return each
    try:
        if bool(each.origin) != bool(curve.origin):
            raise ValueError(f"has dates only {'as measured' if each.origin else 'in the runs'}")
        shift = seconds_after(each.origin, curve.origin)
    except ValueError as fault:
        raise sd.InputError(f'The axis of "{each.output}" {fault}. Give both alike.') from None
    return replace(each, places=each.places + shift, origin=curve.origin)


def _inside(
    each: Measurement, curve: CurveEmulator, axis: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """Whether any run has a value at each of the measured ``places`` along ``axis``."""
    assert each.places is not None
    order, slack = axis.argsort(kind="stable"), 1e-9 * np.ptp(axis)
    is_seen = np.interp(places, axis[order], np.isfinite(curve.errors).any(axis=0)[order]) > 0
    is_seen &= (axis.min() - slack <= places) & (places <= axis.max() + slack)
    if not is_seen.any():
        ends = curve.dated(np.array([*each.places[[0, -1]], curve.axis.min(), curve.axis.max()]))
        raise sd.InputError(
            f'"{each.output}" was measured from {ends[0]} to {ends[1]}, and the runs reach from '
            f"{ends[2]} to {ends[3]}. Check the axis."
        )
    return is_seen
