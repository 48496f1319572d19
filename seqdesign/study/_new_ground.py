"""The part of the space that a revision has added, and whether the runs have seen enough of it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from seqdesign._errors import InputError
from seqdesign.selection import Note
from seqdesign.space import Space, has_text, key_of, parse_constraint
from seqdesign.store import Change, Run

_SAMPLE = 4096
# A new distribution has new ground if this share of it lies beyond the runs so far.
_SHIFTED = 0.1


@dataclass(frozen=True)
class NewGround:
    """What one revision added.

    Attributes:
        sample: Unit points there.
        share: Of the whole space.
        missing: How many more points it needs, to be as well covered as by a starting design.
    """

    sample: np.ndarray
    share: float
    missing: int

    @property
    def note(self) -> Note:
        share = f"{self.share:.0%}" if self.share >= 0.01 else "under 1%"
        return Note(
            f"The space was widened, and the new part, {share} of it, needs runs at "
            f"{self.missing} more {'point' if self.missing == 1 else 'points'}. Until then the "
            "answer there is a guess. The next runs go there.",
            is_loud=True,
            is_grave=True,
        )


def new_ground(
    space: Space, changes: Sequence[Change], runs: Sequence[Run], initial: int
) -> NewGround | None:
    """The first that ``runs``, which are within the bounds, have not yet covered."""
    revisions = [(change.runs, change.before) for change in changes if change.before is not None]
    if not revisions:
        return None
    sample = np.unique(space.domain.sample(_SAMPLE, np.random.default_rng(0)), axis=0)
    values = space.settable(sample)
    for last, before in revisions:
        earlier = space.array([run.inputs for run in runs if run.number <= last])
        if not (tests := list(_tests_of_novelty(space, before, earlier, values))):
            continue
        is_new = partial(_any_of, tests)
        ground = sample[is_new(values)]
        share = len(ground) / len(sample)
        seen = is_new(space.array(list({run.inputs for run in runs}))).sum()
        if (missing := min(math.ceil(share * initial), len(ground)) - int(seen)) > 0:
            return NewGround(ground, share, missing)
    return None


def _any_of(tests: Sequence[Any], points: np.ndarray) -> np.ndarray:
    return np.any([test(points) for test in tests], axis=0)


def _tests_of_novelty(
    space: Space, before: Mapping[str, Any], earlier: np.ndarray, sample: np.ndarray
) -> Iterator[Any]:
    """Functions that say which points, in the user's units, the old space did not reach."""
    for column, (name, now) in enumerate(space.describe().items()):
        old = before["inputs"].get(name, now)
        if old == now:
            continue
        values = old.get("values", [old["value"]] if "value" in old else [])
        if has_text(space.inputs[name]) or not now.get("ordered", True):
            yield partial(_is_unlisted, column, set(map(key_of, values)))
        elif "quartiles" not in old:
            ends = values or [old["low"], old["high"]]
            yield partial(_is_beyond, column, min(ends), max(ends))
        else:  # A distribution's bounds are far beyond where its runs went.
            seen = earlier[:, column].astype(float)
            test = partial(_is_beyond, column, seen.min(initial=np.inf), seen.max(initial=-np.inf))
            yield from [test] if test(sample).mean() > _SHIFTED else []
    if before["inputs"].keys() <= {*space.names}:
        for text in before.get("region", {}).get("constraints", ()):
            rows = [] if text in space.constraints else _rows_of(text, space)
            yield from (lambda points, row=row: ~row.holds_at(points) for row in rows)


def _rows_of(text: str, space: Space) -> list[Any]:
    try:
        return parse_constraint(text, space.inputs)
    except InputError:  # It was linear only while an input was fixed, or its inputs now all are.
        return []


def _is_unlisted(column: int, listed: set[str], points: np.ndarray) -> np.ndarray:
    return np.array([key_of(value) not in listed for value in points[:, column]], dtype=bool)


def _is_beyond(column: int, low: float, high: float, points: np.ndarray) -> np.ndarray:
    values = points[:, column].astype(float)
    return (values < low) | (values > high)
