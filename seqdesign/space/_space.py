"""The inputs of a simulator."""

import hashlib
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property, partial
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
from seqdesign.space._distribution import Distribution
from seqdesign.space._domain import Domain
from seqdesign.space._forms import as_input
from seqdesign.space._inputs import Fixed
from seqdesign.space._linear import parse
from seqdesign.space._reading import (
    ROUNDED,
    column_of,
    faults,
    has_text,
    is_category,
    is_fixed_value,
    refuse_faults,
)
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
        self._dtype = object if any(map(has_text, self._inputs.values())) else float
        self.bounds = np.array([(kind.low, kind.high) for kind in self._axes.values()], float).T
        self._description = {name: kind._describe() for name, kind in self._inputs.items()}
        self.correlation = checked_pairs(() if correlation is None else correlation, self.varying)
        self._domain = self._whole_domain()
        if self.correlation:
            self._correlate(has_candidates=candidates is not None)
        self._candidates: np.ndarray | None = None
        if candidates is not None:
            for name in self.of_kind(Scattered):
                raise InputError(
                    f'"{name}" has scatter, so its runs cannot keep to a list of candidates. Leave '
                    "one of the two out."
                )
            sheet = self.sheet(candidates, "The table of candidates")
            if not len(sheet):
                raise InputError(f"{sheet.source} has no rows. Give at least one candidate.")
            within_limit(sheet.source, len(sheet), MAX_CANDIDATES, "candidates")
            points = self.read(sheet)
            for name in (name for name in versions if not sheet.has(name)):  # Each has them all.
                values, count = self._inputs[name].values, len(points)
                points = points.repeat(len(values), axis=0)
                points[:, self.names.index(name)] = [*values] * count
            self._list(points)
            sheet.warn()
        given: Any = constraints or ()
        self.constraints = tuple(given) if isinstance(given, list | tuple) else (given,)
        if self.constraints:
            self._constrain()

    def _whole_domain(self) -> Domain:
        kinds = dict(enumerate(self._axes.values()))
        return Domain(
            np.array([kind._steps for kind in kinds.values()]),
            {k: kind for k, kind in kinds.items() if isinstance(kind, Distribution | Scattered)},
            grids={k: v._to_unit(v._listed) for k, v in kinds.items() if v._listed is not None},
            categories={k: len(kind.values) for k, kind in kinds.items() if is_category(kind)},
        )

    def _correlate(self, has_candidates: bool) -> None:
        if has_candidates:
            raise InputError("Candidates have their own correlation. Give one of the two.")
        for name in {name for pair in self.correlation for name in pair}:
            if is_category(self._axes[name]):
                raise InputError(
                    f'"{name}" has categories, so it has no correlation. Give a sample of the '
                    "inputs as candidates instead."
                )

        def marginal(column: int, scores: np.ndarray) -> np.ndarray:
            kind = self._axes[self.varying[column]]
            return kind._from_unit(self._domain.marginal(column, scores))

        marginals = {name: partial(marginal, k) for k, name in enumerate(self.varying)}
        self._domain.copula = copula_root(self.correlation, marginals)

    def _list(self, points: np.ndarray) -> None:
        """Allow only these points, each as likely as it is frequent."""
        _, rows, counts = np.unique(self._coded(points), True, return_counts=True, axis=0)
        self._candidates = points[rows]
        self._domain = self._domain.listing(self.to_unit(self._candidates), counts)

    def _constrain(self) -> None:
        """Cut the list of points down if there is one, or can be; otherwise cut the cube."""
        whole = self._domain
        if not (kept := [rule for rule in self.constraints if not self.is_nominal(rule)]):
            return
        given = [self.taking_array(rule) if callable(rule) else rule for rule in kept]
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
        self._candidates = listed[is_kept]
        counts = None if whole.counts is None else whole.counts[is_kept]
        self._domain = whole.listing(self.to_unit(self._candidates), counts)
        self._domain.constraints = rules

    def is_nominal(self, rule: Any) -> bool:
        """Whether a constraint involves an input with scatter, so not the runs. :meta private:"""
        if not (scattered := {*self.of_kind(Scattered)}) or not (
            callable(rule) or isinstance(rule, str)
        ):
            return False
        if callable(rule):
            return bool(
                scattered & {*(names_taken(rule, self.names, self.varying, ()) or self.names)}
            )
        rows = parse(rule, self._inputs)
        return any(scattered & {*np.compress(row.coefficients, self.names)} for row in rows)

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
        points = self.array(points)
        coded = self._coded(points)
        for k in self.domain.categories:
            name, kind = self.varying[k], self._axes[self.varying[k]]
            for label in self._values(points, name)[coded[..., k] > kind.high]:
                raise InputError(
                    f'"{name}": {unknown("category", label, map(key_of, kind.values))}'
                )
        return self._placed(coded)

    def from_unit(self, unit: ArrayLike) -> np.ndarray:
        """The inverse of `to_unit`, with the fixed inputs too. It does not round numbers."""
        return self._decoded(self.numbers(unit))

    def numbers(self, unit: ArrayLike) -> np.ndarray:
        """`from_unit` of the varying inputs, with categories counted from 0. :meta private:"""
        unit = np.asarray(unit, dtype=float)
        columns = [kind._from_unit(unit[..., k]) for k, kind in enumerate(self._axes.values())]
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
        columns = [kind._settable(numbers[..., k]) for k, kind in enumerate(self._axes.values())]
        return self._decoded(np.stack(columns, axis=-1))

    def array(self, points: Any) -> np.ndarray:
        """Points in the user's units, as objects if any input is text. :meta private:"""
        points = np.asarray(points, dtype=self._dtype)
        return points if points.size else points.reshape(0, len(self.names))

    def frame(self, points: Any, as_floats: bool = False) -> pd.DataFrame:
        """Points in the user's units as a table, with whole inputs as integers. :meta private:"""
        points, columns = self.array(points).reshape(-1, len(self.names)), {}
        for name, kind in self._inputs.items():
            values = self._values(points, name)
            is_whole = kind._is_whole and not as_floats and not (values % 1).any()
            columns[name] = values.astype(int) if is_whole else values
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
        elif domain.constraints is not None and any(map(callable, self.constraints)):
            marks = domain.constraints.contains(
                scipy.stats.qmc.Sobol(self.dim, scramble=False).random(256)
            )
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
        """Open a table of points. It may lack fixed inputs, and a fidelity. :meta private:"""
        needed = [name for name in self.varying if name not in self.of_kind(Fidelity)]
        texts = [kind for kind in self._inputs.values() if has_text(kind)]
        labels = {fold(key_of(v)) for kind in texts for v in getattr(kind, "values", [kind.low])}
        others = [*(name for name in self.names if name not in needed), *outputs]
        wanted = Wanted(needed, others, frozenset(labels))
        return read_sheet(table, wanted, what, self.names, **options)

    def values_in(self, sheet: Sheet) -> np.ndarray:
        """A table's points, unchecked. :meta private:"""
        columns = [column_of(sheet, name, kind) for name, kind in self._inputs.items()]
        return np.column_stack([column.astype(self._dtype) for column in columns])

    def read(self, sheet: Sheet, *, runnable: bool = True, cure: str = _CURE) -> np.ndarray:
        """A table's points. Unless ``runnable``, they may lie out of bounds. :meta private:"""
        points = self.values_in(sheet)
        refuse_faults(sheet, self._inputs, points, runnable, cure)
        return points

    def place(self, points: Any) -> np.ndarray:
        """`to_unit` for ``m`` runs of any origin. :meta private:

        Categories that the space lacks lie beyond its own. A run that no model of this space can
        place, such as one with another value of a fixed input, is NaN.
        """
        points = self.array(points)
        coded, has_place = self._coded(points), np.ones(len(points), dtype=bool)
        for name, kind in self._inputs.items():
            if isinstance(kind, Fixed):
                has_place &= is_fixed_value(kind, self._values(points, name))
            else:
                has_place &= kind._can_place(coded[:, self.axis(name)])
        with np.errstate(all="ignore"):
            return np.where(has_place[:, None], self._placed(coded), np.nan)

    def contains(self, points: Any) -> np.ndarray:
        """Whether each of ``m`` points in the user's units is allowed. :meta private:"""
        points = self.array(points)
        inside = np.ones(len(points), dtype=bool)
        for name, kind in self._inputs.items():
            for where, *_ in faults(kind, self._values(points, name)):
                inside &= ~where
        inside[inside] = self.domain.admits_told(self.to_unit(points[inside]))
        return inside

    def _values(self, points: np.ndarray, name: str) -> np.ndarray:
        names = self.names if points.shape[-1] == len(self.names) else self.varying
        values = points[..., names.index(name)]
        return values if has_text(self._inputs[name]) else np.asarray(values, dtype=float)

    def _coded(self, points: np.ndarray) -> np.ndarray:
        """From the user's units to those of `numbers`."""
        if points.shape[-1:] not in ((self.dim,), (len(self.names),)):
            raise InputError(f"Points need a column for each input, not the shape {points.shape}.")
        columns = ((kind, self._values(points, name)) for name, kind in self._axes.items())
        return np.stack([k._codes(v) if is_category(k) else v for k, v in columns], axis=-1)

    def _placed(self, coded: np.ndarray) -> np.ndarray:
        columns = [kind._to_unit(coded[..., k]) for k, kind in enumerate(self._axes.values())]
        return np.stack(columns, axis=-1)

    def _decoded(self, coded: np.ndarray) -> np.ndarray:
        if self.dim == len(self.names) and not self.domain.categories:
            return coded
        points = np.empty((*coded.shape[:-1], len(self.names)), dtype=self._dtype)
        for place, (name, kind) in enumerate(self._inputs.items()):
            values = kind.value if isinstance(kind, Fixed) else coded[..., self.axis(name)]
            points[..., place] = kind._labels(values) if is_category(kind) else values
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
