"""Kriging across several fidelities of one simulator, and any model as seen at the top one."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import torch
from botorch.models.model import Model
from botorch.posteriors import Posterior
from torch import Tensor

from seqdesign._errors import whole_number
from seqdesign.models._adapters import Adapter, conditioned
from seqdesign.models._data import training_data
from seqdesign.models._fallbacks import covariance_with, noise_variance, outcome_of, sites_of
from seqdesign.models._kernels import across_fidelities
from seqdesign.models._kriging import Kriging
from seqdesign.models._outcomes import Outcome
from seqdesign.models._portable import Plain
from seqdesign.models._replicates import Replicates


class MultiFidelityKriging(Kriging):
    r"""Each fidelity is a multiple of the one below, plus a process of its own.

    This is the model of Kennedy and O'Hagan (2000). The fidelities' runs need not share points.

    Args:
        train_X: ``n x d`` inputs on the unit cube.
        train_Y: ``n x 1`` outputs.
        fidelity: The column that holds the fidelity, equally spaced from 0 to the top one at 1.
        levels: The number of fidelities.
        noisy: Whether to fit a constant noise. Otherwise the model interpolates.
    """

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        fidelity: int = -1,
        levels: int = 2,
        noisy: bool = False,
    ) -> None:
        dim, levels = (
            training_data(train_X, train_Y)[0].shape[-1],
            whole_number("levels", levels, 2),
        )
        kernel = across_fidelities("matern52", dim, fidelity, levels, noisy)
        super().__init__(train_X, train_Y, kernel, estimation="pooled")
        self._is_noisy = noisy

    def refit(self, start: Mapping[str, Any] | None, restarts: int) -> Self:
        """As for `Kriging`."""
        if not self._is_noisy:
            return super().refit(start, restarts)
        if start is not None:
            self._load(start)
        if best := self._maximise(start is not None, restarts, torch.ones_like(self.train_targets)):
            self._store(best.theta, best.variance, best.ratio)
        return self._finish_fit()

    def _portable(self) -> Plain:
        return super()._portable()


class AtTop(Adapter):
    """``inner`` at its top fidelity, as a model of points that lack that ``column``."""

    def __init__(self, inner: Model, column: int) -> None:
        super().__init__(inner)
        self._column = column

    @property
    def outcome(self) -> Outcome:
        return outcome_of(self.inner)

    @property
    def replicates(self) -> Replicates:
        sites, k = sites_of(self.inner), self._column
        is_top = sites.X[:, k] == sites.X[:, k].max()
        sites = Replicates(*(part[is_top] for part in sites))
        return sites._replace(X=torch.cat([sites.X[:, :k], sites.X[:, k + 1 :]], dim=-1))

    def noise_variance(self, X: Tensor) -> Tensor:
        return noise_variance(self.inner, self._whole(X))

    def covariance_with(self, points: Tensor) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        against = covariance_with(self.inner, self._whole(points))
        return lambda X: against(self._whole(X))

    def condition_on_observations(self, X: Tensor, Y: Tensor, **options: Any) -> Self:
        return type(self)(conditioned(self.inner, self._whole(X), Y, **options), self._column)

    def _posterior(self, X: Tensor, observation_noise: bool | Tensor) -> Posterior:
        return self.inner.posterior(self._whole(X), observation_noise=observation_noise)

    def _whole(self, X: Tensor) -> Tensor:
        k = self._column
        return torch.cat([X[..., :k], torch.ones_like(X[..., :1]), X[..., k:]], dim=-1)
