"""What more runs at a point would do to the prediction elsewhere, without refitting."""

import torch
from botorch.models.model import Model
from torch import Tensor

from seqdesign._errors import InputError
from seqdesign.models import (
    batch_of,
    by_member,
    covariance_with,
    moments_at,
    noise_at,
    noise_variance,
    stable_cholesky,
)


class Lookahead:
    """The fall in variance at weighted integration points from ``replications`` more runs.

    With ``c`` the posterior covariance and ``tau^2`` the noise variance, runs at ``x`` lower the
    variance at ``u`` by ``c(x, u)^2 / (c(x, x) + tau^2(x) / replications)``, whatever they give.
    """

    def __init__(
        self, model: Model, points: Tensor, replications: int, weights: Tensor | None
    ) -> None:
        self._batch = batch_of(model)
        is_shaped = isinstance(points, Tensor) and points.dim() > 1 and points.shape[-2] > 0
        if not is_shaped or points.shape[:-2] not in ((), self._batch):
            raise InputError(
                "integration_points must be a k x d tensor with at least one row, or one such for "
                "each model of a batch."
            )
        weights = torch.ones_like(points[..., 0]) if weights is None else weights
        weights = torch.as_tensor(weights, device=points.device).to(points)
        weights = weights.reshape(-1) if points.dim() == 2 else weights
        total = weights.sum(-1, keepdim=True)
        if (
            weights.shape != points.shape[:-1]
            or not ((weights >= 0) & (total > 0) & total.isfinite()).all()
        ):
            raise InputError(
                f"weights must be {points.shape[-2]} numbers, one for each integration point, "
                "none negative and not all zero."
            )
        self.model, self.points, self.replications = model, points, replications
        self.weights = weights / total
        self._against = covariance_with(model, points)

    def reduction(self, X: Tensor) -> Tensor:
        """For ``batch x 1 x d`` points, the ``batch x k`` reductions."""
        flat, restore = by_member(X, self._batch)
        variance, covariance = self._against(flat)
        spread = variance + noise_variance(self.model, flat) / self.replications
        return restore(covariance.square() / spread.unsqueeze(-1)).squeeze(-2)

    def joint_reduction(self, X: Tensor) -> Tensor:
        """The ``batch x k`` reductions in variance if all of ``batch x q x d`` points are run."""
        flat, restore = by_member(X, self._batch)
        among = self.model.posterior(X).distribution.covariance_matrix
        among = among + torch.diag_embed(noise_at(self.model, X) / self.replications)
        whitened = torch.linalg.solve_triangular(
            stable_cholesky(among), restore(self._against(flat)[1]), upper=False
        )
        return whitened.square().sum(-2)

    def integral(self, values: Tensor) -> Tensor:
        """The weighted mean of ``... x k`` values at the integration points."""
        weights = self.weights
        return values @ weights if weights.dim() == 1 else (values * weights).sum(-1)

    def present(self) -> tuple[Tensor, Tensor]:
        """The mean and variance at the integration points now."""
        with torch.no_grad():
            return moments_at(self.model, self.points)
