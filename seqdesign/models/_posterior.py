"""A BoTorch posterior that computes only what is asked of it."""

from functools import cached_property

import torch
from botorch.posteriors import GPyTorchPosterior
from gpytorch.distributions import MultivariateNormal
from linear_operator import to_linear_operator
from torch import Tensor

from seqdesign.models._factor import Factor, smallest_nugget


class KrigingPosterior(GPyTorchPosterior):
    """The Gaussian prediction at ``X``, with ``noise`` variances added if given.

    `mean` and `variance` never form the joint covariance, and escape GPyTorch's absolute floor
    on variances, which would swamp outputs near 1e-9.
    """

    _is_mt = False

    def __init__(self, factor: Factor, X: Tensor, noise: Tensor | None) -> None:
        self._factor, self._X, self._noise = factor, X, noise
        self._mean, variance = factor.marginals(X)
        self._variance = variance if noise is None else variance + noise

    @property
    def mean(self) -> Tensor:
        return self._mean.unsqueeze(-1)

    @property
    def variance(self) -> Tensor:
        return self._variance.unsqueeze(-1)

    @property
    def device(self) -> torch.device:
        return self._mean.device

    @property
    def dtype(self) -> torch.dtype:
        return self._mean.dtype

    @cached_property
    def distribution(self) -> MultivariateNormal:
        at = self._factor.project(self._X)
        q = self._X.shape[-2]
        # Without a relative jitter, sampling would add GPyTorch's absolute one.
        extra = self._factor.variance * smallest_nugget(q, self.dtype) / 10
        extra = extra if self._noise is None else extra + self._noise
        covariance = self._factor.covariance(at, at) + torch.diag_embed(extra.expand_as(self._mean))
        return MultivariateNormal(self._mean, to_linear_operator(covariance))
