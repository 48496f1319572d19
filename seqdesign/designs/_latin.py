"""Random samples: Latin hypercubes, and plain ones."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist, pdist
from scipy.stats import qmc

from seqdesign._errors import InputError
from seqdesign.designs._distance import maximin
from seqdesign.space import Space

# The swaps of one design may touch about this many distances, which takes about a second.
_WORK = 1e8
_MAX_SEPARATED = 5000
_IN_THE_CACHE = 2**16


def independent(space: Space, n: int, rng: np.random.Generator) -> np.ndarray:
    """Independent random points, for which sampling errors are easiest to estimate."""
    return space.domain.spread(rng.random((n, space.dim)))


def random_lhs(space: Space, n: int, rng: np.random.Generator) -> np.ndarray:
    """A Latin hypercube with each point at random in its cell (McKay et al., 1979)."""
    return space.domain.spread(qmc.LatinHypercube(space.dim, rng=rng).random(n))


def centred_lhs(space: Space, n: int, rng: np.random.Generator) -> np.ndarray:
    """A Latin hypercube with each point at the centre of its cell."""
    return space.domain.spread(qmc.LatinHypercube(space.dim, scramble=False, rng=rng).random(n))


def low_correlation_lhs(space: Space, n: int, rng: np.random.Generator) -> np.ndarray:
    """A centred Latin hypercube whose inputs are nearly uncorrelated.

    Columns are re-ranked by their residuals on the others (Owen, 1994). Then, if the design is
    small enough, the best swap within a column is made for as long as one helps.
    """
    ranks = _ranks(n, space.dim, rng) - (n - 1) / 2
    for k in [*range(space.dim)] * 4 * (n > space.dim > 1):
        others = np.delete(ranks, k, axis=1)
        residual = ranks[:, k] - others @ np.linalg.lstsq(others, ranks[:, k])[0]
        ranks[:, k] = residual.argsort().argsort() - (n - 1) / 2
    for k in [*range(space.dim)] * min(n, int(_WORK / (4 * n * space.dim) ** 2)):
        others = np.delete(ranks, k, axis=1)
        lean = others @ (others.T @ ranks[:, k])
        step = ranks[:, k, None] - ranks[:, k]
        change = step**2 * cdist(others, others, "sqeuclidean") - 2 * step * (lean[:, None] - lean)
        i, j = np.unravel_index(change.argmin(), change.shape)
        ranks[[i, j], k] = ranks[[j, i], k]
    return space.domain.spread((ranks + n / 2) / n)


def maximin_lhs(
    space: Space, n: int, rng: np.random.Generator, existing: np.ndarray, centred: bool = True
) -> np.ndarray:
    """A Latin hypercube whose closest points are far apart (Morris and Mitchell, 1995).

    A constrained region has no Latin hypercube, nor do existing runs; they get `maximin`.
    """
    if space.constraints or len(existing):
        return maximin(space, n, rng, existing)
    return maximin_lhs_each(space, n, [rng], centred)[0]


def maximin_lhs_each(
    space: Space, n: int, rngs: Sequence[np.random.Generator], centred: bool
) -> list[np.ndarray]:
    """A `maximin_lhs` for each generator. They are improved side by side."""
    if n > _MAX_SEPARATED:
        raise InputError(f'This design takes at most {_MAX_SEPARATED} points. Try "lhs".')
    # A small hypercube has few swaps, so it jams early; a few fresh starts are cheap.
    count = 4 if n * space.dim <= 60 else 1
    owners = [rng for rng in rngs for _ in range(count)]
    tries = np.stack([_ranks(n, space.dim, rng) for rng in owners])
    if n > 2 and space.dim > 1:
        for k in range(0, len(tries), size := max(_IN_THE_CACHE // n**2, 1)):
            _separate(tries[k : k + size], owners[k : k + size])
    best = [max(own, key=_least_gap) for own in np.split(tries, len(rngs))]
    return [
        space.domain.spread((ranks + (0.5 if centred else rng.random(ranks.shape))) / n)
        for ranks, rng in zip(best, rngs, strict=True)
    ]


def _least_gap(ranks: np.ndarray) -> float:
    return pdist(ranks).min(initial=np.inf)


def _ranks(n: int, dim: int, rng: np.random.Generator) -> np.ndarray:
    return rng.permuted(np.tile(np.arange(n, dtype=float)[:, None], dim), axis=0)


def _separate(ranks: np.ndarray, rngs: Sequence[np.random.Generator]) -> None:
    """In each hypercube, swap within columns to lower the sum of ``distance^-16``."""
    count, n, dim = ranks.shape
    squared = np.stack([cdist(own, own, "sqeuclidean") for own in ranks])
    squared[:, range(n), range(n)] = np.inf
    crowding, partners, every = _crowding(squared), min(n, 64), np.arange(count)
    swaps = int(min(6 * n * dim, _WORK / (n * (n + 4 * partners))))
    # For each hypercube and swap: what picks its point, its column, and the partners to try.
    draws = [
        [(rng.random(), rng.integers(dim), rng.permutation(n)[:partners]) for _ in range(swaps)]
        for rng in rngs
    ]
    # With every partner tried, a point and a column gain nothing until something has changed.
    is_vain = np.zeros(ranks.shape, dtype=bool)
    load = crowding.sum(axis=2)
    for swap in zip(*draws, strict=True):
        luck, k, js = map(np.array, zip(*swap, strict=True))
        cumulative = load.cumsum(axis=1)
        i = (cumulative < luck[:, None] * cumulative[:, -1:]).sum(axis=1)  # Crowded points first.
        if not len(rows := every[~is_vain[every, i, k]]):
            continue
        i, k, js = i[rows], k[rows], js[rows]
        column, own, others = ranks[rows, :, k][:, None], np.arange(len(rows)), (rows[:, None], js)
        # Row r holds the change in i's squared distances if it swaps with js[r].
        change = np.square(ranks[rows[:, None], js, k[:, None]][..., None] - column)
        change -= np.square(ranks[rows, i, k][:, None, None] - column)
        change[own, :, i] = change[own[:, None], np.arange(partners), js] = 0
        after = _crowding(squared[rows, i][:, None] + change) + _crowding(squared[others] - change)
        gain = load[rows, i][:, None] + load[others] - after.sum(axis=2)
        is_vain[rows, i, k], best = partners == n, gain.argmax(axis=1)
        if not len(own := own[gain[own, best] > 0]):
            continue
        rows, i, k, best = rows[own], i[own], k[own], best[own]
        j, change = js[own, best], change[own, best]
        ranks[rows, i, k], ranks[rows, j, k] = ranks[rows, j, k], ranks[rows, i, k]
        for row, sign in ((i, 1), (j, -1)):
            moved = squared[rows, row] + sign * change
            squared[rows, row] = squared[rows, :, row] = moved
            crowding[rows, row] = crowding[rows, :, row] = _crowding(moved)
        is_vain[rows], load[rows] = False, crowding[rows].sum(axis=2)


def _crowding(squared: np.ndarray) -> np.ndarray:
    """``distance^-16`` by repeated squaring, which is far quicker than a power."""
    found = 1 / squared
    for _ in range(3):
        found *= found
    return found
