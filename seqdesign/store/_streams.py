"""The column ``stream``, which numbers the random streams that runs share."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from seqdesign._errors import InputError
from seqdesign.store._records import Inputs, Run
from seqdesign.tables import Sheet

STREAM = "stream"
# Floats hold whole numbers exactly up to here.
_LARGEST = 2**53


def streams_in(sheet: Sheet) -> list[int | None]:
    """The stream of each row, or None where the table gives none."""
    if not sheet.has(STREAM):
        return [None] * len(sheet)
    values = sheet.numbers(STREAM, if_empty="give the run random numbers of its own")
    for row in np.flatnonzero((values < 0) | (values >= _LARGEST) | (values > np.floor(values))):
        raise InputError(
            f"{sheet.place(int(row))}: a {STREAM} is a whole number from 0 to {_LARGEST - 1}, not "
            f"{values[row]:.17g}. Number the streams 1, 2, 3 and so on."
        )
    return [None if np.isnan(value) else int(value) for value in values.tolist()]


def streams_used(runs: Iterable[Run]) -> dict[Inputs, set[int]]:
    """At each point, the streams that a further run would only repeat."""
    used: dict[Inputs, set[int]] = defaultdict(set)
    for run in runs:
        if run.stream is not None and run.is_charged:
            used[run.inputs].add(run.stream)
    return used


def on_streams(new: Sequence[Run], given: Sequence[int | None], stored: Sequence[Run]) -> list[Run]:
    """New runs on the ``given`` streams, or else each on the first that its point lacks."""
    new = [replace(run, stream=stream) for run, stream in zip(new, given, strict=True)]
    used = streams_used([*stored, *new])
    counters: dict[Inputs, Iterator[int]] = defaultdict(lambda: count(1))

    def unused(inputs: Inputs) -> int:
        return next(k for k in counters[inputs] if k not in used[inputs])

    return [replace(r, stream=unused(r.inputs)) if r.stream is None else r for r in new]


def stream_numbers(runs: Sequence[Run]) -> np.ndarray:
    """Each run's stream. A run without one is alone on a stream with a negative number."""
    return np.array([-run.number if run.stream is None else run.stream for run in runs], dtype=int)
