"""Follow the jobs of a queue, which go on when the study does not."""

import threading
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from seqdesign._errors import InputError
from seqdesign.simulators._call import Caller
from seqdesign.simulators._folders import EXIT_STATUS, exit_status
from seqdesign.simulators._pools import Done, Pool
from seqdesign.simulators._processes import in_thread
from seqdesign.simulators._result import Call, Result
from seqdesign.simulators._schedulers import SCHEDULERS, Listed, NoAnswer, State
from seqdesign.store import Job

# In seconds: between looks at the folders; between questions to the queue once a job seems to have
# ended; and how long the queue may give no answer.
_GLANCE, _HASTE, _PATIENCE = 0.2, 1, 75


class Watch:
    """Says what has become of jobs. An exit status counts only once the queue agrees with it."""

    def __init__(self, caller: Caller) -> None:
        self._caller = caller
        self._since: dict[str | Path, float] = {}

    def results(self, jobs: Mapping[Path, Job]) -> dict[Path, Result]:
        """By folder, the outcome of each job that is not to be waited for any longer."""
        # A status that was there before the queue was asked can be checked against its answer.
        ages, found = {folder: _age_of_status(folder) for folder in jobs}, {}
        for queue in {str(job.queue) for job in jobs.values()}:
            own = {folder: str(job.number) for folder, job in jobs.items() if job.queue == queue}
            listed = self._listed(queue, own.values())
            for folder, number in own.items():
                job = listed.get(number, Listed(number, State.ENDED))
                if result := self._result(folder, job, ages[folder], SCHEDULERS[queue].lag):
                    found[folder] = result
        return found

    def _listed(self, queue: str, numbers: Collection[str]) -> dict[str, Listed]:
        """A queue's jobs by number. Once it has long been unreadable, their words say why."""
        try:
            listed = {job.number: job for job in SCHEDULERS[queue].jobs(numbers)}
        except NoAnswer as error:
            cause = str(error) if self._seconds_of(queue) > _PATIENCE else ""
            return {number: Listed(number, State.UNKNOWN, cause) for number in numbers}
        self._since.pop(queue, None)
        return listed

    def _result(self, folder: Path, job: Listed, age: float | None, lag: float) -> Result | None:
        """A job's outcome, from its listing and the ``age`` of its exit status, if it has one."""
        if job.state is State.CUT_OFF:
            return _cut_off(f"The queue cut off job {job.number} ({job.words:.200}).")
        if age is not None:
            if job.state in (State.WAITING, State.RUNNING) and age < lag:
                return None
            if job.state is State.WAITING:
                return _still_out(f"The queue has put job {job.number} back, to make it again.")
            return self._caller.collect(folder) if exit_status(folder) else None
        if job.state is State.UNKNOWN:
            return _still_out(f"The queue cannot be read: {job.words}.") if job.words else None
        if job.state is not State.ENDED:
            self._since.pop(folder, None)
        elif self._seconds_of(folder) > lag and not exit_status(folder):
            return _cut_off(
                f"The queue lost job {job.number}, or ended it before its solver had finished."
            )
        return None

    def _seconds_of(self, absent: str | Path) -> float:
        """For how long a queue has been silent, or a folder's job has been gone from it."""
        return time.monotonic() - self._since.setdefault(absent, time.monotonic())


class Jobs(Pool):
    """The pool of ``count`` runs that have been submitted to a queue."""

    def __init__(self, caller: Caller, count: Any) -> None:
        if not isinstance(count, int):
            raise InputError("With a queue, workers is how many jobs to have at a time, not Dask.")
        self.count, self._watch, self._is_closed = count, Watch(caller), threading.Event()
        self._jobs: dict[Path, tuple[Job, Done]] = {}
        self._thread = in_thread(self._follow)

    def submit(self, call: Call, done: Done) -> None:
        assert call.folder
        assert call.job
        self._jobs[call.folder] = call.job, done

    def close(self) -> None:
        """Stop following the jobs, which go on."""
        self._is_closed.set()
        self._thread.join()

    def _follow(self) -> None:
        asked = 0.0
        while not self._is_closed.wait(_GLANCE):
            jobs = {folder: job for folder, (job, _) in self._jobs.copy().items()}
            pause = min((SCHEDULERS[str(job.queue)].poll for job in jobs.values()), default=0)
            if any(map(exit_status, jobs)):
                pause = min(pause, _HASTE)
            if jobs and time.monotonic() > asked + pause:
                asked = time.monotonic()
                try:
                    results = self._watch.results(jobs)
                except Exception as error:  # Else this thread would end, and the study wait on.
                    results = dict.fromkeys(
                        jobs, _still_out(f"The queue cannot be read: {error!r}.")
                    )
                for folder, result in results.items():
                    self._jobs.pop(folder)[1](result)


def _age_of_status(folder: Path) -> float | None:
    with suppress(OSError):
        if exit_status(folder):
            return time.time() - (folder / EXIT_STATUS).stat().st_mtime
    return None


def _cut_off(cause: str) -> Result:
    return Result(
        {}, f"{cause} Run the study again to submit it anew, or abandon it.", is_cut_off=True
    )


def _still_out(cause: str) -> Result:
    said = f"{cause} The job is left to go on. Collect it later, or run the study again."
    return Result({}, said, is_cut_off=True, is_still_out=True)
