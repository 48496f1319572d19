"""Kriging for a deterministic simulator."""

from collections.abc import Mapping
from typing import Any, Self

from torch import Tensor

from seqdesign.models._base import KrigingBase, Lengthscale, training_data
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
        warp: Whether length scales may change from one end of an input to the other.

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
        warp: bool = False,
    ) -> None:
        X, y = training_data(train_X, train_Y)
        sites = summarise(X, y)
        if len(sites.X) < len(X):
            X, y = sites.X, sites.mean
        super().__init__(X, y, kernel, trend, lengthscale, warp)

    def fit(self) -> Self:
        """Maximise the profile likelihood from several starts, and return the model."""
        return self._refit(None, restarts=3)

    def _refit(self, start: Mapping[str, Any] | None, restarts: int) -> Self:
        """Climb from the `_snapshot` of an earlier fit, or the best ``restarts`` of many starts."""
        if start is not None:
            self._load(start)
        self._maximise(start is not None, restarts)
        return self._finish_fit()
