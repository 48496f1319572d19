"""Batches of runs from the separate peaks of generalised expected improvement."""

import warnings
from collections.abc import Sequence

import numpy as np
import torch
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from scipy.cluster.vq import kmeans2
from scipy.stats import qmc
from torch import Tensor

from seqdesign._errors import InputError, finite_number, whole_number
from seqdesign.criteria._base import ComputedInLogs
from seqdesign.criteria._batch import require_one
from seqdesign.criteria._normal import log_improvement, marginals

_SAMPLE = 1024
_PROMISING = 16
_EXCLUDED = -1e6


class ClusteredGEI(ComputedInLogs):
    r"""Generalised expected improvement at several powers, one point of a batch to each cluster.

    Each power's criterion is divided by its largest value on a sample, and the score is the
    greatest of these. The sample's most promising points are split into one more cluster than
    there are pending points, and a cluster that holds a pending point is ruled out. This follows
    the idea of Ponweiser, Wagner and Vincze (2008). The model also takes the pending points as
    run, so that two points do not meet at the border of their clusters.

    Args:
        bounds: The ``2 x d`` box to sample.
        X_pending: The points of the batch so far.
        powers: From local to global.
    """

    model: Model
    takes_batches = False

    def __init__(
        self,
        model: Model,
        best_f: float | Tensor,
        bounds: Tensor,
        X_pending: Tensor | None = None,
        powers: Sequence[int] = (1, 2, 5),
        maximize: bool = False,
    ) -> None:
        super().__init__(model)
        require_one(model, self)
        self.best_f, self.sign = finite_number("best_f", best_f), -1 if maximize else 1
        self.powers = [whole_number("Each power", power, 0) for power in powers]
        if not self.powers:
            raise InputError("powers is empty. Give at least one.")
        self._bounds, self._centres = bounds, bounds[:0]
        unit = bounds.new_tensor(qmc.Sobol(bounds.shape[-1], rng=0).random(_SAMPLE))
        with torch.no_grad():
            if X_pending is not None:
                self._believe(X_pending)
            scores = self._by_power((bounds[0] + unit * (bounds[1] - bounds[0])).unsqueeze(-2))
        self._largest = scores.amax(0)
        if X_pending is not None:
            rows = scores.topk(min(max(_PROMISING, 4 * len(X_pending)), _SAMPLE), dim=0).indices
            best, rng = unit[rows.unique()].cpu().numpy(), np.random.default_rng(0)
            self._centres = unit.new_tensor(cluster_centres(best, len(X_pending) + 1, 10, rng))
            self._taken = self._nearest_centre(X_pending)

    @t_batch_mode_transform(expected_q=1)
    def log_forward(self, X: Tensor) -> Tensor:
        score = (self._by_power(X) - self._largest).amax(-1)
        if not len(self._centres):
            return score
        return score + _EXCLUDED * torch.isin(self._nearest_centre(X.squeeze(-2)), self._taken)

    def _believe(self, X: Tensor) -> None:
        mean, _ = marginals(self.model, X.unsqueeze(-2))
        self.model = self.model.condition_on_observations(X, mean.unsqueeze(-1))
        self.best_f = self.sign * min(self.sign * self.best_f, (self.sign * mean).min().item())

    def _by_power(self, X: Tensor) -> Tensor:
        mean, sd = marginals(self.model, X)
        scores = [log_improvement(self.sign * (self.best_f - mean), sd, g) for g in self.powers]
        return torch.stack(scores, dim=-1)

    def _nearest_centre(self, X: Tensor) -> Tensor:
        unit = (X.detach() - self._bounds[0]) / (self._bounds[1] - self._bounds[0])
        return (unit.unsqueeze(-2) - self._centres).square().sum(-1).argmin(-1)


def cluster_centres(
    points: np.ndarray, count: int, sweeps: int, rng: np.random.Generator
) -> np.ndarray:
    """The centres of ``count`` clusters of ``points``, by k-means."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # An empty cluster keeps its first centre, which is fine.
        return kmeans2(points, count, sweeps, minit="++", rng=rng)[0]
