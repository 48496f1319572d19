"""A study's runs and steps, in memory and, given a path, in one SQLite file.

The file holds plain values and JSON, never a pickle. It keeps SQLite's rollback journal, because
write-ahead logging does not work on network file systems.
"""

import itertools
import json
import secrets
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from copy import copy
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, get_args

from seqdesign._errors import StoreError, runs_named
from seqdesign.store._format import (
    APPLICATION_ID,
    FORMAT,
    is_blank,
    migrate,
    pragma,
    read_records,
    write_records,
)
from seqdesign.store._locks import connect
from seqdesign.store._records import Change, Run, Status, Step
from seqdesign.store._rescue import rescue

# Each write draws the file's revision at random, so that a copy which went on elsewhere has
# another. This one says that memory may differ from any state of the file.
_UNKNOWN = -1


class Store:
    """Runs and steps by number, and changes in order. The file is created by the first write.

    Args:
        path: The file, or None to keep everything in memory.
        on_load: Called with the store whenever it has read the file anew. It may refuse it.
    """

    def __init__(self, path: Path | None, on_load: Callable[["Store"], None]) -> None:
        self.path = path
        self.settings: dict[str, Any] = {}
        self.runs: list[Run] = []
        self.steps: list[Step] = []
        self.changes: list[Change] = []
        self.arrivals = 0
        self._on_load = on_load
        self._revision = 0
        self._connection: sqlite3.Connection | None = None

    def refresh(self) -> None:
        """Catch up with what other processes have written."""
        if self.path is not None and self.path.exists() and self._connection is None:
            with self._connect("BEGIN") as connection:
                self._load(connection)

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Hold the write lock on up-to-date records. All that is saved is kept, or none of it."""
        if self.path is None:
            yield
            return
        loaded = None
        try:
            with self._connect("BEGIN IMMEDIATE") as connection:
                self._load(connection)
                self._connection, loaded = connection, self._revision
                yield
        except BaseException:
            self._revision = self._revision if loaded in (None, self._revision) else _UNKNOWN
            raise
        finally:
            self._connection = None

    def save(self, settings: dict[str, Any], runs: Sequence[Run], step: Step | None = None) -> None:
        """Add or replace runs, and add a step. Call it inside `changing`.

        Once there are runs, the stored settings win over these. Only `amend` replaces them.
        """
        self._put(
            settings | self.settings if self.runs else self.settings | settings, runs, step, None
        )

    def finish(self, settings: dict[str, Any], runs: Sequence[Run]) -> None:
        """`save` runs that have just got their results, in order of arrival, or been corrected."""
        arrivals, now = itertools.count(self.arrivals + 1), self.version
        finished = [
            replace(r, arrival=r.arrival or next(arrivals), version=r.job.version if r.job else now)
            for r in runs
        ]
        self.save(settings, finished)

    @property
    def version(self) -> int:
        """The number of the simulator that is in use."""
        return self.settings.get("version", 0)

    def awaits(self, run: Run) -> bool:
        """Whether this run is still pending here. Another process may have told or abandoned it."""
        return any(
            (own.status, own.inputs) == ("pending", run.inputs)
            for own in self.runs[run.number - 1 : run.number]
        )

    def folder(self, name: str) -> Path | None:
        """The place of a run's folder, if the study has a file."""
        return self.path and self.path.with_name(f"{self.path.stem}.runs") / name

    def amend(
        self,
        text: str,
        runs: Sequence[Run] = (),
        settings: dict[str, Any] | None = None,
        *,
        outdates_models: bool = False,
        is_revision: bool = False,
    ) -> None:
        """Replace runs and some settings, and record it as ``text``. Call it in `changing`."""
        time = datetime.now(UTC).isoformat(timespec="seconds")
        before = self.settings if is_revision else None
        change = Change(time, text, len(self.runs), len(self.steps) * outdates_models, before)
        self._put(self.settings | (settings or {}), runs, None, change if text else None)

    def _put(
        self,
        settings: dict[str, Any],
        runs: Sequence[Run],
        step: Step | None,
        change: Change | None,
    ) -> None:
        if (connection := self._connection) is not None:
            migrate(connection)
            self._revision = secrets.randbits(62) + 1
            values = self._revision, json.dumps(settings)
            connection.execute("UPDATE study SET revision = ?, settings = ?", values)
            write_records(connection, runs, step, change)
        self.settings = settings
        for run in runs:
            self.runs[run.number - 1 : run.number] = [run]
            self.arrivals = max(self.arrivals, run.arrival or 0)
        self.steps += [step] if step else []
        self.changes += [change] if change else []

    def records(self) -> tuple[Any, ...]:
        """All that it holds, for `restore`."""
        return self.settings, self.runs, self.steps, self.changes, self.arrivals

    def restore(self, records: tuple[Any, ...]) -> None:
        """Take up the `records` of another, in memory."""
        self.settings, self.runs, self.steps, self.changes, self.arrivals = map(copy, records)
        self._on_load(self)

    @property
    def finished(self) -> int:
        """How many runs are done or failed."""
        return sum(run.status in ("done", "failed") for run in self.runs)

    @contextmanager
    def _connect(self, begin: str) -> Iterator[sqlite3.Connection]:
        try:
            connection = connect(self.path)
            with closing(connection):  # Closing rolls back whatever is not committed.
                connection.execute(begin)
                yield connection
                connection.execute("COMMIT")
        except sqlite3.OperationalError as error:
            # A missing table has this code, and text that is no UTF-8 has none.
            if getattr(error, "sqlite_errorcode", None) in (None, sqlite3.SQLITE_ERROR):
                raise self._damaged(error) from error
            raise StoreError(
                f"Cannot use {self.path}: {error}. Check that its folder exists, can be written "
                "to and has space. Results stored before are kept."
            ) from error
        except sqlite3.DatabaseError as error:
            raise self._damaged(error) from error

    def _load(self, connection: sqlite3.Connection) -> None:
        before, inputs = (
            [] if self._revision == _UNKNOWN else self.runs,
            [*self.settings.get("inputs", ())],
        )
        if is_blank(connection):
            self.settings, self.runs, self.steps, self.changes = {}, [], [], []
            self.arrivals = self._revision = 0
            return self._require_kept(before, inputs)
        if pragma(connection, "application_id") != APPLICATION_ID:
            raise self._damaged("it is another program's database")
        if (version := pragma(connection, "user_version")) > FORMAT:
            raise StoreError(
                f"{self.path} has format {version}, and this seqdesign reads up to {FORMAT}. "
                "Upgrade seqdesign. The file is untouched."
            )
        try:
            [(revision, settings)] = connection.execute("SELECT * FROM study")
            if revision == self._revision:
                return
            self._revision = _UNKNOWN  # Until it has all been accepted.
            self.settings = dict(json.loads(settings))
            self.runs, self.steps, self.changes = read_records(connection, self.runs)
        except (TypeError, ValueError, EOFError) as error:
            raise self._damaged(error) from error
        if self.runs and self.runs[-1].number != len(self.runs):
            raise self._damaged("some runs have been deleted")
        if self.runs and not self.settings.keys() >= {"inputs", "goal", "seed", "initial"}:
            raise self._damaged("its settings are missing")
        for run in self.runs:
            is_whole = len(run.inputs) == len(self.settings["inputs"])
            if run.status not in get_args(Status) or not is_whole:
                raise self._damaged(f"run {run.number} cannot be read")
        self.arrivals = max((run.arrival or 0 for run in self.runs), default=0)
        self._require_kept(before, inputs)
        self._on_load(self)
        self._revision = revision

    def _require_kept(self, before: Sequence[Run], inputs: Sequence[str]) -> None:
        """Say so once if the file lacks results that it had, and keep those in another."""

        def is_lost(old: Run, new: Run | None) -> bool:
            if new is None or new.arrival is None:
                return True
            # A revision may change a run's inputs, and a correction its results; none does both.
            return old.inputs != new.inputs and (old.outputs, old.curves) != (
                new.outputs,
                new.curves,
            )

        pairs = zip(before, itertools.chain(self.runs, itertools.repeat(None)), strict=False)
        lost = [old for old, new in pairs if old.status == "done" and is_lost(old, new)]
        if lost and self.path:
            raise StoreError(
                f"{self.path} has been removed or replaced, and now lacks what was "
                f"{runs_named(run.number for run in lost)}. {rescue(lost, inputs, self.path)} "
                "The study goes on from the file as it now is."
            )

    def _damaged(self, cause: object) -> StoreError:
        return StoreError(
            f"{self.path} is damaged or is not a seqdesign study ({cause}). It is untouched: "
            "restore it from a copy, or choose another path."
        )
