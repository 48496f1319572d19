"""A fitted model of a curve or a field."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from seqdesign.quantities._curves._alignment import unaligned
from seqdesign.quantities._curves._grid import CurveTable
from seqdesign.quantities._curves._terms import Moments, Term
from seqdesign.quantities._quantity import Z95
from seqdesign.selection import Note, OutputScale
from seqdesign.tables import MOST_COLUMNS, Curve, as_dates, is_loop

_BLOCK = 2**21


@dataclass(frozen=True, eq=False)
class CurvePrediction:
    """A curve at some points, in the user's units. Each array is ``points x axis``.

    For a field, the points are followed by its own shape.

    Attributes:
        axis: Where the values lie. From a study, it is of dates if the runs' was.
        mean: Under a transform it is the median, as for a number.
        lower: With ``upper``, the 95% band at each place.
        noise_sd: The standard deviation of one run; None unless the study is noisy.
        end: If runs end at different places, where each point's would. Beyond it the curve is
            only carried on.
    """

    axis: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    noise_sd: np.ndarray | None = None
    end: np.ndarray | None = None


@dataclass(frozen=True)
class Expansion:
    """A ``centre`` plus terms, on the model's scale, and on an ``axis`` that may be aligned.

    Attributes:
        leftover: The variance of what the terms leave out.
        inflation: At each place, the factor by which the terms' variances were found too small.
        marks: If it is aligned, the terms of the origin and of the log of the unit.
    """

    axis: np.ndarray
    centre: np.ndarray
    terms: Sequence[Term]
    leftover: np.ndarray | float = 0.0
    inflation: np.ndarray | float = 1.0
    marks: "Expansion | None" = None

    def moments(self, points: np.ndarray, axis: np.ndarray | None = None) -> Moments:
        """The mean and the variance at ``m x d`` points, on the user's ``axis`` or on its own."""
        change, variance = self._summed([t.moments(points) for t in self.terms], len(points))
        marks = None if self.marks is None else self.marks.moments(points)
        return self.placed((self.centre + change, variance), marks, axis)

    def left_out(self, values: np.ndarray) -> Moments:
        """The leave-one-out moments of the ``values`` that it was fitted to, on its own axis."""
        errors, variance = self._summed([term.left_out for term in self.terms], len(values))
        return values - errors, variance

    def _summed(self, coefficients: Sequence[Moments], count: int) -> Moments:
        total, variance = np.zeros((2, count, len(self.centre)))
        for term, (values, own_variance) in zip(self.terms, coefficients, strict=True):
            total += values @ term.basis
            variance += own_variance[:, None] * term.spread
        return total, variance * self.inflation + self.leftover

    def placed(self, own: Moments, marks: Moments | None, axis: np.ndarray | None) -> Moments:
        """Moments on the user's axis. A mark's error counts by how far it could move each value."""
        if marks is None and (axis is None or axis is self.axis):
            return own
        assert axis is not None
        middle, of_marks = marks or np.zeros((2, len(own[0]), 2))
        mean, variance = (unaligned(values, self.axis, middle, axis) for values in own)
        for step in np.eye(2)[of_marks.any(axis=0)]:
            ends = (middle + sign * Z95 * np.sqrt(of_marks) * step for sign in (1, -1))
            gaps = [np.abs(unaligned(own[0], self.axis, end, axis) - mean) for end in ends]
            variance = variance + (np.maximum(*gaps) / Z95) ** 2
        return mean, variance


