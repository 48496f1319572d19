"""Wait for SQLite's lock in short spells. SQLite's own wait cannot be ended by Ctrl-C."""

import errno
import sqlite3
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from seqdesign._errors import StoreError

_SPELL, _SAY_AFTER, _GIVE_UP_AFTER = 0.2, 3.0, 600.0


class _Patient(sqlite3.Connection):
    path: Path | None

    def execute(self, sql: str, parameters: Any = (), /) -> sqlite3.Cursor:
        start, has_said = time.monotonic(), False
        while True:
            try:
                return super().execute(sql, parameters)
            except sqlite3.OperationalError as error:
                _require_locks(self.path)
                if getattr(error, "sqlite_errorcode", None) != sqlite3.SQLITE_BUSY:
                    raise
            cause = f"another program has locked {self.path}, such as a database browser"
            if (waited := time.monotonic() - start) > _GIVE_UP_AFTER:
                raise StoreError(f"For ten minutes, {cause}. Close it. Stored results are kept.")
            if waited > _SAY_AFTER and not has_said:
                print(f"Waiting: {cause}. Close it, or stop with Ctrl-C.", file=sys.stderr)
                has_said = True


def _require_locks(path: Path | None) -> None:
    """SQLite takes a file system that has no locks for a broken disk, or for a busy store."""
    if path is None or sys.platform == "win32":
        return
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=path.parent) as probe:
            fcntl.lockf(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.ENOSYS, errno.ENOLCK):
            raise StoreError(
                f"The file system of {path} has no locks ({error.strerror}). "
                "Store the study on another, or have it mounted with them, as by Lustre's flock."
            ) from error


def connect(path: Path | None) -> sqlite3.Connection:
    """A connection that starts no transaction by itself."""
    connection = sqlite3.connect(str(path), timeout=_SPELL, isolation_level=None, factory=_Patient)
    connection.path = path
    return connection
