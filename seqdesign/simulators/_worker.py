"""A process that makes runs, so that a crash or a timeout costs one run and not the study.

It is started afresh, not forked, and does not import the user's script, which so needs no
``__main__`` guard. Pickles pass over its standard input and output. It ends when its input does.
"""

import faulthandler
import os
import pickle
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from queue import SimpleQueue
from subprocess import PIPE, Popen
from typing import IO, Any

import cloudpickle

from seqdesign._errors import InputError
from seqdesign.simulators._call import Caller
from seqdesign.simulators._processes import APART, end_tree, ending, in_thread, tail
from seqdesign.simulators._result import Call, Result

_START = (
    "import sys; sys.path[:] = sys.argv[1:]; del sys.argv[1:]; "
    "from seqdesign.simulators._worker import serve; serve()"
)
THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def packed(caller: Caller) -> bytes:
    """The simulator as a worker takes it."""
    try:
        return cloudpickle.dumps(caller)
    except Exception as error:
        raise InputError(
            f"The simulator cannot be sent to a worker: {error}. Open files and connections "
            "inside it, not outside; or leave out workers and timeout."
        ) from error


class Worker:
    """The study's end of a worker, which makes one run at a time, with further ``variables``."""

    def __init__(self, simulator: bytes, variables: dict[str, str]) -> None:
        self._simulator, self._said, self._is_ended = simulator, b"", False
        self._process: Any = Popen(
            [sys.executable, "-u", "-P", "-c", _START, *map(str, sys.path)],
            stdin=PIPE,
            stdout=PIPE,
            stderr=PIPE,
            env=os.environ | variables,
            **APART,
        )
        self._relay = in_thread(self._relay_errors)

    @property
    def is_alive(self) -> bool:
        """Whether the process can take another run."""
        return not self._is_ended and self._process.poll() is None

    def __call__(self, call: Call, timeout: float | None) -> Result:
        """Make a run. Its time counts from when the simulator is ready."""
        timer = threading.Timer(timeout or 0, self.end)
        timer.daemon = True
        try:
            if self._simulator:
                if fault := self._exchange(self._simulator):
                    self.end()
                    return Result({}, fault)
                self._simulator = b""
            if timeout:
                timer.start()
            self._said = b""
            return self._exchange(call)
        except (EOFError, OSError, pickle.UnpicklingError):
            is_late = self._is_ended and timer.ident is not None
            status = self._process.wait()
            self.end()
            self._relay.join(1)
            fault = f"timed out after {timeout:g} s" if is_late else ending(status)
            return Result({}, f"The simulator {fault}. {tail(self._said)}".strip())
        finally:
            timer.cancel()

    def end(self) -> None:
        """Stop the process and its children, from any thread."""
        if not self._is_ended:
            self._is_ended = True
            end_tree(self._process.pid)
        self._process.wait()

    def close(self) -> None:
        """`end` the process, and free its pipes. No run may be waiting on it."""
        self.end()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                pipe.close()

    def _exchange(self, message: object) -> Any:
        _send(self._process.stdin, message)
        return pickle.load(self._process.stdout)

    def _relay_errors(self) -> None:
        with self._process.stderr as errors:
            while said := errors.read1():
                self._said = self._said[-4096:] + said
                with suppress(OSError, ValueError):
                    sys.stderr.write(said.decode(errors="replace"))


def serve() -> None:
    """The worker's end. The simulator gets no input, and what it prints counts as error output."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    messages: SimpleQueue = SimpleQueue()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    faulthandler.enable()

    def listen() -> None:
        """Pass on the study's messages. When it is gone, leave nothing running."""
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                messages.put(pickle.load(requests))
        end_tree(os.getpid(), spare_root=True)
        os._exit(1)

    in_thread(listen)
    try:
        caller = pickle.loads(messages.get())
    except Exception as error:
        _send(replies, f"A worker cannot load the simulator. {type(error).__name__}: {error}")
        return
    _send(replies, "")
    while True:
        _send(replies, replace(caller(messages.get()), error=None))


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()
