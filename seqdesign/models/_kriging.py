"""Kriging for a deterministic simulator."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from torch import Tensor

from seqdesign._errors import InputError
from seqdesign.models._base import KrigingBase, Lengthscale, training_data
from seqdesign.models._likelihood import ProfileLikelihood
from seqdesign.models._replicates import summarise


class Kriging(KrigingBase):
    r"""A Gaussian process that interpolates (Sacks, Welch, Mitchell and Wynn, 1989).

    The output is a constant trend plus a process whose correlation is a product over the inputs.
    The trend is estimated by generalised least squares, and its error enters the variance.
    Neither inputs nor outputs need scaling.

    Args:
        train_X: ``n x d`` inputs. Repeated rows are merged, and their outputs averaged.
        train_Y: ``n x 1`` outputs.
        kernel: ``"gaussian"``, ``"matern52"``, ``"matern32"`` or ``"power-exponential"``.
        trend: ``"constant"``.
        lengthscale: One number, or one an input, in the units of ``train_X``. If given, it is
            held fixed.

    Example:
        >>> model = Kriging(train_X, train_Y).fit()
        >>> model.posterior(X).variance
    """

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        kernel: str = "matern52",
        trend: str = "constant",
        lengthscale: Lengthscale | None = None,
    ) -> None:
        X, y = training_data(train_X, train_Y)
        sites = summarise(X, y)
        if len(sites.X) < len(X):
            X, y = sites.X, sites.mean
        super().__init__(X, y, kernel, trend, lengthscale)
        self._log_likelihood = 0.0

    def fit(self) -> Self:
        """Maximise the profile likelihood from several starts, and return the model."""
        return self._refit(None, restarts=3)

    def _refit(self, start: Mapping[str, Any] | None, restarts: int) -> Self:
        """Climb from the `_snapshot` of an earlier fit, and from ``restarts`` fresh starts."""
        X, y = self.train_inputs[0], self.train_targets
        if self.batch_shape:
            raise InputError("A batch of fantasy models cannot be fitted. Fit before fantasizing.")
        if y.amin() < y.amax():
            theta = self._kernel.theta.tolist()
            if start and not self._fixed_lengthscale:
                theta = start["theta"]
            best = ProfileLikelihood(self._kernel, X, y).maximise(
                np.array(theta),
                start["nugget"] if start else None,
                fixed_lengthscale=self._fixed_lengthscale,
                restarts=restarts,
            )
            self._store(best.theta.tolist(), best.variance, best.ratio)
            self._log_likelihood = best.log_likelihood
        return self._finish_fit()

    def _restore(self, snapshot: Mapping[str, Any]) -> Self:
        """Take the parameters of a `_snapshot` without fitting."""
        self._store(snapshot["theta"], snapshot["variance"], snapshot["nugget"])
        return self._finish_fit()
