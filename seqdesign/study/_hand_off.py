"""From a pending run to the call that makes it, or to a folder that something else runs."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from seqdesign._errors import InputError, SimulatorError
from seqdesign.simulators import Call, Caller, exit_status, new_folder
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
        if self._store.path is None:
            raise InputError("Runs that outlive the study need it to be stored. Give it a path.")

    def as_written(self, runs: Sequence[Run]) -> list[Run]:
        """Store pending runs with the inputs that a command will read, and return them."""

        def written(run: Run) -> Run:
            x = self._caller.as_written(self._settings.space.array(run.inputs))
            return replace(run, inputs=tuple(x.tolist()))

        found = [run if run.job or not self._caller.command else written(run) for run in runs]
        if changed := [(a, b) for a, b in zip(runs, found, strict=True) if a != b]:
            with self._store.changing():
                kept = [new for old, new in changed if self._store.runs[old.number - 1] == old]
                self._store.save(self._settings.describe(), kept)
        return found

    def call(self, run: Run) -> Call:
        """Its random numbers follow from the seed, wherever it is made."""
        source = (Stream.RUN, run.number) if run.stream is None else (Stream.COMMON, run.stream)
        folder = self._store.folder(run.job.folder if run.job else f"run-{run.number}")
        x = self._settings.space.array(run.inputs)
        return Call(x, generator(self._settings.seed, *source), folder, run.job)

    def folder(self, run: Run) -> Path:
        """That of a run which has been prepared."""
        folder = self.call(run).folder
        assert folder is not None
        return folder

    def has_ended(self, run: Run) -> bool:
        """Whether it has been prepared, and has left its exit status."""
        return bool(run.job and self._caller.command and exit_status(self.folder(run)))

    def left_behind(self, run: Run) -> list[str]:
        """A warning, if an earlier attempt at a run has written a result."""
        command, folder = self._caller.command, self.call(run).folder
        if command is None or folder is None or run.job or not folder.exists():
            return []
        attempts = [folder, *folder.parent.glob(f"{folder.name}.*")]
        return [
            f"Run {run.number} is made again, though an earlier attempt left {file}. To keep jobs "
            "that outlive the study, give the command a queue, or use prepare and collect."
            for file in [file for each in attempts for file in command.written_in(each)][:1]
        ]

    def prepare(self, run: Run, queue: str | None = None) -> Run:
        """Write a new folder for it, and store which that is."""
        assert self._caller.command is not None
        call = self.call(run)
        try:
            self._caller.command.prepare(call.x, call.rng, folder := new_folder(self.folder(run)))
        except OSError as error:
            raise InputError(f"Cannot write the folder of run {run.number}: {error}.") from error
        job = Job(folder.name, self._store.settings.get("version", 0), queue)
        return self._saved(replace(run, reason="", job=job))

    def submitted(self, run: Run) -> Run:
        """With its job's number, unless it cannot be known whether the queue has taken it."""
        assert self.queue
        run = run if run.job else self.prepare(run, self.queue.name)
        assert run.job is not None
        try:
            number = run.job.number or self.queue.submit(self.folder(run))
        except SimulatorError as error:
            self._saved(replace(run, reason=str(error), job=None))
            raise SimulatorError(f"{error} Run {run.number} is still pending.") from None
        return (
            run
            if run.job.number
            else self._saved(replace(run, job=run.job._replace(number=number)))
        )

    def _saved(self, run: Run) -> Run:
        with self._store.changing():
            if self._store.runs[run.number - 1].status == "pending":
                self._store.save(self._settings.describe(), [run])
        return run
