"""An output of which either of two models may be right."""

import numpy as np

from seqdesign.models import Blended
from seqdesign.quantities._quantity import Derived, Distribution, Quantity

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
        self.includes_nugget, self.reach = inner.includes_nugget, _REACH

    @property
    def coarse(self) -> Quantity:
        return self.inner.coarse

    def mean(self, points: np.ndarray) -> np.ndarray:
        return self.inner.mean(points)

    def distribution(self, points: np.ndarray) -> Distribution:
        if self.is_gaussian:
            return super().distribution(points)
        own, other = self.inner.distribution(points), self.other.distribution(points)
        return lambda level: (1 - self.weight) * own(level) + self.weight * other(level)

    def draws(self, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        if self.is_gaussian:
            return super().draws(points, count, rng)
        others = np.clip(round(self.weight * count), 1, count - 1)
        parts = self.inner.draws(points, count - others, rng), self.other.draws(points, others, rng)
        return rng.permutation(np.vstack(parts))
