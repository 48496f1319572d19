"""What a model on streams expects of runs that have not been made."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from botorch.models.model import Model
from botorch.posteriors import Posterior
from torch import Tensor

from seqdesign.models._adapters import Adapter
from seqdesign.models._linearised import as_array
from seqdesign.models._streams._noise import Outlook, StreamNoise


def streams_of(model: Model) -> StreamNoise | None:
    """Its noise, if its runs share streams."""
    found = getattr(model, "streams", None)
    return found if isinstance(found, StreamNoise) else None


def with_pending(model: Any, X: Tensor, streams: np.ndarray) -> Model:
    """A copy that has seen runs at ``q x d`` points on these streams come out as predicted."""
    noise, (points, row) = model.streams, X.unique(dim=0, return_inverse=True)
    sd = model.noise_variance(points).sqrt()
    outlook = noise.outlook(points, sd)
    effects = outlook.foretold - outlook.weights @ model.mean_at(noise.X)
    value = model.mean_at(points)[row] + effects[_rows_of(outlook, streams), row]
    found = model._copy_with(model._factor)
    found.streams = noise.with_runs(X, as_array(value), as_array(sd[row]), streams)
    found._cached_factor = None
    return found._copy_with(found._factor)


def stream_gains(model: Any, points: Tensor, contrast: Tensor, streams: np.ndarray) -> np.ndarray:
    """The share of a contrast's variance that runs would remove, for each of ``streams``.

    ``contrast`` weighs the means at two ``points``. The three columns are for a run at the first, a
    run at the second, and both.
    """
    noise, factor = model.streams, model._factor
    outlook = noise.outlook(points, model.noise_variance(points).sqrt())
    at = factor.project(torch.cat([points, noise.X]))
    covariance = factor.covariance(at, at)
    seen = torch.cat(
        [torch.diag(1 + 0 * contrast).expand(len(outlook.noise), -1, -1), -outlook.weights], -1
    )
    links = seen @ covariance
    among, pull = links @ seen.mT + outlook.noise, links[..., :2] @ contrast
    both = pull[:, None] @ torch.linalg.pinv(among, hermitian=True) @ pull[..., None]
    gains = torch.cat([pull.square() / among.diagonal(0, 1, 2), both[:, 0]], dim=-1)
    doubt = (contrast @ covariance[:2, :2] @ contrast).clamp_min(1e-300)
    return as_array(gains / doubt)[_rows_of(outlook, streams)].clip(0, 1)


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
        noise = self.inner.streams
        whole = noise.parameters[:3].exp().sum()
        shared = noise.between(X, self._point)[..., 0]
        return self.inner.noise_variance(X) * (whole - shared.square() / whole)

    def mean_at(self, X: Tensor) -> Tensor:
        return self.inner.mean_at(X)

    def covariance_with(self, points: Tensor) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        return self.inner.covariance_with(points)

    def _posterior(self, X: Tensor, observation_noise: bool | Tensor) -> Posterior:
        noise = (
            self.noise_variance(X)[..., None] if observation_noise is True else observation_noise
        )
        return self.inner.posterior(X, observation_noise=noise)


def _rows_of(outlook: Outlook, streams: np.ndarray) -> list[int]:
    """One that has no runs yet is the last."""
    rows = {number: k for k, number in enumerate(outlook.numbers.tolist())}
    return [rows.get(number, -1) for number in streams.tolist()]
