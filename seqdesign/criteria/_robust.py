"""Expected improvement for a design that must do well across an environment."""

from collections.abc import Sequence
from typing import NamedTuple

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


class EnvironmentQuadrature(NamedTuple):
    """The inputs that cannot be controlled: their columns, and a rule that integrates over them."""

    columns: Sequence[int]
    nodes: Tensor  # k x len(columns)
    weights: Tensor  # k, summing to one

    def around(self, X: Tensor) -> Tensor:
        """From ``... x 1 x d`` points to ``... x k x d``: their controls at each node."""
        points = X.expand(*X.shape[:-2], len(self.nodes), -1).clone()
        points[..., list(self.columns)] = self.nodes
        return points

    def moments(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and variance of ``... x k`` values across the environment."""
        mean = values @ self.weights
        return mean, (values - mean.unsqueeze(-1)).square() @ self.weights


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
        environment: ``(columns, nodes, weights)``.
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
        self.best_f, self.environment = best_f, EnvironmentQuadrature(*environment)
        self.bounds_mean, self.bound = max_variance is None, max_variance or max_mean or 0.0
        self._normals = normal_sample(_DRAWS, len(environment[1]), environment[1])

    @t_batch_mode_transform(expected_q=1)
    def log_forward(self, X: Tensor) -> Tensor:
        shape, depth = (
            torch.broadcast_shapes(X.shape[:-2], batch_of(self.model)),
            len(batch_of(self.model)),
        )
        blocks = X.expand(*shape, -1, -1).reshape(-1, *shape[len(shape) - depth :], *X.shape[-2:])
        return torch.cat([self._score(block) for block in blocks.split(_BLOCK)]).view(shape)

    def _score(self, X: Tensor) -> Tensor:
        joint = self.model.posterior(torch.cat([self.environment.around(X), X], -2)).distribution
        covariance, weights = joint.covariance_matrix, self.environment.weights
        across, with_run = covariance[..., :-1, :-1], covariance[..., :-1, -1]
        variance = across.diagonal(dim1=-2, dim2=-1) @ weights
        of_run = covariance[..., -1, -1] + noise_at(self.model, X)[..., 0]
        share = (with_run.square() @ weights) / (of_run * variance)
        size = variance[..., None, None]
        root = stable_cholesky(across / size + 1e-6 * torch.diag(torch.ones_like(weights)))
        draws = joint.mean[..., None, :-1] + size.sqrt() * self._normals @ root.mT
        return self._log_improvement(draws) + share.clamp_min(torch.finfo(X.dtype).tiny).log()

    def _log_improvement(self, draws: Tensor) -> Tensor:
        mean, variance = self.environment.moments(draws)
        if self.bounds_mean:
            objective, slack = variance, self.bound - mean
        else:
            objective, slack = mean, self.bound**0.5 - variance.sqrt()
        softness = slack.std(-1, keepdim=True) / 100
        log_feasible = log_fatmoid(slack / softness, tau=slack.new_ones(()))
        gain = torch.ones_like(mean) if self.best_f is None else along_last(self.best_f) - objective
        return log_mean_improvement(gain, 1.0, log_feasible)
