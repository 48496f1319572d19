"""Where to run next: where the models are unsure, and the inputs may fit."""

from collections.abc import Sequence

import torch
from botorch.acquisition import AnalyticAcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from seqdesign.criteria import marginals

# Each error is doubled, in case the model is too sure of what it has ruled out.
CAUTION = 2.0


class DoubtWherePlausible(AnalyticAcquisitionFunction):
    """The log of the models' variance, in measurement errors, times the point's plausibility.

    Args:
        measurements: ``(model, value, error)`` for each output, on its model's scale.
    """

    _log = True

    def __init__(self, model: Model, measurements: Sequence[tuple[Model, float, float]]) -> None:
        super().__init__(model)
        self.measurements = measurements

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x 1 x d`` points; returns ``batch``."""
        doubts, misfits = [], []
        for model, value, error in self.measurements:
            mean, deviation = marginals(model, X)
            doubts.append((deviation / error).square())
            misfits.append((mean - value).square() / (deviation.square() + error**2))
        return torch.stack(doubts).sum(0).log() - torch.stack(misfits).sum(0) / (2 * CAUTION**2)


class DoubtNearFits(AnalyticAcquisitionFunction):
    """The same, with the density of some ``fits`` for the plausibility.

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
