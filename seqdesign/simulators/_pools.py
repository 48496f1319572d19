"""Where runs are made: in this process, or in worker processes. `_cluster` has the third way."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from threading import Lock, Thread
from typing import Any

from joblib import cpu_count

from seqdesign._errors import InputError, whole_number
from seqdesign.simulators._call import Caller
from seqdesign.simulators._processes import in_thread
from seqdesign.simulators._result import Call, Result
from seqdesign.simulators._worker import THREAD_SETTINGS, Worker, packed

Done = Callable[[Result], None]

MAX_WORKERS = 1000


class Pool:
    """Makes up to ``count`` runs at a time, and reports each once, perhaps from another thread."""

    count = 1

    def capacity(self, may_queue: bool) -> int:
        """How many runs it takes for now. A run that loses nothing by waiting ``may_queue``."""
        return self.count

    def submit(self, call: Call, done: Done) -> None:
        """Start a run."""
        raise NotImplementedError

    def close(self) -> None:
        """End the runs in flight, and report no more."""


def checked_workers(workers: Any) -> Any:
    """A number of processes, a Dask client or its scheduler's address."""
    if hasattr(workers, "nthreads") or (isinstance(workers, str) and ":" in workers):
        return workers
    if isinstance(workers, str):
        raise InputError(
            f'workers must be a number, a Dask client or an address such as "tcp://host:8786", '
            f'not "{workers}".'
        )
    if whole_number("workers", workers) > MAX_WORKERS:
        raise InputError(f"workers is over {MAX_WORKERS}, the limit for one machine. Use Dask.")
    return int(workers)


@dataclass
class Here(Pool):
    """One run at a time, made before `submit` returns."""

    caller: Caller

    def submit(self, call: Call, done: Done) -> None:
        done(self.caller(call))


@dataclass
class Workers:
    """As many processes as are called on at once. Each serves one run after another.

    Attributes:
        simulator: A `packed` one.
        variables: What each process has in its environment, besides the study's own.
    """

    simulator: bytes
    timeout: float | None
    variables: dict[str, str]
    is_closed: bool = False

    def __post_init__(self) -> None:
        self._idle: list[Worker] = []
        self._busy: list[Worker] = []
        self._lock = Lock()

    def __call__(self, call: Call) -> Result:
        """Make a run, and wait for it."""
        try:
            worker = self._take()
        except OSError as error:
            return Result({}, f"No worker could be started: {error}")
        result = worker(call, self.timeout)
        with self._lock:
            self._busy.remove(worker)
            if worker.is_alive and not self.is_closed:
                self._idle.append(worker)
                return result
        worker.close()
        return result

    def trim(self) -> None:
        """End the idle processes."""
        with self._lock:
            while self._idle:
                self._idle.pop().close()

    def close(self) -> None:
        """End all the processes, at the same time, since each may take its period of grace."""
        with self._lock:
            self.is_closed = True
            enders = [in_thread(worker.end) for worker in self._busy]
        self.trim()
        for ender in enders:
            ender.join()

    def _take(self) -> Worker:
        with self._lock:
            if self.is_closed:
                raise OSError("the study has stopped")
            while self._idle and not self._idle[-1].is_alive:
                self._idle.pop().close()
            worker = self._idle.pop() if self._idle else Worker(self.simulator, self.variables)
            self._busy.append(worker)
            return worker


class Local(Pool):
    """``count`` processes on this machine, which share out the processors that it may use."""

    def __init__(self, caller: Caller, count: int) -> None:
        share = str(max(cpu_count() // count, 1))
        variables = {
            name: share for name in THREAD_SETTINGS if name not in os.environ and count > 1
        }
        self.count = count
        self._waiting: list[Thread] = []
        self._workers = Workers(packed(caller), caller.timeout, variables)

    def submit(self, call: Call, done: Done) -> None:
        def wait() -> None:
            result = self._workers(call)
            if not (result.failure and self._workers.is_closed):
                done(result)

        self._waiting = [*filter(Thread.is_alive, self._waiting), in_thread(wait)]

    def close(self) -> None:
        self._workers.close()
        for thread in self._waiting:
            thread.join()
