"""A BoTorch posterior that computes only what is asked of it."""

from collections.abc import Callable
from functools import cached_property

import torch
from botorch.posteriors import GPyTorchPosterior
from gpytorch.distributions import MultivariateNormal
from linear_operator import to_linear_operator
from torch import Tensor


class LazyPosterior(GPyTorchPosterior):
    """A Gaussian prediction at ``... x q`` points, with ``noise`` variances added if given.

    `mean` and `variance` never form the joint covariance, and escape GPyTorch's absolute floor
    on variances, which would swamp outputs near 1e-9.
    """

    _is_mt = False

    def __init__(
        self, mean: Tensor, variance: Tensor, covariance: Callable[[], Tensor], noise: Tensor | None
    ) -> None:
        self._mean, self._covariance, self._noise = mean, covariance, noise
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
        covariance = self._covariance()
        if self._noise is not None:
            covariance = covariance + torch.diag_embed(self._noise.expand_as(self._mean))
        return MultivariateNormal(self._mean, to_linear_operator(covariance))


def added_noise(observation_noise: bool | Tensor, own: Callable[[], Tensor]) -> Tensor | None:
    """The variances that BoTorch's argument asks for: none, the model's ``own``, or those given."""
    if isinstance(observation_noise, Tensor):
        return observation_noise.squeeze(-1)
    return own() if observation_noise else None
