"""BoTorch's `posterior`, for models that work out their own moments."""

from functools import partial
from typing import Any

from botorch.models.model import Model
from botorch.posteriors import Posterior
from torch import Tensor

from seqdesign._errors import InputError
from seqdesign.models._adapters import SingleOutputModel
from seqdesign.models._cholesky import stable_cholesky
from seqdesign.models._lazy_posterior import LazyPosterior, added_noise
from seqdesign.models._posterior import CrossCovariance


class Predictor(SingleOutputModel):
    """A model whose posterior is made of its marginals and, if asked for, its joint covariance."""

    def noise_variance(self, X: Tensor) -> Tensor:
        """The variance of one run about the mean at ``... x d`` points; returns ``...``."""
        raise NotImplementedError

    def _posterior(self, X: Tensor, observation_noise: bool | Tensor) -> Posterior:
        runs = self._runs
        if X.dim() < 2 or X.shape[-1] != runs.shape[-1]:
            raise InputError(f"X must be ... x q x {runs.shape[-1]}, not {tuple(X.shape)}.")
        X = X.to(runs.dtype)
        noise = added_noise(observation_noise, partial(self.noise_variance, X))
        return LazyPosterior(*self._marginals(X), partial(self._covariance, X), noise)

    @property
    def _runs(self) -> Tensor:
        raise NotImplementedError

    def _marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        raise NotImplementedError

    def _covariance(self, X: Tensor) -> Tensor:
        raise NotImplementedError


class OfPosterior(Predictor):
    """One of our posteriors as a model, whose runs each have the same ``noise`` variance."""

    def __init__(self, posterior: Any, noise: float) -> None:
        super().__init__()
        self._latent, self._noise = posterior, noise

    def noise_variance(self, X: Tensor) -> Tensor:
        return X.new_full(X.shape[:-1], self._noise)

    def covariance_with(self, points: Tensor) -> CrossCovariance:
        return self._latent.against(points)

    @property
    def _runs(self) -> Tensor:
        return self._latent.X

    def _marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        return self._latent.marginals(X)

    def _covariance(self, X: Tensor) -> Tensor:
        return self._latent.covariance(X)


def joint_draws(mean: Tensor, covariance: Tensor, normals: Tensor) -> Tensor:
    """``count x m`` draws from a Gaussian with these moments, given as many standard normals."""
    size = covariance.diagonal().max().clamp_min(1e-150)
    return mean + normals @ (stable_cholesky(covariance / size) * size.sqrt()).T


def posterior_draws(posterior: Any, X: Tensor, normals: Tensor) -> Tensor:
    """Joint draws of one of our posteriors at ``m x d`` points, from ``count x m`` normals."""
    return joint_draws(posterior.marginals(X).mean, posterior.covariance(X), normals)


def gaussian_draws(model: Model, X: Tensor, normals: Tensor) -> Tensor:
    """Joint draws of a Gaussian model at ``m x d`` points, from ``count x m`` normals."""
    normal = model.posterior(X).distribution
    return joint_draws(normal.mean, normal.covariance_matrix, normals)
