"""Expected improvement for one contour or several."""

from collections.abc import Sequence
from typing import Any

import torch
from botorch.acquisition import AnalyticAcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor
from torch.nn.functional import pad

from seqdesign._errors import InputError, finite_number, positive_number
from seqdesign.criteria._base import ComputedInLogs
from seqdesign.criteria._batch import for_each_model
from seqdesign.criteria._normal import log_band_improvement, marginals
from seqdesign.models import batch_of


class LogContourEI(AnalyticAcquisitionFunction):
    r"""Log expected improvement for locating the contour ``f(x) = level``.

    The improvement is ``eps^2 - min((f(x) - level)^2, eps^2)`` with ``eps = alpha * sd(x)``
    (Ranjan, Bingham and Michailidis, 2008). A larger ``alpha`` explores more.

    Example:
        >>> criterion = LogContourEI(model, level=0.75)
        >>> x, _ = optimize_acqf(criterion, bounds, q=1, num_restarts=8, raw_samples=512)
    """

    takes_output_levels = True
    _log = True

    def __init__(self, model: Model, level: float | Tensor, alpha: float = 1.96) -> None:
        super().__init__(model)
        self.level = for_each_model("level", level)
        self.alpha = positive_number("alpha", alpha)

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x 1 x d`` points; returns ``batch``."""
        mean, sd = marginals(self.model, X)
        return log_band_improvement(mean - self.level, sd, self.alpha, -self.alpha, self.alpha)


class ContourEI(LogContourEI):
    """Expected improvement for locating the contour ``f(x) = level``.

    It underflows to zero about 40 standard deviations from the level; `LogContourEI` does not.
    """

    _log = False
    forward = ComputedInLogs.forward
    log_forward = LogContourEI.forward


class LogMultiContourEI(AnalyticAcquisitionFunction):
    r"""Log expected improvement for locating several contours at once.

    The improvement is ``eps^2 - min((f(x) - level_1)^2, ..., (f(x) - level_k)^2, eps^2)`` with
    ``eps = alpha * sd(x)`` (Bingham, Ranjan and Welch, 2014). Where bands overlap, each ends
    midway to the next level.
    """

    takes_output_levels = True
    _log = True

    def __init__(self, model: Model, levels: Sequence[float] | Tensor, alpha: float = 1.96) -> None:
        super().__init__(model)
        given = torch.as_tensor(levels, dtype=torch.float64, device="cpu")
        self.levels: list[Any] = sorted({finite_number("Each level", v) for v in given.reshape(-1)})
        if given.dim() > 1 and given.shape[:-1] == batch_of(model):
            self.levels = given.sort().values.tolist()
        if not self.levels:
            raise InputError("levels is empty. Give at least one.")
        self.alpha = positive_number("alpha", alpha)

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x 1 x d`` points; returns ``batch``."""
        mean, sd = (moment.unsqueeze(-1) for moment in marginals(self.model, X))
        levels = mean.new_tensor(self.levels)
        midway = pad(levels.diff() / (2 * sd), (1, 1), value=self.alpha).clamp_max(self.alpha)
        low, high = -midway[..., :-1], midway[..., 1:]
        return log_band_improvement(mean - levels, sd, self.alpha, low, high).logsumexp(-1)


class MultiContourEI(LogMultiContourEI):
    """Expected improvement for locating several contours at once; see `LogMultiContourEI`."""

    _log = False
    forward = ComputedInLogs.forward
    log_forward = LogMultiContourEI.forward
