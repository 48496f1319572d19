"""The outputs and curves that a formula uses, each as a Gaussian vector at every point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Self

import numpy as np

from seqdesign.models import as_array
from seqdesign.quantities._curves import CurveEmulator, Expansion, Moments, SharedTerm, unaligned
from seqdesign.quantities._output import at_points
from seqdesign.quantities._quantity import Quantity
from seqdesign.selection import OutputScale
from seqdesign.space import Line

# The errors of coefficients that share a kernel are kept in up to so many directions.
_MOST_DIRECTIONS = 24


@dataclass(frozen=True)
class Factor:
    """One Gaussian process's part in a vector of ``p`` values.

    It adds its coefficients times the ``r x p`` ``basis``. Its error is the standard deviation of
    ``process``, times ``k`` standard normal numbers, times the ``k x p`` ``root``.

    Attributes:
        shared: The term that has the coefficients, unless ``process`` itself is the only one.
    """

    process: Quantity
    basis: np.ndarray
    root: np.ndarray
    shared: SharedTerm | None = None

    def mean(self, points: np.ndarray) -> np.ndarray:
        """The factor's ``m x p`` part of the mean at ``m x d`` points."""
        own = self.shared.mean(points) if self.shared else self.process.mean(points)[:, None]
        return own @ self.basis

    def left_out(self, points: np.ndarray) -> Moments:
        """`mean` and the process's variance at points of runs, each predicted from the others.

        One that the process has not seen as it is, such as an outlier, has its usual prediction.
        """
        if term := self.shared:
            errors, variance = term.left_out
            mean, variance = at_points(
                points, as_array(term.kernel.X), term.values - errors, variance
            )
        else:
            mean, variance = self.process.output.left_out_at(points)
        mean = mean.reshape(len(points), -1) @ self.basis
        if (is_unseen := np.isnan(variance)).any():
            mean[is_unseen] = self.mean(points[is_unseen])
            variance[is_unseen] = self.process.moments(points[is_unseen])[1] ** 2
        return mean, variance


