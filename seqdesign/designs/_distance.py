"""Designs defined by distances (Johnson, Moore and Ylvisaker, 1990)."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from seqdesign._errors import InputError
from seqdesign.designs._exchange import exchange
from seqdesign.search import untaken
from seqdesign.space import Domain, Space

_MAX_POINTS = 2000
_POOL = 2048
_POLISHED = 30
_SWEEPS = 12
_TRIED_CENTRES = 24


def maximin(space: Space, n: int, rng: np.random.Generator, existing: np.ndarray) -> np.ndarray:
    """Points whose closest pair is as far apart as can be found."""
    domain = _checked(space, n)
    pool = untaken(with_border(domain, max(_POOL, 4 * n), rng), existing)

    def merit(others: np.ndarray, places: np.ndarray) -> np.ndarray:
        # A soft minimum, so that a point also makes room for those beside its nearest neighbour.
        squared = cdist(places, others, "sqeuclidean") + 1e-18
        nearest = squared.min(axis=1, keepdims=True)
        return np.log(nearest[:, 0]) - np.log(((nearest / squared) ** 16).sum(axis=1)) / 16

    tries = [
        exchange(
            domain, farthest_first(pool, n, existing, rng), existing, merit, _effort(n, 40), rng
        )
        for _ in range(4 if n <= 30 else 1)
    ]
    return max(tries, key=lambda points: smallest_distance(points, existing))


def minimax(space: Space, n: int, rng: np.random.Generator, existing: np.ndarray) -> np.ndarray:
    """Points that leave no allowed point far away."""
    domain, size = _checked(space, n), max(_POOL, 4 * (n + len(existing)))
    is_listed = domain.listed is not None
    pool = domain.sample(size, rng) if is_listed else with_border(domain, size, rng)
    restarts = 4 if is_listed else max(1, min(8, 48 // n))
    starts = [farthest_first(untaken(pool, existing), n, existing, rng) for _ in range(restarts)]
    tries = [(_recentre if is_listed else _relax)(pool, start, existing) for start in starts]
    best = min(
        tries, key=lambda points: covering_radius(np.vstack([domain.snap(points), existing]), pool)
    )
    if not is_listed and n <= _POLISHED:  # The gaps in the pool are now the larger error.
        best = _relax(with_border(domain, 8 * size, rng), best, existing, powers=(20, 300))
    return domain.snap(best)


def farthest_first(
    pool: np.ndarray, n: int, existing: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """``n`` points of ``pool``, each the farthest from those before it and from ``existing``."""
    distance = KDTree(existing).query(pool)[0]  # Infinite if there are none.
    rows: list[int] = []
    while len(rows) < n:
        rows.append(int(distance.argmax() if rows or len(existing) else rng.integers(len(pool))))
        distance = np.minimum(distance, cdist(pool[rows[-1:]], pool)[0])
    return pool[rows]


def with_border(domain: Domain, size: int, rng: np.random.Generator) -> np.ndarray:
    """A sample with extra points on the region's faces and corners, which decide these designs."""
    points = domain.sample(size, rng)
    if domain.listed is not None or not domain.is_uniform:
        return points
    inner = points[: size // 2]
    outward = inner + (inner - points.mean(axis=0)) * rng.exponential(2, (len(inner), 1))
    return np.unique(np.vstack([points, domain.snap(outward)]), axis=0)


def smallest_distance(points: np.ndarray, existing: np.ndarray) -> float:
    """From any of ``points`` to another, or to one of ``existing``."""
    return float(KDTree(np.vstack([points, existing])).query(points, k=2)[0][:, 1].min())


def covering_radius(points: np.ndarray, pool: np.ndarray) -> float:
    """The greatest distance from a point of ``pool`` to the design."""
    return float(KDTree(points).query(pool)[0].max())


def _checked(space: Space, n: int) -> Domain:
    if n > _MAX_POINTS:
        raise InputError(f'This design takes at most {_MAX_POINTS} points. Try "sobol".')
    return space.domain


def _effort(n: int, most: int) -> int:
    """Fewer passes over a large design, so that none takes more than seconds."""
    return int(np.clip(most * 200 // n, 2, most))


def _relax(
    pool: np.ndarray,
    points: np.ndarray,
    existing: np.ndarray,
    powers: tuple[float, float] = (1, 100),
) -> np.ndarray:
    """Pull each point towards those it covers, weighting the far ones ever more."""
    n = len(points)
    for power in np.geomspace(*powers, _effort(8 * n, 200)):
        squared = cdist(pool, np.vstack([points, existing]), "sqeuclidean")
        owner = squared.argmin(axis=1)
        reach = squared[np.arange(len(pool)), owner]
        widest = np.full(squared.shape[1], 1e-300)
        np.maximum.at(widest, owner, reach)
        weight = (reach / widest[owner]) ** (power - 1)
        total = np.bincount(owner, weight, len(widest))[:n, None]
        pull = np.column_stack([np.bincount(owner, weight * x, len(widest))[:n] for x in pool.T])
        points = points + (pull - total * points) / np.maximum(total, 1e-300) / power
    return points


def _recentre(pool: np.ndarray, points: np.ndarray, existing: np.ndarray) -> np.ndarray:
    """Move each point to the centre of the smallest ball around the pool points nearest to it."""
    for _ in range(_SWEEPS):
        owner = cdist(pool, np.vstack([points, existing]), "sqeuclidean").argmin(axis=1)
        moved = points.copy()
        for k, point in enumerate(points):
            cell = pool[owner == k]
            middle = (cell.min(axis=0) + cell.max(axis=0)) / 2
            central = cell[np.argsort(np.square(cell - middle).sum(axis=1))[:_TRIED_CENTRES]]
            tried = np.vstack([point, central])
            moved[k] = tried[cdist(tried, cell, "sqeuclidean").max(axis=1).argmin()]
        if (moved == points).all():
            break
        points = moved
    return points
