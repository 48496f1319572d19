"""From a pending run to the call that makes it, or to a folder that something else runs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from seqdesign._errors import InputError, SimulatorError
from seqdesign.simulators import (
    Call,
    Caller,
    Refused,
    cancel,
    new_folder,
    new_token,
    number_of,
    was_submitted,
)
from seqdesign.store import Job, Run, Store
from seqdesign.study._randomness import Stream, generator
from seqdesign.study._settings import Settings


class HandOff:
    """Readies runs for a simulator. Each step is stored before the next, so a kill loses no job."""

    def __init__(self, settings: Settings, store: Store, caller: Caller) -> None:
        self._settings, self._store, self._caller = settings, store, caller
        self._command, self.queue = caller.command, caller.command and caller.command.queue

    def require_command(self) -> None:
        """Refuse what cannot be handed off."""
        if self._command is None:
            raise InputError(
                "Only a Command can be prepared and collected. For another simulator, use ask and "
                "tell."
            )
        if (runs := self._store.folder("")) is None:
            raise InputError("Runs that outlive the study need it to be stored. Give it a path.")
        if self.queue:
            self.queue.require_folder(runs)

    def as_written(self, runs: Sequence[Run]) -> list[Run]:
        """Store pending runs with the inputs that a command will read, and return them."""
        if self._command is None:
            return list(runs)
        found = [run if run.is_out else self._written(run) for run in runs]
        if changed := [(old, new) for old, new in zip(runs, found, strict=True) if old != new]:
            with self._store.changing():
                self._store.save([new for old, new in changed if self._store.awaits(old)])
        return found

    def call(self, run: Run) -> Call:
        """The `Call` for a run. Its random numbers follow from the seed, wherever it runs."""
        source = (Stream.RUN, run.number) if run.stream is None else (Stream.COMMON, run.stream)
        x, rng = self._settings.space.array(run.inputs), generator(self._settings.seed, *source)
        return Call(x, rng, self._store.folder_of(run), run.job)

    def left_behind(self, run: Run) -> list[str]:
        """A warning, if an earlier attempt at a run has written a result and no exit status."""
        folder = self._store.folder(f"run-{run.number}")
        if run.reason or not (self._command and folder and folder.exists()):
            return []
        attempts = [folder, *folder.parent.glob(f"{folder.name}.*")]
        return [
            f"Run {run.number} is made again, though an earlier attempt left {file}. To keep jobs "
            "that outlive the study, give the command a queue, or use prepare and collect."
            for file in [file for each in attempts for file in self._command.written_in(each)][:1]
        ]

    def started(self, run: Run) -> Run:
        """A run that the study is about to make itself, with a folder if it is a command's."""
        if self._command is None:
            return replace(run, job=None)
        if self._store.path is None:
            return replace(run, job=Job("", self._store.version, is_out=False))
        with _writing():
            run = self._with_folder(run, is_out=False)
            if not self._command.has_own_script:
                self._command.write_script(self.call(run))
        self._store.save_awaited([run])
        return run

    def prepare(self, runs: Sequence[Run], queue: str | None = None) -> list[Run]:
        """Write a new folder for each run, and store all of them as handed off, or none."""
        assert self._command is not None
        with _writing():
            runs = [self._with_folder(run, queue=queue) for run in runs]
            for call in map(self.call, runs):
                self._command.fill(call)
            for call in map(self.call, runs):  # Last, so that a kill leaves none to be submitted.
                self._command.write_script(call)
        self._store.save_awaited(runs)
        return runs

    def submitted(self, run: Run) -> Run:
        """A run in the queue, with its job's number; or with none, if that has never been clear."""
        assert self.queue
        if is_new := not (run.is_out and was_submitted(self._folder(run))):
            [run] = self.prepare([run], self.queue.name)
            self.queue.submit(self._folder(run))
        assert run.job is not None
        try:
            number = number_of(run.job, self._folder(run))
        except SimulatorError as error:
            is_refused = isinstance(error, Refused)
            job = None if is_refused else run.job
            self._store.save_awaited([replace(run, reason=str(error), job=job)])
            if is_new or is_refused:
                raise SimulatorError(f"{error} Run {run.number} is still pending.") from None
            return run
        if number != run.job.number:
            run = replace(run, reason="").with_job(number=number)
            self._store.save_awaited([run])
            if self._store.runs[run.number - 1].status == "abandoned":
                cancel(run, self._store)
        return run

    def _written(self, run: Run) -> Run:
        x = self._caller.as_written(self._settings.space.array(run.inputs))
        return replace(run, inputs=tuple(x.tolist()))

    def _folder(self, run: Run) -> Path:
        folder = self._store.folder_of(run)
        assert folder is not None
        return folder

    def _with_folder(self, run: Run, **job: Any) -> Run:
        folder = new_folder(self._folder(replace(run, job=None)))
        new = Job(folder.name, self._store.version, token=new_token(folder), **job)
        return replace(run, reason="", job=new)


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write a run's folder: {error}.") from error
