"""How well inputs fit the measurements, given the errors of the models and of the simulator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag, eigh
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

import seqdesign as sd
from seqdesign.goals import Evidence
from seqdesign.tables import is_loop, seconds_after, steps_along
from seqdesign_calibration._measured import Measurement

# A long curve is compared by its means over so many stretches.
_STRETCHES = 48
# The simulator's error has two parts. The inputs can make up for much of it, which then leaves no
# trace, so one part has a size that is assumed, and this length. The other is learnt: its size is
# one of these shares of how much the output varies, and its length one of these. Lengths are shares
# of the axis, and of the range of the known inputs.
_ASSUMED_LENGTH, _SIZES, _LENGTHS = 0.3, np.geomspace(0.01, 1, 7), (0.1, 0.3)
# A model's errors have the shapes of those of the runs left out, but for this share.
_UNSEEN = 0.1


class Comparison:
    """The measurements against one evidence. Points are on its unit cube.

    Attributes:
        known: The columns of the known inputs, which each experiment sets whatever a point has.
        settings: Their values in each experiment.
    """

    def __init__(
        self,
        evidence: Evidence,
        settings: Sequence[Mapping[str, Any]],
        measurements: Sequence[Measurement],
        discrepancy: float,
    ) -> None:
        self.evidence, self.discrepancy = evidence, discrepancy
        self.known, self.settings = unit_settings(evidence.space, settings)
        names = dict.fromkeys(each.output for each in measurements)
        self.outputs = [
            Compared(self, [each for each in measurements if each.output == name]) for name in names
        ]

    def at(self, points: np.ndarray, experiment: int) -> np.ndarray:
        """With the known inputs of one experiment."""
        points = points.copy()
        points[:, self.known] = self.settings[experiment]
        return points

    def log_likelihood(self, points: np.ndarray) -> np.ndarray:
        """With a discrepancy, averaged over its size and length, which all outputs share."""
        return logsumexp(self.by_discrepancy(points), axis=(0, 1))

    def by_discrepancy(self, points: np.ndarray) -> np.ndarray:
        """``lengths x sizes x m``: the log of the likelihood."""
        return np.sum([each.log_likelihood(points) for each in self.outputs], axis=0)

    def implausibility(self, points: np.ndarray, discrepancy: tuple[int, int]) -> np.ndarray:
        """That of the worst output, given a discrepancy's place in `by_discrepancy`."""
        return np.max([each.implausibility(points, *discrepancy) for each in self.outputs], axis=0)


