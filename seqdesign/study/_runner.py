"""Keep the workers busy with the runs that a study asks for."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from seqdesign._errors import SeqDesignWarning, SimulatorError, StoreError, runs_named
from seqdesign.goals import in_words
from seqdesign.models import falling_back
from seqdesign.simulators import (
    Caller,
    Cluster,
    Here,
    Jobs,
    Local,
    Pool,
    Result,
    changed_parts,
    confirm_status,
)
from seqdesign.store import Claims, Inputs, Run, Store, derivatives_of, misnamed
from seqdesign.study._collector import collect
from seqdesign.study._hand_off import HandOff
from seqdesign.study._history import History
from seqdesign.study._planning import FIRST_FAILURES, LATER_FAILURES, futile
from seqdesign.study._progress import progress_bar
from seqdesign.study._recorder import Recorded, Recorder
from seqdesign.study._settings import Settings
from seqdesign.study._verdict import Verdict
from seqdesign.study._versions import note_state, of_outdated, register, require_one_simulator

# How often to look for new workers while none has finished.
_POLL_SECONDS = 1.0


class Runner:
    """One simulator at work for one study. A simulator that cannot suit is refused here."""

    def __init__(
        self,
        settings: Settings,
        store: Store,
        history: History,
        simulator: Any,
        ask: Callable[[], list[Run]],
        is_handed_off: bool = False,
    ) -> None:
        self._settings, self._store, self._history, self._ask = settings, store, history, ask
        output, required = history.output_names()[0], settings.needed
        given = output, required, settings.timeout, settings.formulas, is_handed_off
        self._caller = Caller(simulator, settings.space, *given)
        self._hand_off = HandOff(settings, store, self._caller)
        if is_handed_off or self._hand_off.queue:
            self._hand_off.require_command()
        self._log: Callable[[Callable[[], str]], None] = lambda line: None
        self._reading = self._caller.command.reading() if self._caller.command else {}
        self._record = Recorder(settings, history, store, self._reading)
        self._fingerprint = self._caller.fingerprint()
        self._elsewhere: set[int] = set()  # The runs that someone else is to start.
        self._claims, self._todo, self._flying = Claims(store.path), deque[Run](), set[int]()
        self._arrived = SimpleQueue[tuple[int, Callable[[], Recorded | None]]]()
        self._errors: list[Exception] = []
        self._hopeless: SimulatorError | None = None
        self._failing: set[Inputs] = set()  # The points tried since the last success.
        self._failed_at = {run.inputs for run in store.runs if run.status == "failed"}
        self._said: list[str] = []
        self._failures: list[Run] = []
        self._is_dry = False  # Whether ``ask`` has given nothing since the last result.

    def run(
        self, workers: Any, progress: bool | None, on_result: Callable[[], object], take_asked: bool
    ) -> None:
        """Make the pending runs, then those that ``ask`` gives until it gives none.

        After an error no run is started, but those in flight are waited for and stored.
        """
        settings, store, self._takes_asked = self._settings, self._store, take_asked
        self.collect()
        if done := [run for run in store.runs if run.status == "done"]:
            self._history.refuse_unfit_curves(done[-1:])
        is_here = workers == 1 and not self._caller.needs_worker
        # With a handle of their own, other threads can store results while this one plans.
        writer = store if is_here or store.path is None else Store(store.path)
        self._record = Recorder(settings, self._history, writer, self._reading)
        self._is_eager = writer is not store
        try:
            with (
                closing(self._claims),
                closing(Here(self._caller) if is_here else self._pool(workers)) as pool,
                progress_bar(settings.budget, progress) as bar,
            ):
                self._log = bar.log
                bar.show(self._progress)
                while (is_started := self._start(pool)) or self._flying:
                    if self._collect(0 if is_started else _POLL_SECONDS):
                        bar.show(self._progress)
                        on_result()
        finally:
            while self._flying and self._collect(0):  # What came in just before a Ctrl-C.
                pass
            with suppress(StoreError):
                self._notice_edits()
        self._raise()
        self._warn()

    def prepare(self, count: int, ask: Callable[[int], list[Run]]) -> list[tuple[Run, Path]]:
        """Write the folders of pending runs that have none, and of new ones up to ``count``."""
        self.collect(awaited=False)
        store = self._store
        with closing(self._claims):
            runs = [run for run in store.runs if run.status == "pending" and not run.is_out]
            runs = [*islice((run for run in runs if self._claims.take(run.number)), count or None)]
            if runs:
                require_one_simulator(store)
            if len(runs) < (count or 1):
                runs += ask(count and count - len(runs))
            store.refresh()  # Another process may have prepared some meanwhile.
            runs = [store.runs[run.number - 1] for run in runs if self._claims.take(run.number)]
            runs = [run for run in runs if run.status == "pending" and not run.is_out]
            runs = self._hand_off.prepare(self._hand_off.as_written(runs))
        return [(run, self._hand_off.folder(run)) for run in runs]

    def collect(self, awaited: bool = True) -> list[Run]:
        """Take up the simulator as it now is, and what is new in the runs' folders; return that."""
        register(self._store, self._fingerprint, self._caller.in_words())
        found = list(collect(self._store, self._caller, self._record, awaited))
        for recorded in found:
            self._judge(recorded)
        return [recorded.run for recorded in found]

    def warn_of_results(self) -> None:
        """Warn of this call's failures, and of results that are of another simulator."""
        said = [note.text for note in of_outdated(self._store, is_shared=False)]
        for last in self._failures[-1:]:
            said.append(
                f"{len(self._failures)} of the runs failed. Run {last.number}: {last.reason}"
            )
        for text in said:
            warnings.warn(text, SeqDesignWarning, stacklevel=4)
        self._said += [note.text for note in of_outdated(self._store)]

    def _say(self, remarks: Iterable[str]) -> None:
        """At once, while the user can still stop the study or mend the simulator."""
        for remark in (remark for remark in remarks if remark not in self._said):
            self._said.append(remark)
            warnings.warn(remark, SeqDesignWarning, stacklevel=6)

    def _notice_edits(self) -> list[str]:
        """The parts of a command that have been edited since the start, which is then stored.

        What has changed of a function is its own state.
        """
        now, command = self._caller.fingerprint(), self._caller.command
        if command is None:
            note_state(self._store, dict(now.items() ^ self._fingerprint.items()))
        elif parts := changed_parts(self._fingerprint, now):
            register(self._store, now, self._caller.in_words())
            return parts
        return []

    def _require_unchanged(self) -> None:
        """Refuse to start a run with another simulator than that of the others."""
        edited = " and ".join(self._notice_edits() if self._caller.command else ())
        require_one_simulator(self._store)
        if edited:
            raise SimulatorError(f"The simulator's {edited} changed. Run the study again.")

    def _pool(self, workers: Any) -> Pool:
        if self._hand_off.queue:
            return Jobs(self._caller, workers)
        return (Local if isinstance(workers, int) else Cluster)(self._caller, workers)

    def _start(self, pool: Pool) -> bool:
        """Start one run, if a worker is free and there is one to make."""
        if self._errors or self._hopeless:
            return False
        try:
            if (
                len(self._flying) >= pool.capacity(self._is_decided())
                or (run := self._next()) is None
            ):
                return False
            if not run.is_out:
                self._require_unchanged()
            self._say(self._hand_off.left_behind(run))
            hand_off = self._hand_off
            run = hand_off.submitted(run) if hand_off.queue else hand_off.started(run)
            if run.job and run.is_out and not run.job.number:
                self._elsewhere.add(run.number)
                return True
            pool.submit(self._hand_off.call(run), partial(self._receive, run))
        except Exception as error:
            self._errors.append(error)
            return False
        self._flying.add(run.number)
        return True

    def _is_decided(self) -> bool:
        """Whether the next run's point does not depend on the results of those in flight."""
        is_starting = len(self._store.runs) < self._settings.initial and self._store.finished > 0
        return bool(self._todo) or is_starting or self._settings.batch > 1

    def _next(self) -> Run | None:
        """A pending run that no one else is making, or a new one."""
        store = self._store
        while self._todo or self._refill():
            run = self._todo.popleft()
            if self._claims.take(run.number):
                store.refresh()
                if run.inputs in self._failed_at and futile(
                    store.runs, run, self._settings.retries
                ):
                    self._give_up(run)
                if store.awaits(run) and store.runs[run.number - 1].job == run.job:
                    return run
        return None

    def _give_up(self, run: Run) -> None:
        """Abandon the replicates that wait at a point which only fails."""
        with self._store.changing():
            waiting = futile(self._store.runs, run, self._settings.retries)
            given_up = [replace(r, status="abandoned") for r in waiting if r.number >= run.number]
            self._store.save(given_up)

    def _refill(self) -> bool:
        self._store.refresh()
        waiting = [r for r in self._store.runs if r.status == "pending"]
        # One that was asked for or prepared may be in the user's own queue, and is not made twice.
        self._elsewhere |= {
            r.number
            for r in waiting
            if (r.is_out and not (r.is_queued and self._hand_off.queue))
            or (r.is_asked and not self._takes_asked)
        }
        waiting = [r for r in waiting if r.number not in self._flying | self._elsewhere]
        first = next((k for k, run in enumerate(waiting) if self._claims.take(run.number)), None)
        if first is not None:
            self._todo += self._hand_off.as_written(waiting[first:])
        elif not (self._flying and (self._settings.batch > 1 or self._is_dry)):
            self._todo += self._hand_off.as_written(self._ask())
            self._is_dry = not self._todo
        return bool(self._todo)

    def _receive(self, run: Run, result: Result) -> None:
        """Called by the pool, from any thread. It leaves the rest of the work to `_collect`."""
        if run.job and not run.is_out and (folder := self._store.folder(run.job.folder)):
            confirm_status(folder)
        record: Callable[[], Recorded | None] = partial(self._record, run, result)
        if result.is_cut_off:
            record = partial(self._postpone, run, result)
        elif self._is_eager:
            stored: Future[Recorded | None] = Future()
            try:
                stored.set_result(record())
            except Exception as error:
                stored.set_exception(error)
            record = stored.result
        self._arrived.put((run.number, record))

    def _postpone(self, run: Run, result: Result) -> None:
        if said := self._record.postpone(run, result):
            raise SimulatorError(said)

    def _collect(self, seconds: float) -> bool:
        """Take in the results that have come, waiting so long for the first. Were there any?"""
        count = 0
        with suppress(Empty):
            while True:
                number, record = self._arrived.get(timeout=0 if count else seconds)
                self._flying.discard(number)
                count, self._is_dry = count + 1, False
                try:
                    if recorded := record():
                        self._judge(recorded)
                except Exception as error:
                    self._errors.append(error)
        return count > 0

    def _judge(self, recorded: Recorded) -> None:
        """Pause if nothing works. A slow success, still in flight, lifts the pause."""
        (run, result, is_misfit), store = recorded, self._store
        self._log(partial(self._line, run))
        self._say(result.remarks if run.status == "done" else ())
        if run.status == "done":
            self._hopeless, self._failing = None, set()
            self._check_derivatives(run.number, result)
            self._history.refuse_unfit_curves([run])
            return
        store.refresh()
        self._failures.append(run)
        self._failing.add(run.inputs)
        self._failed_at.add(run.inputs)
        failed = [other for other in store.runs if other.status == "failed"]
        is_spent = self._settings.left(failed) < self._settings.cheapest
        points = len({other.inputs for other in failed})
        is_enough = points >= min(FIRST_FAILURES, self._settings.space.domain.size)
        if (is_misfit or is_spent or is_enough) and len(failed) == store.finished:
            cause = f"No run has succeeded, of {len(failed)}."
        elif len(self._failing) >= LATER_FAILURES:
            cause = f"The last {len(self._failing)} points have all failed. Run again to go on."
        else:
            return
        cure = "Once that is mended, study.retry() or seqdesign retry makes them again, at no cost."
        self._hopeless = SimulatorError(f"{cause} Run {run.number}: {run.reason}\n{cure}")
        self._hopeless.__cause__ = result.error

    def _check_derivatives(self, number: int, result: Result) -> None:
        """Stop at derivatives that have never been usable, before more runs are spent on them."""
        outputs, inputs = self._history.output_names(result.outputs), self._settings.space.names
        fault = result.left_out or misnamed(result.outputs, outputs, inputs)
        if not fault:
            return
        message = f"Run {number} is stored, but its derivatives are not used. {fault}"
        if not any(any(derivatives_of(r.outputs, outputs[0], inputs)) for r in self._store.runs):
            raise SimulatorError(message)
        warnings.warn(message, SeqDesignWarning, stacklevel=6)

    def _line(self, run: Run) -> str:
        space = self._settings.space
        inputs = in_words(dict(zip(space.names, run.inputs, strict=True)), space)
        outputs = in_words(run.outputs | {name: repr(c) for name, c in run.curves.items()})
        result = (
            f"failed. {' '.join(run.reason.split()):.200}" if run.status == "failed" else outputs
        )
        return f"Run {run.number} at {inputs}: {result}"

    def _progress(self) -> tuple[float, str]:
        self._store.refresh()
        settings, history = self._settings, self._history
        caveats: Sequence[str] = ()
        with falling_back("no caveat"):
            caveats = settings.goal.caveats(history[-1].asked) if history else ()
        finished = [run for run in self._store.runs if run.status != "pending"]
        return settings.spent(finished), next(iter(caveats), "").partition(":")[0]

    def _raise(self) -> None:
        unsaved = [str(error) for error in self._errors if isinstance(error, StoreError)]
        if len(unsaved) > 1:
            lines = dict.fromkeys(line for message in unsaved for line in message.splitlines())
            raise StoreError("\n".join(lines))
        for error in filter(None, [*self._errors, self._hopeless]):
            raise error

    def _warn(self) -> None:
        self._store.refresh()
        self.warn_of_results()
        notes, pending = [], [run for run in self._store.runs if run.status == "pending"]
        if asked := [run.number for run in pending if run.is_asked and not self._takes_asked]:
            notes.append(
                f"The study still waits for {runs_named(asked)}, which ask handed out. Tell or "
                "abandon those; or to make them here, run with take_asked=True, or --take-asked."
            )
        if waiting := [run.number for run in pending if run.is_out]:
            notes.append(
                f"The study still waits for the exit status of {runs_named(waiting)}. Collect that "
                "later; or, if no job is making it, abandon it."
            )
        with falling_back("no caveat"):  # The estimate will say why.
            if self._history.can_fit():
                verdict = Verdict(self._settings.goal, self._settings.plan, self._history.best())
                notes += [note.text for note in verdict.notes if note.is_loud]
        for note in (note for note in notes if note not in self._said):
            warnings.warn(note, SeqDesignWarning, stacklevel=4)
