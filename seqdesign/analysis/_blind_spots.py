"""Places that the runs have left alone."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

_TRIED, _BLOCK = 128, 2048


class Gap(NamedTuple):
    """A point, and the ``share`` of a sample that is nearer to it than to any run."""

    point: np.ndarray
    share: float


def largest_gap(sample: np.ndarray, runs: np.ndarray) -> Gap:
    """The point of ``sample`` at which a run would bring the farthest of them nearest."""
    blocks = np.array_split(runs, len(runs) // _BLOCK + 1)
    to_runs = np.min([cdist(sample, block).min(axis=1) for block in blocks], axis=0)
    tried = sample[np.argsort(-to_runs)[: 4 * _TRIED : 4]]
    to_tried = cdist(tried, sample)
    best = np.maximum(to_runs**4 - to_tried**4, 0).sum(axis=1).argmax()
    return Gap(tried[best], float(np.mean(to_tried[best] < to_runs)))
