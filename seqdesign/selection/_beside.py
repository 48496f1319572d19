"""Which odd results have a run near enough to check them?"""

import numpy as np

from seqdesign.models import BESIDE
from seqdesign.selection import _policy as policy


def is_beside(point: np.ndarray, others: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Whether each of ``others`` is near enough to check a run at ``point``."""
    return np.linalg.norm((others - point) / reach_of(runs), axis=1) <= 1


def reach_of(runs: np.ndarray) -> np.ndarray:
    """Along each input, how far a run may be from another and still check it."""
    span = np.ptp(runs, axis=0)
    return BESIDE * np.sqrt(runs.shape[1] / 2) * np.where(span > 0, span, 1)


def unchecked(points: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """The rows in ``apart`` that have none of the other runs beside them."""
    others = np.delete(points, apart, axis=0)
    return apart[[not is_beside(points[row], others, points).any() for row in apart]]


def lone(points: np.ndarray, apart: np.ndarray) -> list[int]:
    """A run of a small regime to check, until one has a neighbour in it. They may be glitches."""
    near = np.array([is_beside(points[row], points, points) for row in apart])
    is_open = len(apart) <= policy.MOST_LONE and near[:, apart].sum() == len(apart)
    return apart[near.sum(axis=1) == 1][:1].tolist() if is_open else []
