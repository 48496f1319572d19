"""The least value of a cheap function."""

import numpy as np

from seqdesign.analysis._level_set import Function
from seqdesign.space import Domain

_ROUNDS = 24
_KEPT = 8
_GENERATIONS, _OFFSPRING, _PARENTS = 40, 128, 16
# The first steps' size on the unit cube, and the weight of each generation in the next one's steps.
_FIRST_STEP, _RATE = 0.05, 0.7


def nearby(points: np.ndarray, count: int, domain: Domain, rng: np.random.Generator) -> np.ndarray:
    """``count`` allowed points around these, at distances from a thousandth to a fifth."""
    radius = np.exp(rng.uniform(np.log(1e-3), np.log(0.2), (count, 1)))
    centres = points[np.arange(count) % len(points)]
    return domain.snap(centres + radius * rng.standard_normal(centres.shape))


def least(
    f: Function, domain: Domain, start: np.ndarray, rng: np.random.Generator, size: int = 4096
) -> tuple[np.ndarray, float]:
    """Where ``f`` is least, and its value there. It needs no gradient, and may be infinite.

    The best of ``start`` and a sample of ``size`` are each improved by ever smaller random steps.
    """
    points = np.vstack([start, domain.sample(size, rng)])
    values = f(points)
    kept = np.argsort(values)[:_KEPT]
    points, values = points[kept], values[kept]
    for radius in np.geomspace(0.15, 1e-5, _ROUNDS):
        steps = radius * rng.standard_normal((max(size // 64, 4), *points.shape))
        tried = domain.snap((points + steps).reshape(-1, domain.dim))
        tried_values = np.vstack([values, f(tried).reshape(len(steps), -1)])
        rows, columns = tried_values.argmin(axis=0), np.arange(len(points))
        points = np.concatenate([points[None], tried.reshape(steps.shape)])[rows, columns]
        values = tried_values[rows, columns]
    return points[values.argmin()], float(values.min())


def descended(
    f: Function, domain: Domain, start: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The least point of ``f`` near ``start``, by random steps whose covariance adapts.

    That is the rank-mu update of Hansen et al. (2003). It follows the narrow valley of a
    least-squares fit, and the kinks of a largest value, as neither `least` nor a gradient can.
    """
    best, value = start, f(start[None]).item()
    centre, root = start, _FIRST_STEP * np.eye(len(start))
    for _ in range(_GENERATIONS):
        points = domain.snap(centre + rng.standard_normal((_OFFSPRING, len(root))) @ root)
        order = (values := f(points)).argsort()[:_PARENTS]
        if values[order[0]] < value:
            best, value = points[order[0]], values[order[0]]
        steps, centre = (points[order] - centre) / np.sqrt(_PARENTS), points[order].mean(axis=0)
        pooled = np.vstack([np.sqrt(1 - _RATE) * root, np.sqrt(_RATE) * steps])
        root = np.linalg.qr(pooled).R
    return best
