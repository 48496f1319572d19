"""A function of Gaussian processes that is known by its draws, as a model for any criterion."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from botorch.models.model import Model
from torch import Tensor

from seqdesign.models._foreign import covariance_with
from seqdesign.models._linearised import differenced
from seqdesign.models._posterior import CrossCovariance, scaled
from seqdesign.models._predictor import Predictor
from seqdesign.models._replicates import Replicates, summarise

_TINY, _JITTER = 1e-28, 1e-8


class Sampled(Predictor):
    """The Gaussian with a function's prediction, and the mean squared error of its draws.

    Two points are correlated as the function's best linear fits in the processes are.

    Args:
        marginals: For ``m x d`` points, rows of the prediction and then ``s`` draws of its error.
        processes: Each one's model, and the ``s x k`` standard normal numbers behind those draws.
        noise_sd: The standard deviation of one run at ``m x d`` points.
        X: With ``y``, the runs.
        is_gaussian: Whether this view is exact, so that the draws say nothing more.
    """

    def __init__(
        self,
        marginals: Callable[[np.ndarray], np.ndarray],
        processes: Sequence[tuple[Model, np.ndarray]],
        noise_sd: Callable[[np.ndarray], np.ndarray],
        X: Tensor,
        y: Tensor,
        is_gaussian: bool,
    ) -> None:
        super().__init__()
        self._of_points, self._processes, self._noise_sd = marginals, processes, noise_sd
        self._X, self._y, self._is_gaussian = X, y, is_gaussian

    @property
    def replicates(self) -> Replicates:
        return summarise(self._X, self._y)

    def noise_variance(self, X: Tensor) -> Tensor:
        return differenced(lambda x: self._noise_sd(x)[:, None], X.detach())[..., 0].square()

    def covariance_with(self, points: Tensor) -> CrossCovariance:
        fixed = []
        for (model, _), own in zip(self._processes, self._loadings(points)[1], strict=True):
            against = covariance_with(model, points)
            fixed.append((against, against(points)[0].clamp_min(_TINY).rsqrt(), own))

        def moments(X: Tensor) -> tuple[Tensor, Tensor]:
            variance, loadings = self._loadings(X)
            total = X.new_zeros(*X.shape[:-1], points.shape[-2])
            for (against, inverse, there), here in zip(fixed, loadings, strict=True):
                own, covariance = against(X)
                correlation = scaled(own.clamp_min(_TINY).rsqrt(), covariance, inverse)
                total = total + here @ there.mT * correlation.clamp(-1, 1)
            return variance, total

        return moments

    def marginal_draws(self, X: Tensor) -> Tensor | None:
        """``... x s`` draws at each of ``... x d`` points; None if they are Gaussian."""
        if self._is_gaussian:
            return None
        found = differenced(self._of_points, X)
        return found[..., :1] + found[..., 1:]

    @property
    def _runs(self) -> Tensor:
        return self._X

    def _marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        found = differenced(self._of_points, X)
        return found[..., 0], found[..., 1:].square().mean(-1).clamp_min(_TINY)

    def _covariance(self, X: Tensor) -> Tensor:
        (_, loadings), total = self._loadings(X), X.new_zeros(X.shape[-2], X.shape[-2])
        for (model, _), own in zip(self._processes, loadings, strict=True):
            covariance = model.posterior(X).distribution.covariance_matrix
            inverse = covariance.diagonal(dim1=-2, dim2=-1).clamp_min(_TINY).rsqrt()
            total = total + own @ own.mT * scaled(inverse, covariance, inverse).clamp(-1, 1)
        diagonal = total.diagonal(dim1=-2, dim2=-1)
        return total + torch.diag_embed(_JITTER * diagonal + _TINY)

    def _loadings(self, X: Tensor) -> tuple[Tensor, list[Tensor]]:
        """The variances at ``... x d`` points, and their roots: ``... x k`` for each process."""
        errors = differenced(self._of_points, X)[..., 1:]
        variance = errors.square().mean(-1, keepdim=True).clamp_min(_TINY)
        # At a stationary point no slope is left, and then each process has an equal part.
        slopes = [
            torch.cat([errors @ X.new_tensor(normals), _JITTER * variance.sqrt()], dim=-1)
            for _, normals in self._processes
        ]
        whole = sum(each.square().sum(-1, keepdim=True) for each in slopes)
        return variance.squeeze(-1), [each * (variance / whole).sqrt() for each in slopes]
