"""The tables of the SQLite file in each of its formats, and the way from one to the next."""

import io
import json
import sqlite3
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from seqdesign.store._records import Change, Job, Origin, Run, Step
from seqdesign.tables import Curve

APPLICATION_ID = 0x53455144  # "SEQD"

# What makes each format out of the one before, starting from an empty file.
_MIGRATIONS = (
    (
        "CREATE TABLE study (revision INTEGER NOT NULL, settings TEXT NOT NULL)",
        "INSERT INTO study VALUES (0, '{}')",
        """CREATE TABLE runs (
        number INTEGER PRIMARY KEY, inputs TEXT NOT NULL, step INTEGER, status TEXT NOT NULL,
        outputs TEXT NOT NULL, reason TEXT NOT NULL, arrival INTEGER)""",
        """CREATE TABLE steps (
        number INTEGER PRIMARY KEY, seen INTEGER NOT NULL, memory TEXT NOT NULL,
        chosen TEXT NOT NULL)""",
        f"PRAGMA application_id = {APPLICATION_ID}",
    ),
    (
        "ALTER TABLE runs ADD COLUMN former TEXT",
        "ALTER TABLE runs ADD COLUMN version INTEGER NOT NULL DEFAULT 0",
        """CREATE TABLE changes (
        number INTEGER PRIMARY KEY, time TEXT NOT NULL, text TEXT NOT NULL, runs INTEGER NOT NULL,
        stale_steps INTEGER NOT NULL, before TEXT NOT NULL)""",
    ),
    ("ALTER TABLE steps ADD COLUMN origins TEXT NOT NULL DEFAULT '[]'",),
    ("ALTER TABLE runs ADD COLUMN stream INTEGER",),
    (
        "ALTER TABLE runs ADD COLUMN curves TEXT NOT NULL DEFAULT '{}'",
        "CREATE TABLE arrays (digest TEXT PRIMARY KEY, npy BLOB NOT NULL)",
    ),
    ("ALTER TABLE runs ADD COLUMN job TEXT",),
    (),  # Jobs, curves and origins have further values, which older readers would not know.
)
FORMAT = len(_MIGRATIONS)


def is_blank(connection: sqlite3.Connection) -> bool:
    """Whether the file has no tables yet."""
    return connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0] == 0


def pragma(connection: sqlite3.Connection, name: str) -> int:
    """The value of one of SQLite's numeric settings."""
    return connection.execute(f"PRAGMA {name}").fetchone()[0]


def migrate(connection: sqlite3.Connection) -> None:
    """Bring the file to `FORMAT`, within the caller's transaction, so wholly or not at all."""
    version = 0 if is_blank(connection) else pragma(connection, "user_version")
    for number, statements in enumerate(_MIGRATIONS[version:], version + 1):
        for statement in (*statements, f"PRAGMA user_version = {number}"):
            connection.execute(statement)


def read_records(
    connection: sqlite3.Connection, known: Sequence[Run]
) -> tuple[list[Run], list[Step], list[Change]]:
    """The records in a file of any format, left as it is. ``known`` runs lend their curves."""
    held = {curve.digests: curve for run in known for curve in run.curves.values()}

    @cache
    def array(digest: str) -> np.ndarray:
        [(npy,)] = connection.execute("SELECT npy FROM arrays WHERE digest = ?", (digest,))
        return np.load(io.BytesIO(npy), allow_pickle=False).astype(float, copy=False)

    def curve(y: str, x: str | None, origin: str | None = None) -> Curve:
        return held.get((y, x, origin)) or Curve(array(y), array(x) if x else None, origin)

    def later(curves: str = "{}", job: str | None = None) -> dict[str, Any]:
        named = json.loads(curves).items() if curves != "{}" else ()
        found = {name: curve(*digests) for name, digests in named}
        return {"curves": found, "job": job and Job(**json.loads(job))}

    def rows(table: str) -> sqlite3.Cursor:
        return connection.execute(f"SELECT * FROM {table} ORDER BY number")

    load = json.loads
    runs = [
        Run(number, tuple(load(x)), step, status, load(y), *rest[:5], **later(*rest[5:]))
        for number, x, step, status, y, *rest in rows("runs")
    ]
    steps = [
        Step(k, seen, load(memory), load(chosen), _origins(*later))
        for k, seen, memory, chosen, *later in rows("steps")
    ]
    changes = rows("changes") if pragma(connection, "user_version") > 1 else ()
    return runs, steps, [Change(t, text, n, s, load(old)) for _, t, text, n, s, old in changes]


def _origins(stored: str = "[]") -> tuple[Origin, ...]:
    return tuple(Origin(*values) for values in json.loads(stored))


def write_records(
    connection: sqlite3.Connection, runs: Sequence[Run], step: Step | None, change: Change | None
) -> None:
    """Add or replace the runs, and add the step and the change."""
    dump = json.dumps

    def row(run: Run) -> tuple[Any, ...]:
        first = run.number, dump(run.inputs), run.step, run.status, dump(run.outputs)
        curves = dump({name: curve.digests for name, curve in run.curves.items()})
        rest = run.reason, run.arrival, run.former, run.version, run.stream
        return *first, *rest, curves, run.job and dump(run.job._asdict())

    connection.executemany(
        "INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", map(row, runs)
    )
    for curve in (curve for run in runs for curve in run.curves.values()):
        for digest, values in zip(curve.digests, (curve.values, curve.axis), strict=False):
            if values is not None:
                connection.execute(
                    "INSERT OR IGNORE INTO arrays VALUES (?, ?)", (digest, _npy(values))
                )
    if step:
        connection.execute(
            "INSERT INTO steps VALUES (?, ?, ?, ?, ?)",
            (step.number, step.seen, dump(step.memory), dump(step.chosen), dump(step.origins)),
        )
    if change:
        connection.execute(
            "INSERT INTO changes VALUES (NULL, ?, ?, ?, ?, ?)",
            (change.time, change.text, change.runs, change.stale_steps, dump(change.before)),
        )


@np.errstate(over="ignore")
def _npy(values: np.ndarray) -> bytes:
    """An array as NumPy data, in single precision if that loses nothing."""
    file, single = io.BytesIO(), values.astype(np.float32)
    np.save(file, single if np.array_equal(single, values, equal_nan=True) else values)
    return file.getvalue()