@dataclass(frozen=True)
class Source:
    """A ``centre`` plus ``factors``: some outputs, or a curve, on a model's ``scale``.

    Attributes:
        names: Those of the outputs, or the curve's alone.
        axis: A curve's places, in the user's units. None if the source is of numbers.
        aligned: The places of its vector's values, if they are aligned by an origin and a log
            unit. Those two then follow the values in the vector.
        has_end: Whether the last value of the vector is where the curve ends.
        is_array: Whether the curve came without an axis.
    """

    names: Sequence[str]
    centre: np.ndarray
    factors: Sequence[Factor]
    scale: OutputScale
    axis: np.ndarray | None = None
    aligned: np.ndarray | None = None
    has_end: bool = False
    is_array: bool = False

    @classmethod
    def of_output(cls, name: str, quantity: Quantity) -> Self:
        """One output with a model of its own."""
        return cls([name], np.zeros(1), [Factor(quantity, np.eye(1), np.eye(1))], quantity.scale)

    @classmethod
    def of_curve(cls, name: str, model: CurveEmulator, is_array: bool) -> Self:
        """A curve, without the places at which no run has a value."""
        parts, own = model.parts, model.parts.expansion
        expansions = [each for each in (own, own.marks, parts.end) if each]
        sizes = [len(each.centre) for each in expansions]
        centres, factors = [], []
        for each, before, after in zip(
            expansions, np.cumsum(sizes) - sizes, sum(sizes) - np.cumsum(sizes), strict=True
        ):
            centre, found = _expanded(each, parts.inflation)
            pad = partial(np.pad, pad_width=((0, 0), (before, after)))
            factors += [replace(f, basis=pad(f.basis), root=pad(f.root)) for f in found]
            centres.append(centre)
        source = cls(
            [name],
            np.concatenate(centres),
            factors,
            parts.scale,
            axis=model.axis,
            aligned=own.axis if own.marks else None,
            has_end=parts.end is not None,
            is_array=is_array,
        )
        return source if own.marks else source.at_rows(np.flatnonzero(~parts.is_absent))

    @classmethod
    def of_outputs(
        cls, names: Sequence[str], model: CurveEmulator, centres: np.ndarray, spreads: np.ndarray
    ) -> Self:
        """Several outputs, which were standardised and then modelled as one untransformed array."""
        parts, spreads = model.parts, spreads * model.parts.scale.spread
        centre, factors = _expanded(parts.expansion, parts.inflation)
        centre = centres + spreads * (centre + parts.scale.centre / parts.scale.spread)
        factors = [replace(f, basis=f.basis * spreads, root=f.root * spreads) for f in factors]
        return cls(names, centre, factors, OutputScale())

    @property
    def is_linear(self) -> bool:
        """Whether its outputs, or its curve's values, are linear in its vector."""
        is_moved = self.aligned is not None or self.has_end
        return self.scale.transform == "none" and not (is_moved or self.scale.is_limited)

    def at_rows(self, rows: np.ndarray) -> Self:
        """A curve at only these of its places, or of its aligned ones."""
        moved = "axis" if self.aligned is None else "aligned"
        places = getattr(self, moved)
        kept = np.append(rows, np.arange(len(places), len(self.centre))).astype(int)
        factors = [replace(f, basis=f.basis[:, kept], root=f.root[:, kept]) for f in self.factors]
        return replace(self, centre=self.centre[kept], factors=factors, **{moved: places[rows]})

    def around(self, places: Sequence[float] | None) -> Self:
        """A curve with only the values that it takes to read it at these places, if at any."""
        is_line = not self.is_array and self.aligned is None
        if not (places and is_line) or self.axis is None or len(self.axis) < 2:
            return self
        gaps = self.axis - np.array(places)[:, None]
        steps = (gaps[:, :-1] * gaps[:, 1:] <= 0).argmax(axis=1)
        return self.at_rows(np.union1d(steps, steps + 1))

    def thinned(self, most: int) -> Self:
        """A curve at up to ``most`` of its places."""

        def rows(places: np.ndarray) -> np.ndarray:
            return np.unique(np.linspace(0, len(places) - 1, most).round().astype(int))

        if self.axis is None or self.is_array or len(self.centre) <= most:
            return self
        if self.aligned is None:
            return self.at_rows(rows(self.axis))
        return replace(self.at_rows(rows(self.aligned)), axis=self.axis[rows(self.axis)])

    def values(self, vector: np.ndarray) -> Mapping[str, np.ndarray | Line]:
        """By name, the outputs or the curve that ``... x p`` vectors stand for."""
        if self.axis is None:
            numbers = self.scale.from_model(vector)
            return dict(zip(self.names, np.moveaxis(numbers, -1, 0), strict=True))
        axis = np.minimum(self.axis, vector[..., -1:]) if self.has_end else self.axis
        on_own_axis = cache(partial(self._read, vector, axis))

        def along(first: Line) -> np.ndarray:
            if first.axis is None or first.axis is axis:
                return on_own_axis()
            return self._read(vector, first.axis)

        return {self.names[0]: Line(None if self.is_array else axis, along)}

    def _read(self, vector: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The curves at ``places``, in the user's units. Beyond its ends a curve is level."""
        own = self.axis if self.aligned is None else self.aligned
        assert own is not None
        values, after = vector[..., : len(own)], vector[..., len(own) :]
        if self.aligned is not None or not np.array_equal(places, own):
            marks = np.zeros(2) if self.aligned is None else after[..., :2]
            values = unaligned(values, own, marks, places)
        return self.scale.from_model(values)


def _expanded(expansion: Expansion, inflation: float) -> tuple[np.ndarray, list[Factor]]:
    """An expansion's centre and factors, whose variances are those of its bands."""
    centre, factors, widths = expansion.centre, [], np.sqrt(expansion.inflation * inflation)
    for term in expansion.terms:
        if isinstance(term, SharedTerm):
            process = Quantity(term.kernel.errors, OutputScale(), term.kernel.X.device, False)
            process.includes_nugget = term.kernel.is_exact
            factors.append(Factor(process, term.basis, _leading(term.root) * widths, term))
        else:
            scale = term.emulator.scale
            basis, centre = scale.spread * term.basis, centre + scale.centre * term.basis[0]
            factors.append(Factor(term.emulator, basis, basis * widths))
    return centre, factors


def _leading(root: np.ndarray) -> np.ndarray:
    """The root of a covariance in its leading directions, with each variance as it was."""
    turn = np.linalg.eigh(root @ root.T)[1][:, ::-1][:, :_MOST_DIRECTIONS]
    before, after = (np.linalg.norm(each, axis=0) for each in (root, turn.T @ root))
    return turn.T @ root * before / np.maximum(after, 1e-300)
