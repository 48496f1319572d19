"""Expected improvement of one score that combines several outputs."""

from collections.abc import Sequence

import torch
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from seqdesign.criteria._base import ComputedInLogs
from seqdesign.criteria._batch import along_last, for_each_model
from seqdesign.criteria._normal import marginals
from seqdesign.criteria._sampled import log_mean_improvement, normal_sample

_DRAWS = 512


class DesirabilityEI(ComputedInLogs):
    r"""The expected rise in overall desirability (Henkenjohann and Kunert, 2007).

    Each output's desirability is a ramp between 0 and 1 (Derringer and Suich, 1980), and the
    overall one is their geometric mean. The outputs are taken to be independent.

    Args:
        model: The model of the first output.
        best_f: The greatest overall desirability so far.
        ramps: For each output, its model and either ``(worst, best)`` or ``(low, best, high)``.
    """

    def __init__(
        self, model: Model, best_f: float | Tensor, ramps: Sequence[tuple[Model, Sequence[float]]]
    ) -> None:
        super().__init__(model)
        self.best_f, self.ramps = for_each_model("best_f", best_f), list(ramps)

    @t_batch_mode_transform(expected_q=1)
    def log_forward(self, X: Tensor) -> Tensor:
        draws, sample = [], X.new_tensor(normal_sample(_DRAWS, len(self.ramps)))
        for (model, _), normals in zip(self.ramps, sample.T, strict=True):
            mean, sd = marginals(model, X)
            draws.append(mean.unsqueeze(-1) + sd.unsqueeze(-1) * normals)
        overall = desirability(draws, [ramp for _, ramp in self.ramps])
        return log_mean_improvement(overall - along_last(self.best_f))


def desirability(values: Sequence[Tensor], ramps: Sequence[Sequence[float]]) -> Tensor:
    """The overall desirability. Where it is zero, minus the worst shortfall instead, as a guide."""
    each = []
    for value, (first, best, *last) in zip(values, ramps, strict=True):
        sides = [(value - worst) / (best - worst) for worst in (first, *last)]
        each.append(torch.stack(sides).amin(0).clamp_max(1))
    stacked = torch.stack(each)
    lowest = stacked.amin(0)
    return torch.where(lowest > 0, stacked.clamp_min(1e-30).log().mean(0).exp(), lowest)
