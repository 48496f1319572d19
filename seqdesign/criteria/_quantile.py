"""Expected improvement of a bound on a noisy output."""

import torch
from botorch.acquisition import AnalyticAcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from seqdesign._errors import finite_number
from seqdesign.criteria._normal import log_tail_moment, marginals
from seqdesign.criteria._sites import sites_of


class QuantileEI(AnalyticAcquisitionFunction):
    r"""Expected improvement of a lower quantile, for minimising a noisy output.

    With ``q(x) = f(x) - alpha sd(x)``, and ``q_min`` its least estimate among the runs, the
    improvement is ``max(0, q_min - q(x))`` (Ranjan, 2013; equation 7.5 of Bingham, Ranjan and
    Welch, 2014). Its expectation is ``sd (phi(u) + u Phi(u))``, ``u = (q_min - mean) / sd + alpha``.

    Args:
        X_baseline: The ``n x d`` points that give ``q_min``. By default the model's own.
        maximize: Seek the largest upper quantile instead.
    """

    def __init__(
        self,
        model: Model,
        X_baseline: Tensor | None = None,
        alpha: float = 1.96,
        maximize: bool = False,
    ) -> None:
        super().__init__(model)
        self.alpha, self.sign = finite_number("alpha", alpha), -1 if maximize else 1
        baseline = sites_of(model).X if X_baseline is None else X_baseline
        with torch.no_grad():
            mean, sd = marginals(model, baseline.unsqueeze(-2))
        self.best_quantile = (self.sign * mean - self.alpha * sd).min().item()

    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x 1 x d`` points; returns ``batch``."""
        return self.log_forward(X).exp()

    @t_batch_mode_transform(expected_q=1)
    def log_forward(self, X: Tensor) -> Tensor:
        """The logarithm of `forward`, which does not underflow."""
        mean, sd = marginals(self.model, X)
        u = (self.best_quantile - self.sign * mean) / sd + self.alpha
        return sd.log() + log_tail_moment(u, 1)
