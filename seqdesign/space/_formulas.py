"""Quantities that the user defines from inputs, outputs and each other."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from seqdesign._errors import InputError
from seqdesign._limits import MAX_FORMULA_DEPTH, MAX_FORMULA_PARTS, MAX_FORMULAS, within_limit
from seqdesign.space._reductions import REDUCTIONS, reduced
from seqdesign.space._space import RESERVED_NAMES, Space
from seqdesign.space._terms import term_of, value_of, with_leaves
from seqdesign.tables import Curve

_TRIED_POINTS = 256


class Formulas(Mapping[str, str]):
    """A study's formulas, as texts by name.

    Any name in a formula that is no input and no formula is an output.

    Attributes:
        reduced: The outputs that stand where a curve may.
    """

    def __init__(self, given: Mapping[str, str] | None, space: Space) -> None:
        given = {} if given is None else given
        if not isinstance(given, Mapping) or not all(
            isinstance(text, str) and text.strip() for pair in given.items() for text in pair
        ):
            raise InputError('formulas must map names to text, as {"cost": "3 * servers"}.')
        within_limit("The study", len(given), MAX_FORMULAS, "formulas")
        self._texts, self._space = dict(given), space
        self._terms: dict[str, Any] = {}
        self._names: dict[str, list[str]] = {}
        self.reduced: list[str] = []
        for name, text in self._texts.items():
            try:
                self._add(name, text)
            except InputError as error:
                raise InputError(f'The formula {name:.80} = "{text:.200}": {error}') from None

    def __getitem__(self, name: str) -> str:
        return self._texts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def __len__(self) -> int:
        return len(self._texts)

    def sources(self, quantities: Iterable[Any]) -> list[Any]:
        """The simulator's outputs that these quantities need."""
        names = (name for each in quantities for name in self._names.get(each, [each]))
        return [name for name in dict.fromkeys(names) if name not in self._space.names]

    def is_exact(self, name: str | None) -> bool:
        """Whether ``name`` is a formula of inputs alone."""
        return name in self._names and not self.sources([name])

    def term(self, name: str, leaf: Callable[[str], Any]) -> Any:
        """A formula as nested lists, with what ``leaf`` gives for each input and output."""
        return with_leaves(self._terms[name], leaf)

    def evaluate(
        self,
        name: str,
        points: np.ndarray,
        output: Callable[[str], Any] = lambda name: np.nan,
        curves: Sequence[Mapping[str, Curve]] = (),
    ) -> np.ndarray:
        """A formula at ``m`` points in the user's units, given each output there; or NaN."""
        inputs = self._space.names

        def column(each: str) -> Any:
            return points[:, inputs.index(each)].astype(float) if each in inputs else output(each)

        def reduce(part: Any) -> Any:
            numbers = {each: column(each) for each in _names_in(part)}
            rows = (
                {each: v[k] for each, v in numbers.items()} | {**own}
                for k, own in enumerate(curves)
            )
            return np.array([_reduced(part, row) for row in rows]) if curves else np.nan

        values = value_of(self._terms[name], column, reduce) + np.zeros(len(points))
        return np.where(np.isfinite(values), values, np.nan)

    def at(self, name: str, unit: np.ndarray) -> np.ndarray:
        """A formula of inputs alone, at ``m x d`` points of the unit cube."""
        return self.evaluate(name, self._space.from_unit(unit))

    def _add(self, name: str, text: str) -> None:
        space = self._space
        if name in (*space.names, *RESERVED_NAMES):
            raise InputError("An input or a column of the runs has that name. Choose another.")
        known = [*space.names, *self._texts, *re.findall("`([^`]+)`", text)]
        self._terms[name] = term = with_leaves(
            term_of(text, known, is_open=True), self._written_out
        )
        self._names[name] = _names_in(term)
        for function, argument, *_ in _parts_of(term):
            if function in REDUCTIONS:
                if not (curves := self.sources(_names_in(argument))):
                    raise InputError(f'"{function}" of one value needs an output that is a curve.')
                self.reduced += curves
        if self.is_exact(name):
            sample = space.domain.sample(_TRIED_POINTS, np.random.default_rng(0))
            # Roots and logs fail first at the ends of a range.
            sample = np.vstack([sample, space.domain.snap(sample.round())])
            for point in sample[np.isnan(self.at(name, sample))][:1]:
                at = space.by_name(space.nearest_allowed(point))
                raise InputError(f"It is no finite number at {at}. Narrow the inputs' ranges.")

    def _written_out(self, name: str) -> Any:
        if name in self._texts and name not in self._terms:
            raise InputError(f'It uses the formula "{name}", which must come before it.')
        if (kind := self._space.inputs.get(name)) and (kind._is_category or kind._words):
            raise InputError(f'The input "{name}" has categories, and not amounts.')
        return self._terms.get(name, ["name", name])


def _reduced(part: Any, row: Mapping[str, Any]) -> float:
    """A reduction of one run's numbers and curves. Other curves are read at the first's places."""
    first = next((row[n] for n in _names_in(part[1]) if isinstance(row[n], Curve)), None)
    if first is None:
        return np.nan

    def column(name: str) -> Any:
        if not isinstance(own := row[name], Curve):
            return own
        if own.has_steps_of(first):
            return own.values.ravel()
        try:
            return own.since(first.origin).at(first.places)
        except ValueError:  # They are loops that turn at different places.
            return np.nan

    values, *number = (value_of(each, column, lambda p: _reduced(p, row)) for each in part[1:])
    if not np.ndim(values) or any(map(np.ndim, number)):
        return np.nan
    return reduced(part[0], first.axis, values, *number)


def _names_in(term: Any) -> list[str]:
    """The inputs and outputs in a term, in order of appearance."""
    return list(dict.fromkeys(part[1] for part in _parts_of(term) if part[0] == "name"))


def _parts_of(term: Any) -> Iterator[list]:
    """Every name and every call of a function in a term, from left to right.

    Formulas that each use the last one twice grow without bound, so the walk is limited.
    """
    waiting, count = [(term, 1)], 0
    while waiting:
        part, depth = waiting.pop()
        count += 1
        if count > MAX_FORMULA_PARTS or depth > MAX_FORMULA_DEPTH:
            raise InputError(
                f"Written out, it has over {MAX_FORMULA_PARTS:,} parts or {MAX_FORMULA_DEPTH} "
                "levels. Have the simulator work it out."
            )
        if isinstance(part, list):
            yield part
            if part[0] != "name":
                waiting += [(each, depth + 1) for each in reversed(part[1:])]
