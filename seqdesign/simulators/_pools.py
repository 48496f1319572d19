"""Where runs are made: in this process, or in worker processes. `_cluster` has the third way."""

import os
import threading
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from joblib import cpu_count

from seqdesign._errors import InputError, whole_number
from seqdesign.simulators._call import Caller
from seqdesign.simulators._result import Call, Result
from seqdesign.simulators._worker import THREAD_SETTINGS, Worker, packed

Done = Callable[[Result], None]

MAX_WORKERS = 1000


class Pool(Protocol):
    """Makes runs, and reports each one once, perhaps from another thread."""

    def capacity(self, may_queue: bool) -> int:
        """How many runs it takes for now. A run that loses nothing by waiting ``may_queue``."""

    def submit(self, call: Call, done: Done) -> None:
        """Start a run."""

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


class Here:
    """One run at a time, made before `submit` returns."""

    def __init__(self, caller: Caller) -> None:
        self._caller = caller

    def capacity(self, may_queue: bool) -> int:
        return 1

    def submit(self, call: Call, done: Done) -> None:
        done(self._caller(call))

    def close(self) -> None:
        pass


class Workers:
    """As many processes as are called on at once. Each serves one run after another."""

    def __init__(
        self, simulator: bytes, timeout: float | None, variables: Mapping[str, str]
    ) -> None:
        self._simulator, self._timeout, self._variables = simulator, timeout, variables
        self._idle: list[Worker] = []
        self._busy: set[Worker] = set()
        self._lock, self.is_closed = threading.Lock(), False

    def __call__(self, call: Call) -> Result:
        """Make a run, and wait for it."""
        try:
            worker = self._take()
        except OSError as error:
            return Result({}, f"No worker could be started: {error}")
        result = worker(call, self._timeout)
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
            idle, self._idle = self._idle, []
        for worker in idle:
            worker.close()

    def close(self) -> None:
        """End them all, at the same time, since each may take its period of grace."""
        with self._lock:
            self.is_closed = True
            enders = [threading.Thread(target=worker.end) for worker in self._busy]
        for ender in enders:
            ender.start()
        self.trim()
        for ender in enders:
            ender.join()

    def _take(self) -> Worker:
        with self._lock:
            if self.is_closed:
                raise OSError("the study has stopped")
            while self._idle and not self._idle[-1].is_alive:
                self._idle.pop().close()
            worker = self._idle.pop() if self._idle else Worker(self._simulator, self._variables)
            self._busy.add(worker)
            return worker


class Local:
    """``count`` processes on this machine, which share out the processors that it may use."""

    def __init__(self, caller: Caller, count: int) -> None:
        unset = [name for name in THREAD_SETTINGS if name not in os.environ and count > 1]
        variables = dict.fromkeys(unset, str(max(cpu_count() // count, 1)))
        self._workers, self._count = Workers(packed(caller), caller.timeout, variables), count
        self._waiting: list[threading.Thread] = []

    def capacity(self, may_queue: bool) -> int:
        return self._count

    def submit(self, call: Call, done: Done) -> None:
        def wait() -> None:
            result = self._workers(call)
            if not (result.failure and self._workers.is_closed):
                done(result)

        thread = threading.Thread(target=wait, daemon=True)
        thread.start()
        self._waiting = [*filter(threading.Thread.is_alive, self._waiting), thread]

    def close(self) -> None:
        self._workers.close()
        for thread in self._waiting:
            thread.join()
