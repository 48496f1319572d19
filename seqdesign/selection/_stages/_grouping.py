"""Which runs do not belong with the rest, and why: a second regime, or scattered outliers?

A `Sketch` proposes the likeliest answer: a few runs that are simply wrong; two surfaces on either
side of a smooth boundary; or both.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from seqdesign.models import BESIDE, Boundary, Sketch, split
from seqdesign.selection import _policy as policy


@dataclass(frozen=True, eq=False)
class Grouping:
    """The sites that are outliers, and those that are apart from the rest, beyond a boundary.

    Attributes:
        evidence: The sketch's log evidence of it all, and ``of_outliers`` their part of that.
    """

    is_outlier: np.ndarray
    is_apart: np.ndarray
    evidence: float
    of_outliers: float = 0.0
    boundary: Boundary | None = None


def group(
    sketch: Sketch, to_beat: float, before: Grouping, *, outliers: bool, regimes: bool
) -> Grouping | None:
    """The best explanation; None if that is one surface, whose evidence may be known ``to_beat``.

    The search also starts from the one ``before``.
    """
    needed = max(to_beat, sketch.whole) + policy.CHANGE_PENALTY
    none = np.zeros(len(sketch.y), dtype=bool)
    found = [Grouping(none, none, sketch.whole)]
    if outliers:
        sets = {own.tobytes(): own for own in (*_outliers(sketch), before.is_outlier) if own.any()}
        found += [_with_evidence(sketch, own, none, None) for own in sets.values()]
        found.sort(key=lambda each: each.evidence)
    for first in found[::-1] if regimes else []:
        rows, is_apart = np.flatnonzero(~first.is_outlier), none.copy()
        rest = sketch.among(rows) if first.is_outlier.any() else sketch
        lead = max(needed + policy.SPLIT_MARGIN, *(each.evidence for each in found))
        least = lead - first.of_outliers
        if divided := split(rest, before.is_apart[rows], least, policy.CHANGE_PENALTY):
            is_apart[rows], boundary = divided
            found.append(_with_evidence(sketch, first.is_outlier, is_apart, boundary))
    best = max(found, key=lambda each: each.evidence)
    if outliers:
        best = _with_checked_outliers(sketch, best)
    return best if best.evidence > needed else None


def _with_evidence(
    sketch: Sketch, is_outlier: np.ndarray, is_apart: np.ndarray, boundary: Boundary | None
) -> Grouping:
    """This grouping, with its evidence."""
    sides = [np.flatnonzero(side & ~is_outlier) for side in (~is_apart, is_apart)]
    evidence = sum(sketch.evidence(rows)[-1] for rows in sides if len(rows))
    evidence += boundary.log_probability if boundary else 0
    of_outliers = 0.0
    if count := is_outlier.sum():
        # Outliers may be unrelated, or be off in one way, as a slip of the decimal point is.
        error = sketch.predictions(sides[0])[0][is_outlier]
        unrelated = -np.log(
            2 * policy.OUTLIER_RANGE * np.maximum(np.abs(error), policy.OUTLIER_SIZE**2)
        ).sum()
        related = sketch.evidence(np.flatnonzero(is_outlier))[-1] if count > 1 else -np.inf
        of_outliers = float(_log_prior(count, len(is_outlier)) + max(unrelated, related))
    return Grouping(
        is_outlier, is_apart & ~is_outlier, evidence + of_outliers, of_outliers, boundary
    )


def _with_checked_outliers(sketch: Sketch, found: Grouping) -> Grouping:
    """Within a regime, outliers show that a jump had hidden; and a run beside one may clear it."""
    is_outlier, is_apart = found.is_outlier.copy(), found.is_apart
    sides = [np.flatnonzero(side & ~is_outlier) for side in (~is_apart, is_apart)]
    for rows in sides if found.boundary else []:
        piece = sketch.among(rows)
        is_outlier[rows] = np.any(_outliers(piece), axis=0)
    if not is_outlier.any():
        return found
    sides = [side for side in (~is_apart & ~is_outlier, is_apart & ~is_outlier) if side.any()]
    is_outlying, errors = zip(*(_outlying(sketch, side) for side in sides), strict=True)
    # A result between the two regimes is on a steep slope from one to the other.
    is_outlier &= np.all(is_outlying, axis=0) & (errors[0] * errors[-1] > 0)
    if (is_outlier == found.is_outlier).all():
        return found
    boundary = found.boundary
    if boundary is not None:
        is_back = found.is_outlier & ~is_outlier
        is_apart = np.where(is_back, np.abs(errors[-1]) < np.abs(errors[0]), is_apart)
        rows = np.flatnonzero(~is_outlier)
        boundary = Boundary(sketch.X[rows], is_apart[rows], sketch.categories)
    return _with_evidence(sketch, is_outlier, is_apart, boundary)


def _outliers(sketch: Sketch) -> list[np.ndarray]:
    """Guesses: the sites that the rest explain worst, and those beyond any gap in the values."""
    size, y, peeled = len(sketch.y), sketch.y, sketch.peeled
    counts = np.arange(1, int(policy.MOST_OUTLIERS * size) + 1)
    if not len(counts):
        return [np.zeros(size, dtype=bool)]
    guess = sketch.evidence(peeled)[size - 1 - counts] + _log_prior(counts, size) - 3 * counts
    found = [np.isin(np.arange(size), peeled[size - counts[guess.argmax()] :])]
    ordered = np.sort(y)
    for kept in [ordered[:-k] for k in counts] + [ordered[k:] for k in counts]:
        if (is_extreme := _is_extreme(y, kept)).sum() == size - len(kept):
            found.append(is_extreme)
    for is_outlier in found:
        while (
            is_outlier.any()
            and not (is_outlying := _outlying(sketch, ~is_outlier)[0])[is_outlier].all()
        ):
            is_outlier &= is_outlying
    return found


def _is_extreme(y: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Whether values lie beyond the usual ones by a good part of their range."""
    return np.abs(y - y.clip(usual.min(), usual.max())) > np.ptp(usual) / 3


def _outlying(sketch: Sketch, is_member: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each site is far from what a group predicts, and alone in that; and its error."""
    error, sd = sketch.predictions(np.flatnonzero(is_member))
    # A rough surface predicts loosely, but a result outside its whole range is odd for that too.
    surprise = policy.OUTLIER_SURPRISE / (1 + _is_extreme(sketch.y, sketch.y[is_member]))
    is_far = np.abs(error) > np.maximum(
        surprise * sd, policy.OUTLIER_SIZE * sketch.y[is_member].std()
    )
    # A run beside it that is off in the same way shows that it is real, unless most are not.
    is_alike = np.abs(error - error[:, None]) < np.minimum.outer(*[np.abs(error)] * 2) / 2
    is_near = sketch.distances < 1.5 * BESIDE
    alike, unlike = (is_alike & is_near).sum(axis=1) - 1, (is_near & ~is_alike).sum(axis=1)
    # Where outliers are known to be common, two of them will come side by side.
    is_common = (is_far & ~is_member & (alike == 0) & (unlike > 0)).sum() > 1
    return is_far & (3 * (alike - is_common) <= unlike), error


def _log_prior(count: np.ndarray, size: int) -> np.ndarray:
    """The log probability that a given ``count`` of the runs are outliers, and the others not."""
    wrong, right = policy.OUTLIER_ODDS
    return betaln(wrong + count, right + size - count) - betaln(wrong, right)
