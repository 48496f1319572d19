"""Models made of another model, which give any BoTorch model what a study needs of it."""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.gpytorch import GPyTorchModel
from botorch.models.model import Model
from botorch.posteriors import Posterior
from botorch.posteriors.ensemble import EnsemblePosterior
from botorch.sampling import MCSampler
from botorch.utils.transforms import is_ensemble
from gpytorch.models import ExactGP
from torch import Tensor

from seqdesign._errors import InputError
from seqdesign.models._batch import batch_of
from seqdesign.models._cholesky import stable_cholesky
from seqdesign.models._foreign import noise_at, noise_variance, sites_of
from seqdesign.models._lazy_posterior import LazyPosterior, added_noise
from seqdesign.models._linearised import linearised
from seqdesign.models._posterior import scaled
from seqdesign.models._protocols import Conditionable
from seqdesign.models._replicates import Replicates


class SingleOutputModel(Model):
    """A BoTorch model of one output, whose subclasses give `_posterior`."""

    num_outputs = 1

    @property
    def batch_shape(self) -> torch.Size:
        """The leading dimensions that hold independent models."""
        return torch.Size()

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> Posterior:
        """The Gaussian prediction at ``batch x q x d`` points, in the units of ``train_Y``."""
        posterior = self._posterior(X, observation_noise)
        return posterior if posterior_transform is None else posterior_transform(posterior, X=X)

    def condition_on_observations(self, X: Tensor, Y: Tensor, **options: Any) -> Model:
        """A model that has also seen ``Y`` (``... x q x 1``) at ``X``, with the same parameters."""
        return Conditioned(self, X, Y, options.get("noise"))

    def fantasize(
        self, X: Tensor, sampler: MCSampler, observation_noise: Tensor | None = None, **options: Any
    ) -> Model:
        """A batch of models, each conditioned on one draw of the runs at ``X``."""
        noise = observation_noise
        noise = None if noise is None else noise.expand(*X.shape[:-1], 1)
        Y = sampler(self.posterior(X, observation_noise=True if noise is None else noise))
        return self.condition_on_observations(X, Y, noise=noise)

    def subset_output(self, idcs: list[int]) -> Self:
        """A copy, since the model has one output."""
        if list(idcs) != [0]:
            raise InputError(f"The model has one output, so idcs must be [0], not {idcs}.")
        return copy.deepcopy(self)

    def _posterior(self, X: Tensor, observation_noise: bool | Tensor) -> Posterior:
        raise NotImplementedError


class Adapter(SingleOutputModel):
    """A model that stands on ``inner``."""

    def __init__(self, inner: Model) -> None:
        super().__init__()
        self.inner = inner

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size(batch_of(self.inner))

    @property
    def replicates(self) -> Replicates:
        return sites_of(self.inner)


class Negated(Adapter):
    """Minus the output of ``inner``, for a criterion that seeks the other extreme."""

    def __init__(self, inner: Model) -> None:
        super().__init__(inner)
        self._is_ensemble = is_ensemble(inner)

    def condition_on_observations(self, X: Tensor, Y: Tensor, **options: Any) -> Self:
        return type(self)(conditioned(self.inner, X, -Y, **options))

    def _posterior(self, X: Tensor, observation_noise: bool | Tensor) -> Posterior:
        posterior = self.inner.posterior(X, observation_noise=observation_noise)
        if isinstance(posterior, EnsemblePosterior):
            return EnsemblePosterior(-posterior.values)
        mean, variance = posterior.mean.squeeze(-1), posterior.variance.squeeze(-1)
        return LazyPosterior(
            -mean, variance, lambda: posterior.distribution.covariance_matrix, None
        )


class Conditioned(Adapter):
    """A Gaussian ``inner`` model that has also seen ``... x q x 1`` outputs ``Y`` at ``X``."""

    def __init__(self, inner: Model, X: Tensor, Y: Tensor, noise: Tensor | None = None) -> None:
        super().__init__(inner)
        there = inner.posterior(X).distribution
        noise = noise_at(inner, X) if noise is None else noise.squeeze(-1)
        self._X = X
        self._root = stable_cholesky(there.covariance_matrix + torch.diag_embed(noise))
        self._surprise = self._whiten(Y - there.mean.unsqueeze(-1))

    @property
    def batch_shape(self) -> torch.Size:
        return self._surprise.shape[:-2]

    def noise_variance(self, X: Tensor) -> Tensor:
        return noise_variance(self.inner, X)

    def _posterior(self, X: Tensor, observation_noise: bool | Tensor) -> Posterior:
        batch, q = np.broadcast_shapes(X.shape[:-2], self._X.shape[:-2]), X.shape[-2]
        both = torch.cat([X.expand(*batch, -1, -1), self._X.expand(*batch, -1, -1)], dim=-2)
        joint = self.inner.posterior(both).distribution
        explained = self._whiten(joint.covariance_matrix[..., q:, :q])
        mean = joint.mean[..., :q] + (explained.mT @ self._surprise).squeeze(-1)
        covariance = joint.covariance_matrix[..., :q, :q] - explained.mT @ explained
        noise = added_noise(observation_noise, lambda: noise_at(self.inner, X))
        return _gaussian(mean, covariance.expand(*mean.shape, q), noise)

    def _whiten(self, columns: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self._root, columns, upper=False)


