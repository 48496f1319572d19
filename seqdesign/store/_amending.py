"""Give up runs, set them aside, take them back, or make them again. Nothing is ever deleted."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import compress

from seqdesign._errors import InputError, runs_named, whole_number
from seqdesign.space import Space
from seqdesign.store._records import Job, Run
from seqdesign.store._store import Store

Numbers = int | Iterable[int]


def abandon(store: Store, numbers: Numbers) -> None:
    """Give up pending runs. Call this and the next three inside `Store.changing`."""
    runs = _named(store, numbers, ("pending", "abandoned"), "Only a pending one can be abandoned.")
    if runs:
        store.save(store.settings, [replace(run, status="abandoned") for run in runs])


def drop(store: Store, numbers: Numbers) -> None:
    """A pending run has nothing to set aside, and is abandoned."""
    runs = [run for run in _named(store, numbers) if run.is_charged]
    if runs:
        has_results = any(run.has_results for run in runs)
        store.amend(_said("Dropped", runs), list(map(_dropped, runs)), outdates_models=has_results)


def keep(store: Store, numbers: Numbers | None) -> None:
    allowed, cure = ("done", "failed", "dropped"), "Only a finished one can be kept."
    runs = outdated(store) if numbers is None else _named(store, numbers, allowed, cure)
    version = store.version
    kept = [replace(r, status=r.former or r.status, former=None, version=version) for r in runs]
    if kept != runs:
        store.amend(_said("Kept", runs), kept, outdates_models=any(run.former for run in runs))


def retry(store: Store, space: Space, numbers: Numbers | None, coded: Collection[int]) -> list[Run]:
    """Drop failed runs, and return new pending ones at their inputs, if those are allowed.

    Those with the numbers ``coded`` gave a code for no result, so have failed too.
    """
    cure = "Only a failed one can be retried."
    named = store.runs if numbers is None else _named(store, numbers, (), cure)
    failed = [run for run in named if run.status == "failed" or run.number in coded]
    for run in (run for run in named if run not in failed) if numbers is not None else ():
        raise InputError(f"Run {run.number} is {run.status}. {cure}")
    is_allowed = space.contains([run.inputs for run in failed])
    for run in compress(failed, ~is_allowed) if numbers is not None else ():
        raise InputError(f"Run {run.number} is outside the space. Drop it instead.")
    failed = list(compress(failed, is_allowed))
    numbered = enumerate(failed, len(store.runs) + 1)
    again = [Run(k, run.inputs, run.step, stream=run.stream, job=_left(run)) for k, run in numbered]
    if failed:
        text = f"{_said('Retried', failed)[:-1]} as {runs_named(run.number for run in again)}."
        has_results = any(run.has_results for run in failed)
        store.amend(text, [*map(_dropped, failed), *again], outdates_models=has_results)
    return again


def outdated(store: Store) -> list[Run]:
    """The runs whose results are from another simulator than the latest."""
    version = store.version
    return [
        run for run in store.runs if run.version != version and run.has_results and run.is_charged
    ]


def _left(run: Run) -> Job | None:
    """A failed run's folder, which may yet give a result, as when a pattern has been mended."""
    is_kept = run.job and run.status == "failed"
    return run.job._replace(number=None, is_out=False) if run.job and is_kept else None


def _dropped(run: Run) -> Run:
    if run.status == "pending":
        return replace(run, status="abandoned")
    return replace(run, status="dropped", former=run.status)


def _said(verb: str, runs: list[Run]) -> str:
    return f"{verb} {runs_named(run.number for run in runs)}."


def _named(
    store: Store, given: Numbers, allowed: Collection[str] = (), cure: str = ""
) -> list[Run]:
    listed = given if isinstance(given, Iterable) else [given]
    numbers = sorted({whole_number("A run's number", number) for number in listed})
    for number in numbers:
        if number > len(store.runs):
            raise InputError(
                f"Run {number} is not in the study, which has {len(store.runs)}. {cure}".strip()
            )
        if allowed and (status := store.runs[number - 1].status) not in allowed:
            raise InputError(f"Run {number} is {status}. {cure}")
    return [store.runs[number - 1] for number in numbers]
