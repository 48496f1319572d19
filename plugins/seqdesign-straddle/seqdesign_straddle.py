"""The straddle criterion, as a seqdesign plugin."""

from botorch.acquisition import AnalyticAcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from seqdesign.criteria import marginals


class Straddle(AnalyticAcquisitionFunction):
    """How far the prediction's interval reaches past the level.

    It is ``alpha * sd(x) - |mean(x) - level|`` (Bryan et al., 2005). A study supplies ``model``
    and ``level``, because the constructor names them. ``alpha`` is the user's option.
    """

    def __init__(self, model: Model, level: float, alpha: float = 1.96) -> None:
        super().__init__(model)
        self.level, self.alpha = level, alpha

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x 1 x d`` points; returns ``batch``."""
        mean, sd = marginals(self.model, X)
        return self.alpha * sd - (mean - self.level).abs()
