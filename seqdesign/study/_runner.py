"""Make the runs that a study asks for, and store each result as it arrives."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from seqdesign._errors import InputError, SeqDesignWarning, SimulatorError, quoted
from seqdesign.simulators._call import Caller
from seqdesign.simulators._result import Result
from seqdesign.space import RESERVED_NAMES
from seqdesign.study._derivatives import derivatives_of, misnamed
from seqdesign.study._history import History
from seqdesign.study._progress import progress_bar
from seqdesign.study._randomness import Stream, generator
from seqdesign.study._records import Run
from seqdesign.study._settings import Settings
from seqdesign.study._store import Store

_FIRST_FAILURES = 5


class Runner:
    """One simulator at work for one study. A simulator that cannot suit is refused here."""

    def __init__(
        self, settings: Settings, store: Store, history: History, simulator: Callable[..., Any]
    ) -> None:
        self._settings, self._store, self._history = settings, store, history
        self._call = Caller(simulator, settings.space, history.output_names()[0])
        if hasattr(self._call.function, "require"):
            for output in settings.goal._targets():
                self._call.function.require(output)

    def run(self, ask: Callable[[], list[Run]], progress: bool | None) -> None:
        """Make the pending runs, then those that ``ask`` gives until it gives none."""
        settings, history = self._settings, self._history
        todo = [run for run in self._store.runs if run.status == "pending"] or ask()
        finished = settings.spent([run for run in self._store.runs if run.status != "pending"])
        with progress_bar(settings.budget, progress) as show:
            show(finished, "")
            while todo:
                caveat = settings.goal._caveat(history[-1]) if history else None
                for run in todo:
                    rng = generator(settings.seed, Stream.RUN, run.number)
                    self._record(run, self._call(np.array(run.inputs), rng))
                    finished += settings.spent([run])
                    show(finished, (caveat or "").partition(":")[0])
                todo = ask()
        self._warn()

    def _record(self, run: Run, result: Result) -> None:
        """Store what a call gave, then raise if there is no point in going on."""
        store = self._store
        taken = {*self._settings.space.names, *RESERVED_NAMES}
        outputs = {name: value for name, value in result.outputs.items() if name not in taken}
        with store.changing():
            misfit = "" if result.failure else self._misfit(outputs)
            reason = result.failure or misfit
            if store.runs[run.number - 1].status == "pending":
                run = replace(run, outputs=outputs, reason=reason)
                run = replace(run, status="failed" if reason else "done")
                store.finish(self._settings.describe(), [run])
        hopeless = reason and all(run.status != "done" for run in store.runs)
        if hopeless and (misfit or store.finished >= min(_FIRST_FAILURES, self._settings.budget)):
            raise SimulatorError(
                f"No run has succeeded, of {store.finished}. Run {run.number}: {reason}"
            ) from result.error
        if not reason:
            self._check_derivatives(run.number, result)

    def _check_derivatives(self, number: int, result: Result) -> None:
        """Stop at derivatives that have never been usable, before more runs are spent on them."""
        outputs, inputs = self._history.output_names(), self._settings.space.names
        fault = result.left_out or misnamed(result.outputs, outputs, inputs)
        if not fault:
            return
        message = f"Run {number} is stored, but its derivatives are not used. {fault}"
        if not any(any(derivatives_of(r.outputs, outputs[0], inputs)) for r in self._store.runs):
            raise SimulatorError(message)
        warnings.warn(message, SeqDesignWarning, stacklevel=5)

    def _misfit(self, outputs: dict[str, float]) -> str:
        """Why these outputs are not the ones that the goal needs, if they are not."""
        try:
            missing = [name for name in self._history.output_names(outputs) if name not in outputs]
        except InputError as error:
            return str(error)
        return f"It gave {quoted(outputs)}, and no number for {quoted(missing)}." if missing else ""

    def _warn(self) -> None:
        failed = [run for run in self._store.runs if run.status == "failed"]
        notes = [
            f"{len(failed)} of the runs failed. Run {last.number}: {last.reason}"
            for last in failed[-1:]
        ]
        if self._history.can_fit():
            notes.append(self._settings.goal._caveat(self._history.best()[0]) or "")
        for note in filter(None, notes):
            warnings.warn(note, SeqDesignWarning, stacklevel=4)
