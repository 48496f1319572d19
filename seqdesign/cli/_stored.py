"""Open a study that has begun from its store, without building its goal or its models."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from seqdesign._errors import SeqDesignError, StoreError
from seqdesign.config import Config, Keys, read_keys
from seqdesign.space import Space
from seqdesign.store import Ledger, Standing, Store, described

# These simulators bring no inputs, goal or noise of their own.
_PLAIN_SIMULATORS = {"command", "python"}
_STOPPING_RULES = {"accuracy", "min_change", "min_improvement", "patience", "confidence", "within"}


def stored_ledger(path: Path) -> Ledger | None:
    """The `Ledger` of a study file, if its store plainly holds the same study.

    In any doubt it is None. Opening the whole study then settles the matter, and names any fault.
    """
    try:
        return _opened(read_keys(path), path)
    except SeqDesignError:
        return None


def _opened(keys: Keys, path: Path) -> Ledger | None:
    config = Config(**keys.options)
    is_plain = not keys.simulator or not _PLAIN_SIMULATORS.isdisjoint(keys.simulator)
    if config.revise or config.formulas or config.common_streams or not is_plain:
        return None
    space = keys.space(path.parent)

    def require_same(store: Store) -> None:
        if store.runs and not _is_same(store.settings, keys, space):
            raise StoreError(f"{store.path} has just been revised. Give the command again.")

    store = Store(keys.options["path"].absolute(), require_same)
    store.refresh()
    if not store.runs or any(run.stream is not None for run in store.runs):
        return None
    return Ledger(store, Standing(space), config, store.settings["outputs"])


def _is_same(stored: Mapping[str, Any], keys: Keys, space: Space) -> bool:
    goal = dict(keys.goal or {"kind": "surface"})
    output, outputs = goal.pop("output", None), stored.get("outputs")
    question = {key: value for key, value in goal.items() if key not in _STOPPING_RULES}
    return (
        list(stored["inputs"]) == list(space.names)
        and described(space).items() <= stored.items()
        and all(keys.options.get(key) in (None, stored[key]) for key in ("seed", "initial"))
        and outputs is not None
        and (output == outputs[0] or (output is None and len(outputs) > 1))
        and question == {key: value for key, value in stored["goal"].items() if value is not None}
    )
