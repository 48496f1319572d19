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
from seqdesign.simulators._pools import Done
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
        self._silent_since: dict[str, float] = {}  # By queue.
        self._gone_since: dict[Path, float] = {}

    def results(self, jobs: Mapping[Path, Job]) -> dict[Path, Result]:
        """By folder, the outcome of each job that is not to be waited for any longer."""
        ages, found = {folder: _age_of_status(folder) for folder in jobs}, {}
        for queue in {str(job.queue) for job in jobs.values()}:
            own = {folder: job for folder, job in jobs.items() if job.queue == queue}
            listed, silence = self._listed(queue, [str(job.number) for job in own.values()])
            for folder, job in own.items():
                if result := self._result(folder, job, ages[folder], listed, silence):
                    found[folder] = result
        return found

    def _listed(self, queue: str, numbers: Collection[str]) -> tuple[dict[str, Listed] | None, str]:
        """The queue's jobs, if it can be read. If it has long not been, also the cause."""
        try:
            listed = {job.number: job for job in SCHEDULERS[queue].jobs(numbers)}
        except NoAnswer as error:
            return None, str(error) * (_since(self._silent_since, queue) > _PATIENCE)
        self._silent_since.pop(queue, None)
        return listed, ""

    def _result(
        self,
        folder: Path,
        own: Job,
        age: float | None,
        listed: Mapping[str, Listed] | None,
        silence: str,
    ) -> Result | None:
        """``age`` is that of its exit status, which was seen before the queue was asked."""
        number, lag = str(own.number), SCHEDULERS[str(own.queue)].lag
        job = (listed or {}).get(number, Listed(number, State.ENDED))
        if job.state is State.CUT_OFF:
            return _cut_off(f"The queue cut off job {number} ({job.words:.200}).")
        if age is not None:
            if job.state is not State.ENDED and age < lag:
                return None
            if job.state is State.WAITING:
                return _still_out(f"The queue has put job {number} back, to make it again.")
            return self._caller.collect(folder) if exit_status(folder) else None
        if listed is None:
            return _still_out(f"The queue cannot be read: {silence}.") if silence else None
        if job.state is not State.ENDED:
            self._gone_since.pop(folder, None)
        elif _since(self._gone_since, folder) > lag and not exit_status(folder):
            return _cut_off(
                f"The queue lost job {number}, or ended it before its solver had finished."
            )
        return None


class Jobs:
    """The pool of ``count`` runs that have been submitted to a queue."""

    def __init__(self, caller: Caller, count: Any) -> None:
        if not isinstance(count, int):
            raise InputError("With a queue, workers is how many jobs to have at a time, not Dask.")
        self._watch, self._count, self._jobs = Watch(caller), count, dict[Path, tuple[Job, Done]]()
        self._is_closed = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def capacity(self, may_queue: bool) -> int:
        return self._count

    def submit(self, call: Call, done: Done) -> None:
        assert call.folder is not None
        assert call.job is not None
        self._jobs[call.folder] = call.job, done

    def close(self) -> None:
        """The jobs go on."""
        self._is_closed.set()
        self._thread.join()

    def _follow(self) -> None:
        asked = 0.0
        while not self._is_closed.wait(_GLANCE):
            jobs = {folder: job for folder, (job, _) in self._jobs.copy().items()}
            pause = min((SCHEDULERS[str(job.queue)].poll for job in jobs.values()), default=0)
            pause = min(pause, _HASTE) if any(map(exit_status, jobs)) else pause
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
        return time.time() - (folder / EXIT_STATUS).stat().st_mtime if exit_status(folder) else None
    return None


def _since(starts: dict[Any, float], key: Any) -> float:
    """The seconds since it was first asked about this key."""
    return time.monotonic() - starts.setdefault(key, time.monotonic())


def _cut_off(cause: str) -> Result:
    return Result(
        {}, f"{cause} Run the study again to submit it anew, or abandon it.", is_cut_off=True
    )


def _still_out(cause: str) -> Result:
    said = f"{cause} The job is left to go on. Collect it later, or run the study again."
    return Result({}, said, is_cut_off=True, is_still_out=True)
