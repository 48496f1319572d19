"""What a model on streams expects of runs that have not been made."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from botorch.models.model import Model
from botorch.posteriors import Posterior
from torch import Tensor

from seqdesign.models._adapters import Adapter
from seqdesign.models._cholesky import CholeskyPosterior
from seqdesign.models._foreign import fit_of
from seqdesign.models._linearised import as_array
from seqdesign.models._posterior import CrossCovariance
from seqdesign.models._streams._noise import StreamNoise


def streams_of(model: Model) -> StreamNoise | None:
    """The model's noise, if its runs share streams."""
    return getattr(fit_of(model), "streams", None)


def with_pending(model: Any, X: Tensor, streams: np.ndarray) -> Model:
    """A copy that has seen runs at ``q x d`` points on these streams come out as predicted."""
    fit, before = model.fitted, model.fitted.posterior
    noise = fit.streams.with_runs(X, as_array(model.noise_variance(X).sqrt()), streams)
    posterior = CholeskyPosterior(before.process, noise.X, noise.merged()[0])
    # These values of the sites leave their weights, and so the mean, as they were.
    errors = posterior.relative_noise()[:, : len(before.X)] @ before.weights[:, 0]
    posterior = posterior.given(before.mean(noise.X) + errors)
    return model.with_fit(replace(fit, posterior=posterior, streams=noise))


def stream_gains(model: Any, points: Tensor, contrast: Tensor, streams: np.ndarray) -> np.ndarray:
    """The share of a contrast's variance that runs would remove, for each of ``streams``.

    ``contrast`` weighs the means at two ``points``. The three columns are for a run at the first, a
    run at the second, and both.
    """
    noise, posterior = model.fitted.streams, model.fitted.posterior
    weights, of_runs = noise.outlook(points, model.noise_variance(points).sqrt(), streams)
    covariance = posterior.between(at := posterior.project(torch.cat([points, noise.X])), at)
    seen = torch.cat([torch.diag(1 + 0 * contrast).expand(len(streams), -1, -1), -weights], -1)
    links = seen @ covariance
    among, with_contrast = links @ seen.mT + of_runs, links[..., :2] @ contrast
    precision = torch.linalg.pinv(among, hermitian=True)
    both = with_contrast[:, None] @ precision @ with_contrast[..., None]
    gains = torch.cat([with_contrast.square() / among.diagonal(0, 1, 2), both[:, 0]], dim=-1)
    variance = (contrast @ covariance[:2, :2] @ contrast).clamp_min(1e-300)
    return as_array(gains / variance).clip(0, 1)


class Relative(Adapter):
    """A model on streams as if its mean at one point were known, and runs were paired with it.

    Only differences decide which point is best. This shows a criterion their errors, and the noise
    of a run that shares its stream with one at ``point``.
    """

    def __init__(self, model: Any, point: Tensor) -> None:
        mean = model.mean_at(X := point[None]).unsqueeze(-1)
        super().__init__(model.condition_on_observations(X, mean, noise=0 * mean))
        self._point = X

    def noise_variance(self, X: Tensor) -> Tensor:
        noise = self.inner.fitted.streams
        whole = noise.parameters[:3].exp().sum()
        shared = noise.between(X, self._point)[..., 0]
        return self.inner.noise_variance(X) * (whole - shared.square() / whole)

    def mean_at(self, X: Tensor) -> Tensor:
        return self.inner.mean_at(X)

    def covariance_with(self, points: Tensor) -> CrossCovariance:
        return self.inner.covariance_with(points)

    def _posterior(self, X: Tensor, observation_noise: bool | Tensor) -> Posterior:
        noise = (
            self.noise_variance(X)[..., None] if observation_noise is True else observation_noise
        )
        return self.inner.posterior(X, observation_noise=noise)
