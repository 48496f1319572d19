"""Store a run's result at once, from whichever thread receives it."""

import math
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, NoReturn

from seqdesign._errors import InputError, SimulatorError, StoreError, quoted
from seqdesign.simulators import Result
from seqdesign.space import RESERVED_NAMES
from seqdesign.store import STREAM, Run, Store, changed_unit, note_units
from seqdesign.study._history import History
from seqdesign.study._settings import Settings

_ECHO = 1e-3


class Recorded(NamedTuple):
    """A run as it was stored. ``misfit`` marks outputs that are not those of the goal."""

    run: Run
    result: Result
    misfit: bool


class Recorder:
    """``store`` must be used by no thread but those that call this."""

    def __init__(self, settings: Settings, history: History, store: Store) -> None:
        self._settings, self._history, self._store = settings, history, store
        self._taken = {*settings.space.names, *RESERVED_NAMES}
        self._lock = threading.Lock()

    def __call__(self, run: Run, result: Result) -> Recorded:
        outputs = {name: value for name, value in result.outputs.items() if name not in self._taken}
        curves = {name: curve for name, curve in result.curves.items() if name not in self._taken}
        run = replace(run, outputs=outputs, curves=curves)
        result = replace(result, remarks=(*result.remarks, *self._of_clashes(run, result)))
        misfit = "" if result.failure else self._misfit(run)
        reason = (result.failure or misfit).encode(errors="replace").decode().replace("\0", "")
        run = replace(run, reason=reason, status="failed" if reason else "done")
        try:
            with self._lock, self._store.changing():
                if len(self._store.runs) < run.number:
                    raise StoreError(f"{self._store.path} has been removed or replaced.")
                if not reason and (fault := changed_unit(self._store, result.units)):
                    reason = f"{fault} It gave {outputs}."
                    run = replace(run, status="failed", outputs={}, curves={}, reason=reason)
                # Meanwhile someone may have told or abandoned it. A result is kept all the same.
                status = self._store.runs[run.number - 1].status
                if status == "pending" or (status in ("failed", "abandoned") and not reason):
                    self._store.finish(self._settings.describe(), [run])
                    note_units(self._store, {} if reason else result.units, run.number)
        except StoreError as error:
            inputs = dict(zip(self._settings.space.names, run.inputs, strict=True))
            row = {"run": run.number, **inputs, **outputs}
            unsaved = f"\nThis result is not stored, so tell it later: {row}"
            raise StoreError(f"{error}{'' if reason else unsaved}") from error
        filled = replace(run, outputs=dict.fromkeys(result.empty, 0.0) | outputs)
        return Recorded(run, result, bool(misfit) and bool(self._misfit(filled)))

    def postpone(self, run: Run, result: Result) -> NoReturn:
        """Note why a run is still pending, and raise that."""
        with self._lock, self._store.changing():
            if self._store.runs[run.number - 1].status == "pending":
                waiting = replace(run, reason=result.failure, job=None)
                self._store.save(self._settings.describe(), [waiting])
        raise SimulatorError(f"{result.failure} The run is still pending.")

    def _of_clashes(self, run: Run, result: Result) -> Iterator[str]:
        """An output with the name of an input or of a column is not stored. It may be an echo."""
        echoes = dict(zip(self._settings.space.names, run.inputs, strict=True))
        for name in sorted(self._taken & {*result.outputs, *result.curves}):
            value, asked = result.outputs.get(name, math.nan), echoes.get(name)
            if not (isinstance(asked, int | float) and math.isclose(value, asked, rel_tol=_ECHO)):
                what = "differs from that input" if name in echoes else "names a column of the runs"
                yield f'The simulator\'s "{name}" {what}, and is not stored. To keep it, rename it.'

    def _misfit(self, run: Run) -> str:
        """Why its outputs are not the ones that the goal needs, if they are not."""
        formulas, outputs = self._settings.formulas, run.outputs
        if twice := [name for name in formulas if run.has(name)]:
            return f"It gave {quoted(twice)}, which is also a formula. Leave one of the two out."
        if STREAM in outputs and self._settings.common_streams:
            return f'It gave "{STREAM}", which names the column of random streams. Rename it.'
        try:
            needed = self._history.output_names([*outputs] or [*run.curves])
        except InputError as error:
            return str(error)
        if missing := [name for name in needed if not run.with_columns([name]).has(name)]:
            users = [name for name in formulas if missing[0] in formulas.sources([name])]
            hint = "".join(
                f' The formula {name} = "{formulas[name]}" needs it.' for name in users[:1]
            )
            given = quoted(outputs | run.curves)
            return f"It gave {given}, and no number for {quoted(missing)}.{hint}"
        return self._settings.known.fault(outputs, needed)
