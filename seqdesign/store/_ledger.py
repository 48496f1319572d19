"""A study's runs, with the little that must be known of it to change them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from seqdesign._errors import InputError, finite_number, quoted
from seqdesign._kinds import support_of
from seqdesign.space import Formulas, Space, usual_output
from seqdesign.store._derivatives import without_derivatives
from seqdesign.store._records import Run
from seqdesign.store._standard_errors import error_column, negative_error, without_errors
from seqdesign.store._standing import Standing
from seqdesign.store._store import Store
from seqdesign.store._streams import STREAM
from seqdesign.tables import curve_columns, without_curves


class ResultCheck:
    """The arguments ``outcome`` and ``missing``, each for every output or a mapping by output."""

    def __init__(self, outcome: Any, missing: Any) -> None:
        self.outcomes = by_output(outcome)
        self.missing = {
            name: tuple(finite_number("A value in missing", value) for value in listed(given))
            for name, given in by_output(missing).items()
        }
        for kind in self.outcomes.values():
            support_of(kind)

    def of(self, output: str) -> tuple[str | None, tuple[float, ...]]:
        """One output's kind, and its values that stand for no result."""
        outcome = self.outcomes.get(output, self.outcomes.get(None))
        return outcome, self.missing.get(output, self.missing.get(None, ()))

    def __call__(self, values: Mapping[str, float], outputs: Sequence[str]) -> str:
        """Say so if one run's ``values`` of the modelled ``outputs`` cannot be right."""
        for name in outputs if self.outcomes else ():
            (outcome, missing), value = self.of(name), values.get(name, 0.0)
            results = support_of(outcome or "normal")
            if not (results.admits(np.float64(value)) or value in missing):
                return (
                    f'"{name}" is {value:.15g}, but the outcome "{outcome}" takes {results.words}. '
                    "Correct the result, or leave outcome out to let the study choose."
                )
        return negative_error(values, outputs)


@dataclass(frozen=True)
class Ledger:
    """A store, and what its study has to say about results.

    Attributes:
        outputs: Those that the goal needs. None stands for the simulator's only one.
        describe: Gives the settings to store with the first runs.
        on_change: Is called when stored results have changed under any models of them.
    """

    store: Store
    space: Space
    standing: Standing
    outputs: Sequence[str | None]
    noisy: bool
    check: ResultCheck
    describe: Callable[[], dict[str, Any]]
    on_change: Callable[[], None] = lambda: None
    formulas: Formulas | None = None
    has_streams: bool = False

    def output_names(self, offered: Collection[str] = ()) -> list[str]:
        """The simulator's outputs that the goal needs."""
        names = output_names(self.outputs, self.store.runs, self.space, offered)
        return self.formulas.sources(names) if self.formulas else names

    @property
    def maybe_curves(self) -> list[str]:
        """The names of the outputs that a formula reduces, or that have been stored as curves."""
        stored = {name for run in self.store.runs for name in run.curves}
        return [*stored, *(self.formulas.reduced if self.formulas else ())]

    @property
    def reserved(self) -> list[str]:
        """Besides those of every study, the columns of a table that are no results."""
        slopes = (f"d{name}/d{x}" for name in self.formulas or () for x in self.space.names)
        derived = [*(self.formulas or ()), *map(error_column, self.formulas or ()), *slopes]
        return derived + [STREAM] * self.has_streams


def output_names(
    wanted: Sequence[str | None], runs: Sequence[Run], space: Space, offered: Collection[str] = ()
) -> list[str]:
    """The outputs that a goal needs. One that it does not name is "y" or the only one.

    A number goes before curves. If an input has taken the name "y", "output" stands in for it.
    """
    if None not in wanted:
        return [str(name) for name in wanted]
    known = next(([*r.outputs] or [*r.curves] for r in runs if r.status == "done"), offered)
    own = without_errors(without_derivatives(known, space.names))
    others, usual = [name for name in own if name not in wanted], usual_output(space.names)
    others = without_curves(others) or list(curve_columns(tuple(others)))
    if len(others) > 1 and usual not in others:
        raise InputError(
            f"There are several outputs: {quoted(others)}. Name one as the goal's output."
        )
    default = others[0] if len(others) == 1 else usual
    return [default if name is None else name for name in wanted]


def by_output(given: Any) -> Mapping[str | None, Any]:
    """An argument that is for every output, under None, or a mapping by output already."""
    return {} if given is None else given if isinstance(given, Mapping) else {None: given}


def listed(given: Any) -> list[Any]:
    """One value, or several."""
    return list(given) if isinstance(given, list | tuple | set | np.ndarray) else [given]