class Pooled(Adapter):
    """One of BoTorch's ensembles as one Gaussian, with the mean and covariance of the mixture."""

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    @property
    def ensemble(self) -> Model:
        return _Members(self.inner)

    def condition_on_observations(self, X: Tensor, Y: Tensor, **options: Any) -> Self:
        given = {name: value for name, value in options.items() if value is not None}
        return type(self)(self.inner.condition_on_observations(X, Y, **given))

    def _posterior(self, X: Tensor, observation_noise: bool | Tensor) -> Posterior:
        members = self.inner.posterior(X, observation_noise=observation_noise).distribution
        mean = members.mean.mean(-2)
        apart = members.mean - mean.unsqueeze(-2)
        covariance = members.covariance_matrix.mean(-3) + apart.mT @ apart / apart.shape[-2]
        return _gaussian(mean, covariance, None)


class Blended(Adapter):
    """The mean of ``inner``, and its errors' covariance if an ``other`` model may be right."""

    def __init__(self, inner: Model, other: Model, weight: float) -> None:
        super().__init__(inner)
        self.other, self._weight = other, weight

    def noise_variance(self, X: Tensor) -> Tensor:
        return noise_variance(self.inner, X)

    def _posterior(self, X: Tensor, observation_noise: bool | Tensor) -> Posterior:
        own = self.inner.posterior(X, observation_noise=observation_noise)
        other, p = self.other.posterior(X, observation_noise=observation_noise), self._weight
        gap = (other.mean - own.mean) * p**0.5
        variance = own.variance.lerp(other.variance, p) + gap.square()

        def covariance() -> Tensor:
            within = own.distribution.covariance_matrix
            return within.lerp(other.distribution.covariance_matrix, p) + gap @ gap.mT

        return LazyPosterior(own.mean.squeeze(-1), variance.squeeze(-1), covariance, None)


class Mapped(Adapter):
    """A ``function`` of arrays, applied to the output of ``inner`` and linearised in its errors."""

    def __init__(self, inner: Model, function: Callable[[np.ndarray], np.ndarray]) -> None:
        super().__init__(inner)
        self._function = function

    def _posterior(self, X: Tensor, observation_noise: bool | Tensor) -> Posterior:
        own = self.inner.posterior(X, observation_noise=observation_noise)
        mean, (slope,) = linearised(self._function, own.mean.squeeze(-1))
        variance = own.variance.squeeze(-1) * slope**2
        return LazyPosterior(
            mean, variance, lambda: scaled(slope, own.distribution.covariance_matrix, slope), None
        )


class _Members(Adapter):
    """One of BoTorch's ensembles as a batched model. Its members must all get the same points."""

    def _posterior(self, X: Tensor, observation_noise: bool | Tensor) -> Posterior:
        shared = X if X.dim() == 2 else X[..., 0, :, :]
        if not (shared.unsqueeze(-3) == X).all():
            raise NotImplementedError("its members cannot each be asked about other points")
        members = self.inner.posterior(shared, observation_noise=observation_noise).distribution
        return _gaussian(members.mean, members.covariance_matrix, None)


def pooled(model: Model) -> Model:
    """``model``, with no batch dimension for the members of an ensemble."""
    return Pooled(model) if is_ensemble(model) and batch_of(model) else model


def unpooled(model: Model) -> Model:
    """The model that `pooled` was given."""
    return model.inner if isinstance(model, Pooled) else model


def conditioned(model: Model, X: Tensor, Y: Tensor, **options: Any) -> Model:
    """A model that has also seen ``Y`` at ``X``: by its own method, or as any Gaussian would.

    Raises ``NotImplementedError`` if it has no such method, and is not Gaussian.
    """
    if isinstance(model, Conditionable) and not _is_variational(model):
        try:
            return model.condition_on_observations(X, Y, **options)
        except NotImplementedError:
            pass
    if not hasattr(model.posterior(X), "distribution"):
        raise NotImplementedError(f"{type(model).__name__} cannot take in further runs")
    return Conditioned(model, X, Y, options.get("noise"))


def _is_variational(model: Model) -> bool:
    """These inherit a method for conditioning that only works on an exact GP."""
    inherited = type(model).condition_on_observations is GPyTorchModel.condition_on_observations
    return inherited and not isinstance(model, ExactGP)


def _gaussian(mean: Tensor, covariance: Tensor, noise: Tensor | None) -> Posterior:
    variance = covariance.diagonal(dim1=-2, dim2=-1).clamp_min(torch.finfo(mean.dtype).tiny ** 0.5)
    return LazyPosterior(mean, variance, lambda: covariance, noise)
