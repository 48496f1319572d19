"""Which pending runs this process is making, so that no other makes them too.

A claim is a lock on one byte of an empty file. The system drops it when the process dies.
"""

import errno
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO

if sys.platform != "win32":
    import fcntl


class Claims:
    """This process's claims on runs. With no store, or no such locks, every claim is granted."""

    def __init__(self, store: Path | None) -> None:
        self._store = store
        self._file: IO[bytes] | None = None

    def take(self, run: int) -> bool:
        """Claim a run, unless another process has."""
        if self._store is None or sys.platform == "win32":
            return True
        try:
            self._file = self._file or Path(f"{self._store}-claims").open("ab")  # noqa: SIM115
            fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, run)
        except OSError as error:
            return self._file is None or error.errno not in (errno.EACCES, errno.EAGAIN)
        return True

    def close(self) -> None:
        """Give up every claim."""
        if self._file:
            with suppress(OSError):
                self._file.close()
