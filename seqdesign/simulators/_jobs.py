"""The pool of runs that are jobs of a queue, and go on when the study does not."""

import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from seqdesign._errors import InputError
from seqdesign.simulators._call import Call, Caller
from seqdesign.simulators._folders import SCRIPT, exit_status
from seqdesign.simulators._pools import Done
from seqdesign.simulators._result import Result

# In seconds: between looks at the folders, and between questions to the queue; and how long a
# file may take to show, once its job has ended.
_GLANCE, _POLL, _LAG = 0.2, 10, 20
# How PSI/J starts its message when it is the queue that does not answer.
_NO_ANSWER = ("Failed to poll", "Error updating", "Failed to update")


@dataclass
class _Watched:
    queue: str
    number: str
    done: Done
    job: Any = None
    ended: float | None = None


class Jobs:
    """Watches ``count`` jobs that have been submitted. One that its queue ends is cut off."""

    def __init__(self, caller: Caller, count: Any) -> None:
        if not isinstance(count, int):
            raise InputError("With a queue, workers is how many jobs to have at a time, not Dask.")
        self._caller, self._count = caller, count
        self._jobs, self._executors = dict[Path, _Watched](), dict[str, Any]()
        self._is_closed = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def capacity(self, may_queue: bool) -> int:
        return self._count

    def submit(self, call: Call, done: Done) -> None:
        assert call.folder is not None
        assert call.job is not None
        self._jobs[call.folder] = _Watched(str(call.job.queue), str(call.job.number), done)

    def close(self) -> None:
        """The jobs go on."""
        self._is_closed.set()
        self._thread.join()

    def _watch(self) -> None:
        while not self._is_closed.wait(_GLANCE):
            for folder, each in list(self._jobs.items()):
                fate = self._fate(folder, each)  # Asked first, since the status is written before.
                if exit_status(folder):
                    self._jobs.pop(folder).done(self._caller.collect(folder))
                elif fate:
                    message = each.job and each.job.status.message
                    why = f" It says: {message:.200}" if message else ""
                    said = (
                        f"The queue {fate} job {each.number} before its solver had finished.{why} "
                        "Run the study again to submit it anew, or abandon it."
                    )
                    self._jobs.pop(folder).done(Result({}, said, is_cut_off=True))

    def _fate(self, folder: Path, each: _Watched) -> str:
        """What the queue has done with a job, if that is sure to have ended."""
        if each.queue == "local":
            return "" if _is_running(int(each.number), folder / SCRIPT) else "lost"
        status = each.job and each.job.status
        if not status or str(status.message).startswith(_NO_ANSWER):
            each.job = self._attached(each)
        elif status.final and status.state.name == "CANCELED":
            return "cancelled"
        elif status.final and each.ended is None:
            each.ended = time.monotonic()
        elif each.ended is not None and time.monotonic() > each.ended + _LAG:
            return "ended" if status.message else "lost"
        return ""

    def _attached(self, each: _Watched) -> Any:
        import psij
        from psij.executors.batch.batch_scheduler_executor import BatchSchedulerExecutorConfig

        with suppress(Exception):  # The folder still shows when the run has ended.
            if each.queue not in self._executors:
                self._executors[each.queue] = executor = psij.JobExecutor.get_instance(each.queue)
                if isinstance(executor.config, BatchSchedulerExecutorConfig):
                    executor.config.queue_polling_interval = _POLL
            self._executors[each.queue].attach(job := psij.Job(psij.JobSpec("sh")), each.number)
            return job
        return None


def _is_running(pid: int, script: Path) -> bool:
    """PSI/J would take another process with that number for the job, or one that is dead."""
    try:
        return str(script) in psutil.Process(pid).cmdline()
    except psutil.Error:
        return False
