"""One output's measurements against its model, in a basis that makes their likelihood cheap.

The gaps between predictions and measurements are whitened by the stated errors, and taken to a
cosine basis along each curve, or along a number's experiments. There the noise is white, a
stationary discrepancy is diagonal (Solin and Särkkä, 2020), and the model's error has a low rank.
So every value is used, at a cost that grows about in proportion to their number.
"""

from collections.abc import Sequence

import numpy as np

import seqdesign as sd
from seqdesign.goals import Evidence
from seqdesign_calibration._cosines import Cosines
from seqdesign_calibration._measured import Measurement, Settings
from seqdesign_calibration._readings import CurveReadings, NumberReadings

# Each term of a model's error keeps so many directions. This share of the error is taken to have
# shapes that no run has shown, and so many of the cosines that stand for those vary as it does.
_DIRECTIONS, _UNSEEN, _UNSEEN_DIRECTIONS = 16, 0.1, 24
# An error that is estimated is at least this share of how much the output varies.
_LEAST_ERROR = 1e-6


class Compared:
    """One output in every experiment that measured it, ``n`` values in all.

    Args:
        near: Points on the unit cube, around which the model's error is described best.

    Attributes:
        measurements: Each experiment's, without the values that lie beyond every run's curve.
        spread: The standard deviation of the output, over the space and along its axis.
        squared_waves: For each of the ``n`` cosines, the square of its number of half waves.
        most_power: For each of those, its variance if it alone were as large as ``spread``.
        stated: The ``n`` standard deviations that were given; ones if none were.
        root: ``k x n`` rows whose squares sum to the mean covariance of the model's error there.
        loads: ``terms x k``: what each term's variance adds to the weight of each row's square.
        rest: ``n`` variances: what those rows leave out of the model's error.
    """

    def __init__(
        self,
        evidence: Evidence,
        settings: Settings,
        measurements: Sequence[Measurement],
        near: np.ndarray,
    ) -> None:
        self._evidence, self._settings = evidence, settings
        self.name, self.is_estimated = measurements[0].output, measurements[0].is_estimated
        self.curve = curve = evidence.curves.get(self.name)
        if (curve is None) != (measurements[0].places is None):
            raise sd.InputError(
                f'"{self.name}" is measured as a curve, and the runs give a number.'
            )
        self.readings = [
            CurveReadings(each, curve)
            if curve
            else NumberReadings(each, evidence.emulators[self.name], self._at(near, each))
            for each in sorted(measurements, key=lambda m: settings.values[m.experiment].tolist())
        ]
        self.measurements = [each.measured.only(each.inside) for each in self.readings]
        self.size = sum(len(each.values) for each in self.measurements)
        self.stated = np.concatenate([each.sd for each in self.measurements])
        values = self.predicted(evidence.space.domain.sample(64, evidence.rng()))[0]
        self.spread = float(np.std(np.hstack(values))) or 1.0
        self.least_noise = (_LEAST_ERROR * self.spread) ** 2
        shape = curve.parts.runs.shape if curve else ()
        self._bases = [
            Cosines(np.asarray(each.places, dtype=int), shape)
            if each.is_counted and len(shape) > 1
            else Cosines(np.arange(size := len(each.values) if curve else self.size), (size,))
            for each in self.measurements[: None if curve else 1]
        ]
        self._series = np.concatenate([np.full(len(b.waves), k) for k, b in enumerate(self._bases)])
        self.squared_waves = np.concatenate([np.sum(b.waves**2, axis=1) for b in self._bases])
        offset = [np.full((1, len(each.values)), self.spread) for each in self.measurements]
        self.most_power = self._totals(self._coordinates(offset)[0] ** 2)
        self.root, self.loads, self.rest = self._model_error(near)

    def predicted(self, points: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """The ``m x n_e`` values in each experiment, and the ``m x terms`` error variances."""
        found = [(r, *r.predicted(self._at(points, r.measured))) for r in self.readings]
        values = [each if r.inside.all() else each[:, r.inside] for r, each, _ in found]
        return values, np.hstack([variances for *_, variances in found])

    def gaps(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ``m x n`` coordinates of predicted less measured, and the terms' variances."""
        values, variances = self.predicted(points)
        gaps = [own - each.values for own, each in zip(values, self.measurements, strict=True)]
        return self._coordinates(gaps), variances

    def dated(self, each: Measurement) -> np.ndarray:
        """The places of a curve's measurement as the user gave them, which may be as dates."""
        assert self.curve is not None
        return self.curve.dated(np.asarray(each.places))

    def spectrum(self, length: float) -> np.ndarray:
        """The ``n`` variances of a Matérn 3/2 discrepancy that is as large as `spread`.

        Its ``length`` is a share of a curve's axis, or of a number's experiments.
        """
        density = (1 + self.squared_waves * (np.pi * length) ** 2 / 3) ** -2
        return self.most_power * density / self._totals(density)

    def _totals(self, values: np.ndarray) -> np.ndarray:
        """For each cosine, the sum of ``values`` over the cosines of its curve."""
        return np.bincount(self._series, values)[self._series]

    def _at(self, points: np.ndarray, each: Measurement) -> np.ndarray:
        points = self._settings.at(points, each.experiment)
        return self._evidence.usual(points) if self.curve else points

    def _coordinates(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        white = [each.whitened(y) for each, y in zip(self.measurements, parts, strict=True)]
        series = white if self.curve else [np.hstack(white)]
        return np.hstack([basis(y) for basis, y in zip(self._bases, series, strict=True)])

    def _model_error(self, near: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        variances, roots, left = self.predicted(near)[1], [], np.zeros(self.size)
        for readings in self.readings:
            for rows in readings.errors(self._at(near, readings.measured)):
                rows = self._coordinates(
                    [rows[:, r.inside] if r is readings else np.zeros((len(rows), r.inside.sum()))
                     for r in self.readings]
                )  # fmt: skip
                powers, turn = np.linalg.eigh(rows @ rows.T)
                rows, count = turn.T[::-1] @ rows, np.sum(powers > 1e-10 * powers[-1])
                roots.append(rows[: min(count, _DIRECTIONS)])
                left += np.square(rows[_DIRECTIONS:]).sum(axis=0)
        root, sizes = np.vstack([np.empty((0, self.size)), *roots]), variances.mean(axis=0) + 1e-300
        loads = np.repeat(np.diag(1 / sizes), [len(each) for each in roots], axis=1)
        if not (self.curve and len(root)):
            return root, loads, left
        left += _UNSEEN * np.square(root).sum(axis=0)
        largest = left.argsort()[-_UNSEEN_DIRECTIONS:]
        cosines = np.sqrt(left) * (np.arange(self.size) == largest[:, None])
        whole = loads @ np.square(root).sum(axis=1) / np.square(root).sum()
        left[largest] = 0
        loads = np.hstack([loads, np.tile(whole[:, None], len(largest))])
        return np.vstack([root, cosines]), loads, left * (variances @ whole).min()
