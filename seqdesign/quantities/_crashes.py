"""Where a simulator gives no result."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from scipy.spatial import KDTree
from scipy.special import betaln

from seqdesign.models import Side
from seqdesign.quantities._output import Output
from seqdesign.selection import OutputScale
from seqdesign.space import Domain

# Runs are expected to fail above this z-score, which is a probability of 0.3.
_EXPECTED = -0.5
# A failure is one of a cluster if most of so many nearest points have failed too.
_NEIGHBOURS = 3
# The edge may lie anywhere between a result and a failure, so the failure gets most of the way.
_REACH = 2.0


class Crashes:
    """A Gaussian process classifier of the unit points that have ``worked``, and that ``failed``.

    A point that is among both counts as failed, since a failed run may be believed to have worked.
    """

    def __init__(
        self, worked: np.ndarray, failed: np.ndarray, domain: Domain, device: torch.device
    ) -> None:
        worked = np.unique(worked, axis=0)
        self._worked = worked[~(worked[:, None] == failed).all(axis=2).any(axis=1)]
        self._failed = np.unique(failed, axis=0)
        self._categories, self._device = domain.categories, device

    @cached_property
    def score(self) -> Output:
        """A z-score that is above zero where runs fail. It takes no failure for an accident."""
        return self._classifier(self._failed)

    @cached_property
    def test(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """The function that says which points are likely to fail; None if failures show no pattern.

        If accidents explain the failures better than `score` does, only clusters of them count.
        """
        worked, failed = self._worked, self._failed
        if len(failed) < 2 or not len(worked):
            return None
        score = self.score
        if score.model.log_probability < betaln(len(failed) + 1, len(worked) + 1):
            nearest = KDTree(np.vstack([failed, worked])).query(failed, _NEIGHBOURS + 1)[1][:, 1:]
            if len(clustered := failed[(nearest < len(failed)).mean(axis=1) > 0.5]) < _NEIGHBOURS:
                return None
            score = self._classifier(clustered)
        return lambda points: score.mean(points) > _EXPECTED

    def are_possible(self, points: np.ndarray) -> np.ndarray:
        """`test`, for an answer, which must not understate where runs fail.

        It also holds whatever is nearest to a failure that has no result beyond it, since that may
        be all that has been seen of a large region.
        """
        worked, failed = self._worked, self._failed
        found = self.test(points) if self.test else np.zeros(len(points), dtype=bool)
        outward = failed - worked.mean(axis=0)
        outermost = failed[(failed * outward).sum(axis=1) >= (outward @ worked.T).max(axis=1)]
        if len(outermost):
            found |= KDTree(outermost).query(points)[0] < _REACH * KDTree(worked).query(points)[0]
        return found

    def _classifier(self, failed: np.ndarray) -> Output:
        X = torch.tensor(np.vstack([self._worked, failed]), device=self._device)
        has_failed = np.arange(len(X)) >= len(self._worked)
        return Output(Side(X, has_failed, self._categories), OutputScale(), self._device)
