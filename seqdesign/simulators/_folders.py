"""A run's own folder; and the script by which any shell or queue can make the run there."""

import itertools
import os
import shlex
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

SCRIPT, EXIT_STATUS = "run.sh", "exit-status"
TIMED_OUT = 124

# A queue ends a job by a signal to all of it, which is no failure of the solver. So after a signal
# the script waits for its own, and then leaves no status.
_SCRIPT = """#!/bin/sh
here=$(dirname -- "$0")
[ -f "$here/{script}" ] || here={folder}
cd -- "$here" || exit
rm -f {status}
{command} </dev/null >stdout.txt 2>stderr.txt
status=$?
[ "$status" -le 128 ] || sleep 2
echo "$status" >{status}.part && mv {status}.part {status}
exit "$status"
"""


def new_folder(folder: Path) -> Path:
    """An empty one, of that name if it is free. What an attempt left could pass for a result."""
    for attempt in itertools.count(1):
        made = folder.with_name(f"{folder.name}.{attempt}") if attempt > 1 else folder
        with suppress(FileExistsError):
            made.mkdir(parents=True)
            break
    return made


def write_script(folder: Path, arguments: Sequence[str], timeout: float | None) -> None:
    """It finds its folder also if that has been moved, or if a queue runs a copy of it."""
    limit = ["timeout", "-k", "2", f"{timeout:.3f}"] if timeout else []
    command, place = shlex.join([*limit, *arguments]), shlex.quote(str(folder))
    text = _SCRIPT.format(script=SCRIPT, status=EXIT_STATUS, folder=place, command=command)
    (folder / SCRIPT).write_bytes(os.fsencode(text))
    (folder / SCRIPT).chmod(0o755)


def exit_status(folder: Path) -> str:
    """What the run has left as that, or nothing if it has not ended."""
    try:
        # A network file system may remember that there was no such file, but not after a listing.
        is_there = EXIT_STATUS in os.listdir(folder)
        return (folder / EXIT_STATUS).read_text(errors="replace").strip() if is_there else ""
    except OSError:
        return ""
