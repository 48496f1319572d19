"""Whether a study fits the runs in its store, and making the store fit it if the user says so."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

from seqdesign._errors import StoreError, quoted
from seqdesign.space import has_text, key_of
from seqdesign.store import STREAM, Inputs, Store, abandon
from seqdesign.study._settings import Settings


def take_up(settings: Settings, store: Store) -> None:
    """Take up a stored study's seed and start. Refuse another study, unless it is to revise."""
    if not store.runs:
        return
    cures = dict.fromkeys(settings.formulas, "Give the formula another name.")
    if settings.common_streams:
        cures[STREAM] = "Export them, and tell them to a new study with common_streams."
    for name, cure in cures.items():
        if any(name in run.outputs or name in run.curves for run in store.runs):
            raise StoreError(f'The runs in {store.path} have an output "{name}". {cure}')
    if not settings.common_streams and any(run.stream is not None for run in store.runs):
        raise StoreError(
            f"The runs in {store.path} share random streams, and must not be taken as independent. "
            "Open it with common_streams set to true."
        )
    if not settings.revise and (differences := list(_differences(settings, store))):
        raise StoreError(
            f"This study does not fit the runs in {store.path}: {'; '.join(differences)}. If you "
            "mean the change, open it with revise=True, or use seqdesign run --revise, which keeps "
            "every run. The file is untouched."
        )
    if settings.given.seed is None:
        settings.seed = store.settings["seed"]
    if settings.given.initial is None:
        settings.initial = int(min(store.settings["initial"], settings.space.domain.size))


def revisions(settings: Settings, store: Store) -> list[str]:
    """In words, all that `revise` would change."""
    if not store.runs:
        return []
    found, now = list(_differences(settings, store)), settings.space.region
    before = store.settings.get("region", now)
    if before["constraints"] != now["constraints"]:
        was, are = (quoted(each["constraints"]) for each in (before, now))
        found.append(f"the constraints were {was} and are now {are}")
    elif before != now and not found:
        found.append("the allowed points have changed")
    return found


def revise(settings: Settings, store: Store) -> None:
    """Store these settings in place of the old. Call it inside `Store.changing`.

    Every run is kept. Pending ones that are now outside the space are abandoned.
    """
    if not (found := revisions(settings, store)):
        return
    inputs = _carried_over(settings, store)
    moved = [replace(run, inputs=x) for run, x in zip(store.runs, inputs, strict=True)]
    store.amend(
        f"Revised: {'; '.join(found)}.",
        [run for run in moved if not store.has(run)],
        outdates_models=True,
        before=store.settings,
        **settings.describe(),
    )
    outside = compress(store.runs, ~settings.space.contains(inputs))
    abandon(store, [run.number for run in outside if run.status == "pending"])


def _carried_over(settings: Settings, store: Store) -> list[Inputs]:
    """Each run's inputs, as the new space lists them."""
    space, runs = settings.space, store.runs
    columns = zip(*(run.inputs for run in runs), strict=True)
    old = dict(zip(store.settings["inputs"], columns, strict=True))

    def refuse(cause: str) -> StoreError:
        return StoreError(f"{store.path} cannot be revised: {cause} The file is untouched.")

    for name in old.keys() - space.names:
        if len(set(old[name])) > 1:
            raise refuse(f'its runs vary "{name}". Keep that input, and fix it at one value.')
    for name, kind in space.inputs.items():
        if name not in old and name in space.varying:
            raise refuse(
                f'its runs have no "{name}". Revise it with that input fixed at the value that '
                "they had, and then again with its range."
            )
        old.setdefault(name, (kind.low,) * len(runs))
        if not has_text(kind) and any(isinstance(value, str) for value in old[name]):
            raise refuse(f'its runs have text for "{name}", which is now a number.')
    return list(zip(*(old[name] for name in space.names), strict=True))


def _differences(settings: Settings, store: Store) -> Iterator[str]:
    """In words, each changed setting that would make the stored runs answer another question."""
    stored, now = store.settings, settings.describe()
    if list(stored["inputs"]) != list(now["inputs"]):
        yield f"the inputs were {quoted(stored['inputs'])} and are now {quoted(now['inputs'])}"
    for name, kind in now["inputs"].items():
        old = stored["inputs"].get(name, kind)
        # Format 1 stored no chances.
        if old != {key: value for key, value in kind.items() if key in old or key != "chances"}:
            yield f'input "{name}" was {_shown(old)} and is now {_shown(kind)}'
    if (before := stored.get("correlation", [])) != now["correlation"]:
        yield f"the correlation was {before or 'none'} and is now {now['correlation'] or 'none'}"
    keys = {**stored["goal"], **now["goal"]}
    for key in keys if stored["goal"]["kind"] == now["goal"]["kind"] else ["kind"]:
        before, after = stored["goal"].get(key), now["goal"].get(key)
        if before != after:
            yield f"the goal's {key} was {before!r} and is now {after!r}"
    for key in ("seed", "initial"):
        if (given := getattr(settings.given, key)) not in (None, stored[key]):
            yield f"{key} was {stored[key]} and is now {given}"
    yield from _missing_outputs(settings, store)
    if list(now["inputs"].items()) == list(stored["inputs"].items()):
        yield from _ruled_out(settings, store)


def _missing_outputs(settings: Settings, store: Store) -> Iterator[str]:
    done = store.having("done")
    for output in filter(None, {*settings.needed} - {*store.settings.get("outputs", ())}):
        if done and all(run.lacking([output]) for run in done):
            yield f'the goal needs "{output}", and the runs have {quoted(done[0].results)}'


def _ruled_out(settings: Settings, store: Store) -> Iterator[str]:
    """New constraints or candidates are another question only if they exclude a chosen point."""
    space = settings.space
    if store.settings.get("region") == space.region:
        return
    since = max((change.runs for change in store.changes if change.before), default=0)
    asked = [run for run in store.runs[since:] if run.step is not None]
    is_allowed = space.domain.admits_told(space.to_unit([run.inputs for run in asked]))
    if not is_allowed.all():
        yield f"run {asked[is_allowed.argmin()].number} is no longer an allowed point"


def _shown(kind: Mapping[str, Any]) -> str:
    if kind["kind"] == "fixed":
        return f"fixed at {kind['value']}"
    if "values" in kind:
        return f"one of {', '.join(map(key_of, kind['values']))}"
    scale = " on a log scale" if kind.get("log") else ""
    scale += f" in steps of {kind['step']:.12g}" if "step" in kind else ""
    scale += f" with quartiles {kind['quartiles']}" if "quartiles" in kind else ""
    scale += (
        f" by errors with quartiles {kind['scatter']['quartiles']}" if "scatter" in kind else ""
    )
    return f"{kind['kind']} from {kind['low']:.12g} to {kind['high']:.12g}{scale}"
