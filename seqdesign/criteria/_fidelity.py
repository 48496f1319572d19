"""Expected improvement when the simulator has cheaper, rougher versions."""

from collections.abc import Sequence

import torch
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from seqdesign.criteria._base import ComputedInLogs
from seqdesign.criteria._batch import for_each_model
from seqdesign.criteria._normal import log_improvement
from seqdesign.models import noise_at


class AugmentedEI(ComputedInLogs):
    r"""Expected improvement at the top fidelity, discounted for a run at any fidelity.

    It is multiplied by the size of the run's correlation with the top fidelity at that point, by
    ``1 - noise_sd / sqrt(sd^2 + noise_sd^2)``, and by the top fidelity's cost over the run's
    (Huang, Allen, Notz and Miller, 2006).

    Args:
        best_f: The best prediction at the top fidelity among the points run.
        fidelity: The column of ``X`` that holds the fidelity, equally spaced from 0 to 1.
        costs: The cost of a run at each fidelity, the top one last.
    """

    def __init__(
        self,
        model: Model,
        best_f: float | Tensor,
        fidelity: int,
        costs: Sequence[float],
        maximize: bool = False,
    ) -> None:
        super().__init__(model)
        self.best_f, self.sign = for_each_model("best_f", best_f), -1 if maximize else 1
        self.fidelity, self.costs = fidelity, list(costs)

    @t_batch_mode_transform(expected_q=1)
    def log_forward(self, X: Tensor) -> Tensor:
        top = X.clone()
        top[..., self.fidelity] = 1
        joint = self.model.posterior(torch.cat([top, X], dim=-2)).distribution
        tiny = torch.finfo(X.dtype).tiny ** 0.4
        covariance = joint.covariance_matrix
        top_variance, variance = covariance.diagonal(dim1=-2, dim2=-1).clamp_min(tiny).unbind(-1)
        correlation = covariance[..., 0, 1].abs().clamp_min(tiny) / (top_variance * variance).sqrt()

        noise = noise_at(self.model, X)[..., 0]
        total = variance + noise
        worth_repeating = variance / (total + (noise.clamp_min(tiny) * total).sqrt())
        level = (X[..., 0, self.fidelity] * (len(self.costs) - 1)).round().long()
        saving = self.costs[-1] / X.new_tensor(self.costs)[level]
        gain = self.sign * (self.best_f - joint.mean[..., 0])
        improvement = log_improvement(gain, top_variance.sqrt())
        return improvement + (correlation.clamp_max(1) * worth_repeating * saving).log()
