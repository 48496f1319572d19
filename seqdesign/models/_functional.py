"""A quantity of an output over many points, such as a mean, as a Gaussian model of its own."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from botorch.models.model import Model
from torch import Tensor

from seqdesign.models._device import Values
from seqdesign.models._foreign import covariance_with, noise_at
from seqdesign.models._posterior import CrossCovariance
from seqdesign.models._predictor import Predictor

_BLOCK, _KEPT = 256, 4
# A joint covariance is worked out among about so many of the inner model's points.
_JOINT, _FEWEST, _FEW = 1200, 3, 10
_TINY = 1e-18


class Terms(NamedTuple):
    """``m`` values, whose errors are weighted sums of a model's errors at ``k`` points each.

    Attributes:
        weights: The slopes of each value in the model's output at its points.
        errors: Its loadings on further standard normal errors, such as those of a quadrature.
    """

    value: Values  # m
    points: Values  # m x k x d
    weights: Values  # m x k
    errors: Values  # m x e

    def thinned(self, count: int) -> "Terms":
        """Terms of arrays, with ``count`` points each that are weighted to stand for them all."""
        size = np.abs(self.weights)
        # Given room, light points are favoured: they lie farthest out, where the model errs most.
        share = size ** (0.75 if count > _FEW else 1) + 1e-300
        share /= share.sum(axis=1, keepdims=True)
        rows = (share.cumsum(axis=1)[..., None] < (np.arange(count) + 0.5) / count).sum(axis=1)
        weights = np.take_along_axis(self.weights / share, rows, axis=1)
        weights *= (size.sum(axis=1) / (np.abs(weights).sum(axis=1) + 1e-300))[:, None]
        points = np.take_along_axis(self.points, rows[..., None], axis=1)
        return self._replace(points=points, weights=weights)


class Functional(Predictor):
    """A function of the output of ``inner`` at many points, linearised in that model's errors.

    Args:
        terms: Gives the `Terms` of ``m x d`` points, with at most a given number of points each.
        like: A tensor of this model's points.
    """

    def __init__(self, inner: Model, terms: Callable[[Tensor, int], Terms], like: Tensor) -> None:
        super().__init__()
        self.inner, self._terms, self._like = inner, terms, like
        self._recent: list[tuple[Tensor, Tensor]] = []

    def noise_variance(self, X: Tensor) -> Tensor:
        """The variance of an observation of the quantity that says as much as the best run."""
        return self._moments(X)[2]

    def covariance_with(self, points: Tensor) -> CrossCovariance:
        fixed, weights = self._thinned(points, len(points))
        against = covariance_with(self.inner, fixed.flatten(0, 1))

        def moments(X: Tensor) -> tuple[Tensor, Tensor]:
            at, own = self._thinned(X, len(points))
            covariance = against(at.flatten(0, 1))[1].view(*own.shape, *weights.shape)
            return self._moments(X)[1], torch.einsum("ai,aibj,bj->ab", own, covariance, weights)

        return moments

    @property
    def _runs(self) -> Tensor:
        return self._like

    def _marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        found = self._moments(X)
        return found[0], found[1] + found[3:].square().sum(0)

    def _moments(self, X: Tensor) -> Tensor:
        """The value, its variance, the noise and the other errors. Each is asked for in turn."""
        flat = X.reshape(-1, X.shape[-1])
        same = (found for seen, found in self._recent if torch.equal(seen, flat))
        if X.requires_grad or (found := next(same, None)) is None:
            found = torch.cat([self._of_block(block) for block in flat.split(_BLOCK)], dim=1)
            self._recent = [*self._recent[-_KEPT:], (flat.detach().clone(), found.detach())]
        return found.view(len(found), *X.shape[:-1])

    def _of_block(self, X: Tensor) -> Tensor:
        value, points, weights, errors = self._terms(X, _JOINT)
        mean, among = self._joint(points)
        with_each = (among @ weights.unsqueeze(-1)).squeeze(-1)
        variance = (with_each * weights).sum(-1).clamp_min(_TINY)
        of_run = among.diagonal(dim1=-2, dim2=-1) + noise_at(self.inner, points)
        removed = (with_each.square() / of_run.clamp_min(_TINY)).amax(-1).clamp_min(_TINY**2)
        value = value + (weights * (mean - mean.detach())).sum(-1)  # This gives it its slope.
        noise = variance * (variance / removed - 1).clamp_min(1e-6)
        return torch.stack([value, variance, noise, *errors.T])

    def _covariance(self, X: Tensor) -> Tensor:
        points, weights = self._thinned(X.reshape(-1, X.shape[-1]), q := X.shape[-2])
        weights = weights.view(-1, q, weights.shape[-1])
        among = self._joint(points.view(len(weights), -1, points.shape[-1]))[1]
        among = among.view(*weights.shape, *weights.shape[1:])
        own = torch.einsum("zai,zaibj,zbj->zab", weights, among, weights).view(*X.shape[:-1], q)
        errors = self._moments(X)[3:].movedim(0, -1)
        return own + errors @ errors.mT

    def _thinned(self, X: Tensor, among: int) -> tuple[Tensor, Tensor]:
        """Fewer points each, with weights that keep the variance as it was."""
        _, points, weights, _ = self._terms(X, max(_JOINT // among, _FEWEST))
        own = torch.einsum("ai,aij,aj->a", weights, self._joint(points)[1], weights)
        return points, weights * (self._moments(X)[1] / own.clamp_min(_TINY)).sqrt().unsqueeze(-1)

    def _joint(self, points: Tensor) -> tuple[Tensor, Tensor]:
        posterior = self.inner.posterior(points)
        if not hasattr(posterior, "distribution"):
            raise NotImplementedError(
                "a joint Gaussian prediction, to average over the environment"
            )
        return posterior.mean.squeeze(-1), posterior.distribution.covariance_matrix
