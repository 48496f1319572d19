"""What the models share that may find a structure in their runs, or else stay smooth."""

from collections.abc import Callable
from typing import Any, ClassVar

from torch import Tensor
from torch.special import ndtr

from seqdesign.models._fitted_model import FittedModel
from seqdesign.models._predictor import gaussian_draws


class StructuredModel(FittedModel):
    """A model whose Gaussian `posterior` stands in for a distribution of its own.

    Kriging's attributes, such as ``lengthscale``, are those of its model ``smooth``.
    """

    plain_options: ClassVar = {"estimation": "ml"}
    smooth: Any
    _is_noisy: bool

    def __getattr__(self, name: str) -> Any:
        if name in ("lengthscale", "variance", "trend", "coefficients"):
            return getattr(self.smooth, name)
        return super().__getattr__(name)

    def cdf(self, X: Tensor) -> Callable[[Tensor], Tensor]:
        """The distribution function at ``m x d`` points. Without noise it includes the nugget."""
        if hasattr(self.fitted.posterior, "cdf"):
            return self.fitted.posterior.cdf(self._own(X))
        mean, variance = self._marginals(X)
        sd = (variance + self.noise_variance(X) * (not self._is_noisy)).sqrt()
        return lambda values: ndtr((values - mean) / sd)

    def draws(self, X: Tensor, normals: Callable[[], Tensor]) -> Tensor:
        """Joint draws with those distributions at ``m x d`` points, from ``count x m`` normals."""
        if hasattr(self.fitted.posterior, "draws"):
            return self._answer(
                self.fitted.posterior.draws(self._own(X), lambda: self._own(normals()))
            )
        return gaussian_draws(self, X, normals())
