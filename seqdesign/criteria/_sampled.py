"""Expected improvement that has no closed form, from a fixed quasi-random sample."""

from functools import cache

import numpy as np
from botorch.utils.safe_math import log_fatplus, logmeanexp
from scipy.stats import qmc
from torch import Tensor


@cache
def normal_sample(count: int, dim: int) -> np.ndarray:
    """A fixed ``count x dim`` sample of standard normal numbers, equal at every call."""
    return qmc.MultivariateNormalQMC(np.zeros(dim), rng=0).random(count)


def log_mean_improvement(
    gain: Tensor, log_weight: Tensor | float = 0.0, corner: float = 1e-6
) -> Tensor:
    """The log mean, over the last dimension, of ``max(gain, 0)`` times a weight.

    The corner is rounded over this width, so that a search has a slope to follow where no draw
    improves (Ament et al., 2023).
    """
    return logmeanexp(log_fatplus(gain, tau=gain.new_tensor(corner)) + log_weight, dim=-1)
