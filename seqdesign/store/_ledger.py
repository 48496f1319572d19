"""A study's runs, with the little that must be known of it to change them."""

from collections.abc import Collection, Sequence
from typing import Any

from seqdesign._errors import InputError, quoted
from seqdesign._limits import MAX_POINTS, MAX_RUNS, within_limit
from seqdesign.config import Config
from seqdesign.space import RESERVED_NAMES, Formulas, Space, usual_output
from seqdesign.store._check import ResultCheck
from seqdesign.store._derivatives import without_derivatives
from seqdesign.store._records import Run
from seqdesign.store._standard_errors import error_column, without_errors
from seqdesign.store._standing import Standing
from seqdesign.store._store import Store
from seqdesign.store._streams import STREAM, on_streams, streams_in
from seqdesign.tables import TableLike, curve_columns, without_curves


class Ledger:
    """A store, and what its study has to say about results.

    Args:
        outputs: The names that the goal needs. None stands for the simulator's only output.

    Attributes:
        taken: The columns of a table that are no results.
    """

    def __init__(
        self, store: Store, standing: Standing, config: Config, outputs: Sequence[str | None]
    ) -> None:
        self.store, self.standing, self.config, self._outputs = store, standing, config, outputs
        self.space = space = standing.space
        self.formulas = formulas = Formulas(config.formulas, space)
        self.check = ResultCheck(config)
        # The columns that a run is known by.
        self.keys = [*space.names, *RESERVED_NAMES, *[STREAM] * config.common_streams]
        slopes = (f"d{name}/d{x}" for name in formulas for x in space.names)
        self.taken = [*self.keys, *formulas, *map(error_column, formulas), *slopes]

    def output_names(self, offered: Collection[str] = ()) -> list[str]:
        """The simulator's outputs that the goal needs."""
        names = output_names(self._outputs, self.store.runs, self.space, offered)
        return self.formulas.sources(names)

    def enqueue(self, points: TableLike) -> list[Run]:
        """Store a pending run for each row of a table, and return them."""
        store, has_streams = self.store, self.config.common_streams
        sheet = self.space.sheet(points, "The table of points", [STREAM] * has_streams)
        values, given = self.space.read(sheet), streams_in(sheet) if has_streams else []
        sheet.warn()
        with store.changing():
            runs = [Run(k, tuple(x)) for k, x in enumerate(values.tolist(), len(store.runs) + 1)]
            self.require_room("these points", runs)
            runs = on_streams(runs, given, store.runs) if has_streams else runs
            store.save(runs)
        return runs

    def require_room(self, source: str, new: Sequence[Run]) -> None:
        """Refuse ``new`` runs that would make the study too large."""
        what, runs = f"With {source}, the study", [*self.store.runs, *new]
        within_limit(what, max((run.number for run in new), default=0), MAX_RUNS, "runs")
        if len(runs) > MAX_POINTS:
            within_limit(what, len({run.inputs for run in runs}), MAX_POINTS, "distinct points")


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
