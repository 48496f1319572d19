"""End a process together with everything that it started."""

import os
import signal
import subprocess
import time
from contextlib import suppress
from typing import Any

import psutil

# For Popen: keep a child from the terminal's Ctrl-C, so that the study can end it in good order.
APART: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # Windows's way.
}

_GRACE_SECONDS = 2
_ERROR_TAIL = 1000


def end_tree(pid: int, *, spare_root: bool = False) -> None:
    """Ask a process and its descendants to stop, and kill those that have not soon after."""
    try:
        root = psutil.Process(pid)
        tree = [root][spare_root:] + root.children(recursive=True)
    except psutil.NoSuchProcess:
        tree = []
    # A group also holds the orphans of its leader, such as a shell's background jobs.
    groups = {process.pid for process in tree} | (set() if spare_root else {pid})
    _signal(tree, groups, signal.SIGTERM)
    _wait_for(tree)
    _signal(tree, groups, getattr(signal, "SIGKILL", signal.SIGTERM))


def ending(status: int) -> str:
    """How a process ended, for a message."""
    if status < 0:
        return f"was killed by signal {-status} ({signal.strsignal(-status)})"
    return f"exited with status {status}"


def tail(output: bytes) -> str:
    """The end of a process's error output."""
    return output[-4 * _ERROR_TAIL :].decode(errors="replace").strip()[-_ERROR_TAIL:]


def _signal(tree: list[psutil.Process], groups: set[int], number: int) -> None:
    for process in tree:
        with suppress(psutil.Error):
            process.send_signal(number)
    for group in groups if hasattr(os, "killpg") else ():
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(group, number)


def _wait_for(tree: list[psutil.Process]) -> None:
    """Without reaping them, which would take the exit status from their own parents."""
    deadline = time.monotonic() + _GRACE_SECONDS
    for process in tree:
        with suppress(psutil.Error):
            while process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                time.sleep(0.01)
