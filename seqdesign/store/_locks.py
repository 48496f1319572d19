"""Wait for SQLite's lock in short spells. SQLite's own wait cannot be ended by Ctrl-C."""

import sqlite3
import sys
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
                if getattr(error, "sqlite_errorcode", None) != sqlite3.SQLITE_BUSY:
                    raise
            cause = f"another program has locked {self.path}, such as a database browser"
            if (waited := time.monotonic() - start) > _GIVE_UP_AFTER:
                raise StoreError(f"For ten minutes, {cause}. Close it. Stored results are kept.")
            if waited > _SAY_AFTER and not has_said:
                print(f"Waiting: {cause}. Close it, or stop with Ctrl-C.", file=sys.stderr)
                has_said = True


def connect(path: Path | None) -> sqlite3.Connection:
    """A connection that starts no transaction by itself."""
    connection = sqlite3.connect(str(path), timeout=_SPELL, isolation_level=None, factory=_Patient)
    connection.path = path
    return connection
