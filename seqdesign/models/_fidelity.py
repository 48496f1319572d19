"""Any model of several fidelities of one simulator, as seen at the highest."""

from typing import Any, Self

from botorch.models.model import Model
from botorch.posteriors import Posterior
from torch import Tensor

from seqdesign.models._adapters import Adapter, conditioned
from seqdesign.models._batch import with_ones, without_column
from seqdesign.models._foreign import covariance_with, noise_variance, sites_of
from seqdesign.models._posterior import CrossCovariance
from seqdesign.models._replicates import Replicates


class HighestFidelity(Adapter):
    """``inner`` at its top fidelity, as a model of points that lack that ``column``."""

    def __init__(self, inner: Model, column: int) -> None:
        super().__init__(inner)
        self._column = column

    @property
    def replicates(self) -> Replicates:
        sites, k = sites_of(self.inner), self._column
        is_top = sites.X[:, k] == sites.X[:, k].max()
        sites = Replicates(*(part[is_top] for part in sites))
        return sites._replace(X=without_column(sites.X, k))

    def noise_variance(self, X: Tensor) -> Tensor:
        return noise_variance(self.inner, self._whole(X))

    def covariance_with(self, points: Tensor) -> CrossCovariance:
        against = covariance_with(self.inner, self._whole(points))
        return lambda X: against(self._whole(X))

    def condition_on_observations(self, X: Tensor, Y: Tensor, **options: Any) -> Self:
        return type(self)(conditioned(self.inner, self._whole(X), Y, **options), self._column)

    def _posterior(self, X: Tensor, observation_noise: bool | Tensor) -> Posterior:
        return self.inner.posterior(self._whole(X), observation_noise=observation_noise)

    def _whole(self, X: Tensor) -> Tensor:
        return with_ones(X, self._column)
