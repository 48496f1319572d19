"""Which run says most about some quantities, for what it costs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from botorch.acquisition import AnalyticAcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from seqdesign.models import covariance_with, noise_variance, without_column


class QuantitiesOfInterest(NamedTuple):
    """``m`` weighted sums of a model's output, and how much it matters to know each.

    A model whose points lack the fidelity learns only from runs of the last one.
    """

    model: Model
    points: Tensor  # m x k x d
    weights: Tensor  # m x k
    worth: Tensor  # m


class GainForCost(AnalyticAcquisitionFunction):
    """The shares of their variances that runs at a point remove, by their worth, over the cost."""

    def __init__(
        self,
        wanted: Sequence[QuantitiesOfInterest],
        cost: Callable[[Tensor], Tensor],
        replications: int,
        fidelity: int,
    ) -> None:
        super().__init__(wanted[0].model)
        self._cost, self._replications, self._fidelity = cost, replications, fidelity
        self._parts = []
        for model, points, weights, worth in wanted:
            among = model.posterior(points).distribution.covariance_matrix.detach()
            variance = torch.einsum("ai,aij,aj->a", weights, among, weights).clamp_min(1e-30)
            against = covariance_with(model, points.flatten(0, 1))
            self._parts.append((model, points.shape[-1], against, weights, worth / variance))

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x 1 x d`` points; returns ``batch``."""
        flat = X.reshape(-1, X.shape[-1])
        gain = torch.zeros_like(flat[:, 0])
        for model, dim, against, weights, worth in self._parts:
            at, informs = flat, torch.ones_like(gain)
            if dim < flat.shape[-1]:
                at, informs = without_column(flat, self._fidelity), flat[:, self._fidelity] == 1
            variance, covariance = against(at)
            moved = (covariance.view(len(flat), *weights.shape) * weights).sum(-1)
            spread = variance + noise_variance(model, at) / self._replications
            gain = gain + informs * (moved.square() @ worth) / spread
        return (gain / self._cost(flat)).view(X.shape[:-2])
