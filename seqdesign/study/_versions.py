"""Notice that the simulator has been edited since some of the runs were made, and stop for it."""

from collections.abc import Iterable

from seqdesign._errors import SimulatorError, runs_named
from seqdesign.selection import Note
from seqdesign.simulators import Fingerprint, changed_parts, checksums_in, digest
from seqdesign.store import Run, Store, outdated

_CURE = (
    "If those results still hold, keep them: study.keep(), or seqdesign keep. If not, drop them: "
    "study.drop(study.outdated), or seqdesign drop --outdated."
)


def register(store: Store, now: Fingerprint, words: str) -> None:
    """Make this the simulator of the results to come.

    Args:
        words: What it is, for whoever reads the report.
    """
    with store.changing():
        before, last = store.settings, store.settings.get("version")
        if before.get("simulator") != words:
            store.save(simulator=words)
        now = {part: own for part, own in now.items() if part not in before.get("state", ())}
        if not now or (version := _version_of(store, now)) == last:
            return
        if last is None:
            return store.save(version=version)
        parts = changed_parts(before["simulators"][last], now)
        store.amend(f"The simulator's {_in_words(parts, words)} changed.", version=version)


def note_state(store: Store, parts: Iterable[str]) -> None:
    """From now on overlook these ``parts``, which a function itself changes, such as a log."""
    if new := {*parts} - {"Python source", *store.settings.get("state", ())}:
        with store.changing():
            store.save(state=sorted({*new, *store.settings.get("state", ())}))


def version_read(store: Store, run: Run, reading: Fingerprint) -> int:
    """The number of the simulator that gave a command's run, if its folder is read in this way.

    Call it inside `Store.changing`.
    """
    assert run.job is not None
    if not (known := store.settings.get("simulators")):
        return 0
    if run.status == "done":  # It may have been kept since it was made.
        return _version_of(store, known[run.version] | reading)
    made, noted = known[run.job.version], checksums_in(store.folder_of(run), run.job.token)
    return _version_of(store, made | {part: noted[part] for part in noted.keys() & made} | reading)


def is_read_otherwise(store: Store, run: Run, reading: Fingerprint) -> bool:
    """Whether a run's result was read from its folder by other patterns, or fewer."""
    if run.job and run.job.reading:
        return run.job.reading != reading_digest(reading)
    made = store.settings["simulators"][run.version]  # Format 6 did not say how it was read.
    return bool(changed_parts(made, made | reading))


def reading_digest(reading: Fingerprint) -> str:
    """One digest for all the ways in which a command's outputs are read."""
    return digest(repr(sorted(reading.items())).encode())


def of_outdated(store: Store, is_shared: bool = True) -> list[Note]:
    """The caveat that stays until those runs are kept or dropped."""
    if len(known := store.settings.get("simulators", ())) < 2 or not (runs := outdated(store)):
        return []
    older = sorted({run.version for run in runs})
    parts = [part for k in older for part in changed_parts(known[k], known[store.version])]
    words = store.settings.get("simulator", "") if is_shared else " ".join(parts)
    text = (
        f"The simulator's {_in_words(parts, words) or 'code'} changed after "
        f"{runs_named(run.number for run in runs)}, so the answer may mix two simulators. {_CURE}"
    )
    return [Note(text, is_loud=True, is_grave=True)]


def require_one_simulator(store: Store) -> None:
    """Refuse a further run while some results are of another simulator."""
    for note in of_outdated(store, is_shared=False):
        raise SimulatorError(f"{note.text} Until then no run is made.")


def _in_words(parts: Iterable[str], public: str) -> str:
    """A file that the ``public`` words do not name is one of the command's private arguments."""
    names = ("file" if p.startswith("file ") and p[5:] not in public else p for p in parts)
    return " and ".join(list(dict.fromkeys(names))[:5])


def _version_of(store: Store, now: Fingerprint) -> int:
    """The number of the stored simulator that this one is, the latest if it may be; or a new one.

    That one takes up any parts that it lacked, but no file: one that has appeared is an output.
    """
    known, last = store.settings.get("simulators", []), store.settings.get("version")
    same = [k for k, before in enumerate(known) if not changed_parts(before, now)]
    version = last if last in same else next(iter(same), len(known))
    if same:
        no_files = {part: own for part, own in now.items() if not part.startswith("file ")}
        now = no_files | known[version]
    if known[version : version + 1] != [now]:
        store.save(simulators=[*known[:version], now, *known[version + 1 :]])
    return version
