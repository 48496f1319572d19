"""Kriging that allows for not knowing its correlation parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from torch import Tensor

from seqdesign._errors import InputError, whole_number
from seqdesign.models._cholesky import CholeskyPosterior
from seqdesign.models._device import HoldsTensors
from seqdesign.models._fit import Fit
from seqdesign.models._fitted_model import FittedModel
from seqdesign.models._gp import GP
from seqdesign.models._kriging import Kriging, StochasticKriging
from seqdesign.models._portable import Plain, part, portable_process
from seqdesign.models._sampling import draw_parameters
from seqdesign.models._sites import Normal, Sites


class BayesianKriging(FittedModel):
    """Kriging averaged over posterior draws of its correlation parameters and variance.

    With few runs these are far from certain, and plain kriging is too sure of itself (Handcock
    and Stein, 1993). `posterior` is the Gaussian with the mean and covariance of the mixture.
    `ensemble` holds the draws as one batched model, for `Averaged` criteria.

    Args:
        draws: How many.
        noisy: Whether to build on `StochasticKriging`, whose noise is then held at its estimate.
        seed: Decides the draws.
        mode: A model of the same runs that is fitted already, in place of ``options``.
        options: For `Kriging` or `StochasticKriging`.

    Example:
        >>> model = BayesianKriging(train_X, train_Y).fit()
        >>> criterion = Averaged(LogContourEI(model.ensemble, level=0.5))
    """

    _portable = FittedModel._portable

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        draws: int = 16,
        noisy: bool = False,
        seed: int = 0,
        *,
        mode: GP | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        self.mode = mode or (StochasticKriging if noisy else Kriging)(train_X, train_Y, **options)
        if self.mode.batch_shape:
            raise InputError("The draws take the batch dimension. Fit one experiment at a time.")
        self._draws, self._seed = whole_number("draws", draws, 2), whole_number("seed", seed, 0)
        self._like, self.interpolates = self.mode._like, hasattr(self.mode, "interpolates")

    def fit(self) -> Self:
        """Find the most likely parameters, draw about them, and return the model."""
        self._fit = self._restored(self.mode.fit().snapshot())
        return self

    @property
    def ensemble(self) -> GP:
        """A model whose batch shape is ``(draws,)``. It has a ``lengthscale`` and ``variance``."""
        members = self.fitted.posterior.members
        return self.mode.with_fit(replace(self.fitted, process=members.process, posterior=members))

    def _restored(self, snapshot: Mapping[str, Any] | None) -> Fit:
        mode = (self.mode if snapshot is None else self.mode.restore(snapshot)).fitted
        drawn = draw_parameters(mode, self._draws, np.random.default_rng(self._seed))
        members = CholeskyPosterior(drawn, mode.posterior.X, mode.posterior.sites)
        posterior = MixturePosterior(members, mode.posterior.nugget_variance)
        return replace(mode, posterior=posterior, points=mode.replicates)

    def _mover(self, fn: Callable[[Tensor], Tensor], like: Tensor) -> Callable[[Tensor], Tensor]:
        return fn


@dataclass(frozen=True, eq=False)
class MixturePosterior(HoldsTensors):
    """The Gaussian with the moments of an even mixture of ``members``, which are a batch."""

    members: CholeskyPosterior
    nugget_variance: Tensor
    inflation = 1.0

    @property
    def X(self) -> Tensor:
        return self.members.X

    @property
    def y(self) -> Tensor:
        return self.members.y.reshape(-1, self.X.shape[-2])[0]

    def marginals(self, X: Tensor) -> Normal:
        return _pooled(self.members.marginals(X.unsqueeze(-3)))

    def covariance(self, X: Tensor) -> Tensor:
        between = _deviations(self.members.marginals(X.unsqueeze(-3)).mean)
        return self.members.covariance(X.unsqueeze(-3)).mean(-3) + between.mT @ between

    def against(self, points: Tensor) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        within, there = self.members.against(points), _deviations(self.members.mean(points))

        def moments(X: Tensor) -> tuple[Tensor, Tensor]:
            (variance, covariance), here = within(X), _deviations(self.members.mean(X))
            return variance.mean(0) + here.square().sum(0), covariance.mean(0) + here.mT @ there

        return moments

    def leave_one_out(self) -> Normal:
        """With the same draws for every run that is left out."""
        return _pooled(self.members.leave_one_out())

    def extended(self, X: Tensor, y: Tensor, noise: Tensor) -> Self:
        return replace(self, members=self.members.extended(X, y, noise))

    def portable(self) -> Plain:
        process, X = self.members.process, self.X
        sites = Sites(self.y, self.members.noise.reshape(-1, len(X))[0])
        members = [
            CholeskyPosterior(replace(process, theta=theta, variance=variance), X, sites)
            for theta, variance in zip(process.theta, process.variance, strict=True)
        ]
        return part("Mixture", members=list(map(portable_process, members)))


def _pooled(members: Normal) -> Normal:
    mean, variance = members
    return Normal(mean.mean(-2), variance.mean(-2) + mean.var(-2, correction=0))


def _deviations(means: Tensor) -> Tensor:
    """``... x draws x m`` means about their average, scaled so that products sum to covariances."""
    return (means - means.mean(-2, keepdim=True)) / means.shape[-2] ** 0.5
