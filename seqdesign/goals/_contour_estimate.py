"""A contour as read off the model, and its distance from the truth or from an earlier one."""

from collections.abc import Sequence
from dataclasses import InitVar, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from seqdesign._errors import InputError, unknown
from seqdesign.analysis import Function, contour_lines, discrepancies, level_points
from seqdesign.goals._answer import Answer, rounded, subject
from seqdesign.goals._plan import sized
from seqdesign.goals._sets import ConservativeSet, conservative_set, size_in_words, size_of
from seqdesign.quantities import Event, Evidence, Interval
from seqdesign.space import is_within

# Grid lines an input in two dimensions, and the size of the sample searched in any other number.
_FINE = (201, 16384)
_COARSE = (41, 2048)
_SCORED_POINTS = 2**17


@dataclass(frozen=True, repr=False, eq=False)
class ContourEstimate(Answer):
    """Where the output equals one level.

    Attributes:
        lines: With two inputs that vary and no categories, its branches as ``k x 2`` arrays.
        points: Points on the contour, one column an input.
        volume: The share of the space, or of the candidates, where the output is above the
            level. A log-scale input is measured on its log scale.
        volume_interval: A 95% interval for ``volume``.
        crossed: Whether runs have fallen on both sides of the level.
        summary: The answer in a sentence, and then the ``caveats``.
    """

    output: str
    level: float
    lines: tuple[np.ndarray, ...]
    points: pd.DataFrame
    volume: float
    volume_interval: tuple[float, float]
    crossed: bool
    summary: str
    caveats: tuple[str, ...] = ()
    _evidence: InitVar[Evidence | None] = None

    def __post_init__(self, evidence: Evidence | None) -> None:
        object.__setattr__(self, "_source", evidence)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_source": None}  # A pickled answer does not take its models along.

    def __copy__(self) -> "ContourEstimate":
        return replace(self, _evidence=vars(self)["_source"])

    def conservative(self, probability: float = 0.95, side: str = "above") -> ConservativeSet:
        """The largest set all of which is ``"above"`` the level, or ``"below"``, that surely."""
        if side not in ("above", "below"):
            raise InputError(unknown("side", side, ("above", "below")))
        evidence = vars(self)["_source"]
        if evidence is None:
            raise InputError("This estimate has left its study. Take a new one from the study.")
        event = beyond(evidence, self.level, 1 if side == "above" else -1)
        return conservative_set(event, evidence, f"{side} {self.level:g}", probability)


@dataclass(frozen=True, repr=False, eq=False)
class MultiContourEstimate(Answer):
    """One `ContourEstimate` for each level, in increasing order."""

    contours: tuple[ContourEstimate, ...]
    summary: str
    caveats: tuple[str, ...] = ()


@dataclass(frozen=True)
class ContourError:
    """An estimated contour against the true one, on the unit cube; the worst, of several levels.

    Attributes:
        m1: The lack of correlation between paired points, summed over the inputs.
        m2: The mean distance from the estimated contour to the true one.
        m3: The largest such distance.
        misclassified: The share of the space, or of the candidates, put on the wrong side of a
            level. Unlike the other three, it notices a branch that the estimate has missed.
    """

    m1: float
    m2: float
    m3: float
    misclassified: float


def is_crossed(evidence: Evidence, level: float) -> bool:
    """Whether there are runs on both sides of ``level``."""
    return bool(evidence.y.min() <= level <= evidence.y.max() and np.ptp(evidence.y))


def not_crossed(evidence: Evidence, level: float) -> str:
    """Say that ``level`` is not yet crossed."""
    low, high = (rounded(value, evidence) for value in (evidence.y.min(), evidence.y.max()))
    return (
        f"No run has crossed the level {rounded(level, evidence, 6)} yet: {evidence.output} has "
        f"ranged from {low} to {high}. Further runs look for it."
    )


def beyond(evidence: Evidence, level: float, sign: int = 1) -> Event:
    """The event that the main output is above a level in the user's units, or below it."""
    quantity = evidence.emulator
    return Event.beyond(quantity, quantity.scale.to_model([level]).item(), sign)


def estimate_contour(evidence: Evidence, level: float) -> ContourEstimate:
    """Read one contour off the model."""
    space, size = evidence.space, size_of(beyond(evidence, level), evidence)
    lines, points = _trace(evidence, *_modelled(evidence, level), _FINE)
    summary = (
        f"{subject(evidence)} is above {rounded(level, evidence, 6)} on "
        f"{size_in_words(space, size)}, judging from {len(evidence.y)} runs."
    )
    crossed = is_crossed(evidence, level)
    return ContourEstimate(
        evidence.output,
        level,
        tuple(space.numbers(line) for line in lines),
        space.frame(space.from_unit(points), as_floats=True),
        *size,
        crossed=crossed,
        summary=summary if crossed else not_crossed(evidence, level),
        _evidence=evidence,
    )


def misclassified(
    evidence: Evidence, levels: Sequence[float], truth: Function, size: int = _SCORED_POINTS
) -> float:
    """The share of ``size`` points that the model puts on the wrong side of a level."""
    size = sized(evidence.space, size)
    points, emulator = evidence.space.domain.sample(size, evidence.rng()), evidence.emulator
    predicted = np.searchsorted(emulator.scale.to_model(levels), emulator.mean(points))
    return float(np.mean(predicted != np.searchsorted(levels, truth(points))))


def distances(
    evidence: Evidence, levels: Sequence[float], reference: Function | Evidence
) -> list[float]:
    """M1, M2 and M3 to the true contour, or to an earlier one; the largest of any level."""
    is_earlier, found = isinstance(reference, Evidence), []
    for level in levels:
        other = (
            _modelled(reference, level) if isinstance(reference, Evidence) else (reference, level)
        )
        own, others = (
            _trace(evidence, *each, _COARSE if is_earlier else _FINE)[1]
            for each in (_modelled(evidence, level), other)
        )
        found.append(discrepancies(own, others, *other, evidence.space.domain))
    return np.max(found, axis=0).tolist()


def _modelled(evidence: Evidence, level: float) -> tuple[Function, float]:
    """A function, and the level at which its contour is the model's."""
    quantity, target = evidence.emulator, evidence.emulator.scale.to_model([level]).item()
    if not evidence.space.has_environment or quantity.coarse is quantity:
        return quantity.mean, target
    below = Interval(
        quantity, -np.inf, target
    )  # An accurate average is costly, and needed only nearby.
    return lambda points: -below.sifted(points)[0], 0.0


def _trace(
    evidence: Evidence, f: Function, level: float, resolution: tuple[int, int]
) -> tuple[list[np.ndarray], np.ndarray]:
    """The contour's lines, if there are two inputs, and points on it."""
    resolution = _COARSE if evidence.space.has_environment else resolution
    domain, (grid_size, sample_size) = evidence.space.domain, resolution
    is_plane = domain.dim == 2 and (domain.constraints is None or not len(domain.constraints.E))
    lines = contour_lines(f, level, domain, grid_size) if is_plane and not domain.categories else []
    if lines:
        return lines, np.vstack(lines)
    # The runs are included because they may be all that has reached a small region.
    runs = evidence.some_points()
    runs = runs[is_within(runs).all(axis=1)]
    sample = np.vstack([runs, domain.sample(sample_size, evidence.rng())])
    points = level_points(f, level, sample, sample_size // 16, list(domain.categories))
    points = points[domain.allows(points)]
    if domain.dim == 1:  # Many pairs find each crossing.
        points = points[np.diff(points[:, 0], prepend=-1) > 1e-6]
    return lines, points
