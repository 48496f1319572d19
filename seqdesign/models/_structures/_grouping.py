"""Which runs do not belong with the rest, and why: a second regime, or scattered glitches?

A `Sketch` proposes the likeliest answer: a few runs that are simply wrong; two surfaces on either
side of a smooth boundary; or both.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from seqdesign.models._structures._boundary import Boundary
from seqdesign.models._structures._sketch import Sketch

# The log evidence by which either must beat one smooth surface.
_MARGIN = 3.0
# About one run in twenty is expected to be a glitch, and at most a fifth may be.
_GLITCH_ODDS, _MOST_GLITCHES = (1, 19), 0.2
# A glitch is off by this many standard deviations of its prediction, and by this share of the
# output's own. Smaller faults do little harm, and a kink would be taken for them.
_GLITCH_SURPRISE, _GLITCH_SIZE = 6.0, 0.15
# A glitch's log size is taken to be anywhere in a range this wide.
_GLITCH_RANGE = 8.0
# Runs closer than this share of the runs' range check each other.
BESIDE = 0.04
# The log odds that a run is in the regime of all its nearest neighbours.
_COHESION = 3.0
# No boundary costs less log evidence than this.
_LEAST_BOUNDARY = 5.0
_ROUNDS = 8
_POLISHED = 3
# With more sites than this, new regimes are sought among some of them.
_MOST_CUT = 300


@dataclass(frozen=True, eq=False)
class Grouping:
    """The sites that are glitches, and those that are apart from the rest, beyond a boundary.

    Attributes:
        evidence: The sketch's log evidence of it all, and ``of_glitches`` their part of that.
    """

    is_glitch: np.ndarray
    is_apart: np.ndarray
    evidence: float
    of_glitches: float = 0.0
    boundary: Boundary | None = None


def group(
    sketch: Sketch,
    to_beat: float = -math.inf,
    before: Grouping | None = None,
    *,
    glitches: bool = True,
    regimes: bool = True,
) -> Grouping | None:
    """The best explanation; None if that is one surface, whose evidence may be known ``to_beat``.

    The search also starts from the one ``before``.
    """
    needed, none = max(to_beat, sketch.whole) + _MARGIN, np.zeros(len(sketch.y), dtype=bool)
    peeled = sketch.peeled(len(none) // 3)
    found = [Grouping(none, none, sketch.whole)]
    if glitches:
        sets = [*_glitches(sketch, peeled), before.is_glitch if before else none]
        found += [_weighed(sketch, own, none, None) for own in np.unique(sets, axis=0) if own.any()]
        found.sort(key=lambda each: each.evidence)
    for first in found[::-1] if regimes else []:
        rows, is_apart = np.flatnonzero(~first.is_glitch), none.copy()
        rest = sketch.among(rows) if first.is_glitch.any() else sketch
        order = peeled if rest is sketch else rest.peeled(len(rows) // 3)
        least = max(needed, *(each.evidence for each in found)) - first.of_glitches
        if split := _regimes(rest, order, before.is_apart[rows] if before else None, least):
            is_apart[rows], boundary = split
            found.append(_weighed(sketch, first.is_glitch, is_apart, boundary))
    best = max(found, key=lambda each: each.evidence)
    if glitches:
        best = _with_checked_glitches(sketch, best)
    return best if best.evidence > needed else None


def _weighed(
    sketch: Sketch, is_glitch: np.ndarray, is_apart: np.ndarray, boundary: Boundary | None
) -> Grouping:
    """This grouping, with its evidence."""
    sides = [np.flatnonzero(side & ~is_glitch) for side in (~is_apart, is_apart)]
    evidence = sum(sketch.evidence(rows)[-1] for rows in sides if len(rows))
    evidence += boundary.log_probability if boundary else 0
    of_glitches = 0.0
    if count := is_glitch.sum():
        # Glitches may be unrelated, or be off in one way, as a slip of the decimal point is.
        error = sketch.predictions(sides[0])[0][is_glitch]
        unrelated = -np.log(2 * _GLITCH_RANGE * np.maximum(np.abs(error), _GLITCH_SIZE**2)).sum()
        related = sketch.evidence(np.flatnonzero(is_glitch))[-1] if count > 1 else -np.inf
        of_glitches = float(_log_chance(count, len(is_glitch)) + max(unrelated, related))
    return Grouping(is_glitch, is_apart & ~is_glitch, evidence + of_glitches, of_glitches, boundary)


def _with_checked_glitches(sketch: Sketch, found: Grouping) -> Grouping:
    """Within a regime, glitches show that a jump had hidden; and a run beside one may clear it."""
    is_glitch, is_apart = found.is_glitch.copy(), found.is_apart
    sides = [np.flatnonzero(side & ~is_glitch) for side in (~is_apart, is_apart)]
    for rows in sides if found.boundary else []:
        piece = sketch.among(rows)
        is_glitch[rows] = np.any(_glitches(piece, piece.peeled(len(rows) // 3)), axis=0)
    if not is_glitch.any():
        return found
    sides = [side for side in (~is_apart & ~is_glitch, is_apart & ~is_glitch) if side.any()]
    is_wild, errors = zip(*(_wild(sketch, side) for side in sides), strict=True)
    # A result between the two regimes is on a steep slope from one to the other.
    is_glitch &= np.all(is_wild, axis=0) & (errors[0] * errors[-1] > 0)
    if (is_glitch == found.is_glitch).all():
        return found
    boundary = found.boundary
    if boundary is not None:
        is_back = found.is_glitch & ~is_glitch
        is_apart = np.where(is_back, np.abs(errors[-1]) < np.abs(errors[0]), is_apart)
        rows = np.flatnonzero(~is_glitch)
        boundary = Boundary(sketch.X[rows.tolist()], is_apart[rows], sketch.categories)
    return _weighed(sketch, is_glitch, is_apart, boundary)


def _glitches(sketch: Sketch, peeled: np.ndarray) -> list[np.ndarray]:
    """Guesses: the sites that the rest explain worst, and those beyond any gap in the values."""
    size, y = len(peeled), sketch.y
    counts = np.arange(1, int(_MOST_GLITCHES * size) + 1)
    if not len(counts):
        return [np.zeros(size, dtype=bool)]
    guess = sketch.evidence(peeled)[size - 1 - counts] + _log_chance(counts, size) - 3 * counts
    found = [np.isin(np.arange(size), peeled[size - counts[guess.argmax()] :])]
    ordered = np.sort(y)
    for kept in [ordered[:-k] for k in counts] + [ordered[k:] for k in counts]:
        if (is_outlying := _is_outlying(y, kept)).sum() == size - len(kept):
            found.append(is_outlying)
    for is_glitch in found:
        while is_glitch.any() and not (is_wild := _wild(sketch, ~is_glitch)[0])[is_glitch].all():
            is_glitch &= is_wild
    return found


def _is_outlying(y: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Whether values lie beyond the usual ones by a good part of their range."""
    return np.abs(y - y.clip(usual.min(), usual.max())) > np.ptp(usual) / 3


