"""An output of which either of two models may be right."""

import numpy as np

from seqdesign.models import Blended
from seqdesign.quantities._quantity import Derived, Marginals, Quantity

# In standard deviations of the chosen model. The other's may be many times as large.
_REACH = 20.0


class Mixture(Derived):
    """The chosen quantity ``inner`` or, with probability ``weight``, the ``other`` one.

    The prediction stays that of ``inner``, and its variance is the mean squared error under the
    mixture. Two Gaussians are taken as the one Gaussian with those moments.
    """

    def __init__(self, inner: Quantity, other: Quantity, weight: float) -> None:
        super().__init__(inner, Blended(inner.model, other.model, weight))
        self.other, self.weight, self.is_gaussian = other, weight, inner.is_gaussian
        self.includes_nugget, self.reach = inner.includes_nugget, max(inner.reach, _REACH)

    @property
    def coarse(self) -> Quantity:
        return self.inner.coarse

    def mean(self, points: np.ndarray) -> np.ndarray:
        return self.inner.mean(points)

    def marginals(self, points: np.ndarray) -> Marginals:
        if self.is_gaussian:
            return super().marginals(points)
        own, other, p = self.inner.marginals(points), self.other.marginals(points), self.weight
        sd = np.sqrt((1 - p) * own.sd**2 + p * (other.sd**2 + (other.mean - own.mean) ** 2))
        return Marginals(own.mean, sd, lambda y: (1 - p) * own.cdf(y) + p * other.cdf(y))

    def draws(self, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        if self.is_gaussian:
            return super().draws(points, count, rng)
        is_other = rng.random((count, 1)) < self.weight
        return np.where(
            is_other, *(each.draws(points, count, rng) for each in (self.other, self.inner))
        )
