"""Store a run's result at once, from whichever thread receives it."""

import math
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from seqdesign._errors import InputError, StoreError, quoted, runs_named
from seqdesign.simulators import Caller, Result, remark_in, withdraw_status
from seqdesign.space import RESERVED_NAMES
from seqdesign.store import STREAM, Run, Store, changed_unit, note_units, rescue
from seqdesign.study._history import History
from seqdesign.study._settings import Settings
from seqdesign.study._versions import reading_digest, version_read

_ECHO = 1e-3


class Recorded(NamedTuple):
    """A run as it was stored. ``misfit`` marks outputs that are not those of the goal."""

    run: Run
    result: Result
    misfit: bool


class Recorder:
    """Turns a simulator's results into stored runs.

    Attributes:
        store: No thread but those that call this may use it.
        reading: For a command, how its outputs are read.
    """

    def __init__(self, settings: Settings, history: History, store: Store, caller: Caller) -> None:
        self._settings, self._history, self.store = settings, history, store
        self.reading = caller.command.reading() if caller.command else {}
        self._taken, self._lock = {*settings.space.names, *RESERVED_NAMES}, threading.Lock()

    def read(self, run: Run, result: Result) -> Recorded:
        """The run as it would be stored with this result."""
        outputs = {name: value for name, value in result.outputs.items() if name not in self._taken}
        curves = {name: curve for name, curve in result.curves.items() if name not in self._taken}
        run = replace(run, outputs=outputs, curves=curves)
        run = run.with_job(reading=reading_digest(self.reading))
        result = replace(result, remarks=(*result.remarks, *self._of_clashes(run, result)))
        misfit = "" if result.failure else self._misfit(run)
        reason = (result.failure or misfit).encode(errors="replace").decode().replace("\0", "")
        run = replace(run, reason=reason, status="failed" if reason else "done")
        filled = replace(run, outputs=dict.fromkeys(result.empty, 0.0) | outputs)
        return Recorded(run, result, bool(misfit) and bool(self._misfit(filled)))

    def __call__(self, asked: Run, result: Result) -> Recorded:
        found, store = self.read(asked, result), self.store
        try:
            with self._lock, store.changing():
                return found._replace(run=self._finish(asked, found.run, result.units))
        except StoreError as error:
            if (run := found.run).status == "failed" or store.path is None:
                raise
            names = self._settings.space.names
            row = {"run": run.number, **dict(zip(names, run.inputs, strict=True)), **run.outputs}
            said = f"This result is not stored, so tell it later: {row}."
            raise StoreError(f"{error}\n{said} {rescue([run], names, store.path)}") from error

    def _finish(self, asked: Run, run: Run, units: Mapping[str, str]) -> Run:
        """Store ``run``, which is what came of ``asked``."""
        store = self.store
        if not store.has(run):
            raise StoreError(f"{store.path} has been removed or replaced.")
        if run.status == "done" and (fault := changed_unit(store, units)):
            reason = f"{fault} It gave {run.outputs}."
            run = replace(run, status="failed", outputs={}, curves={}, reason=reason)
        if run.job:
            reason = run.reason or remark_in(store.folder_of(run), run.job.token)
            run = replace(run, reason=reason).with_job(
                version=version_read(store, asked, self.reading)
            )
        # Meanwhile someone may have told or abandoned it. A result is kept all the same.
        replaceable = ["failed", "abandoned"] if run.status == "done" else [asked.status]
        if store.runs[run.number - 1].status in ("pending", *replaceable):
            store.finish([run])
            note_units(store, units if run.status == "done" else {}, run.number)
        return run

    def again(self, results: Sequence[tuple[Run, Result]]) -> list[Recorded]:
        """Replace the results of runs that are done by a new reading, and return those that differ.

        A run that this reading would fail keeps its result, and so stays outdated.
        """
        store, runs, changed = self.store, [], []
        with store.changing():
            for old, result in results:
                found = self.read(old, result)
                if found.run.status == "done" and store.runs[old.number - 1] == old:
                    version = version_read(store, old, self.reading)
                    runs.append(new := replace(_merged(old, found), version=version))
                    if old.results != new.results:
                        changed.append(found._replace(run=new))
            store.save(runs)
            for first in changed[:1]:  # The new patterns may give other units.
                text = f"Read {runs_named(each.run.number for each in changed)} again."
                store.amend(text, outdates_models=True, units={})
                note_units(store, first.result.units, first.run.number)
        return changed

    def postpone(self, run: Run, result: Result) -> str:
        """Note why a run is still pending, and say so. Nothing is said if it no longer is."""
        run = replace(run, reason=result.failure).with_job(is_out=result.is_still_out)
        if run.job and not result.is_still_out and (folder := self.store.folder_of(run)):
            withdraw_status(folder)
        with self._lock:
            is_pending = self.store.save_awaited([run])
        return f"{result.failure} Run {run.number} is still pending." if is_pending else ""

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
        if missing := run.lacking(needed):
            users = [name for name in formulas if missing[0] in formulas.sources([name])]
            hint = "".join(
                f' The formula {name} = "{formulas[name]}" needs it.' for name in users[:1]
            )
            return f"It gave {quoted(run.results)}, and no number for {quoted(missing)}.{hint}"
        return self._settings.known.fault(outputs, needed)


def _merged(old: Run, new: Recorded) -> Run:
    """The new reading, with what was told besides. Results that it replaces become the reason."""
    told = {name: value for name, value in old.outputs.items() if name not in new.result.empty}
    outputs, curves = told | new.run.outputs, old.curves | new.run.curves
    is_kept = old.results.items() <= (outputs | curves).items()
    reason = old.reason if is_kept else old.as_corrected()
    return replace(new.run, outputs=outputs, curves=curves, reason=reason)
