"""Kriging for a deterministic simulator."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from torch import Tensor

from seqdesign._errors import InputError
from seqdesign.models._base import KrigingBase
from seqdesign.models._data import known_variances, training_data
from seqdesign.models._factor import Factor
from seqdesign.models._kernels import Correlation, KernelChoice, Lengthscale, as_kernel
from seqdesign.models._linearised import as_array
from seqdesign.models._observations import Observation, Sites
from seqdesign.models._portable import (
    Plain,
    constant_noise,
    process,
)
from seqdesign.models._replicates import summarise
from seqdesign.models._slopes import Derivatives, as_slopes
from seqdesign.models._trend import TrendChoice, as_trend


class Kriging(KrigingBase):
    r"""A Gaussian process that interpolates (Sacks, Welch, Mitchell and Wynn, 1989).

    The output is a trend plus a process whose correlation is a product over the inputs. The trend
    is estimated by generalised least squares, and its error enters the variance. Neither inputs
    nor outputs need scaling. Leading dimensions hold independent experiments.

    Args:
        train_X: ``... x n x d`` inputs. Without a batch, repeated rows are merged, and their
            outputs averaged.
        train_Y: ``... x n x 1`` outputs.
        kernel: ``"gaussian"``, ``"matern52"``, ``"matern32"``, ``"exponential"``,
            ``"matern:nu=1.8"``, ``"power-exponential"`` or ``"cubic"``; or any GPyTorch kernel.
        trend: ``"constant"``, ``"linear"``, ``"quadratic"``, or a function from ``... x d`` points
            to ``... x p`` terms. A constant is put first, unless the first term is all ones.
        lengthscale: One number, or one an input, in the units of ``train_X``. If given, it is
            held fixed.
        warp: Whether length scales may change from one end of an input to the other.
        trend_prior: ``(mean, covariance)`` of a normal prior on the trend's `coefficients`.
        estimation: ``"ml"``; ``"reml"``, which allows for the trend's degrees of freedom; or
            ``"pooled"``, which draws the length scales together, and is what a study uses.
        train_gradients: ``n x d`` partial derivatives at the runs, NaN where there is none.
        train_derivatives: Directional `Derivatives`.
        train_Yvar: ``n x 1`` known variances of the outputs' errors, such as those of rounding.
        categories: For each column that holds categories, how many. They are spaced evenly from
            0 to 1, and the fit learns which are alike.

    Example:
        >>> model = Kriging(train_X, train_Y).fit()
        >>> model.posterior(X).variance
    """

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        kernel: KernelChoice = "matern52",
        trend: TrendChoice = "constant",
        lengthscale: Lengthscale | None = None,
        warp: bool = False,
        *,
        trend_prior: tuple[Any, Any] | None = None,
        estimation: str = "ml",
        train_gradients: Tensor | None = None,
        train_derivatives: Derivatives | None = None,
        train_Yvar: Tensor | None = None,
        categories: Mapping[int, int] | None = None,
    ) -> None:
        X, y = training_data(train_X, train_Y, batch=True)
        slopes = as_slopes(X, train_gradients, train_derivatives)
        errors = None if train_Yvar is None else known_variances(train_Yvar, y)
        if y.dim() == 1 and len((sites := summarise(X, y)).X) < len(X):
            errors = None if errors is None else summarise(X, errors).mean
            X, y = sites.X, sites.mean
        module = as_kernel(kernel, X.shape[-1])
        if slopes is not None:
            require_smooth(module, kernel)
        module.adapt(X, lengthscale, warp)
        if categories:
            module.categorise(categories, X, y)
        terms = as_trend(trend, trend_prior, X, slopes)
        super().__init__(X, y, module, terms, estimation, slopes, categories)
        # How many runs have known errors. Sites that are added later say nothing of those.
        self._errors = 0 if errors is None else y.shape[-1]
        if errors is not None:
            self._added_noise = errors

    def fit(self) -> Self:
        """Maximise the likelihood from several starts, and return the model."""
        return self.refit(None, restarts=3 if self._slopes is None else 1)

    def refit(self, start: Mapping[str, Any] | None, restarts: int) -> Self:
        """Climb from the `snapshot` of an earlier fit, or the best ``restarts`` of many starts."""
        if start is not None:
            self._load(start)
        self._maximise(start is not None, restarts, self._known_noise(), bool(self._errors))
        return self._finish_fit()

    def noise_variance(self, X: Tensor) -> Tensor:
        """The nugget, and a typical known error, at ``... x d`` points; returns ``...``."""
        nugget = super().noise_variance(X)
        return nugget + self._added_noise[..., : self._errors].median() if self._errors else nugget

    def log_evidence(self, least: float = 0.0) -> float:
        """That of the runs, for a variance above ``least``. :meta private:"""
        return self._log_evidence(least)

    def results(self) -> np.ndarray:
        """Those whose density `log_evidence` gives. :meta private:"""
        return as_array(self.train_targets)

    def observed(self) -> Observation:
        """Its runs, for another structure to take. :meta private:"""
        errors = as_array(self._added_noise) * bool(self._errors)
        return Observation(self.train_inputs[0], Sites(as_array(self.train_targets), errors))

    def _portable(self) -> Plain:
        return process(self._factor) | {"run_noise": self._portable_noise()}

    def _portable_noise(self) -> Plain:
        return constant_noise(self.noise_variance(self._runs[:1]).item())

    def _known_noise(self) -> Tensor | None:
        return self._added_noise if self._errors else None

    def widen(self, factor: float) -> Self:
        """Multiply every variance by ``factor``, and leave the mean alone."""
        if factor != 1:
            known, self._added_noise = self._cached_factor, self._added_noise * factor
            self._store(self._kernel.theta, self.variance * factor, self.nugget)
            if known is not None:
                noise = known.noise * factor
                self._cached_factor = Factor(self._process, known.X, known.y, noise, known.cholesky)
        return self


def require_smooth(kernel: Correlation, choice: KernelChoice) -> None:
    """Refuse a kernel that cannot take derivatives."""
    if not kernel.is_differentiable:
        name = f'"{choice}"' if isinstance(choice, str) else type(choice).__name__
        cause = "is too rough" if kernel.has_lengthscale else "is not known to be smooth enough"
        raise InputError(
            f'The kernel {name} {cause} for derivatives. Use "gaussian", "matern52", "matern32", '
            '"cubic", or "matern" with nu above 1.'
        )
