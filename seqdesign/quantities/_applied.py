"""A formula applied to the vectors of its sources: as predicted, as left out, or with errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Self

import numpy as np

from seqdesign.quantities._sources import Factor, Source
from seqdesign.space import Formulas, Line, Space, applied, places_read

# So many values of vectors are held at a time.
_BLOCK = 2**17

# For some rows of the points, each factor's ``m x count x k`` errors.
Errors = Callable[[slice], Sequence[np.ndarray]]


@dataclass(frozen=True)
class AppliedFormula:
    """A formula's ``term``, of some ``sources`` and of these ``inputs`` of a ``space``.

    Its methods take ``m x d`` points on the unit cube. Values are in the user's units, and are NaN
    where the formula has none.
    """

    term: Any
    sources: Sequence[Source]
    space: Space
    inputs: Sequence[str]
    is_linear: bool

    @classmethod
    def of(cls, name: str, formulas: Formulas, space: Space, sources: Sequence[Source]) -> Self:
        """One of a study's formulas. A curve keeps only the places that it is read at."""
        term = formulas.term_for(name, [each for source in sources for each in source.names])
        sources = [s.around(places_read(term, s.names[0])) for s in sources]
        return cls(term, sources, space, formulas.inputs(name), formulas.is_linear(name))

    @property
    def factors(self) -> list[Factor]:
        """The factors of each source in turn."""
        return [factor for source in self.sources for factor in source.factors]

    @property
    def is_gaussian(self) -> bool:
        """Whether it is linear in Gaussian processes."""
        return (
            self.is_linear
            and all(source.is_linear for source in self.sources)
            and all(factor.process.is_gaussian for factor in self.factors)
        )

    @property
    def can_be_checked(self) -> bool:
        """Whether runs can be left out of its sources without a new fit."""
        return all(each.shared or each.process.output.can_be_checked for each in self.factors)

    def thinned(self, most: int) -> Self:
        """The formula of curves that have up to ``most`` places."""
        return replace(self, sources=[source.thinned(most) for source in self.sources])

    def believing(self, points: np.ndarray) -> Self:
        """The formula once runs at ``points`` have come out as predicted."""

        def believer(factor: Factor) -> Factor:
            return replace(factor, process=factor.process.believing(points))

        sources = [replace(s, factors=[*map(believer, s.factors)]) for s in self.sources]
        return replace(self, sources=sources)

    def predicted(self, points: np.ndarray, left_out: bool = False) -> np.ndarray:
        """The formula of the sources' predictions; or of those from the other runs."""
        blocks = (points[rows] for rows in self._blocks(len(points), 1))
        return np.concatenate([self._value(self._vectors(b, left_out), b) for b in blocks])

    def deviations(
        self, points: np.ndarray, errors: Errors, count: int, left_out: bool = False
    ) -> np.ndarray:
        """``m x count``: how far errors of the factors move it from `predicted`."""
        # Leaving runs out costs as much for a few points as for all of them.
        found, of_runs = [], self._vectors(points, left_out=True) if left_out else []
        for rows in self._blocks(len(points), count):
            vectors = [each[rows] for each in of_runs] or self._vectors(points[rows], False)
            of_factors, moved = iter(errors(rows)), []
            for source, vector in zip(self.sources, vectors, strict=True):
                own = [np.empty((len(vector), count, 0)), *islice(of_factors, len(source.factors))]
                root = np.vstack([vector[:0], *(factor.root for factor in source.factors)])
                moved.append(np.tensordot(np.concatenate(own, axis=-1), root, 1))
                moved[-1] += vector[:, None]
            centre = self._value(vectors, points[rows])[:, None]
            found.append(self._value(moved, points[rows, None]) - centre)
        return np.concatenate(found)

    def _vectors(self, points: np.ndarray, left_out: bool) -> list[np.ndarray]:
        """Each source's ``m x p`` vectors."""

        def part(factor: Factor) -> np.ndarray:
            return factor.left_out(points)[0] if left_out else factor.mean(points)

        zero = np.zeros((len(points), 1))
        return [sum(map(part, source.factors), source.centre + zero) for source in self.sources]

    def _value(self, vectors: Sequence[np.ndarray], points: np.ndarray) -> np.ndarray:
        """The formula of ``... x p`` vectors, at points that broadcast with them."""
        named: dict[str, Any] = {}
        for source, vector in zip(self.sources, vectors, strict=True):
            named |= source.values(vector)
        if self.inputs:
            given = self.space.from_unit(points.reshape(-1, points.shape[-1]))
            for name in self.inputs:
                column = given[:, self.space.names.index(name)].astype(float)
                named[name] = column.reshape(points.shape[:-1])
        lines = {name: each for name, each in named.items() if isinstance(each, Line)}
        value = applied(self.term, {n: named[n] for n in named.keys() - lines}, lines)
        return np.where(np.abs(value) < 1e100, value, np.nan) + np.zeros(vectors[0].shape[:-1])

    def _blocks(self, points: int, count: int) -> list[slice]:
        """The rows of so many points, in blocks that can hold ``count`` vectors for each."""
        size = _BLOCK // (count * sum(len(source.centre) for source in self.sources)) + 1
        return [slice(start, start + size) for start in range(0, max(points, 1), size)]
