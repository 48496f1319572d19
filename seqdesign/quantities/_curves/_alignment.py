"""Shift and stretch each run's axis, so that its ends, its peak or its front stand still."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from seqdesign.quantities._curves._grid import CurveTable, common_axis


@dataclass(frozen=True)
class Alignment:
    """A registration of curves by a ``feature``: ``"ends"``, ``"peak"`` or ``"front"``."""

    feature: str
    shifts: bool
    stretches: bool

    def marks(self, table: CurveTable) -> np.ndarray:
        """``runs x 2`` landmarks: the origin of each curve's axis, and the log of its unit."""
        first, last = table.ends().T
        centre, width = first, last - first
        if self.feature != "ends":
            centre, width = _moments(table, self.feature)
        if not self.shifts:
            centre, width = np.full_like(centre, first.min()), centre - first.min()
        with np.errstate(all="ignore"):
            return np.column_stack([centre, np.log(width) if self.stretches else 0 * width])


def alignments(table: CurveTable) -> Iterator[Alignment]:
    """The alignments that are worth trying on these curves."""
    if np.ptp(table.ends(), axis=0).any():
        yield Alignment("ends", True, True)
    for feature in ("peak", "front"):
        for shifts, stretches in ((True, False), (True, True), (False, True)):
            yield Alignment(feature, shifts, stretches)


def aligned(table: CurveTable, marks: np.ndarray) -> CurveTable:
    """The runs on an axis on which their marks coincide."""
    is_known = ~np.isnan(table.values)
    own = [
        (table.axis[k] - origin) / np.exp(unit)
        for k, (origin, unit) in zip(is_known, marks, strict=True)
    ]
    axis = common_axis(own)
    values = np.array(
        [np.interp(axis, x, y[k]) for x, y, k in zip(own, table.values, is_known, strict=True)]
    )
    ends = np.array([x[[0, -1]] for x in own]) + 1e-9 * np.ptp(axis) * np.array([-1, 1])
    values[(axis < ends[:, :1]) | (axis > ends[:, 1:])] = np.nan
    return CurveTable(axis, values, axis.shape, True)


def unaligned(
    values: np.ndarray, own: np.ndarray, marks: np.ndarray, axis: np.ndarray
) -> np.ndarray:
    """``... x p`` aligned curves, from their ``own`` axis to the user's, by ``... x 2`` marks.

    Beyond its ends a curve is level.
    """
    places = (axis - marks[..., :1]) * np.exp(-marks[..., 1:].clip(-300, 300))
    order = own.argsort(kind="stable")
    index, flat = np.interp(places, own[order], order), values.ravel()
    starts = np.arange(0, flat.size, len(own)).reshape(*values.shape[:-1], 1)
    step = index.astype(int)
    low, high = (flat.take(starts + k, mode="clip") for k in (step, step + 1))
    return low + (index - step) * (high - low)


@np.errstate(all="ignore")
def _moments(table: CurveTable, feature: str) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the width of what stands out. Unlike a maximum, they move smoothly."""
    values, steps, axis = table.values, np.diff(table.axis), (table.axis[1:] + table.axis[:-1]) / 2
    if feature == "peak":
        baseline = np.nanmedian(values, axis=1, keepdims=True)
        signal = ((values[:, 1:] + values[:, :-1]) / 2 - baseline) ** 2
    else:
        signal = np.diff(values, axis=1) / steps
    signal = np.nan_to_num(signal)
    weights = (signal / np.abs(signal).max(axis=1, keepdims=True)) ** 2 * steps
    weights /= weights.sum(axis=1, keepdims=True)
    centre = weights @ axis
    return centre, np.sqrt((weights * (axis - centre[:, None]) ** 2).sum(axis=1))
