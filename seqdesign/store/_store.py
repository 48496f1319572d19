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
        describe: Gives the settings of the study, to be stored with its first runs.

    Attributes:
        arrivals: The last `Run.arrival`.
        on_change: Called when any model of the stored results may no longer hold.
    """

    def __init__(
        self,
        path: Path | None,
        on_load: Callable[["Store"], None] = lambda store: None,
        describe: Callable[[], dict[str, Any]] = dict,
    ) -> None:
        self.path, self._on_load, self._describe = path, on_load, describe
        self.on_change: Callable[[], None] = lambda: None
        self._connection: sqlite3.Connection | None = None
        self._clear()

    def _clear(self) -> None:
        self.settings: dict[str, Any] = {}
        self.runs: list[Run] = []
        self.steps: list[Step] = []
        self.changes: list[Change] = []
        self.arrivals = self._revision = 0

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

    def save(
        self,
        runs: Sequence[Run] = (),
        step: Step | None = None,
        change: Change | None = None,
        **changed: Any,
    ) -> None:
        """Add or replace runs, and add a step or a change. Call it inside `changing`.

        Once there are runs, a stored setting is replaced only if it is among those ``changed``.
        """
        if not (runs or change or changed):
            return
        given = self._describe()
        settings = (given | self.settings if self.runs else self.settings | given) | changed
        if (connection := self._connection) is not None:
            migrate(connection)
            self._revision = secrets.randbits(62) + 1
            values = self._revision, json.dumps(settings)
            connection.execute("UPDATE study SET revision = ?, settings = ?", values)
            write_records(connection, runs, step, change)
        self.settings = settings
        replaced = (self.runs[run.number - 1] for run in runs if run.number <= len(self.runs))
        if change or any(run.arrival for run in replaced):
            self.on_change()
        for run in runs:
            self.runs[run.number - 1 : run.number] = [run]
            self.arrivals = max(self.arrivals, run.arrival or 0)
        self.steps += [step] if step else []
        self.changes += [change] if change else []

    def amend(
        self,
        text: str,
        runs: Sequence[Run] = (),
        outdates_models: bool = False,
        before: dict[str, Any] | None = None,
        **changed: Any,
    ) -> None:
        """`save`, with a `Change` that says ``text``. A revision gives the settings ``before``."""
        time = datetime.now(UTC).isoformat(timespec="seconds")
        change = Change(time, text, len(self.runs), len(self.steps) * outdates_models, before)
        self.save(runs, change=change, **changed)

    def finish(self, runs: Sequence[Run]) -> None:
        """`save` runs that have just got their results, in order of arrival, or been corrected."""
        arrivals, now = itertools.count(self.arrivals + 1), self.version
        finished = [
            replace(r, arrival=r.arrival or next(arrivals), version=r.job.version if r.job else now)
            for r in runs
        ]
        self.save(finished)

    def save_awaited(self, runs: Sequence[Run]) -> bool:
        """Take the lock, and `save` the runs that it still `awaits`. Were there any?"""
        with self.changing():
            self.save(awaited := [*filter(self.awaits, runs)])
        return bool(awaited)

    @property
    def version(self) -> int:
        """The number of the simulator that is in use."""
        return self.settings.get("version", 0)

    @property
    def finished(self) -> int:
        """How many runs are done or failed."""
        return len(self.having("done", "failed"))

    def having(self, *statuses: Status) -> list[Run]:
        """The runs with any of these statuses."""
        return [run for run in self.runs if run.status in statuses]

    def has(self, run: Run) -> bool:
        """Whether a run of this number is stored, at the same inputs."""
        return run.number <= len(self.runs) and self.runs[run.number - 1].inputs == run.inputs

    def awaits(self, run: Run) -> bool:
        """Whether this run is still pending here. Another process may have told or abandoned it."""
        return self.has(run) and self.runs[run.number - 1].status == "pending"

    def folder(self, name: str) -> Path | None:
        """The place of a run's folder, if the study has a file."""
        return self.path and self.path.with_name(f"{self.path.stem}.runs") / name

    def folder_of(self, run: Run) -> Path | None:
        """The `folder` of a run's job, or that of its first attempt if it has no job."""
        return self.folder(run.job.folder if run.job else f"run-{run.number}")

    def records(self) -> tuple[Any, ...]:
        """All that the store holds, for `restore`."""
        return self.settings, self.runs, self.steps, self.changes, self.arrivals

    def restore(self, records: tuple[Any, ...]) -> None:
        """Take up the `records` of another, in memory."""
        self.settings, self.runs, self.steps, self.changes, self.arrivals = map(copy, records)
        self._on_load(self)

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
        before = [] if self._revision == _UNKNOWN else self.runs
        inputs = [*self.settings.get("inputs", ())]
        if is_blank(connection):
            self._clear()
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
        self.on_change()
        self._revision = revision

    def _require_kept(self, before: Sequence[Run], inputs: Sequence[str]) -> None:
        """Say so once if the file lacks results that it had, and keep those in another."""

        def is_lost(old: Run) -> bool:
            if old.number > len(self.runs) or (new := self.runs[old.number - 1]).arrival is None:
                return True
            # A revision may change a run's inputs, and a correction its results; none does both.
            return old.inputs != new.inputs and old.results != new.results

        lost = [run for run in before if run.status == "done" and is_lost(run)]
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
