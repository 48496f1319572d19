"""The least value of a cheap function."""

import numpy as np
from scipy.optimize import minimize

from seqdesign.analysis._level_set import Function
from seqdesign.space import Domain

_ROUNDS = 24
_KEPT = 8
_STEP, _EVALUATIONS = 1e-4, 40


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


def descended(f: Function, domain: Domain, start: np.ndarray) -> np.ndarray:
    """The allowed point nearest to where a quasi-Newton descent of ``f`` from ``start`` ends.

    It follows the narrow valley of a least-squares fit, as random steps cannot. Whole numbers stay.
    """
    steps, first = _STEP * np.diag(~domain.is_integer), f(start[None]).item()

    def with_slope(point: np.ndarray) -> tuple[float, np.ndarray]:
        values = f(np.vstack([point, point + steps, point - steps])) - first
        return values[0], np.subtract(*values[1:].reshape(2, -1)) / (2 * _STEP)

    options = {"maxfun": _EVALUATIONS, "maxcor": 20, "ftol": 0, "gtol": 0}
    found = minimize(with_slope, start, jac=True, bounds=[(0, 1)] * len(start), options=options)
    return domain.snap(found.x[None])[0]
