"""Designs defined by distances to the allowed points."""

import numpy as np
from scipy.spatial.distance import cdist

from seqdesign.space import Space

_POOL = 2048
_RESTARTS = 4
_SWEEPS = 12
_TRIED_CENTRES = 24


def minimax(space: Space, n: int, rng: np.random.Generator) -> np.ndarray:
    """Points that leave no allowed point far away (Johnson, Moore and Ylvisaker, 1990)."""
    pool = space._domain.sample(max(_POOL, 4 * n), rng)
    tries = [_recentre(pool, _farthest_first(pool, n, rng)) for _ in range(_RESTARTS)]
    return pool[min(tries, key=lambda rows: cdist(pool, pool[rows]).min(axis=1).max())]


def _farthest_first(pool: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    rows = [int(rng.integers(len(pool)))]
    distance = np.full(len(pool), np.inf)
    while len(rows) < n:
        distance = np.minimum(distance, cdist(pool[rows[-1:]], pool)[0])
        rows.append(int(distance.argmax()))
    return np.array(rows)


def _recentre(pool: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Move each point to the centre of the smallest ball around the pool points nearest to it."""
    for _ in range(_SWEEPS):
        owner = cdist(pool, pool[rows], "sqeuclidean").argmin(axis=1)
        moved = rows.copy()
        for k, row in enumerate(rows):
            members = np.flatnonzero(owner == k)
            cell = pool[members]
            middle = (cell.min(axis=0) + cell.max(axis=0)) / 2
            central = members[np.argsort(np.square(cell - middle).sum(axis=1))[:_TRIED_CENTRES]]
            tried = np.append(row, central)
            moved[k] = tried[cdist(pool[tried], cell, "sqeuclidean").max(axis=1).argmin()]
        if (moved == rows).all():
            break
        rows = moved
    return rows
