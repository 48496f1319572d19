"""Notice that the simulator has been edited since some of the runs were made."""

from seqdesign._errors import runs_named
from seqdesign.ledger import outdated
from seqdesign.simulators import Fingerprint, changed_parts
from seqdesign.store import Store
from seqdesign.surrogates import Note


def register(store: Store, now: Fingerprint) -> bool:
    """Make this the simulator of the results to come. Was another in use before it?"""
    if not now or _version_of(store, now) == store.settings.get("version", -1):
        return False
    with store.changing():
        known, last = store.settings.get("simulators", []), store.settings.get("version")
        version = _version_of(store, now)
        if version == last:
            return False
        parts = "" if last is None else " and ".join(changed_parts(known[last], now))
        text = f"The simulator's {parts} changed." if parts else ""
        settings = {"simulators": [*known, now] if version == len(known) else known}
        store.amend(text, settings=settings | {"version": version})
    return last is not None


def name_simulator(store: Store, words: str) -> None:
    """Keep what the simulator is with the runs, for whoever reads the report."""
    if store.settings.get("simulator") != words:
        with store.changing():
            store.amend("", settings={"simulator": words})


def of_outdated(store: Store) -> list[Note]:
    """The caveat that stays until those runs are kept or dropped."""
    if not (runs := outdated(store)):
        return []
    known = store.settings["simulators"]
    now, older = known[store.settings["version"]], sorted({run.version for run in runs})
    parts = dict.fromkeys(part for k in older for part in changed_parts(known[k], now))
    text = (
        f"The simulator's {' and '.join(parts) or 'code'} changed after "
        f"{runs_named(run.number for run in runs)}, so the answer may mix two simulators. If "
        "those results still hold, keep them: study.keep(), or seqdesign keep. If not, drop them: "
        "study.drop(study.outdated), or seqdesign drop --outdated."
    )
    return [Note(text, is_loud=True, is_grave=True)]


def _version_of(store: Store, now: Fingerprint) -> int:
    """The stored simulator that this one is, the latest if it may be; or else the next number."""
    known, last = store.settings.get("simulators", []), store.settings.get("version")
    same = [k for k, before in enumerate(known) if not changed_parts(before, now)]
    return last if last in same else next(iter(same), len(known))
