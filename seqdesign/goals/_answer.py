"""What a goal gives back, and the words in which the built-in ones say it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from seqdesign._errors import quoted
from seqdesign.quantities import Evidence
from seqdesign.space import Space, digits_for, shown

_AT_A_BOUND = 1e-3


class Answer:
    """The base of every estimate. It prints as its ``summary``, the answer in a sentence.

    A study fills in ``caveats``, a tuple of sentences, and adds them to the summary.
    """

    summary: str
    caveats: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.summary}>"


def point_by_name(space: Space, point: np.ndarray) -> dict[str, Any]:
    """A unit point by name, in the user's units."""
    return space.by_name(space.nearest_allowed(point).reshape(-1))


def in_words(point: Mapping[str, Any], space: Space | None = None) -> str:
    """A point for a sentence, with the digits that the ranges of the ``space`` call for."""
    ranges = dict(zip(space.varying, space.bounds.T, strict=True)) if space else {}
    digits = {name: digits_for(ends, 5) for name, ends in ranges.items()}
    return ", ".join(f"{n} = {shown(value, digits.get(n, 5))}" for n, value in point.items())


def on_a_bound(space: Space, point: np.ndarray) -> tuple[str, ...]:
    """A caveat if a best unit point lies on a bound  of an input."""
    is_at_end = (np.abs(point - 0.5) > 0.5 - _AT_A_BOUND) & (space.domain.steps != 1)
    is_at_end[list(space.domain.categories)] = False
    if not len(names := np.compress(is_at_end, space.varying)):
        return ()
    return (f"The best point is on a bound of {quoted(names)}, so a better one may lie beyond.",)


def subject(evidence: Evidence) -> str:
    """What a sentence about the main output starts with."""
    is_plain = evidence.emulator.is_exact or not evidence.noisy
    return (
        evidence.output if is_plain else f"The {evidence.emulator.statistic} of {evidence.output}"
    )


def rounded(value: float, evidence: Evidence, fewest: int = 4) -> str:
    """A value of the main output, with the digits that its range calls for."""
    return f"{value:.{digits_for(evidence.y, fewest)}g}"
