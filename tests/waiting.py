"""Wait for another process or thread to get somewhere."""

import threading
import time
from pathlib import Path


def wait_until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def once(condition, action):
    """Call ``action`` from another thread, as soon as ``condition`` holds."""
    threading.Thread(target=lambda: (wait_until(condition), action()), daemon=True).start()


def once_started(action):
    """Call ``action`` from another thread, once the job of the first run of ``s.db`` is under way.

    The solver writes ``started`` and the study writes ``job-number``, in either order.
    """
    files = [Path("s.runs/run-1", name).absolute() for name in ("started", "job-number")]
    once(lambda: all(file.exists() for file in files), action)
