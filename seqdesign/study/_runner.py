"""Keep the workers busy with the runs that a study asks for."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import closing, suppress
from functools import partial
from itertools import dropwhile, islice
from queue import Empty, SimpleQueue
from typing import Any

from seqdesign._errors import SimulatorError, StoreError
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
from seqdesign.store import Claims, Run, Store, abandon
from seqdesign.study._collector import collect
from seqdesign.study._hand_off import HandOff
from seqdesign.study._history import History
from seqdesign.study._judge import Judge
from seqdesign.study._planning import futile
from seqdesign.study._progress import Bar, progress_bar
from seqdesign.study._recorder import Recorded, Recorder
from seqdesign.study._settings import Settings
from seqdesign.study._versions import note_state, register, require_one_simulator

# How often to look for new workers while none has finished.
_POLL_SECONDS = 1.0


class Runner:
    """One simulator at work for one study. A simulator that cannot suit is refused here.

    Args:
        is_handed_off: Whether its runs are only prepared and collected here.
    """

    def __init__(
        self,
        settings: Settings,
        store: Store,
        history: History,
        simulator: Any,
        is_handed_off: bool = False,
    ) -> None:
        store.refresh()
        self._settings, self._store, self._history = settings, store, history
        self._caller = caller = Caller(
            simulator,
            settings.space,
            history.output_names()[0],
            settings.needed,
            settings.timeout,
            settings.formulas,
            is_handed_off,
        )
        self._hand_off = HandOff(settings, store, caller)
        if is_handed_off or self._hand_off.queue:
            self._hand_off.require_command()
        self._record = Recorder(settings, history, store, caller)
        self.judge = Judge(settings, store, history)
        self._fingerprint, self._claims = caller.fingerprint(), Claims(store.path)
        self._todo = deque[Run]()
        # By number: the runs that a worker has, and those that a queue may or may not have.
        self._flying, self._unclear = set[int](), set[int]()
        self._arrived = SimpleQueue[tuple[Run, Callable[[], Recorded | None]]]()
        self._errors: list[Exception] = []
        self._is_dry = False  # Whether ``ask`` has given nothing since the last result.

    def run(
        self,
        ask: Callable[[], list[Run]],
        workers: Any,
        progress: bool | None,
        on_result: Callable[[], object],
        take_asked: bool,
    ) -> None:
        """Make the pending runs, then those that ``ask`` gives until it gives none.

        After an error no run is started, but those in flight are waited for and stored.
        """
        self._ask, self._takes_asked = ask, take_asked
        self.collect()
        if done := self._store.having("done"):
            self._history.refuse_unfit_curves(done[-1:])
        with progress_bar(self._settings.budget, progress) as bar:
            try:
                with closing(self._claims), closing(self._pool(workers)) as pool:
                    bar.show(self._progress)
                    while (is_started := self._start(pool)) or self._flying:
                        if self._take_in(0 if is_started else _POLL_SECONDS, bar):
                            bar.show(self._progress)
                            on_result()
            finally:
                self._take_in(0, bar)  # What came just before a Ctrl-C.
                with suppress(StoreError):
                    self._notice_edits()
        self._raise()
        self.judge.warn_at_the_end(take_asked)

    def prepare(self, ask: Callable[[int | None], list[Run]], count: int | None) -> list[Run]:
        """Write the folders of pending runs that have none, and of new ones up to ``count``."""
        self.collect(awaited=False)
        store = self._store

        def is_ours(run: Run) -> bool:
            return run.status == "pending" and not run.is_out and self._claims.take(run.number)

        with closing(self._claims):
            if runs := [*islice(filter(is_ours, store.runs), count)]:
                require_one_simulator(store)
            if len(runs) < (count or 1):
                runs += ask(count and count - len(runs))
            store.refresh()  # Another process may have prepared some meanwhile.
            runs = [*filter(is_ours, (store.runs[run.number - 1] for run in runs))]
            return self._hand_off.prepare(self._hand_off.as_written(runs))

    def collect(self, awaited: bool = True) -> list[Run]:
        """Take up the simulator as it now is, and what is new in the runs' folders; return that."""
        register(self._store, self._fingerprint, self._caller.in_words())
        found = list(collect(self._store, self._caller, self._record, awaited))
        for recorded in found:
            self.judge(recorded)
        return [recorded.run for recorded in found]

    def _notice_edits(self) -> list[str]:
        """The parts of a command that have been edited since the start, which is then stored.

        What has changed of a function is its own state.
        """
        now = self._caller.fingerprint()
        if self._caller.command is None:
            note_state(self._store, dict(now.items() ^ self._fingerprint.items()))
            return []
        if parts := changed_parts(self._fingerprint, now):
            register(self._store, now, self._caller.in_words())
        return parts

    def _require_unchanged(self) -> None:
        """Refuse to start a run with another simulator than that of the others."""
        edited = " and ".join(self._notice_edits() if self._caller.command else ())
        require_one_simulator(self._store)
        if edited:
            raise SimulatorError(f"The simulator's {edited} changed. Run the study again.")

    def _pool(self, workers: Any) -> Pool:
        if workers == 1 and not self._caller.needs_worker:
            return Here(self._caller)
        if self._store.path:
            # With a handle of their own, other threads can store results while this one plans.
            self._record.store = Store(self._store.path)
        if self._hand_off.queue:
            return Jobs(self._caller, workers)
        return (Local if isinstance(workers, int) else Cluster)(self._caller, workers)

    def _start(self, pool: Pool) -> bool:
        """Start one run, if a worker is free and there is one to make."""
        if self._errors or self.judge.hopeless:
            return False
        try:
            is_free = len(self._flying) < pool.capacity(self._is_decided())
            if is_free and (run := self._next()):
                self._submit(run, pool)
                return True
        except Exception as error:
            self._errors.append(error)
        return False

    def _submit(self, run: Run, pool: Pool) -> None:
        hand_off = self._hand_off
        if not run.is_out:
            self._require_unchanged()
            self.judge.say(hand_off.left_behind(run))
        run = hand_off.submitted(run) if hand_off.queue else hand_off.started(run)
        if run.is_out and not run.job_number:
            self._unclear.add(run.number)
        else:
            pool.submit(hand_off.call(run), partial(self._receive, run))
            self._flying.add(run.number)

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
                if run.inputs in self.judge.failed_at:
                    self._abandon_if_futile(run)
                if store.awaits(run) and store.runs[run.number - 1].job == run.job:
                    return run
        return None

    def _abandon_if_futile(self, run: Run) -> None:
        """Abandon a run and its later replicates, if their point only ever fails."""
        with self._store.changing():
            waiting = futile(self._store.runs, run, self._settings.retries)
            abandon(self._store, [each.number for each in waiting if each.number >= run.number])

    def _refill(self) -> bool:
        self._store.refresh()
        waiting = [*filter(self._may_start, self._store.having("pending"))]
        runs = [*dropwhile(lambda run: not self._claims.take(run.number), waiting)]
        if not runs and not (self._flying and (self._settings.batch > 1 or self._is_dry)):
            runs = self._ask()
            self._is_dry = not runs
        self._todo += self._hand_off.as_written(runs)
        return bool(runs)

    def _may_start(self, run: Run) -> bool:
        """Whether a pending run is ours to make. One handed out may be in the user's own queue."""
        if run.number in self._flying or run.number in self._unclear:
            return False
        if run.is_out:
            return run.is_queued and bool(self._hand_off.queue)
        return self._takes_asked or not run.is_asked

    def _receive(self, run: Run, result: Result) -> None:
        """Called by the pool, from any thread. It leaves the rest of the work to `_take_in`."""
        if run.job and not run.is_out and (folder := self._store.folder_of(run)):
            confirm_status(folder)
        record: Callable[[], Recorded | None] = partial(self._record, run, result)
        if result.is_cut_off:
            record = partial(self._postpone, run, result)
        elif self._record.store is not self._store:
            stored: Future[Recorded | None] = Future()
            try:
                stored.set_result(record())
            except Exception as error:
                stored.set_exception(error)
            record = stored.result
        self._arrived.put((run, record))

    def _postpone(self, run: Run, result: Result) -> None:
        if said := self._record.postpone(run, result):
            raise SimulatorError(said)

    def _take_in(self, seconds: float, bar: Bar) -> bool:
        """Judge the results that have come, waiting so long for the first. Were there any?"""
        has_any = False
        with suppress(Empty):
            while self._flying:
                run, record = self._arrived.get(timeout=0 if has_any else seconds)
                self._flying.discard(run.number)
                has_any, self._is_dry = True, False
                try:
                    if recorded := record():
                        bar.log(partial(self._line, recorded.run))
                        self.judge(recorded)
                except Exception as error:
                    self._errors.append(error)
        return has_any

    def _line(self, run: Run) -> str:
        space = self._settings.space
        inputs = in_words(dict(zip(space.names, run.inputs, strict=True)), space)
        if run.status == "failed":
            return f"Run {run.number} at {inputs}: failed. {' '.join(run.reason.split()):.200}"
        outputs = in_words(run.outputs | {name: repr(c) for name, c in run.curves.items()})
        return f"Run {run.number} at {inputs}: {outputs}"

    def _progress(self) -> tuple[float, str]:
        self._store.refresh()
        settings, history = self._settings, self._history
        caveats: Sequence[str] = ()
        with falling_back("no caveat"):
            caveats = settings.goal.caveats(history[-1].asked) if history else ()
        spent = settings.spent(self._store.having("done", "failed"))
        return spent, next(iter(caveats), "").partition(":")[0]

    def _raise(self) -> None:
        unsaved = [str(error) for error in self._errors if isinstance(error, StoreError)]
        if len(unsaved) > 1:
            lines = dict.fromkeys(line for message in unsaved for line in message.splitlines())
            raise StoreError("\n".join(lines))
        for error in filter(None, [*self._errors, self.judge.hopeless]):
            raise error
