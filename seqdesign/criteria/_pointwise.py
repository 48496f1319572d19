"""Further criteria for a level that look only at the prediction at the point itself."""

from botorch.acquisition import AnalyticAcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from seqdesign._errors import finite_number, positive_number
from seqdesign.criteria._base import ComputedInLogs
from seqdesign.criteria._batch import for_each_model
from seqdesign.criteria._normal import log_density, log_power_improvement, marginals


class PercentileEI(ComputedInLogs):
    r"""Expected improvement for the contour at the present estimate of an output percentile.

    The improvement is ``eps^power - min(|f(x) - level|^power, eps^power)`` with
    ``eps = alpha * sd(x)`` (Roy, 2008). A `Quantile` study gives it a new ``level`` at each step.
    A higher ``power`` explores more; at 2 it is `ContourEI`.
    """

    takes_output_levels = True

    def __init__(
        self, model: Model, level: float | Tensor, power: float = 2, alpha: float = 1.96
    ) -> None:
        super().__init__(model)
        self.level = for_each_model("level", level)
        self.power, self.alpha = positive_number("power", power), positive_number("alpha", alpha)

    @t_batch_mode_transform(expected_q=1)
    def log_forward(self, X: Tensor) -> Tensor:
        mean, sd = marginals(self.model, X)
        t = (mean - self.level) / sd
        return self.power * sd.log() + log_power_improvement(t, self.alpha, self.power)


class ExpectedFeasibility(PercentileEI):
    r"""The expectation of ``max(0, alpha * sd(x) - |f(x) - level|)``.

    It is the criterion of Bichon et al. (2008) for the boundary of a failure region.
    """

    def __init__(self, model: Model, level: float | Tensor, alpha: float = 2.0) -> None:
        super().__init__(model, level, power=1, alpha=alpha)


class TargetedMSE(ComputedInLogs):
    r"""The variance, weighted by the prediction's density at the level.

    It is ``sd^2 N(level; mean, sd^2 + width^2)`` (Picheny et al., 2010). A ``width`` above zero
    asks for accuracy in a band around the level.
    """

    takes_output_levels = True

    def __init__(self, model: Model, level: float | Tensor, width: float = 0.0) -> None:
        super().__init__(model)
        self.level, self.width = for_each_model("level", level), finite_number("width", width)

    @t_batch_mode_transform(expected_q=1)
    def log_forward(self, X: Tensor) -> Tensor:
        mean, sd = marginals(self.model, X)
        return 2 * sd.log() + log_density(mean - self.level, sd.square() + self.width**2)


class EchardU(AnalyticAcquisitionFunction):
    r"""Minus the number of standard deviations between the prediction and the level.

    It seeks the point most likely to be on the wrong side (Echard, Gayton and Lemaire, 2011).
    Every point of the predicted contour scores zero, so in a continuous space it is the search's
    sample that spreads the runs along the contour.
    """

    takes_output_levels = True

    def __init__(self, model: Model, level: float | Tensor) -> None:
        super().__init__(model)
        self.level = for_each_model("level", level)

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x 1 x d`` points; returns ``batch``."""
        mean, sd = marginals(self.model, X)
        return -(mean - self.level).abs() / sd
