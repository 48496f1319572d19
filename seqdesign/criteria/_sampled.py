"""Expected improvement that has no closed form, from a fixed quasi-random sample."""

from functools import cache

import torch
from botorch.utils.safe_math import log_fatplus
from scipy.stats import qmc
from torch import Tensor


@cache
def _normal_sample(count: int, dim: int) -> list[list[float]]:
    return qmc.MultivariateNormalQMC([0.0] * dim, rng=0).random(count).tolist()


def normal_sample(count: int, dim: int, like: Tensor) -> Tensor:
    """A fixed ``count x dim`` sample of standard normal numbers, equal at every call."""
    return like.new_tensor(_normal_sample(count, dim))


def log_mean_improvement(gain: Tensor, scale: float, log_weight: Tensor | float = 0.0) -> Tensor:
    """The log mean, over the last dimension, of ``max(gain, 0)`` times a weight.

    The corner is rounded over a millionth of ``scale``, so that a search has a slope to follow
    where no draw improves (Ament et al., 2023).
    """
    terms = log_fatplus(gain, tau=gain.new_tensor(1e-6 * scale)) + log_weight
    return terms.logsumexp(-1) - torch.log(gain.new_tensor(gain.shape[-1]))
