"""The set on which an event happens: its size, and the part that is safe to choose from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from seqdesign._errors import InputError, finite_number
from seqdesign.analysis import Measured, Population, least_probability
from seqdesign.goals._answer import Answer
from seqdesign.goals._plan import sized
from seqdesign.quantities import Event, Evidence
from seqdesign.space import Space
from seqdesign.tables import TableLike

POINTS = 2**15


@dataclass(frozen=True, repr=False, eq=False)
class ConservativeSet(Answer):
    """A set all of which is on the wanted side, with the stated ``probability``.

    Attributes:
        volume: Its share of the space, or of the candidates.
        contains: The function that says which points of a table are in it.
        summary: The same in a sentence.
    """

    probability: float
    volume: float
    contains: Callable[[TableLike], np.ndarray]
    summary: str


def size_in_words(space: Space, size: Measured) -> str:
    """Such as "12.0% of the space (95% interval 11.0% to 13.5%)"."""
    volume, (low, high) = size
    whole = "space" if space.domain.candidates is None else "candidates"
    interval = "" if np.isnan(low) else f" (95% interval {low:.1%} to {high:.1%})"
    return f"{volume:.1%} of the {whole}{interval}"


def size_of(event: Event, evidence: Evidence, count: int = POINTS) -> Measured:
    """The share of the space on which the event happens, from about ``count`` points."""
    space, rng = evidence.space, evidence.rng()
    return Population.of(space.domain, sized(space, count), rng).probability_of(event, rng)


def conservative_set(
    event: Event, evidence: Evidence, wanted: str, probability: float = 0.95
) -> ConservativeSet:
    """The largest set on all of which the event happens. Where runs fail, no point is in it.

    Args:
        wanted: The event in words.
    """
    if not 0.5 <= finite_number("probability", probability) < 1:
        raise InputError(f"probability must be from 0.5 to below 1, not {probability:g}.")
    space, rng = evidence.space, evidence.rng()
    population = Population.of(space.domain, sized(space, POINTS), rng)
    least = least_probability(event, population.points, probability, rng)

    def is_in(points: np.ndarray) -> np.ndarray:
        is_possible = space.domain.covers(points) & ~evidence.may_fail(points)
        return is_possible & (event.probability(points) > least)

    volume = float(population.weights @ is_in(population.points))
    summary = (
        f"With probability {probability:g}, all of a set of {volume:.1%} of the space is {wanted}."
    )
    return ConservativeSet(
        probability, volume, lambda table: is_in(space.unit_points(table)), summary
    )
