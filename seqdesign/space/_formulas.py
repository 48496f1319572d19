"""Quantities that the user defines from inputs, outputs and each other."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from seqdesign._errors import InputError
from seqdesign._limits import MAX_FORMULA_DEPTH, MAX_FORMULA_PARTS, MAX_FORMULAS, within_limit
from seqdesign.space._cut_short import cut_short
from seqdesign.space._reductions import LINEAR, LOCAL, REDUCTIONS, reduced
from seqdesign.space._space import RESERVED_NAMES, Space
from seqdesign.space._terms import term_of, value_of, with_leaves
from seqdesign.tables import Curve, place_of

_TRIED_POINTS = 256


class Line(NamedTuple):
    """Curves on an ``axis``, which is None for an array. ``along`` reads them at another's places.

    Attributes:
        is_short: Whether it ends before it was meant to.
    """

    axis: np.ndarray | None
    along: Callable[["Line"], np.ndarray]
    curve: Curve | None = None
    is_short: bool = False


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

    def is_of_outputs(self, name: str | None) -> bool:
        """Whether ``name`` is a formula that needs some output of the simulator."""
        return name in self._names and not self.is_exact(name)

    def term(self, name: str, leaf: Callable[[str], Any]) -> Any:
        """A formula as nested lists, with what ``leaf`` gives for each input and output."""
        return with_leaves(self._terms[name], leaf)

    def inputs(self, name: str) -> list[str]:
        """The inputs that a formula uses."""
        return [each for each in self._names[name] if each in self._space.names]

    def passes_over_gaps(self, name: str, curves: Mapping[str, Curve]) -> bool:
        """Whether a formula counts on gaps in a run's arrays, or on a second curve's ends."""
        for kind, argument, *_ in (p for p in _parts_of(self._terms[name]) if p[0] in REDUCTIONS):
            used = [curves[each] for each in _names_in(argument) if each in curves]
            counts = kind not in ("max", "min", "mean", "last")
            if counts and any(c.axis is None and np.isnan(c.values).any() for c in used):
                return True
            ends = [np.quantile(c.known()[0], [0, 1]) for c in used if c.known()[0].size]
            if any(low > ends[0][0] or high < ends[0][1] for low, high in ends):
                return True
        return False

    def term_for(self, name: str, outputs: Collection[str]) -> Any:
        """A formula's term of these outputs. Any other such as ``volts[2]`` reads its curve."""

        def leaf(each: str) -> Any:
            column = None if each in (*outputs, *self._space.names) else place_of(each)
            return ["at", ["name", column[0]], *column[1]] if column else ["name", each]

        return self.term(name, leaf)

    def is_linear(self, name: str) -> bool:
        """Whether a formula is linear in its outputs, so that its mean is its value at theirs."""
        return _is_linear(self._terms[name], self.sources([name]))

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
            names = _names_in(part)
            numbers = {each: column(each) for each in names}
            lines = {each: _lines([own.get(each) for own in curves], points) for each in names}

            def of_run(k: int) -> Any:
                own = {each: line for each in names if (line := lines[each][k])}
                return _reduced({each: numbers[each][k] for each in names}, own, part)

            return np.array([*map(of_run, range(len(curves)))]) if curves else np.nan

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


def applied(term: Any, numbers: Mapping[str, Any], lines: Mapping[str, Line]) -> np.ndarray:
    """A term's value, given arrays of numbers and as many curves, by name."""
    return value_of(term, lambda name: numbers.get(name, np.nan), partial(_reduced, numbers, lines))


def _is_linear(term: Any, outputs: Collection[str]) -> bool:
    if not isinstance(term, list) or term[0] == "name":
        return True
    function, *arguments = term
    varies = [not {*_names_in(each)}.isdisjoint(outputs) for each in arguments]
    keeps_linear = (
        function in ("add", "subtract", "positive", "negative")
        or sum(varies) <= (function == "multiply")
        or (function in ("divide", *LINEAR) and not any(varies[1:]))
    )
    return keeps_linear and all(_is_linear(each, outputs) for each in arguments)


def may_jump(term: Any) -> bool:
    """Whether a term may be discontinuous in its outputs."""
    return any(p[0] in ("floor", "ceil") or "crossing" in p[0] for p in _parts_of(term))


def places_read(term: Any, curve: str) -> list[float] | None:
    """The fixed places at which a term reads a curve; None if it does more with it than that."""
    parts, leaf = [*_parts_of(term)], ["name", curve]
    places = [p[2] for p in parts if p[:2] == ["at", leaf] and not isinstance(p[2], list)]
    return places if len(places) == parts.count(leaf) else None


def _reduced(numbers: Mapping[str, Any], lines: Mapping[str, Line], part: Any) -> Any:
    """A reduction of some curves, which are all read at the places of the first."""
    used = [lines[name] for name in _names_in(part[1]) if name in lines]
    if not used or (part[0] not in LOCAL and any(line.is_short for line in used)):
        return np.nan
    read = []

    def column(name: str) -> Any:
        if name not in lines:
            return np.expand_dims(numbers[name], -1)
        read.append(name)
        return lines[name].along(used[0])

    values = value_of(part[1], column, lambda p: np.expand_dims(_reduced(numbers, lines, p), -1))
    others = (applied(each, numbers, lines) for each in part[2:])
    return reduced(part, used[0].axis, values, *others) if read else np.nan


def _lines(curves: Sequence[Curve | None], points: np.ndarray) -> list[Line | None]:
    """The curves that some runs have given under one name, if they have."""

    def along(own: Curve, first: Line) -> np.ndarray:
        assert first.curve is not None
        if own.has_steps_of(first.curve):
            return own.values.ravel()
        try:
            return own.since(first.curve.origin).at(first.curve.places)
        except ValueError:  # They are loops that turn at different places.
            return np.nan * first.curve.places

    each = zip(curves, cut_short(curves, points), strict=True)
    return [Line(c.axis, partial(along, c), c, is_short) if c else None for c, is_short in each]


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