@dataclass(frozen=True, eq=False)
class CurveEmulator:
    """A model of a curve or a field, on the unit cube.

    Attributes:
        axis: Where its values lie. Those of an array are counted, row by row.
        errors: ``points x axis``: how far the curve at each point run lies from its prediction
            from the others, in the user's units. They are NaN where the run has no value.
    """

    axis: np.ndarray
    errors: np.ndarray
    _parts: "Parts" = field(repr=False)

    def predict(self, points: np.ndarray, axis: np.ndarray | None = None) -> CurvePrediction:
        """The curves at ``m x d`` points, on the model's own axis or at other places along it."""
        own = self._parts
        places, shape = (self.axis, own.runs.shape) if axis is None else (axis, axis.shape)
        found = np.empty((4, len(points), len(places)))
        rows = max(min(_BLOCK // len(own.expansion.axis), 1024), 1)
        for start in range(0, len(points), rows):
            block = slice(start, start + rows)
            found[:, block] = own.band(*own.expansion.moments(points[block], places))
        if axis is None:
            found[:, :, own.is_absent] = np.nan
        mean, sd, lower, upper = found.reshape(4, len(points), *shape)
        noise = None
        if own.is_noisy:
            terms = (t.run_variance(points)[:, None] * t.spread for t in own.expansion.terms)
            each = sum(terms, np.zeros((len(points), len(self.axis))))
            variance, _ = own.expansion.placed((each, each), None, places)
            noise = own.scale.spread * np.sqrt(variance).reshape(mean.shape)
        end = own.end.moments(points)[0][:, 0] if own.end else None
        return CurvePrediction(places.copy(), mean, sd, lower, upper, noise, end)

    @property
    def origin(self) -> str | None:
        """If the runs' axis is of dates, the one from which `axis` counts seconds."""
        return self._parts.runs.origin

    def dated(self, places: np.ndarray) -> np.ndarray:
        """Places on its axis as the user gave them: as dates, in UTC if they have a time zone.

        :meta private:
        """
        return as_dates(places, self.origin).to_numpy("datetime64[us]") if self.origin else places

    @property
    def explained(self) -> float:
        """The share of how the curves differ that is predicted when each is left out."""
        values = np.ma.masked_invalid(self._parts.runs.values)
        spread = np.square(values - values.mean(axis=0)).sum()
        return float(1 - np.nansum(self.errors**2) / spread) if spread else 1.0

    @property
    def parts(self) -> "Parts":
        """What the model is made of. :meta private:"""
        return self._parts


@dataclass(frozen=True)
class Parts:
    """What a `CurveEmulator` is made of, and what its fit found.

    Attributes:
        inflation: The variance inflation of the whole curve.
        runs: The curve at each distinct point, and ``numbers`` the first run there.
        means: The mean of each run's curve, by its number.
        left_out: The mean and the variance of each of those, given the others.
        end: The model of where a run ends, if that varies.
        feature: What the curves are aligned by, if they are.
    """

    expansion: Expansion
    scale: OutputScale
    inflation: float
    is_noisy: bool
    runs: CurveTable
    numbers: np.ndarray
    means: Mapping[int, float]
    left_out: Moments
    is_absent: np.ndarray
    end: Expansion | None
    feature: str | None
    notes: Sequence[Note]

    def band(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, ...]:
        """In the user's units: the prediction, its standard deviation, and its 95% bounds."""
        sd = np.sqrt(variance * self.inflation)
        lower, upper = self.scale.bounds(mean - Z95 * sd, mean + Z95 * sd)
        return self.scale.from_model(mean), (upper - lower) / (2 * Z95), lower, upper

    def labels(self, name: str) -> list[str]:
        """The names of its columns, if it is short enough to have any."""
        axis, shape = self.runs.axis, self.runs.shape
        if len(axis) > MOST_COLUMNS or is_loop(axis):
            return []
        return Curve(np.empty(shape), axis if len(shape) == 1 else None).labels(name)

    def in_words(self) -> str:
        """The kind of model, for a sentence."""
        sizes = [len(term.basis) for term in self.expansion.terms]
        own, shared = sizes.count(1), sum(sizes) - sizes.count(1)
        said = [f"{own} with a model of their own"] * bool(own)
        said += [f"{shared} with one shared kernel"] * bool(shared)
        return (
            f"principal components, {' and '.join(said) or 'of which none varies'}"
            + f", after a {self.scale.transform} transform" * (self.scale.transform != "none")
            + f", aligned by their {self.feature}" * bool(self.feature)
        )
