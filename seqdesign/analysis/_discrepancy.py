"""How far an estimated contour is from another (Ranjan, Bingham and Michailidis, 2008)."""

import math

import numpy as np
from scipy.spatial import KDTree

from seqdesign.analysis._level_set import Function
from seqdesign.space import Domain

_STEP = 1e-6
_PROJECTIONS = 12


def discrepancies(
    estimated: np.ndarray, reference: np.ndarray, f: Function, level: float, domain: Domain
) -> tuple[float, float, float]:
    """M1, M2 and M3 from ``estimated`` points to the contour of ``f``, sampled by ``reference``.

    Each estimated point is paired with the nearest point of the contour. M1 sums, over the
    inputs, one minus the correlation within those pairs; M2 and M3 are the mean and the largest
    distance. All are zero if both contours are empty, and infinite if only one is.
    """
    if not len(estimated) or not len(reference):
        missing = math.inf if len(estimated) or len(reference) else 0.0
        return missing, missing, missing
    paired = _nearest_on_contour(estimated, reference, f, level, domain)
    distance = np.linalg.norm(estimated - paired, axis=1)
    varying = (estimated.std(axis=0) > 1e-9) & (paired.std(axis=0) > 1e-9)
    m1 = sum(1 - np.corrcoef(estimated[:, k], paired[:, k])[0, 1] for k in np.flatnonzero(varying))
    return float(m1), float(distance.mean()), float(distance.max())


def _nearest_on_contour(
    points: np.ndarray, reference: np.ndarray, f: Function, level: float, domain: Domain
) -> np.ndarray:
    """The nearest reference point, or a nearer point of the contour found by Newton's method.

    Without the second, the distances would mostly measure the gaps in the reference sample.
    """
    nearest = reference[KDTree(reference).query(points)[1]]
    for start in (nearest, points):
        found = start
        with np.errstate(all="ignore"):
            for attempt in range(_PROJECTIONS):
                excess = f(found) - level
                slope = _gradient(f, found, excess + level)
                slope[:, list(domain.categories)] = 0
                squared = np.square(slope).sum(axis=1)
                on_contour = (np.abs(excess) <= 1e-8 * np.sqrt(squared)) & domain.allows(found)
                gain = np.square(nearest - points).sum(1) - np.square(found - points).sum(1)
                nearest = np.where((on_contour & (gain > 0))[:, None], found, nearest)
                # First slide along the tangent plane towards the point, then settle.
                origin = points if attempt < _PROJECTIONS // 2 else found
                overshoot = (excess + (slope * (origin - found)).sum(axis=1)) / squared
                moved = np.clip(origin - overshoot[:, None] * slope, 0, 1)
                found = np.where(np.isfinite(moved), moved, found)
    return nearest


def _gradient(f: Function, points: np.ndarray, values: np.ndarray) -> np.ndarray:
    steps = np.where(points > 0.5, -_STEP, _STEP)  # Inwards, so as never to leave the cube.
    shifted = [f(points + steps * axis) for axis in np.eye(points.shape[1])]
    return (np.column_stack(shifted) - values[:, None]) / steps