class Compared:
    """One output in every experiment that measured it.

    Attributes:
        inside: For each measurement, which values lie where the runs have any.
    """

    def __init__(self, whole: Comparison, measurements: Sequence[Measurement]) -> None:
        self._whole, self.name = whole, measurements[0].output
        self.curve = whole.evidence.curves.get(self.name)
        if (self.curve is None) != (measurements[0].places is None):
            raise sd.InputError(
                f'"{self.name}" is measured as a curve, and the runs give a number.'
            )
        self.measurements = measurements = [self._on_the_runs_dates(m) for m in measurements]
        self.inside = [self._inside(each) for each in measurements]
        self._means = [_stretches(is_inside) for is_inside in self.inside]
        pairs = list(zip(self._means, measurements, strict=True))
        self._values = np.concatenate([means @ each.values for means, each in pairs])
        self._noise = block_diag(*(each.covariance_of(means) for means, each in pairs))
        self._sizes = np.zeros(1)
        if whole.discrepancy:
            self._sizes = _SIZES * (spread := self._spread())
            assumed = (whole.discrepancy * spread) ** 2 * self._correlation(_ASSUMED_LENGTH)
            self._noise = self._noise + assumed

    def predicted(self, points: np.ndarray, each: Measurement) -> tuple[np.ndarray, np.ndarray]:
        """``m x n`` values and standard deviations, where ``each`` was measured."""
        evidence, points = self._whole.evidence, self._whole.at(points, each.experiment)
        if self.curve is None or each.places is None:
            number = evidence.emulators[self.name].predict(points)
            return number.value[:, None], number.sd[:, None]
        if is_loop(self.curve.axis):
            found = self.curve.predict(evidence.usual(points))
            return self._along(found.mean, each), self._along(found.sd, each)
        places = self.curve.axis[each.places.astype(int)] if each.is_counted else each.places
        found = self.curve.predict(evidence.usual(points), places)
        return found.mean, found.sd

    def log_likelihood(self, points: np.ndarray) -> np.ndarray:
        """``lengths x sizes x m``."""
        misfit, found = self._misfit(points), []
        for length in range(len(self._bases)):
            parts = self._whitened(*misfit, length)
            found.append([-(squares / v + np.log(v)).sum(axis=1) / 2 for squares, v in parts])
        return np.array(found)

    def implausibility(self, points: np.ndarray, length: int, size: int) -> np.ndarray:
        """A number's gap in standard deviations. For a curve, the gap that would be as rare."""
        gaps, doubt = self._misfit(points)
        if self.curve is None:
            variance = self._noise.diagonal() + doubt + self._sizes[size] ** 2
            return (np.abs(gaps) / np.sqrt(variance)).max(axis=1)
        squares, variance = self._whitened(gaps, doubt, length)[size]
        spread = np.sqrt(2 / (9 * gaps.shape[1]))  # Wilson and Hilferty (1931).
        return np.maximum(np.cbrt((squares / variance).mean(axis=1)) - 1 + spread**2, 0) / spread

    def is_unsure(self, points: np.ndarray, size: int) -> bool:
        """Whether the model's errors there are mostly larger than the others."""
        doubt = np.median(self._misfit(points)[1], axis=0)
        return bool(doubt.mean() > self._noise.diagonal().mean() + self._sizes[size] ** 2)

    def _misfit(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each stretch, the gap and the model's variance."""
        values, variances = [], []
        for means, each in zip(self._means, self.measurements, strict=True):
            value, deviation = np.nan_to_num(self.predicted(points, each))
            values.append(value @ means.T)
            variances.append(deviation**2 @ means.T)
        return np.hstack(values) - self._values, np.hstack(variances)

    def _whitened(
        self, gaps: np.ndarray, doubt: np.ndarray, length: int
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each size, the squared gaps along independent directions, and their variances."""
        directions, of_discrepancy = self._bases[length]
        if self.curve is None:
            of_model = doubt @ directions**2
        else:
            shape = ((self._doubt @ directions) * directions).sum(axis=0)
            of_model = np.outer(doubt.mean(axis=1), shape)
        squares = (gaps @ directions) ** 2
        return [(squares, 1 + of_model + size**2 * of_discrepancy) for size in self._sizes]

    @cached_property
    def _bases(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Directions in which the noise is white, and the discrepancy's variance along each."""
        if not self._whole.discrepancy:
            shape = np.diag(np.arange(len(self._noise))) if self.curve is None else self._doubt
            return [(eigh(shape, self._noise)[1], np.zeros(len(shape)))]
        found = (eigh(self._correlation(length), self._noise) for length in _LENGTHS)
        return [(directions, variances.clip(0)) for variances, directions in found]

    def _correlation(self, length: float) -> np.ndarray:
        """Matérn's, between all the stretches."""
        places = []
        for means, each in zip(self._means, self.measurements, strict=True):
            along = means @ each.travelled
            settings = np.tile(self._whole.settings[each.experiment], (len(along), 1))
            places.append(np.column_stack([along, settings]))
        at = np.vstack(places)
        at = at / np.maximum(np.ptp(at, axis=0), 1e-9 * np.abs(at).max(axis=0) + 1e-300)
        r = np.sqrt(5) * cdist(at, at) / length
        return (1 + r + r**2 / 3) * np.exp(-r)

    @cached_property
    def _doubt(self) -> np.ndarray:
        """The covariance of a curve's model's errors, with a mean variance of one."""
        assert self.curve is not None
        errors = np.nan_to_num(self.curve.errors)
        each = zip(self._means, self.measurements, strict=True)
        found = block_diag(*((e := self._along(errors, m) @ means.T).T @ e for means, m in each))
        found = found + _UNSEEN * np.diag(found.diagonal())
        return found / max(found.diagonal().mean(), 1e-300)

    def _along(self, rows: np.ndarray, each: Measurement) -> np.ndarray:
        assert self.curve is not None
        assert each.places is not None
        if each.is_counted:
            return rows[:, each.places.astype(int)]
        if is_loop(self.curve.axis):
            steps = self._steps[id(each)]
            return np.array([np.interp(steps, np.arange(len(y)), y) for y in rows])
        order = self.curve.axis.argsort()
        return np.array([np.interp(each.places, self.curve.axis[order], y[order]) for y in rows])

    @cached_property
    def _steps(self) -> dict[int, np.ndarray]:
        """By the id of each measurement, where it lies along the runs' loop."""
        assert self.curve is not None
        placed = [m for m in self.measurements if m.places is not None and not m.is_counted]
        try:
            return {id(m): steps_along(self.curve.axis, np.asarray(m.places)) for m in placed}
        except ValueError as fault:
            raise sd.InputError(
                f'The axis of "{self.name}" is a loop, and as measured it {fault}. Give both '
                "against time, or simulate the test that was measured."
            ) from None

    def _on_the_runs_dates(self, each: Measurement) -> Measurement:
        """With its dates counted in seconds from the same one as the runs'."""
        if self.curve is None or each.places is None or each.is_counted:
            return each
        try:
            if bool(each.origin) != bool(self.curve.origin):
                raise ValueError(
                    f"has dates only {'as measured' if each.origin else 'in the runs'}"
                )
            shift = seconds_after(each.origin, self.curve.origin)
        except ValueError as fault:
            raise sd.InputError(f'The axis of "{self.name}" {fault}. Give both alike.') from None
        return replace(each, places=each.places + shift, origin=self.curve.origin)

    def _spread(self) -> float:
        """How much the output varies, over the space and along its axis."""
        evidence = self._whole.evidence
        points = evidence.space.domain.sample(64, evidence.rng())
        values = np.hstack([self.predicted(points, each)[0] for each in self.measurements])
        return float(np.nanstd(values))

    def _inside(self, each: Measurement) -> np.ndarray:
        if self.curve is None or each.places is None:
            return np.ones(1, dtype=bool)
        axis = self.curve.axis
        if each.is_counted and each.places[-1] >= len(axis):
            raise sd.InputError(f'"{self.name}" has more measured values than the runs give.')
        is_seen = self._along(np.isfinite(self.curve.errors).any(axis=0)[None] * 1.0, each)[0] > 0
        slack = np.inf if each.is_counted else 1e-9 * np.ptp(axis)
        is_seen &= (axis.min() - slack <= each.places) & (each.places <= axis.max() + slack)
        if not is_seen.any():
            ends = self.curve.dated(np.array([*each.places[[0, -1]], axis.min(), axis.max()]))
            raise sd.InputError(
                f'"{self.name}" was measured from {ends[0]} to {ends[1]}, and the runs reach from '
                f"{ends[2]} to {ends[3]}. Check the axis."
            )
        return is_seen


def unit_settings(
    space: sd.Space, settings: Sequence[Mapping[str, Any]]
) -> tuple[list[int], np.ndarray]:
    """The columns of the known inputs, and each experiment's place along them."""
    columns = [space.axis(name) for name in settings[0]]
    if len(columns) == space.dim:
        raise sd.InputError("The experiments set every input, so none is left to calibrate.")
    usual = space.table(space.domain.snap(np.full((1, space.dim), 0.5))).to_dict("records")[0]
    rows = [usual | dict(each) for each in settings]
    unit = space.unit_points({name: [row[name] for row in rows] for name in usual})[:, columns]
    if (np.abs(unit - 0.5) > 0.5 + 1e-9).any():
        raise sd.InputError("An experiment's known inputs lie outside their bounds. Widen those.")
    return columns, unit


def _stretches(is_inside: np.ndarray) -> np.ndarray:
    """``k x n`` weights, which give the mean of each stretch."""
    groups = np.array_split(np.flatnonzero(is_inside), min(is_inside.sum(), _STRETCHES))
    means = np.zeros((len(groups), len(is_inside)))
    for row, group in zip(means, groups, strict=True):
        row[group] = 1 / len(group)
    return means
