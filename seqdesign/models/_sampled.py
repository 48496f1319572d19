"""A function of Gaussian processes that is known by its draws, as a model for any criterion."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from botorch.models.model import Model
from torch import Tensor

from seqdesign.models._linearised import differenced
from seqdesign.models._posterior import scaled
from seqdesign.models._predictor import Predictor
from seqdesign.models._replicates import Replicates, summarise

_TINY = 1e-28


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
        errors = differenced(self._of_points, X)[..., 1:]
        sd = errors.square().mean(-1).clamp_min(_TINY).sqrt()
        # Each process also adds a little that is not linear, or a stationary point would have none.
        total = 1e-12 * torch.diag_embed(torch.ones_like(sd))
        for model, normals in self._processes:
            slopes = errors / sd.unsqueeze(-1) @ X.new_tensor(normals / len(normals))
            own = _correlations(model.posterior(X).distribution.covariance_matrix)
            total = total + (slopes @ slopes.mT + 1e-6) * own
        return scaled(sd, _correlations(total), sd)


def _correlations(covariance: Tensor) -> Tensor:
    """The correlations of a covariance matrix. Rounding may leave a variance near zero."""
    variance = covariance.diagonal(dim1=-2, dim2=-1)
    inverse = variance.clamp_min(1e-14 * variance.amax(-1, keepdim=True) + _TINY).rsqrt()
    found = scaled(inverse, covariance, inverse).clamp(-1, 1)
    return found + torch.diag_embed(1 - found.diagonal(dim1=-2, dim2=-1))
