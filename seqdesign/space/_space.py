"""The inputs of a simulator."""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from seqdesign._errors import InputError
from seqdesign._limits import MAX_CANDIDATES, MAX_INPUTS, within_limit
from seqdesign.space._constrained import ConstrainedDomain
from seqdesign.space._constraints import Constraints
from seqdesign.space._distribution import Distribution
from seqdesign.space._domain import ROUNDED, Domain
from seqdesign.space._inputs import as_input, describe, is_whole
from seqdesign.tables import Sheet, TableLike, read_sheet

RESERVED_NAMES = ("run", "status", "reason")

_MAX_FILTERED = 1_000_000


class Space:
    """Named inputs with their ranges and, optionally, the only points allowed.

    Args:
        inputs: For each name, ``(low, high)``, a `Real`, an `Integer` or a frozen ``scipy.stats``
            distribution. Goals that average over the inputs take the first three as uniform.
        constraints: Linear ones as text, such as ``"a + 2*b <= 8"`` or ``"a + b + c == 1"``; or
            functions of ``x`` that say whether a point is allowed.
        candidates: A DataFrame, array or file with a column for each input. Other columns are
            ignored, and repeated rows count once. Rows that break a constraint are left out.

    Example:
        >>> Space({"speed": (0, 30), "rate": Real(1e-4, 1, log=True), "servers": Integer(1, 8)})
    """

    def __init__(
        self,
        inputs: Mapping[str, Any],
        constraints: Sequence[str | Callable[[np.ndarray], bool]] = (),
        candidates: TableLike | None = None,
    ) -> None:
        _check_names(inputs)
        self._inputs = {name: as_input(name, given) for name, given in inputs.items()}
        self.names = tuple(self._inputs)
        kinds = self._inputs.values()
        self._low, self._high = np.array([(kind.low, kind.high) for kind in kinds], float).T
        steps = np.array([round(k.high - k.low) if is_whole(k) else 0 for k in kinds])
        laws = {i: k for i, k in enumerate(kinds) if isinstance(k, Distribution)}
        self._domain = Domain(steps, laws)
        self._description = {name: describe(kind) for name, kind in self._inputs.items()}
        self._candidates: np.ndarray | None = None
        if candidates is not None:
            sheet = read_sheet(candidates, self.names, "The table of candidates")
            if not len(sheet):
                raise InputError(f"{sheet.source} has no rows. Give at least one candidate.")
            within_limit(sheet.source, len(sheet), MAX_CANDIDATES, "candidates")
            self._candidates = np.unique(self._read(sheet), axis=0)
            self._domain = Domain(steps, laws, self.to_unit(self._candidates))
        given: Any = constraints or ()
        self.constraints = tuple(given) if isinstance(given, list | tuple) else (given,)
        if self.constraints:
            self._constrain()

    def _constrain(self) -> None:
        """Cut the list of points down if there is one, or can be; otherwise cut the cube."""
        whole = self._domain
        is_log = np.array([getattr(kind, "log", False) for kind in self._inputs.values()])
        bounds = np.array([self._low, self._high])
        rules = Constraints(
            self.constraints, self.names, bounds, ~(is_log | whole.is_scored), self._settable
        )
        if self._candidates is None and (whole.size > _MAX_FILTERED or whole.laws):
            self._domain = ConstrainedDomain(whole.steps, whole.laws, rules)
            return
        listed = self._settable(whole.lattice()) if self._candidates is None else self._candidates
        self._candidates = listed[
            rules.contains(self.to_unit(listed), ROUNDED * (self._candidates is not None))
        ]
        if not len(self._candidates):
            raise InputError(
                f"The region is empty: none of the {len(listed)} possible points meets the "
                "constraints. Check their signs and their constants."
            )
        self._domain = Domain(whole.steps, whole.laws, self.to_unit(self._candidates))
        self._domain.constraints = rules

    def __repr__(self) -> str:
        listed = "" if self._candidates is None else f", candidates=<{len(self._candidates)} rows>"
        rules = f", constraints={list(self.constraints)}" if self.constraints else ""
        return f"Space({self._inputs}{rules}{listed})"

    @property
    def inputs(self) -> Mapping[str, Any]:
        """Each input by name. All have ``low`` and ``high``."""
        return MappingProxyType(self._inputs)

    @property
    def dim(self) -> int:
        """The number of inputs."""
        return len(self.names)

    @property
    def candidates(self) -> pd.DataFrame | None:
        """The only points allowed, if there is such a list."""
        return None if self._candidates is None else self._frame(self._candidates)

    def to_unit(self, points: ArrayLike) -> np.ndarray:
        """Map ``... x dim`` points from the user's units to the unit cube, where models work."""
        points = np.asarray(points, dtype=float)
        columns = [kind._to_unit(points[..., i]) for i, kind in enumerate(self._inputs.values())]
        return np.stack(columns, axis=-1)

    def from_unit(self, unit: ArrayLike) -> np.ndarray:
        """The inverse of `to_unit`. It does not round."""
        unit = np.asarray(unit, dtype=float)
        columns = [kind._from_unit(unit[..., i]) for i, kind in enumerate(self._inputs.values())]
        return np.stack(columns, axis=-1)

    def _allowed(self, unit: np.ndarray) -> np.ndarray:
        """The nearest allowed points, exactly as the user would write them."""
        if self._candidates is not None:
            return self._candidates[self._domain.nearest_candidate(unit)]
        return self._settable(unit)

    def _settable(self, unit: np.ndarray) -> np.ndarray:
        points = np.clip(self.from_unit(unit), self._low, self._high)
        return np.where(self._domain.is_integer, np.round(points), points)

    def _frame(self, points: np.ndarray) -> pd.DataFrame:
        """Allowed points as a table, with integer inputs as integers."""
        columns = zip(self.names, points.reshape(-1, self.dim).T, self._domain.steps, strict=True)
        return pd.DataFrame({n: v.astype(int) if whole else v for n, v, whole in columns})

    def _read(self, sheet: Sheet, *, runnable: bool = True) -> np.ndarray:
        """The points in a user's table. Unless ``runnable``, they may lie out of bounds."""
        points = sheet.matrix(self.names)
        for values, (name, kind) in zip(points.T, self._inputs.items(), strict=True):
            faults = {"must be above zero on a log scale": (values <= 0) & getattr(kind, "log", 0)}
            if runnable:
                with np.errstate(all="ignore"):
                    outside = np.abs(kind._to_unit(values) - 0.5) > 0.5 + 1e-6
                faults[f"is outside its bounds, {kind.low:g} to {kind.high:g}"] = outside
                faults["must be a whole number"] = (values % 1 != 0) & is_whole(kind)
            for fault, where in faults.items():
                for row in np.flatnonzero(where).tolist():
                    raise InputError(
                        f'{sheet.place(row)}: "{name}" = {values[row]:g} {fault}. '
                        "Correct the row or the input's definition."
                    )
        return points


def _check_names(inputs: Mapping[str, Any]) -> None:
    if not isinstance(inputs, Mapping) or not inputs:
        raise InputError('A space needs at least one named input, such as {"x": (0, 1)}.')
    within_limit("The space", len(inputs), MAX_INPUTS, "inputs")
    for name in inputs:
        if not isinstance(name, str) or not name or name != name.strip():
            raise InputError(f"An input's name must be text with no space at its ends: {name!r}.")
        if name in RESERVED_NAMES:
            raise InputError(f'"{name}" names a column of the table of runs. Rename that input.')
