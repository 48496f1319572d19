"""Bayesian additive regression trees as a seqdesign model, and criteria on their draws."""

import copy
from typing import Any, Self

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.models.model import Model
from botorch.posteriors.ensemble import EnsemblePosterior
from botorch.utils.transforms import t_batch_mode_transform
from stochtree import BARTModel
from torch import Tensor

import seqdesign as sd

_CHAINS = 4
_BURN_IN = 100
_THINNING = 3
# Without noise, the prior on the residual variance is near this share of the output's. It is still
# sampled, and from high up: held this low, the first trees to fit the runs could never move again.
_EXACT = 0.002
_EXACT_PRIOR = {"sigma2_global_shape": 3, "sigma2_global_scale": 3 * _EXACT}


class BART(Model):
    """A sum of regression trees (Chipman, George and McCulloch, 2010), sampled by stochtree.

    It assumes neither smoothness nor continuity, so it suits outputs with jumps. Its posterior is
    an ensemble of draws, and has no slope.

    Args:
        train_X: ``n x d`` inputs.
        train_Y: ``n x 1`` outputs.
        trees: How many in each draw.
        draws: How many to keep.
        noisy: Whether the output has noise. If not, the trees nearly interpolate (Chipman, Ranjan
            and Wang, 2012).
    """

    num_outputs = 1
    batch_shape = torch.Size()

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        trees: int = 50,
        draws: int = 200,
        noisy: bool = False,
    ) -> None:
        super().__init__()
        if not all(isinstance(count, int) and count >= 1 for count in (trees, draws)):
            raise sd.InputError("trees and draws must be whole numbers, at least 1.")
        self._X, y = _array(train_X), _array(train_Y).ravel()
        self._centre, self._spread = y.mean(), y.std() or 1.0
        self._y = (y - self._centre) / self._spread
        self._trees, self._draws, self._noisy = trees, draws, noisy
        self._forest, self._noise = BARTModel(), _EXACT
        # For each run added since the fit: weights on the draws, and what each draw missed.
        self._added: list[tuple[Tensor, Tensor]] = []

    def fit(self) -> Self:
        """Run the sampler, seeded from torch's generator, and return the model."""
        seed = int(torch.randint(2**31 - 1, (), device="cpu"))
        wobble = np.random.default_rng(seed).normal(0, 1e-6, len(self._y))  # Equal outputs fail.
        self._forest.sample(
            self._X,
            self._y + wobble,
            num_gfr=2 * _CHAINS,
            num_burnin=_BURN_IN,
            num_mcmc=-(-self._draws // _CHAINS),
            general_params={
                "random_seed": seed,
                "standardize": False,
                "num_chains": _CHAINS,
                "keep_every": _THINNING,
                "sigma2_init": 0.5,
                **({} if self._noisy else _EXACT_PRIOR),
            },
            mean_forest_params={"num_trees": self._trees, "min_samples_leaf": 1},
        )
        self._noise = float(np.mean(self._forest.global_var_samples))
        return self

    def posterior(self, X: Tensor, **options: Any) -> EnsemblePosterior:
        """The draws at ``... x q x d`` points."""
        values = self._drawn(X.reshape(-1, X.shape[-1]))
        return EnsemblePosterior(values.T.reshape(-1, *X.shape[:-1], 1).movedim(0, -3))

    def noise_variance(self, X: Tensor) -> Tensor:
        """The variance of one run at ``... x d`` points."""
        return X.new_full(X.shape[:-1], self._noise * self._spread**2)

    def condition_on_observations(self, X: Tensor, Y: Tensor, **options: Any) -> Self:
        """A copy whose draws are pulled towards ``Y``, as by an ensemble Kalman filter."""
        model = copy.copy(self)
        for x, y in zip(X.split(1), Y.view(-1), strict=True):
            there = model._drawn(x)[0]
            link = there - there.mean()
            gain = link / (link @ link + len(link) * self.noise_variance(x))
            model._added = [*model._added, (gain, y - there)]
        return model

    def _drawn(self, X: Tensor) -> Tensor:
        """``m x draws``."""
        raw = self._forest.predict(_array(X), terms="y_hat").reshape(len(X), -1)
        values = X.new_tensor(self._centre + self._spread * raw)
        for gain, surprise in self._added:
            values = values + (values @ gain).outer(surprise)
        return values


class DrawnEI(AcquisitionFunction):
    """Expected improvement on ``best_f``, as a mean over the draws of an ensemble model."""

    def __init__(self, model: Model, best_f: float, maximize: bool = False) -> None:
        super().__init__(model)
        self.best_f, self.sign = best_f, -1 if maximize else 1

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x 1 x d`` points; returns ``batch``."""
        return (self.sign * (self.best_f - _draws(self.model, X))).clamp_min(0).mean(-1)


class DrawnContourEI(AcquisitionFunction):
    """Contour expected improvement, as a mean over the draws of an ensemble model.

    The improvement is ``eps^2 - min((f(x) - level)^2, eps^2)``, with ``eps = alpha * sd(x)``.
    """

    def __init__(self, model: Model, level: float, alpha: float = 1.96) -> None:
        super().__init__(model)
        self.level, self.alpha = level, alpha

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x 1 x d`` points; returns ``batch``."""
        draws = _draws(self.model, X)
        band = self.alpha**2 * draws.var(-1, keepdim=True)
        return (band - (draws - self.level).square()).clamp_min(0).mean(-1)


def _draws(model: Model, X: Tensor) -> Tensor:
    posterior = model.posterior(X)
    if not isinstance(posterior, EnsemblePosterior):
        raise NotImplementedError('a posterior of draws. Use it with the model "bart"')
    return posterior.values[..., 0, 0]


def _array(values: Tensor) -> np.ndarray:
    return np.ascontiguousarray(values.detach().double().cpu().numpy())
