"""Divide runs into two smooth regimes, on either side of a boundary, by way of a `Sketch`."""

import math

import numpy as np

from seqdesign.models._replicates import shuffled
from seqdesign.models._structures._boundary import Boundary
from seqdesign.models._structures._sketch import Sketch

# Runs closer than this share of the runs' range check each other.
BESIDE = 0.04
# The log odds that a run is in the regime of all its nearest neighbours.
_COHESION = 3.0
# No boundary costs less log evidence than this, and polishing seldom gains more than this.
_LEAST_BOUNDARY, _BY_POLISHING = 5.0, 3.0
_ROUNDS = 8
_POLISHED = 3
# With more sites than this, new regimes are sought among some of them.
_MOST_CUT = 300


def split(
    sketch: Sketch, before: np.ndarray | None, needed: float, margin: float
) -> tuple[np.ndarray, Boundary] | None:
    """Which sites form a smaller regime, and its boundary, if the two reach evidence ``needed``.

    Args:
        before: An earlier answer, to start from as well.
        margin: The log evidence that a division of a part of very many sites must gain.
    """
    size, has_start = len(sketch.y), before is not None and before.any()
    starts = [(math.inf, before)] if before is not None and has_start else []
    if size <= _MOST_CUT:
        starts += _cuts(sketch)
    elif not has_start:
        rows = shuffled(size)[:_MOST_CUT]
        some, nearest = sketch.among(rows), sketch.distances[:, rows].argmin(axis=1)
        if found := split(some, None, some.whole + margin, margin):
            starts.append((math.inf, found[0][nearest]))
    starts.sort(key=lambda start: -start[0])
    if not starts or starts[0][0] + _BY_POLISHING - _LEAST_BOUNDARY < needed:
        return None
    distinct = {(marks ^ marks[0]).tobytes(): marks for _, marks in starts[:_POLISHED]}
    polished = [_polished(sketch, is_apart) for is_apart in distinct.values()]
    best = None
    for evidence, is_apart in sorted(polished, key=lambda found: -found[0]):
        is_new = best is None or (is_apart != best[0]).any()
        if is_new and is_apart.sum() > 1 and evidence - _LEAST_BOUNDARY > needed:
            boundary = Boundary(sketch.X, is_apart, sketch.categories)
            if evidence + boundary.log_probability > needed:
                best, needed = (is_apart, boundary), evidence + boundary.log_probability
    return best


def _cuts(sketch: Sketch) -> list[tuple[float, np.ndarray]]:
    """First guesses at two regimes, with their evidence: the best cut of each of four orders."""
    by_value = np.argsort(sketch.y, kind="stable")
    orders = [sketch.peeled, by_value, sketch.grown(by_value[0]), sketch.grown(by_value[-1])]
    return [_best_cut(sketch, order) for order in orders]


def _best_cut(sketch: Sketch, order: np.ndarray) -> tuple[float, np.ndarray]:
    """The evidence for the best division of these runs into earlier and later, and the later."""
    both = sketch.evidence(order)[:-1] + sketch.evidence(order[::-1])[-2::-1]
    return float(both.max()), np.isin(np.arange(len(order)), order[both.argmax() + 1 :])


def _polished(sketch: Sketch, is_apart: np.ndarray) -> tuple[float, np.ndarray]:
    """Move runs to the group that predicts them better. The smaller group ends up as apart."""
    nearness = 1 / (sketch.distances + BESIDE) ** (sketch.X.shape[1] + 2)
    np.fill_diagonal(nearness, 0)
    nearness /= nearness.sum(axis=1, keepdims=True)
    is_apart = is_apart.copy()
    for _ in range(_ROUNDS):
        odds = _log_density(sketch, is_apart) - _log_density(sketch, ~is_apart)
        odds += _COHESION * (nearness @ (2.0 * is_apart - 1))
        regret = np.where(is_apart, -odds, odds)
        moving = regret > max(regret.max() / 2, 0)
        if not moving.any() or len(set(is_apart ^ moving)) < 2:
            break
        is_apart ^= moving
    evidence = sum(sketch.evidence(np.flatnonzero(side))[-1] for side in (is_apart, ~is_apart))
    return float(evidence), is_apart ^ (is_apart.mean() > 0.5)


def _log_density(sketch: Sketch, is_member: np.ndarray) -> np.ndarray:
    """The log density of each run, given the other members of a group."""
    error, sd = sketch.predictions(np.flatnonzero(is_member))
    dof = max(is_member.sum() - 1, 1)
    return -np.log(sd) - (dof + 1) / 2 * np.log1p((error / sd) ** 2 / dof)
