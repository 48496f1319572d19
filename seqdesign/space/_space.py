"""The inputs of a simulator."""

import hashlib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import compress
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from seqdesign._errors import InputError, quoted, unknown
from seqdesign._limits import MAX_CANDIDATES, MAX_INPUTS, within_limit
from seqdesign.space._calling import names_taken
from seqdesign.space._choice import Fidelity, key_of
from seqdesign.space._constrained import ConstrainedDomain
from seqdesign.space._constraints import Constraints
from seqdesign.space._copula import checked_pairs, copula_root
from seqdesign.space._distribution import OFF_AXIS, REACH
from seqdesign.space._domain import Domain
from seqdesign.space._forms import as_input
from seqdesign.space._inputs import Fixed
from seqdesign.space._linear import parse
from seqdesign.space._reading import ROUNDED, column_of, fault_in_words, faults, is_fixed_value
from seqdesign.space._scattered import Scattered
from seqdesign.tables import Sheet, TableLike, Wanted, fold, read_sheet

RESERVED_NAMES = ("run", "status", "reason")

_MAX_FILTERED = 1_000_000
_CURE = "Correct the row or the input's definition."


class Space:
    """Named inputs with their ranges and, optionally, the only points allowed.

    Args:
        inputs: For each name, ``(low, high)``, a `Real`, an `Integer`, a `Choice`, a
            `Fidelity`, a `distribution` or one of ``scipy.stats``; or a number, which fixes it.
            Goals that average over the inputs take those without a distribution as uniform.
        constraints: Linear ones as text, such as ``"a + 2*b <= 8"`` or ``"a + b + c == 1"``; or
            functions that take a point as a simulator does, and say whether it is allowed. Of an
            input with scatter, they limit the chosen value.
        candidates: A DataFrame, array or file with a column for each input. Other columns are
            ignored. Each row is equally likely, so it may be a sample of measured inputs, and a
            repeated row counts that many times. Rows that break a constraint are left out.
        correlation: For pairs of names, the correlation of those inputs themselves. They are
            joined by a Gaussian copula.

    Attributes:
        names: Those of all the inputs, in the order of a point in the user's units.
        varying: Those that are not fixed, which are the axes of the unit cube.

    Example:
        >>> Space({"speed": (0, 30), "rate": Real(1e-4, 1, log=True), "servers": Integer(1, 8)})
    """

    # Whether it holds just the inputs that are chosen, of a space that has others left to chance.
    _has_environment = False

    def __init__(
        self,
        inputs: Mapping[str, Any],
        constraints: Sequence[str | Callable[..., bool]] = (),
        candidates: TableLike | None = None,
        *,
        correlation: Mapping[tuple[str, str], float] | None = None,
    ) -> None:
        _check_names(inputs)
        self._inputs: dict[str, Any] = {name: as_input(name, v) for name, v in inputs.items()}
        self._axes = {n: kind for n, kind in self._inputs.items() if not isinstance(kind, Fixed)}
        self.names, self.varying = tuple(self._inputs), tuple(self._axes)
        if not self.varying:
            raise InputError("Every input is fixed. Give at least one a range, such as (0, 1).")
        if len(versions := self.of_kind(Fidelity)) > 1:
            raise InputError(f"{quoted(versions)} are each a Fidelity. Join them into one.")
        self._words = {fold(key_of(word)) for kind in self._inputs.values() for word in kind._words}
        self._dtype = object if self._words else float
        self.bounds = np.array([(kind.low, kind.high) for kind in self._axes.values()], float).T
        self._description = {name: kind._describe() for name, kind in self._inputs.items()}
        self.correlation = checked_pairs(() if correlation is None else correlation, self.varying)
        self._domain = Domain(list(self._axes.values()))
        self._candidates: np.ndarray | None = None
        if candidates is not None:
            self._read_candidates(candidates)
        elif self.correlation:
            self._domain.copula = copula_root(self.correlation, self.varying, self._marginal)
        given: Any = constraints or ()
        self.constraints = tuple(given) if isinstance(given, list | tuple) else (given,)
        if of_runs := [rule for rule in self.constraints if not self.is_nominal(rule)]:
            self._constrain(of_runs)

    def _marginal(self, name: str, scores: np.ndarray) -> np.ndarray:
        """The quantiles of a correlated input at standard normal scores, in the user's units."""
        if self._axes[name]._is_category:
            raise InputError(
                f'"{name}" has categories, so it has no correlation. Give a sample of the inputs '
                "as candidates instead."
            )
        return self._axes[name]._from_unit(self._domain.marginal(self.axis(name), scores))

    def _read_candidates(self, table: TableLike) -> None:
        if self.correlation:
            raise InputError("Candidates have their own correlation. Give one of the two.")
        for name in self.of_kind(Scattered):
            raise InputError(
                f'"{name}" has scatter, so its runs cannot keep to a list of candidates. Leave '
                "one of the two out."
            )
        sheet = self.sheet(table, "The table of candidates")
        if not sheet:
            raise InputError(f"{sheet.source} has no rows. Give at least one candidate.")
        within_limit(sheet.source, len(sheet), MAX_CANDIDATES, "candidates")
        points = self.read(sheet)
        for name in self.of_kind(Fidelity):
            if not sheet.has(name):  # Each candidate then has every version.
                versions = self._inputs[name].values
                points = points.repeat(len(versions), axis=0)
                points[:, self.names.index(name)] = versions * len(sheet)
        coded = self._coded(self._columns(points))
        _, rows, counts = np.unique(coded, return_index=True, return_counts=True, axis=0)
        self._allow_only(points[rows], counts)
        sheet.warn()

    def _allow_only(self, points: np.ndarray, counts: np.ndarray | None) -> None:
        """Make these points the candidates, each as likely as its count."""
        self._candidates = points
        counts = counts if counts is not None and np.ptp(counts) else None
        self._domain = replace(self._domain, candidates=self.to_unit(points), counts=counts)

    def _constrain(self, constraints: Sequence[Any]) -> None:
        """Cut the list of points down if there is one, or can be; otherwise cut the cube."""
        whole = self._domain
        given = [self.taking_array(rule) if callable(rule) else rule for rule in constraints]
        rules = Constraints(given, self._inputs, self.settable)
        if self._candidates is None and (whole.size > _MAX_FILTERED or not whole.is_uniform):
            self._domain = ConstrainedDomain(whole, rules)
            return
        listed = self.settable(whole.lattice()) if self._candidates is None else self._candidates
        is_kept = rules.contains(self.to_unit(listed), ROUNDED * (self._candidates is not None))
        if not is_kept.any():
            raise InputError(
                f"The region is empty: none of the {len(listed)} possible points meets the "
                "constraints. Check their signs and their constants."
            )
        self._allow_only(listed[is_kept], None if whole.counts is None else whole.counts[is_kept])
        self._domain.constraints = rules

    def is_nominal(self, rule: Any) -> bool:
        """Whether a constraint involves an input with scatter, so not the runs. :meta private:"""
        scattered = set(self.of_kind(Scattered))
        if scattered and isinstance(rule, str):
            rows = parse(rule, self._inputs)
            return any(scattered & {*compress(self.names, row.coefficients)} for row in rows)
        taken = names_taken(rule, self.names, self.varying) or self.names
        return callable(rule) and not scattered.isdisjoint(taken)

    def of_kind(self, kind: type) -> list[str]:
        """The names of the inputs of this class. :meta private:"""
        return [name for name, each in self._inputs.items() if isinstance(each, kind)]

    @property
    def has_environment(self) -> bool:
        """Whether these are the chosen inputs among others left to chance. :meta private:"""
        return self._has_environment

    def holding(self, name: str, value: Any) -> "Space":
        """A copy of the space with the input ``name`` fixed at ``value``. :meta private:"""
        listed = self.candidates
        if listed is not None:
            is_held = listed[name].map(key_of) == key_of(value)
            listed = (listed[is_held] if is_held.any() else listed).drop(columns=name)
        pairs = {pair: r for pair, r in self.correlation.items() if name not in pair}
        inputs = self._inputs | {name: Fixed(value)}
        return Space(inputs, self.constraints, listed, correlation=pairs)

    def __repr__(self) -> str:
        listed = "" if self._candidates is None else f", candidates=<{len(self._candidates)} rows>"
        rules = f", constraints={list(self.constraints)}" if self.constraints else ""
        joined = f", correlation={self.correlation}" if self.correlation else ""
        return f"Space({self._inputs}{rules}{listed}{joined})"

    @property
    def inputs(self) -> Mapping[str, Any]:
        """Each input by name. All have ``low`` and ``high``, which for categories count from 0."""
        return MappingProxyType(self._inputs)

    @property
    def domain(self) -> Domain:
        """The allowed points as they lie on the unit cube, where goals and models work."""
        return self._domain

    @property
    def dim(self) -> int:
        """The number of inputs that vary."""
        return len(self.varying)

    @property
    def candidates(self) -> pd.DataFrame | None:
        """The only points allowed, if there is such a list."""
        return None if self._candidates is None else self.frame(self._candidates)

    def axis(self, name: str) -> int:
        """An input's column on the unit cube."""
        if name in self.varying:
            return self.varying.index(name)
        if name in self.names:
            raise InputError(f'The input "{name}" is fixed. Name one that varies.')
        raise InputError(unknown("input", name, self.names))

    def to_unit(self, points: ArrayLike) -> np.ndarray:
        """Map points from the user's units to the unit cube, where models work.

        The last dimension holds every input, or just those that vary. Categories are spaced evenly.
        """
        columns = self._columns(points)
        coded = self._coded(columns)
        for k, count in self.domain.categories.items():
            name = self.varying[k]
            for label in columns[name][coded[..., k] >= count]:
                raise InputError(fault_in_words(name, self._axes[name], label, "is unknown"))
        return self._placed(coded)

    def from_unit(self, unit: ArrayLike) -> np.ndarray:
        """The inverse of `to_unit`, with the fixed inputs too. It does not round numbers."""
        return self._decoded(self.numbers(unit))

    def numbers(self, unit: ArrayLike) -> np.ndarray:
        """`from_unit` of the varying inputs, with categories counted from 0. :meta private:"""
        unit = np.asarray(unit, dtype=float)
        columns = [kind._from_unit(unit[..., k]) for k, kind in enumerate(self._domain.axes)]
        return np.stack(columns, axis=-1)

    def table(self, unit: np.ndarray) -> pd.DataFrame:
        """The allowed points nearest to points on the unit cube, by name, in the user's units."""
        return self.frame(self.nearest_allowed(unit))

    def nearest_allowed(self, unit: np.ndarray) -> np.ndarray:
        """The values of `table`, exactly as the user would write them. :meta private:"""
        if self._candidates is not None:
            return self._candidates[self.domain.nearest_candidate(unit)]
        return self.settable(unit)

    def settable(self, unit: np.ndarray) -> np.ndarray:
        """`from_unit`, rounded and within bounds, whatever the candidates. :meta private:"""
        numbers = self.numbers(unit)
        columns = [kind._settable(numbers[..., k]) for k, kind in enumerate(self._domain.axes)]
        return self._decoded(np.stack(columns, axis=-1))

    def array(self, points: Any) -> np.ndarray:
        """Points in the user's units, as objects if any input is text. :meta private:"""
        points = np.asarray(points, dtype=self._dtype)
        return points if points.size else points.reshape(0, len(self.names))

    def frame(self, points: Any, as_floats: bool = False) -> pd.DataFrame:
        """Points in the user's units as a table, with whole inputs as integers. :meta private:"""
        columns = self._columns(self.array(points).reshape(-1, len(self.names)))
        for name, values in columns.items():
            if self._inputs[name]._is_whole and not as_floats and not (values % 1).any():
                columns[name] = values.astype(int)
        return pd.DataFrame(columns).infer_objects()

    def by_name(self, point: Any) -> dict[str, Any]:
        """One point in the user's units, as plain Python values. :meta private:"""
        found = zip(self._inputs.items(), self.array(point).tolist(), strict=True)
        return {name: kind._as_given(value) for (name, kind), value in found}

    def taking_array(
        self, function: Callable[..., Any], others: Collection[str] = ()
    ) -> Callable[..., Any]:
        """A user's function as one of ``x``, if it takes the inputs by name. :meta private:"""
        names = names_taken(function, self.names, self.varying, others)
        return partial(self._call, function, names) if names else function

    def _call(self, function: Callable[..., Any], names: list[str], x: Any, **others: Any) -> Any:
        values = self.by_name(x)
        return function(**{name: values[name] for name in names}, **others)

    def describe(self) -> dict[str, Any]:
        """Each input as plain values, for the store. :meta private:"""
        return self._description

    @cached_property
    def region(self) -> dict[str, Any]:
        """Plain values that tell its constraints and candidates from others. :meta private:"""
        domain, marks = self.domain, np.zeros(0)
        if domain.equally_likely is not None and domain.candidates is not None:
            marks = domain.equally_likely.round(9) + 0.0
        elif domain.constraints and any(map(callable, self.constraints)):
            probes = scipy.stats.qmc.Sobol(self.dim, scramble=False).random(256)
            marks = domain.constraints.contains(probes)
        return {
            "constraints": [rule for rule in self.constraints if isinstance(rule, str)],
            "points": hashlib.sha256(marks.tobytes()).hexdigest()[:16] if marks.size else None,
        }

    def in_words(self) -> dict[str, str]:
        """What each input ranges over. :meta private:"""
        return {name: kind._in_words() for name, kind in self._inputs.items()}

    def unit_points(self, points: TableLike) -> np.ndarray:
        """A table of points with a column for each input that varies, on the unit cube."""
        return self.to_unit(self._points(points, "The table of points"))

    def points_in(self, table: TableLike, **reading: str | None) -> pd.DataFrame:
        """Just the inputs of a table, which may lie out of bounds. :meta private:"""
        return self.frame(self._points(table, "The table", **reading))

    def _points(self, table: TableLike, what: str, **reading: Any) -> np.ndarray:
        points = self.read(sheet := self.sheet(table, what, **reading), runnable=False)
        sheet.warn()
        return points

    def sheet(
        self, table: TableLike, what: str = "The table", outputs: Sequence[str] = (), **options: Any
    ) -> Sheet:
        """Open a table of points, which may lack fixed inputs, and a fidelity. :meta private:"""
        needed = [name for name in self.varying if name not in self.of_kind(Fidelity)]
        others = [*(name for name in self.names if name not in needed), *outputs]
        return read_sheet(table, Wanted(needed, others, self._words), what, self.names, **options)

    def values_in(self, sheet: Sheet) -> np.ndarray:
        """A table's points, unchecked. :meta private:"""
        columns = [column_of(sheet, name, kind) for name, kind in self._inputs.items()]
        return np.column_stack([column.astype(self._dtype) for column in columns])

    def read(self, sheet: Sheet, *, runnable: bool = True, cure: str = _CURE) -> np.ndarray:
        """A table's points. Unless ``runnable``, they may lie out of bounds. :meta private:"""
        points = self.values_in(sheet)
        for name, values in self._columns(points).items():
            kind = self._inputs[name]
            for is_faulty, rule in faults(kind, values, runnable):
                for row in np.flatnonzero(is_faulty).tolist():
                    fault = fault_in_words(name, kind, values[row], rule)
                    raise InputError(f"{sheet.place(row)}: {fault} {cure}")
        return points

    def place(self, points: Any) -> np.ndarray:
        """`to_unit` for ``m`` runs of any origin. :meta private:

        Categories that the space lacks lie beyond its own. A run that no model of this space can
        place, such as one with another value of a fixed input, is NaN.
        """
        columns = self._columns(points)
        with np.errstate(all="ignore"):
            unit = self._placed(self._coded(columns))
        reach = np.where(self.domain.is_scored, OFF_AXIS / (2 * REACH), np.inf)
        has_place = (np.abs(unit - 0.5) < reach).all(axis=1)
        for name in self.of_kind(Fixed):
            has_place &= is_fixed_value(self._inputs[name], columns[name])
        return np.where(has_place[:, None], unit, np.nan)

    def contains(self, points: Any) -> np.ndarray:
        """Whether each of ``m`` points in the user's units is allowed. :meta private:"""
        points = self.array(points)
        inside = np.ones(len(points), dtype=bool)
        for name, values in self._columns(points).items():
            for is_faulty, _ in faults(self._inputs[name], values, runnable=True):
                inside &= ~is_faulty
        inside[inside] = self.domain.admits_told(self.to_unit(points[inside]))
        return inside

    def _columns(self, points: Any) -> dict[str, np.ndarray]:
        """By input, the values of points that hold every input, or just those that vary."""
        points = self.array(points)
        if points.shape[-1:] not in ((self.dim,), (len(self.names),)):
            raise InputError(f"Points need a column for each input, not the shape {points.shape}.")
        kinds = self._axes if points.shape[-1] == self.dim else self._inputs
        return {
            name: np.asarray(points[..., k], dtype=object if kind._words else float)
            for k, (name, kind) in enumerate(kinds.items())
        }

    def _coded(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        """From `_columns` to the units of `numbers`."""
        coded = [
            kind._codes(columns[name]) if kind._is_category else columns[name]
            for name, kind in self._axes.items()
        ]
        return np.stack(coded, axis=-1)

    def _placed(self, coded: np.ndarray) -> np.ndarray:
        """From the units of `numbers` to the unit cube."""
        columns = [kind._to_unit(coded[..., k]) for k, kind in enumerate(self._domain.axes)]
        return np.stack(columns, axis=-1)

    def _decoded(self, coded: np.ndarray) -> np.ndarray:
        """From the units of `numbers` to points with every input."""
        if self.dim == len(self.names) and not self.domain.categories:
            return coded
        points = np.empty((*coded.shape[:-1], len(self.names)), dtype=self._dtype)
        for place, (name, kind) in enumerate(self._inputs.items()):
            values = kind.value if isinstance(kind, Fixed) else coded[..., self.axis(name)]
            points[..., place] = kind._labels(values) if kind._is_category else values
        return points


def usual_output(inputs: Collection[str]) -> str:
    """The name of an output that has none: "y", unless an input has taken that."""
    return "output" if "y" in inputs else "y"


def _check_names(inputs: Mapping[str, Any]) -> None:
    if not isinstance(inputs, Mapping) or not inputs:
        raise InputError('A space needs at least one named input, such as {"x": (0, 1)}.')
    within_limit("The space", len(inputs), MAX_INPUTS, "inputs")
    for name in inputs:
        if not isinstance(name, str) or not name or name != name.strip():
            raise InputError(f"An input's name must be text with no space at its ends: {name!r}.")
        if name in RESERVED_NAMES:
            raise InputError(f'"{name}" names a column of the table of runs. Rename that input.')