def _wild(sketch: Sketch, is_member: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each site is far from what a group predicts, and alone in that; and its error."""
    error, sd = sketch.predictions(np.flatnonzero(is_member))
    # A rough surface predicts loosely, but a result outside its whole range is odd for that too.
    surprise = _GLITCH_SURPRISE / (1 + _is_outlying(sketch.y, sketch.y[is_member]))
    is_far = np.abs(error) > np.maximum(surprise * sd, _GLITCH_SIZE * sketch.y[is_member].std())
    # A run beside it that is off in the same way shows that it is real, unless most are not.
    is_alike = np.abs(error - error[:, None]) < np.minimum.outer(*[np.abs(error)] * 2) / 2
    is_near = sketch.distances < 1.5 * BESIDE
    alike, unlike = (is_alike & is_near).sum(axis=1) - 1, (is_near & ~is_alike).sum(axis=1)
    # Where glitches are known to be common, two of them will come side by side.
    is_common = (is_far & ~is_member & (alike == 0) & (unlike > 0)).sum() > 1
    return is_far & (3 * (alike - is_common) <= unlike), error


def _log_chance(count: np.ndarray, size: int) -> np.ndarray:
    """That a given ``count`` of the runs are glitches, and the others not."""
    wrong, right = _GLITCH_ODDS
    return betaln(wrong + count, right + size - count) - betaln(wrong, right)


def _regimes(
    sketch: Sketch, peeled: np.ndarray, before: np.ndarray | None, needed: float
) -> tuple[np.ndarray, Boundary] | None:
    """The sites of a smaller regime, and its boundary, if the two gain the evidence ``needed``."""
    size, has_start = len(peeled), before is not None and before.any()
    starts = [(math.inf, before)] if before is not None and has_start else []
    if size <= _MOST_CUT:
        starts += _cuts(sketch, peeled)
    elif not has_start:
        rows = np.random.default_rng(0).permutation(size)[:_MOST_CUT]
        some, nearest = sketch.among(rows), sketch.distances[:, rows].argmin(axis=1)
        if split := _regimes(some, some.peeled(_MOST_CUT // 3), None, some.whole + _MARGIN):
            starts.append((math.inf, split[0][nearest]))
    starts.sort(key=lambda start: -start[0])
    if not starts or starts[0][0] < needed:  # Polishing seldom gains what the boundary will cost.
        return None
    polished = [_polished(sketch, is_apart) for _, is_apart in starts[:_POLISHED]]
    best = None
    for evidence, is_apart in sorted(polished, key=lambda found: -found[0]):
        is_new = best is None or (is_apart != best[0]).any()
        if is_new and is_apart.sum() > 1 and evidence - _LEAST_BOUNDARY > needed:
            boundary = Boundary(sketch.X, is_apart, sketch.categories)
            if evidence + boundary.log_probability > needed:
                best, needed = (is_apart, boundary), evidence + boundary.log_probability
    return best


def _cuts(sketch: Sketch, peeled: np.ndarray) -> list[tuple[float, np.ndarray]]:
    by_value = np.argsort(sketch.y, kind="stable")
    orders = [peeled, by_value, sketch.grown(by_value[0]), sketch.grown(by_value[-1])]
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
    """Of each run, given the other members of a group."""
    error, sd = sketch.predictions(np.flatnonzero(is_member))
    dof = max(is_member.sum() - 1, 1)
    return -np.log(sd) - (dof + 1) / 2 * np.log1p((error / sd) ** 2 / dof)
