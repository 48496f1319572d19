"""From a pending run to the call that makes it, or to a folder that something else runs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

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
    """Each step is stored before the next is taken, so a kill at any moment loses no job."""

    def __init__(self, settings: Settings, store: Store, caller: Caller) -> None:
        self._settings, self._store, self._caller = settings, store, caller
        self.queue = caller.command and caller.command.queue

    def require_command(self) -> None:
        """Refuse what cannot be handed off."""
        if self._caller.command is None:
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

        def written(run: Run) -> Run:
            x = self._caller.as_written(self._settings.space.array(run.inputs))
            return replace(run, inputs=tuple(x.tolist()))

        found = [run if run.is_out or not self._caller.command else written(run) for run in runs]
        if changed := [(a, b) for a, b in zip(runs, found, strict=True) if a != b]:
            with self._store.changing():
                kept = [new for old, new in changed if self._store.awaits(old)]
                self._store.save(kept)
        return found

    def call(self, run: Run) -> Call:
        """The `Call` for a run. Its random numbers follow from the seed, wherever it runs."""
        source = (Stream.RUN, run.number) if run.stream is None else (Stream.COMMON, run.stream)
        job = run.job if self._caller.command and not run.is_asked else None
        folder = self._store.folder(job.folder if job else f"run-{run.number}")
        x = self._settings.space.array(run.inputs)
        return Call(x, generator(self._settings.seed, *source), folder, job)

    def folder(self, run: Run) -> Path:
        """The folder of a command's run in a stored study."""
        folder = self.call(run).folder
        assert folder is not None
        return folder

    def left_behind(self, run: Run) -> list[str]:
        """A warning, if an earlier attempt at a run has written a result and no exit status."""
        command, folder = self._caller.command, self._store.folder(f"run-{run.number}")
        if command is None or folder is None or run.is_out or run.reason or not folder.exists():
            return []
        attempts = [folder, *folder.parent.glob(f"{folder.name}.*")]
        return [
            f"Run {run.number} is made again, though an earlier attempt left {file}. To keep jobs "
            "that outlive the study, give the command a queue, or use prepare and collect."
            for file in [file for each in attempts for file in command.written_in(each)][:1]
        ]

    def started(self, run: Run) -> Run:
        """A run that the study is about to make itself, with a folder if it is a command's."""
        if (command := self._caller.command) is None:
            return replace(run, job=None)
        if self._store.path is None:
            return replace(run, job=Job("", self._store.version, is_out=False))
        with self._writing():
            run = self._with_folder(run, is_out=False)
            if not command.has_own_script:
                command.write_script(self.call(run))
        return self._saved([run])[0]

    def prepare(self, runs: Sequence[Run], queue: str | None = None) -> list[Run]:
        """Write a new folder for each, and store all of them as handed off, or none."""
        command = self._caller.command
        assert command is not None
        with self._writing():
            runs = [self._with_folder(run, is_out=True, queue=queue) for run in runs]
            for call in map(self.call, runs):
                command.fill(call)
            for call in map(self.call, runs):  # Last, so that a kill leaves none to be submitted.
                command.write_script(call)
        return self._saved(runs)

    def submitted(self, run: Run) -> Run:
        """With its job's number. One from before that the queue may or may not have has none."""
        assert self.queue
        if is_new := not (run.is_out and was_submitted(self.folder(run))):
            [run] = self.prepare([run], self.queue.name)
            self.queue.submit(self.folder(run))
        assert run.job is not None
        try:
            job = run.job._replace(number=number_of(run.job, self.folder(run)))
        except SimulatorError as error:
            is_refused = isinstance(error, Refused)
            self._saved([replace(run, reason=str(error), job=None if is_refused else run.job)])
            if is_new or is_refused:
                raise SimulatorError(f"{error} Run {run.number} is still pending.") from None
            return run
        if job != run.job:
            [run] = self._saved([replace(run, reason="", job=job)])
            if self._store.runs[run.number - 1].status == "abandoned":
                cancel(run, self._store)
        return run

    def _with_folder(self, run: Run, is_out: bool, queue: str | None = None) -> Run:
        folder = new_folder(self.folder(replace(run, job=None)))
        job = Job(folder.name, self._store.version, queue, token=new_token(folder), is_out=is_out)
        return replace(run, reason="", job=job)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"Cannot write a run's folder: {error}.") from error

    def _saved(self, runs: Sequence[Run]) -> list[Run]:
        with self._store.changing():
            self._store.save([*filter(self._store.awaits, runs)])
        return list(runs)
