"""Where a simulator gives no result."""

from collections.abc import Callable

import numpy as np
import torch
from scipy.spatial import KDTree

from seqdesign.models import StochasticKriging, as_array
from seqdesign.selection import Results

# A place is barred when its probability of failure is this far from the usual one towards 1.
_TOLERATED = 0.3
_MOST_POINTS = 250
# The edge may lie anywhere between a result and a failure, so the failure gets most of the way.
_REACH = 2.0


def crash_test(
    points: np.ndarray, has_failed: np.ndarray, device: torch.device
) -> Callable[[np.ndarray], np.ndarray]:
    """A function that says which unit points are likely to fail, given some that did and some not.

    It is kriging with noise, of one for a failure and zero for a result. Failures that are
    scattered among results pass for noise, and mark nothing.
    """
    X = torch.tensor(points, dtype=torch.float64, device=device)
    data = Results(X, has_failed.astype(float)).thinned(_MOST_POINTS)
    Y = X.new_tensor(data.y).unsqueeze(-1)
    model = StochasticKriging(data.X, Y, kernel="matern32", noise="constant", warp=False).fit()

    def probability(unit: np.ndarray) -> np.ndarray:
        return as_array(model.mean_at(X.new_tensor(unit)))

    usual = max(float(np.median(probability(points[~has_failed]))), 0)
    return lambda unit: probability(unit) > usual + _TOLERATED * (1 - usual)


def crash_region(
    points: np.ndarray, has_failed: np.ndarray, device: torch.device
) -> Callable[[np.ndarray], np.ndarray]:
    """A `crash_test` for an answer, which must not understate where runs fail.

    It also holds whatever is nearest to a failure that has no result beyond it. Such a failure may
    be all that has been seen of a large region, and one among results is more likely an accident.
    """
    worked, failed = points[~has_failed], points[has_failed]
    outward = failed - worked.mean(axis=0)
    is_outermost = (failed * outward).sum(axis=1) >= (outward @ worked.T).max(axis=1)
    is_likely = crash_test(points, has_failed, device) if len(failed) > 1 else None
    marks = failed[is_outermost]

    def may_fail(unit: np.ndarray) -> np.ndarray:
        found = is_likely(unit) if is_likely else np.zeros(len(unit), dtype=bool)
        if len(marks):
            found |= KDTree(marks).query(unit)[0] < _REACH * KDTree(worked).query(unit)[0]
        return found

    return may_fail
