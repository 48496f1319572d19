"""Runs on a Dask cluster. There too, each is made in a process that can crash or be ended."""

import os
import socket
import threading
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from joblib import cpu_count

from seqdesign._errors import InputError
from seqdesign.simulators._call import Caller
from seqdesign.simulators._pools import Done, Pool, Workers
from seqdesign.simulators._result import Call, Result
from seqdesign.simulators._worker import THREAD_SETTINGS, packed

_CONNECT_SECONDS = 10
_IDLE_SECONDS = 120

# On a Dask worker: the processes of each study that is running.
_by_study: dict[str, Workers] = {}
_trimmers: dict[str, threading.Timer] = {}


@contextmanager
def connected(cluster: Any) -> Iterator[Any]:
    """The user's own client, or one of ours for an address."""
    if not isinstance(cluster, str):
        yield cluster
        return
    try:
        from distributed import Client

        client = Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ImportError as error:
        raise InputError('A cluster needs Dask. Install seqdesign\'s "dask" extra.') from error
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {cluster}: {error}. Start one with: dask scheduler"
        ) from error
    with client:
        yield client


class Cluster(Pool):
    """One run for each thread of a Dask cluster, however it grows or shrinks.

    Dask gives the run of a lost worker to another, so nothing is reported until it gives up.
    """

    def __init__(self, caller: Caller, cluster: Any) -> None:
        self._study, self._job = uuid.uuid4().hex, (packed(caller), caller.timeout)
        self._connection = ExitStack()
        self._client = self._connection.enter_context(connected(cluster))
        self._futures: set[Any] = set()
        self._neighbours: dict[str, int] = {}  # The threads that share each worker's processors.
        self._is_closed = False

    def capacity(self, may_queue: bool) -> int:
        """An adaptive cluster grows only while runs wait in Dask's queue, so some are put there."""
        with self._reachable():
            threads = self._client.nthreads()
            if threads.keys() != self._neighbours.keys():
                place = {w: w for w in threads} | self._client.run(_place, on_error="ignore")
                self._neighbours = {
                    worker: sum(n for other, n in threads.items() if place[other] == place[worker])
                    for worker in threads
                }
        total = sum(threads.values())
        if adaptive := getattr(self._client.cluster, "_adaptive", None):
            if (room := min(adaptive.maximum - len(threads), len(threads))) > 0:
                total += int(room * total // len(threads))
        elif may_queue:
            total *= 2
        return max(total, 1)

    def submit(self, call: Call, done: Done) -> None:
        def report(future: Any) -> None:
            try:
                result = future.result()
            except BaseException as error:  # Dask's own cancellation is no Exception.
                lost = f"Dask lost the run. {type(error).__name__}: {error}"
                result = Result({}, lost, is_cut_off=future.cancelled())
            self._futures.discard(future)
            if not (result.failure and self._is_closed):
                done(result)

        with self._reachable():
            future = self._client.submit(
                _make, self._study, *self._job, self._neighbours, call, pure=False
            )
        self._futures.add(future)
        future.add_done_callback(report)

    def close(self) -> None:
        self._is_closed = True
        with self._connection, suppress(InputError), self._reachable():
            self._client.cancel(list(self._futures))
            self._client.run(_release, self._study, on_error="ignore")

    @contextmanager
    def _reachable(self) -> Iterator[None]:
        try:
            if self._client.status != "running":
                raise OSError(f"the client is {self._client.status}")
            yield
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"The Dask scheduler cannot be reached: {error}. Finished runs are kept, and "
                "those in flight will be made again by the next run."
            ) from error


def _place() -> tuple[str, list[int]]:
    """A worker's machine, and the processors that it may use there."""
    is_known = hasattr(os, "sched_getaffinity")
    return socket.gethostname(), sorted(os.sched_getaffinity(0)) if is_known else []


def _make(
    study: str, simulator: bytes, timeout: float | None, neighbours: dict[str, int], call: Call
) -> Result:
    """Make a run on a Dask worker, with its share of that worker's processors."""
    from distributed import get_worker

    worker = get_worker()
    share = max(cpu_count() // neighbours.get(worker.address, worker.state.nthreads), 1)
    unset = (None, "1") if worker.nanny else (None,)  # Dask's nanny sets them to 1.
    variables = {name: str(share) for name in THREAD_SETTINGS if os.environ.get(name) in unset}
    workers = _by_study.setdefault(study, Workers(simulator, timeout, variables))
    result = workers(call)
    # A study that is killed cannot call `_release`.
    if earlier := _trimmers.get(study):
        earlier.cancel()
    _trimmers[study] = trimmer = threading.Timer(_IDLE_SECONDS, workers.trim)
    trimmer.daemon = True
    trimmer.start()
    return result


def _release(study: str) -> None:
    if trimmer := _trimmers.pop(study, None):
        trimmer.cancel()
    if workers := _by_study.pop(study, None):
        workers.close()
