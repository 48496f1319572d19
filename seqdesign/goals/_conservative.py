"""The part of the space that a design can safely be chosen from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from seqdesign._errors import InputError, finite_number
from seqdesign.analysis import Function, Population, least_chance
from seqdesign.goals._answer import Answer
from seqdesign.quantities import Evidence
from seqdesign.tables import TableLike

_POINTS = 2**15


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


def conservative_set(
    evidence: Evidence,
    chance: Function,
    drawn: Callable[[np.ndarray, int], np.ndarray],
    probability: float,
    wanted: str,
) -> ConservativeSet:
    """``chance`` and ``drawn`` say if points are ``wanted``. Where runs fail, none is."""
    if not 0.5 <= finite_number("probability", probability) < 1:
        raise InputError(f"probability must be from 0.5 to below 1, not {probability:g}.")
    space, rng = evidence.space, evidence.rng()
    population = Population.of(space.domain, _POINTS, rng)
    least = least_chance(population.points, chance(population.points), drawn, probability, rng)

    def is_in(points: np.ndarray) -> np.ndarray:
        return (chance(points) > least) & space.domain.covers(points) & ~evidence.may_fail(points)

    volume = float(population.weights @ is_in(population.points))
    summary = (
        f"With probability {probability:g}, all of a set of {volume:.1%} of the space is {wanted}."
    )
    return ConservativeSet(
        probability, volume, lambda table: is_in(space.unit_points(table)), summary
    )
