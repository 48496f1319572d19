"""The base of criteria that are computed as logarithms."""

from abc import abstractmethod

from botorch.acquisition import AnalyticAcquisitionFunction
from torch import Tensor

OPTIMISATION = ("minimum", "maximum")


class ComputedInLogs(AnalyticAcquisitionFunction):
    """A positive criterion. A study climbs `log_forward`, which does not underflow to zero."""

    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x 1 x d`` points; returns ``batch``."""
        return self.log_forward(X).exp()

    @abstractmethod
    def log_forward(self, X: Tensor) -> Tensor:
        """The logarithm of `forward`."""
