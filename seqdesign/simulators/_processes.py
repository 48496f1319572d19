"""Start threads and processes, and end a process together with everything that it started."""

import os
import re
import signal
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from threading import Thread
from typing import Any

import psutil

# For Popen: keep a child from the terminal's Ctrl-C, so that the study can end it in good order.
APART: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # Windows's way.
}

_GRACE_SECONDS = 2
_ERROR_TAIL = 1000


def in_thread(target: Callable[[], object]) -> Thread:
    """Start a thread that does not keep the program from ending."""
    thread = Thread(target=target, daemon=True)
    thread.start()
    return thread


def end_tree(pid: int, *, spare_root: bool = False) -> None:
    """Ask a process and its descendants to stop, and kill those that have not soon after."""
    try:
        root = psutil.Process(pid)
        tree = [root][spare_root:] + root.children(recursive=True)
    except psutil.NoSuchProcess:
        tree = []
    # A group also holds the orphans of its leader, such as a shell's background jobs.
    groups = {process.pid for process in tree} | (set() if spare_root else {pid})

    def send(number: int) -> None:
        for process in tree:
            with suppress(psutil.Error):
                process.send_signal(number)
        for group in groups if hasattr(os, "killpg") else ():
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(group, number)

    send(signal.SIGTERM)
    deadline = time.monotonic() + _GRACE_SECONDS
    for process in tree:  # Reaping them would take the exit status from their own parents.
        with suppress(psutil.Error):
            while process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                time.sleep(0.01)
    send(getattr(signal, "SIGKILL", signal.SIGTERM))


def ending(status: int | str) -> str:
    """How a process ended, for a message. A status below zero stands for a signal."""
    if number := re.fullmatch(r"-(\d\d?)", str(status)):
        return f"was killed by signal {number[1]} ({signal.strsignal(int(number[1]))})"
    return f"exited with status {status!s:.40}"


def tail(output: bytes) -> str:
    """The end of a process's error output."""
    return output.decode(errors="replace").strip()[-_ERROR_TAIL:]
