"""Expected improvement for a design that must do well across an environment."""

from collections.abc import Sequence

import torch
from botorch.models.model import Model
from botorch.utils.safe_math import log_fatmoid
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from seqdesign._errors import InputError
from seqdesign.criteria._base import ComputedInLogs
from seqdesign.criteria._batch import along_last
from seqdesign.criteria._sampled import log_mean_improvement, normal_sample
from seqdesign.models import batch_of, noise_at, stable_cholesky

_DRAWS = 256
_BLOCK = 128


class RobustEI(ComputedInLogs):
    r"""Expected improvement of the output's mean or variance across an environment.

    Given ``max_variance``, the improvement is the fall in the mean where the variance is within
    that bound (M-robust). Given ``max_mean``, it is the other way round (V-robust). Lehman,
    Santner and Notz (2004) choose the controls by this, and then the environment. Here one score
    does both: it is multiplied by the share of the model's variance, across the environment at
    those controls, that the run would remove.

    Args:
        best_f: The least mean, or variance, so far that meets the bound. While there is none,
            pass None, and the probability of meeting it takes the improvement's place.
        environment: ``(columns, nodes, weights)``: the inputs that cannot be controlled, ``k``
            points in them, and the points' weights, which sum to one.
    """

    def __init__(
        self,
        model: Model,
        best_f: float | None,
        environment: tuple[Sequence[int], Tensor, Tensor],
        max_mean: float | None = None,
        max_variance: float | None = None,
    ) -> None:
        super().__init__(model)
        if (max_mean is None) == (max_variance is None):
            raise InputError("Give one of max_mean and max_variance.")
        self.best_f, self.max_mean, self.max_variance = best_f, max_mean, max_variance
        self._columns, self._nodes, self._weights = environment
        self._normals = self._nodes.new_tensor(normal_sample(_DRAWS, len(self._nodes)))

    @t_batch_mode_transform(expected_q=1)
    def log_forward(self, X: Tensor) -> Tensor:
        # The draws take much memory. A dimension that belongs to the model's batch cannot be split.
        blocks = X.split(_BLOCK) if X.dim() - 2 > len(batch_of(self.model)) else [X]
        return torch.cat([self._score(block) for block in blocks])

    def _score(self, X: Tensor) -> Tensor:
        # The controls at each node of the environment, and last the run itself.
        points = X.tile(len(self._nodes) + 1, 1)
        points[..., :-1, list(self._columns)] = self._nodes
        joint, weights = self.model.posterior(points).distribution, self._weights
        covariance = joint.covariance_matrix
        across, with_run = covariance[..., :-1, :-1], covariance[..., :-1, -1]
        variance = across.diagonal(dim1=-2, dim2=-1) @ weights
        of_run = covariance[..., -1, -1] + noise_at(self.model, X)[..., 0]
        share = (with_run.square() @ weights) / (of_run * variance)
        size = variance[..., None, None]
        root = stable_cholesky(across / size + 1e-6 * torch.diag(torch.ones_like(weights)))
        draws = joint.mean[..., None, :-1] + size.sqrt() * self._normals @ root.mT
        return self._log_improvement(draws) + share.clamp_min(torch.finfo(X.dtype).tiny).log()

    def _log_improvement(self, draws: Tensor) -> Tensor:
        mean = draws @ self._weights
        variance = (draws - mean.unsqueeze(-1)).square() @ self._weights
        if self.max_variance is None:
            objective, slack = variance, (self.max_mean or 0) - mean
        else:
            objective, slack = mean, self.max_variance**0.5 - variance.sqrt()
        softness = slack.std(-1, keepdim=True) / 100
        log_feasible = log_fatmoid(slack / softness, tau=slack.new_ones(()))
        gain = torch.ones_like(mean) if self.best_f is None else along_last(self.best_f) - objective
        return log_mean_improvement(gain, log_feasible)
