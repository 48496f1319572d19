"""Where to run next: where the models are unsure, and the inputs may fit."""

from collections.abc import Sequence

import torch
from botorch.acquisition import AnalyticAcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from seqdesign.criteria import marginals


class DoubtNearFits(AnalyticAcquisitionFunction):
    """The log of the models' variance, in measurement errors, times the density of some ``fits``.

    Args:
        doubts: ``(model, error)`` for each output, on its model's scale.
        fits: ``m x d`` points, and the ``d x d`` matrix that gives each a blur of unit size.
    """

    _log = True

    def __init__(
        self, model: Model, doubts: Sequence[tuple[Model, float]], fits: tuple[Tensor, Tensor]
    ) -> None:
        super().__init__(model)
        self.doubts, (self.fits, self.whitener) = doubts, fits

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x 1 x d`` points; returns ``batch``."""
        doubts = [(marginals(model, X)[1] / error).square() for model, error in self.doubts]
        squares = ((X - self.fits) @ self.whitener).square().sum(-1)
        return torch.stack(doubts).sum(0).log() + (-squares / 2).logsumexp(-1)
