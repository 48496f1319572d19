"""Kriging that allows for not knowing its correlation parameters."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from torch import Tensor

from seqdesign._errors import InputError, whole_number
from seqdesign.models._cholesky import CholeskyPosterior, Projection
from seqdesign.models._fit import Fit
from seqdesign.models._fitted_model import FittedModel
from seqdesign.models._gp import GP
from seqdesign.models._kriging import Kriging, StochasticKriging
from seqdesign.models._portable import Plain, part, portable_process
from seqdesign.models._posterior import Posterior
from seqdesign.models._process import Parameters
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

    _computes_in_double = False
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

    def _restored(self, snapshot: Parameters | None) -> Fit:
        mode = (self.mode if snapshot is None else self.mode.restore(snapshot)).fitted
        drawn = draw_parameters(mode, self._draws, np.random.default_rng(self._seed))
        members = CholeskyPosterior(drawn, mode.posterior.X, mode.posterior.sites)
        posterior = MixturePosterior(members, mode.posterior.nugget_variance)
        return replace(mode, posterior=posterior, points=mode.replicates)


class _Mixed(NamedTuple):
    """A mixture's projection, with its members' and their means' ``deviations`` from its own."""

    mean: Tensor
    variance: Tensor
    jitter: Tensor
    deviations: Tensor
    members: Projection


class MixturePosterior(Posterior):
    """The Gaussian with the moments of an even mixture of ``members``, which are a batch."""

    def __init__(self, members: CholeskyPosterior, nugget_variance: Tensor) -> None:
        self.members, self.nugget_variance, self.rows = members, nugget_variance, members.rows
        self.X, self.y = members.X, members.y.reshape(-1, members.X.shape[-2])[0]

    def project(self, X: Tensor) -> _Mixed:
        at = self.members.project(X.unsqueeze(-3))
        mean, variance = _pooled(at)
        return _Mixed(mean, variance, at.jitter.mean(), at.mean - mean.unsqueeze(-2), at)

    def between(self, a: _Mixed, b: _Mixed) -> Tensor:
        within = self.members.between(a.members, b.members).mean(-3)
        return within + a.deviations.mT @ b.deviations / a.deviations.shape[-2]

    def leave_one_out(self) -> Normal:
        """With the same draws for every run that is left out."""
        return _pooled(self.members.leave_one_out())

    def extended(self, X: Tensor, y: Tensor, noise: Tensor) -> Self:
        return type(self)(self.members.extended(X, y, noise), self.nugget_variance)

    def portable(self) -> Plain:
        process, X = self.members.process, self.X
        sites = Sites(self.y, self.members.noise.reshape(-1, len(X))[0])
        members = [
            CholeskyPosterior(replace(process, theta=theta, variance=variance), X, sites)
            for theta, variance in zip(process.theta, process.variance, strict=True)
        ]
        return part("Mixture", members=list(map(portable_process, members)))


def _pooled(members: Normal | Projection) -> Normal:
    between = members.mean.var(-2, correction=0)
    return Normal(members.mean.mean(-2), members.variance.mean(-2) + between)
