"""Give up runs, set them aside, take them back, or make them again. Nothing is ever deleted.

Call the functions that change the store inside `Store.changing`.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import compress

from seqdesign._errors import InputError, runs_named, whole_number
from seqdesign.space import Space
from seqdesign.store._records import Run
from seqdesign.store._store import Store

Numbers = int | Iterable[int]


def abandon(store: Store, numbers: Numbers) -> None:
    """Give up pending runs."""
    runs = _named(store, numbers, "Only a pending one can be abandoned.", ("pending", "abandoned"))
    store.save([replace(run, status="abandoned") for run in runs])


def drop(store: Store, numbers: Numbers) -> None:
    """Set runs aside. A pending one has nothing to set aside, and is abandoned."""
    if runs := [run for run in _named(store, numbers) if run.is_charged]:
        _set_aside(store, f"Dropped {_in_words(runs)}.", runs)


def keep(store: Store, numbers: Numbers | None) -> None:
    """Take runs as the present simulator's, and back if dropped. By default, the `outdated`."""
    cure, allowed = "Only a finished one can be kept.", ("done", "failed", "dropped")
    runs = outdated(store) if numbers is None else _named(store, numbers, cure, allowed)
    kept = [
        replace(r, status=r.former or r.status, former=None, version=store.version) for r in runs
    ]
    if kept != runs:
        store.amend(
            f"Kept {_in_words(runs)}.", kept, outdates_models=any(run.former for run in runs)
        )


def retry(store: Store, space: Space, numbers: Numbers | None, coded: Collection[int]) -> list[Run]:
    """Drop failed runs, and return new pending ones at their inputs, if those are allowed.

    The runs with the numbers ``coded`` gave a code for no result, so have failed too.
    """
    cure = "Only a failed one can be retried."
    named = store.runs if numbers is None else _named(store, numbers, cure)
    failed = [run for run in named if run.status == "failed" or run.number in coded]
    retried = list(compress(failed, space.contains([run.inputs for run in failed])))
    for run in named if numbers is not None else ():
        if run not in failed:
            raise InputError(f"Run {run.number} is {run.status}. {cure}")
        if run not in retried:
            raise InputError(f"Run {run.number} is outside the space. Drop it instead.")
    again = [_again(run, number) for number, run in enumerate(retried, len(store.runs) + 1)]
    if again:
        _set_aside(store, f"Retried {_in_words(retried)} as {_in_words(again)}.", retried, again)
    return again


def outdated(store: Store) -> list[Run]:
    """The runs whose results are from another simulator than the latest."""
    version = store.version
    return [
        run for run in store.runs if run.version != version and run.has_results and run.is_charged
    ]


def _again(run: Run, number: int) -> Run:
    """A new run with a failed one's folder, which a mended pattern may yet read a result from."""
    job = run.job if run.status == "failed" else None
    again = Run(number, run.inputs, run.step, stream=run.stream, job=job)
    return again.with_job(number=None, is_out=False)


def _set_aside(store: Store, text: str, runs: list[Run], new: Sequence[Run] = ()) -> None:
    dropped = [
        replace(run, status="abandoned")
        if run.status == "pending"
        else replace(run, status="dropped", former=run.status)
        for run in runs
    ]
    store.amend(text, [*dropped, *new], outdates_models=any(run.has_results for run in runs))


def _in_words(runs: list[Run]) -> str:
    return runs_named(run.number for run in runs)


def _named(
    store: Store, given: Numbers, cure: str = "", allowed: Collection[str] = ()
) -> list[Run]:
    listed = given if isinstance(given, Iterable) else [given]
    runs = []
    for number in sorted({whole_number("A run's number", number) for number in listed}):
        if number > len(store.runs):
            raise InputError(
                f"Run {number} is not in the study, which has {len(store.runs)}. {cure}".strip()
            )
        runs.append(run := store.runs[number - 1])
        if allowed and run.status not in allowed:
            raise InputError(f"Run {number} is {run.status}. {cure}")
    return runs
