"""The version of a simulator that matters, as seen through the runs of all its versions."""

import numpy as np

from seqdesign.models import HighestFidelity
from seqdesign.quantities._quantity import Derived, Distribution, Prediction, Quantity
from seqdesign.quantities._single_runs import quantile_of


class AtFidelity(Derived):
    """``inner`` at its highest fidelity, as a quantity of points that lack that ``column``."""

    def __init__(self, inner: Quantity, column: int) -> None:
        super().__init__(inner, HighestFidelity(inner.model, column))
        self.column, self.reach, self.is_gaussian = column, inner.reach, inner.is_gaussian
        self.values_drawn = inner.values_drawn

    @property
    def of_mean(self) -> Quantity:
        return self._around(self.inner.of_mean)

    @property
    def coarse(self) -> Quantity:
        return self._around(self.inner.coarse)

    def on_runs(self, points: np.ndarray) -> tuple[Quantity, np.ndarray]:
        return self.inner, self._at_top(points)

    def mean(self, points: np.ndarray) -> np.ndarray:
        return self.inner.mean(self._at_top(points))

    def median(self, points: np.ndarray) -> np.ndarray:
        return self.inner.median(self._at_top(points))

    def distribution(self, points: np.ndarray) -> Distribution:
        return self.inner.distribution(self._at_top(points))

    def predict(self, points: np.ndarray) -> Prediction:
        return self.inner.predict(self._at_top(points))

    def draws(self, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.inner.draws(self._at_top(points), count, rng)

    def _at_top(self, points: np.ndarray) -> np.ndarray:
        return np.insert(points, self.column, 1.0, axis=-1)

    def _around(self, inner: Quantity) -> Quantity:
        return self if inner is self.inner else AtFidelity(inner, self.column)


@quantile_of.register
def _quantile_at_fidelity(
    quantity: AtFidelity, p: float, besides: tuple[float, int] | None = None
) -> Quantity:
    return AtFidelity(quantile_of(quantity.inner, p, besides), quantity.column)
