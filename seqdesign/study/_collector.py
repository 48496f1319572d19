"""Bring the store up to date with the runs' folders, which are the record. It can be repeated."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from seqdesign._errors import SimulatorError, runs_named, warn
from seqdesign.simulators import Caller, Watch, exit_status, number_of
from seqdesign.store import Run, Store, changed_unit
from seqdesign.study._recorder import Recorded, Recorder
from seqdesign.study._versions import is_read_otherwise


def collect(store: Store, caller: Caller, record: Recorder, awaited: bool) -> Iterator[Recorded]:
    """Store what has changed in the folders of a command's runs, and give each such run.

    A run with no result yet takes the one that its folder now holds. A run with a result is read
    again only if the command now reads its outputs in another way.

    Args:
        awaited: Whether to take the runs too that were handed off and are still pending.
    """
    if caller.command is None:
        return

    def is_due(run: Run) -> bool:
        if run.status == "done":
            return is_read_otherwise(store, run, record.reading)
        return run.status != "dropped" and (awaited or not run.is_awaited)

    ended = _ended(store, [run for run in store.runs if run.job and run.job.folder and is_due(run)])
    queued = {
        folder: run.job
        for folder, run in ended.items()
        if run.job and run.job_number and run.is_awaited
    }
    verdicts, again = Watch(caller).results(queued), []
    for folder, run in ended.items():
        result = verdicts.get(folder) if folder in queued else caller.collect(folder)
        if result is None:
            continue
        if result.is_cut_off:
            if run.is_awaited:
                warn(record.postpone(run, result))
        elif run.status == "done":
            again.append((run, result))
        elif run.is_awaited or _is_news(store, run, record.read(run, result), folder):
            yield record(replace(run, arrival=None), result)
    yield from record.again(again) if again else ()


def _ended(store: Store, runs: Iterable[Run]) -> dict[Path, Run]:
    """By folder, those of the runs that have an exit status, in a folder that is still theirs."""
    found, strangers = {}, []
    for run in runs:
        job, folder = run.job, store.folder_of(run)
        if not (job and folder and exit_status(folder)):
            continue
        if (folder / job.token).exists():
            if run.is_queued and not job.number:  # The study was killed as it submitted.
                with suppress(SimulatorError):
                    run = run.with_job(number=number_of(job, folder))
            found[folder] = run
        elif run.is_awaited:
            strangers.append(run.number)
    if strangers:
        warn(
            f"The folders of {runs_named(strangers)} lack the file seqdesign-* that was put there, "
            "so they may be another study's, and are not read. Put it back, or tell the results."
        )
    return found


def _is_news(store: Store, stored: Run, read: Recorded, folder: Path) -> bool:
    """Whether the folder of a run that was not awaited has a result, or reads otherwise."""
    if read.run.status == "done":
        return not changed_unit(store, read.result.units)
    is_unread = stored.status == "failed" and exit_status(folder) == "0"
    return is_unread and read.run.reason != stored.reason
