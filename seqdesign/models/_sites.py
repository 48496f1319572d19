"""Sites: the Gaussian pseudo-observations by which a likelihood and a posterior meet."""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from seqdesign.models._device import Values


class Sites(NamedTuple):
    """A normal observation of the latent value at each of ``... x n`` points.

    Attributes:
        noise: The variances of their errors.
        shared: If the errors are correlated, their ``n x n`` covariances, with a zero diagonal.
    """

    value: Values
    noise: Values
    shared: Tensor | None = None


class Normal(NamedTuple):
    """The mean and the variance of the latent value at each of some points."""

    mean: Values
    variance: Values

    def given(self, sites: Sites) -> "Normal":
        """The marginals once each point has seen its own site, if these are the cavities."""
        share = self.variance / (self.variance + sites.noise)
        return Normal(self.mean + share * (sites.value - self.mean), share * sites.noise)


def log_normal(gap: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The log density of a normal variable at this distance from its mean."""
    return -(np.log(2 * np.pi * variance) + gap**2 / variance) / 2
