"""What more runs at a point would do to the prediction elsewhere, without refitting."""

from collections.abc import Callable
from functools import partial

import torch
from botorch.models.model import Model
from torch import Tensor

from seqdesign._errors import InputError

_JOINT_BLOCK = 256


def covariance_with(model: Model, points: Tensor) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
    """A function from ``m x d`` points to their variances and ``m x k`` covariances with these.

    Our models serve it from their factor. For any other it is cut from joint posteriors.
    """
    if hasattr(model, "covariance_with"):
        return model.covariance_with(points)
    return partial(_from_joint_posteriors, model, points)


def noise_variance(model: Model, X: Tensor) -> Tensor:
    """The variance of one run at ``m x d`` points."""
    if hasattr(model, "noise_variance"):
        return model.noise_variance(X)
    noisy, latent = (model.posterior(X.unsqueeze(-2), observation_noise=n) for n in (True, False))
    return (noisy.variance - latent.variance).view(-1).clamp_min(0)


class Lookahead:
    """The fall in variance at weighted integration points from ``replications`` more runs.

    With ``c`` the posterior covariance and ``tau^2`` the noise variance, runs at ``x`` lower the
    variance at ``u`` by ``c(x, u)^2 / (c(x, x) + tau^2(x) / replications)``, whatever they give.
    """

    def __init__(
        self, model: Model, points: Tensor, replications: int, weights: Tensor | None
    ) -> None:
        if not isinstance(points, Tensor) or points.dim() != 2 or not len(points):
            raise InputError("integration_points must be a k x d tensor with at least one row.")
        weights = torch.ones_like(points[:, 0]) if weights is None else torch.as_tensor(weights)
        weights = weights.to(points).reshape(-1)
        if len(weights) != len(points) or not (
            weights.min() >= 0 and 0 < weights.sum() < torch.inf
        ):
            raise InputError(
                f"weights must be {len(points)} numbers, one for each integration point, "
                "none negative and not all zero."
            )
        self.model, self.points, self.replications = model, points, replications
        self.weights = weights / weights.sum()
        self._against = covariance_with(model, points)

    def reduction(self, X: Tensor) -> Tensor:
        """For ``batch x 1 x d`` points, the ``batch x k`` reductions."""
        flat = X.reshape(-1, X.shape[-1])
        variance, covariance = self._against(flat)
        spread = variance + noise_variance(self.model, flat) / self.replications
        return (covariance.square() / spread.unsqueeze(-1)).view(*X.shape[:-2], -1)

    def present(self) -> tuple[Tensor, Tensor]:
        """The mean and variance at the integration points now."""
        with torch.no_grad():
            posterior = self.model.posterior(self.points.unsqueeze(-2))
            return posterior.mean.view(-1), posterior.variance.view(-1)


def _from_joint_posteriors(model: Model, points: Tensor, X: Tensor) -> tuple[Tensor, Tensor]:
    variances, covariances = [], []
    for block in X.split(_JOINT_BLOCK):
        joint = model.posterior(torch.cat([block, points])).distribution.covariance_matrix
        variances.append(joint.diagonal()[: len(block)])
        covariances.append(joint[: len(block), len(block) :])
    return torch.cat(variances).clamp_min(torch.finfo(X.dtype).tiny), torch.cat(covariances)
