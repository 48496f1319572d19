"""A study's runs, with the little that must be known of it to change them."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

from seqdesign._errors import InputError, quoted
from seqdesign.space import Formulas, Space, usual_output
from seqdesign.store._check import ResultCheck
from seqdesign.store._derivatives import without_derivatives
from seqdesign.store._records import Run
from seqdesign.store._standard_errors import error_column, without_errors
from seqdesign.store._standing import Standing
from seqdesign.store._store import Store
from seqdesign.store._streams import STREAM
from seqdesign.tables import curve_columns, without_curves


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


def described(space: Space) -> dict[str, Any]:
    """The plain values by which a store knows its study's space."""
    return {
        "inputs": space.describe(),
        "correlation": [[*pair, value] for pair, value in space.correlation.items()],
        "region": space.region,
    }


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
