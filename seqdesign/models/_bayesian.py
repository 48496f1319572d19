"""Kriging that allows for not knowing its correlation parameters."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch
from botorch.models.model import Model
from torch import Tensor

from seqdesign._errors import InputError, whole_number
from seqdesign.models._base import KrigingBase
from seqdesign.models._factor import Factor
from seqdesign.models._fallbacks import sites_of
from seqdesign.models._kriging import Kriging
from seqdesign.models._portable import (
    Plain,
    part,
    process,
)
from seqdesign.models._predictor import FactorPredictor, Predictor
from seqdesign.models._replicates import Replicates
from seqdesign.models._sampling import draw_parameters
from seqdesign.models._stochastic import StochasticKriging

DRAWS = 16


class BayesianKriging(Predictor, Model):
    """Kriging averaged over posterior draws of its correlation parameters and variance.

    With few runs these are far from certain, and plain kriging is too sure of itself (Handcock
    and Stein, 1993). `posterior` is the Gaussian with the mean and covariance of the mixture.
    `ensemble` holds the draws as one batched model, for `Averaged` criteria.

    Args:
        draws: How many.
        noisy: Whether to build on `StochasticKriging`, whose noise is then held at its estimate.
        seed: Decides the draws.
        options: For `Kriging` or `StochasticKriging`.

    Example:
        >>> model = BayesianKriging(train_X, train_Y).fit()
        >>> criterion = Averaged(LogContourEI(model.ensemble, level=0.5))
    """

    num_outputs = 1
    batch_shape = torch.Size()

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        draws: int = DRAWS,
        noisy: bool = False,
        seed: int = 0,
        **options: Any,
    ) -> None:
        self._set_up(
            (StochasticKriging if noisy else Kriging)(train_X, train_Y, **options), draws, seed
        )

    @classmethod
    def around(cls, mode: KrigingBase, draws: int = DRAWS, seed: int = 0) -> Self:
        """Take a model that is fitted already. :meta private:"""
        model = cls.__new__(cls)
        model._set_up(mode, draws, seed)
        return model

    def _set_up(self, mode: KrigingBase, draws: int, seed: int) -> None:
        super().__init__()
        if mode.batch_shape:
            raise InputError("The draws take the batch dimension. Fit one experiment at a time.")
        self.mode, self._draws = mode, whole_number("draws", draws, 2)
        self._seed = whole_number("seed", seed, 0)
        self._ensemble: _Ensemble | None = None

    def fit(self) -> Self:
        """Find the most likely parameters, draw about them, and return the model."""
        self.mode.fit()
        self._ensemble = _Ensemble(self.mode, self._draws, self._seed)
        return self

    @property
    def ensemble(self) -> "_Ensemble":
        """A model whose batch shape is ``(draws,)``. It has a ``lengthscale`` and ``variance``."""
        if self._ensemble is None:
            self._ensemble = _Ensemble(self.mode, self._draws, self._seed)
        return self._ensemble

    @property
    def train_targets(self) -> Tensor:
        return self.mode.train_targets

    @property
    def replicates(self) -> Replicates:
        return self.ensemble.replicates

    def noise_variance(self, X: Tensor) -> Tensor:
        return self.mode.noise_variance(X)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """As for `Kriging`, with the same draws for every run that is left out."""
        return _pooled(*self.ensemble.leave_one_out(), dim=0)

    def covariance_with(self, points: Tensor) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        """As for `Kriging`."""
        factor = self.ensemble._factor
        within, there = self.ensemble.covariance_with(points), _deviations(factor.mean(points))

        def against(X: Tensor) -> tuple[Tensor, Tensor]:
            (variance, covariance), here = within(X), _deviations(factor.mean(X))
            return variance.mean(0) + here.square().sum(0), covariance.mean(0) + here.mT @ there

        return against

    def condition_on_observations(self, X: Tensor, Y: Tensor, **kwargs: Any) -> Self:
        """A copy that has also seen ``Y`` at ``X``, with the same draws."""
        model = self.around(self.mode, self._draws, self._seed)
        model._ensemble = self.ensemble.condition_on_observations(
            X.unsqueeze(-3), Y.unsqueeze(-3), **kwargs
        )
        return model

    @property
    def _runs(self) -> Tensor:
        return self.mode.train_inputs[0]

    def _portable(self) -> Plain:
        drawn = self.ensemble._factor
        members = [
            process(
                Factor(replace(drawn.process, theta=theta, variance=size), drawn.X, drawn.y, noise)
            )
            for theta, size, noise in zip(
                drawn.process.theta, drawn.process.variance, drawn.noise, strict=True
            )
        ]
        return part("Mixture", members=members, run_noise=self.mode._portable_noise())

    def _marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        return _pooled(*self.ensemble._marginals(X.unsqueeze(-3)), dim=-2)

    def _covariance(self, X: Tensor) -> Tensor:
        between = _deviations(self.ensemble._marginals(X.unsqueeze(-3))[0])
        return self.ensemble._covariance(X.unsqueeze(-3)).mean(-3) + between.mT @ between


class _Ensemble(FactorPredictor, Model):
    """The runs and the noise of ``mode``, under each of a batch of drawn parameters."""

    num_outputs = 1

    def __init__(self, mode: KrigingBase, draws: int, seed: int) -> None:
        super().__init__()
        self.mode, X, y = mode, mode.train_inputs[0], mode.train_targets
        noise, process = mode._known_noise(), mode._process
        theta, variance = process.theta.expand(draws, -1), process.variance.expand(draws)
        if mode._varies():
            likelihood = mode._likelihood(
                noise, noise is not None, restricted=True, shrunk=True, pooled=False
            )
            start = theta[0].double().cpu().numpy(), mode._ratio(likelihood)
            drawn = draw_parameters(likelihood, *start, draws, np.random.default_rng(seed))
            theta, variance = map(X.new_tensor, drawn)
        noise = mode._train_noise() + mode.nugget * variance.unsqueeze(-1)
        self._drawn = Factor(replace(process, theta=theta, variance=variance), X, y, noise)

    @property
    def batch_shape(self) -> torch.Size:
        return self._drawn.batch

    @property
    def lengthscale(self) -> Tensor:
        """``draws x d``."""
        return self.mode._kernel.lengths(self._drawn.process.theta)

    @property
    def variance(self) -> Tensor:
        """One for each draw."""
        return self._drawn.process.variance

    @property
    def replicates(self) -> Replicates:
        return sites_of(self.mode)

    def noise_variance(self, X: Tensor) -> Tensor:
        return self.mode.noise_variance(X)

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **kwargs: Any
    ) -> Self:
        noise = self.noise_variance(X) if noise is None else noise.squeeze(-1)
        model = copy.copy(self)
        least = self.mode.nugget * self._drawn.variance
        model._drawn = self._drawn.extend(X, Y.squeeze(-1), noise.maximum(least))
        return model

    @property
    def _factor(self) -> Factor:
        return self._drawn

    def _apply(self, fn: Callable[[Tensor], Tensor]) -> Self:
        super()._apply(fn)
        old = self._drawn
        if fn(old.y) is not old.y:
            theta, variance = fn(old.process.theta), fn(old.process.variance)
            process = replace(self.mode._process, theta=theta, variance=variance)
            noise = fn(old.noise).maximum(self.mode._least_nugget * variance.unsqueeze(-1))
            self._drawn = Factor(process, fn(old.X), fn(old.y), noise)
        return self


def _pooled(mean: Tensor, variance: Tensor, dim: int) -> tuple[Tensor, Tensor]:
    return mean.mean(dim), variance.mean(dim) + mean.var(dim, correction=0)


def _deviations(means: Tensor) -> Tensor:
    """``... x draws x m`` means about their average, scaled so that products sum to covariances."""
    return (means - means.mean(-2, keepdim=True)) / means.shape[-2] ** 0.5
