"""Fit any BoTorch model, afresh at each step."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from botorch.fit import fit_fully_bayesian_model_nuts, fit_gpytorch_mll
from botorch.models import ApproximateGPyTorchModel
from gpytorch.mlls import ExactMarginalLogLikelihood, VariationalELBO
from gpytorch.models import ExactGP
from torch import Tensor

from seqdesign._errors import PluginError
from seqdesign.models import Fittable, default_device, moments_at, pooled
from seqdesign.surrogates import _policy as policy
from seqdesign.surrogates._factory import ModelFactory
from seqdesign.surrogates._fit import Fit, FitState, Occasion, Target
from seqdesign.surrogates._observations import Observations
from seqdesign.surrogates._scale import OutputScale, scales_for


class AnyFitter:
    """A `Fitter` that keeps no state. The output is standardised, and transformed only if asked."""

    def __init__(self, factory: ModelFactory, transform: str | None) -> None:
        self.factory, self._transform = factory, transform or "none"
        self._is_known_to_learn = False

    def fit(
        self, runs: Observations, target: Target, previous: FitState | None, occasion: Occasion
    ) -> Fit:
        [scale] = scales_for(runs.y, [self._transform], target.levels, self.factory.noisy).values()
        held_out = cache(partial(self._held_out, runs, scale))
        return Fit(self._fitted(runs, scale), scale, held_out=held_out)

    def restore(self, runs: Observations, target: Target, state: FitState | None) -> Fit:
        return self.fit(runs, target, None, Occasion())

    def _fitted(self, runs: Observations, scale: OutputScale) -> Any:
        with default_device(runs.X.device):
            model = self.factory.build(runs, scale)
            if not (self._is_known_to_learn or _fitting_of(model)) and np.ptp(runs.y):
                self._require_learning(runs, scale)
            return pooled(fit_any(model, runs.X, runs.outputs(scale)))

    def _require_learning(self, runs: Observations, scale: OutputScale) -> None:
        """With no way to fit it, a model must have taken in the outputs when it was built."""

        def mean_given(Y: Tensor) -> Tensor:
            with torch.random.fork_rng(devices=[]), torch.enable_grad():
                model = self.factory.of_tensors(runs.X, Y, scale, None)
                return model.posterior(runs.X).mean if hasattr(model, "posterior") else 0 * runs.X

        Y = runs.outputs(scale)
        if torch.equal(mean_given(Y), mean_given(-Y)):
            raise PluginError(
                f"Nothing can fit the {self.factory.label}: it is no GPyTorch model, and has no "
                "method fit. Give it a fit that learns from train_X and train_Y, and a posterior."
            )
        self._is_known_to_learn = True

    def _held_out(self, runs: Observations, scale: OutputScale) -> tuple[Tensor, Tensor, Tensor]:
        """Each run, with its mean and variance from a fit that has not seen its fold."""
        folds, Y = runs.sites() % policy.FOLDS, runs.outputs(scale).squeeze(-1)
        mean, variance = torch.empty_like(Y), torch.empty_like(Y)
        for fold in np.unique(folds):
            kept, held = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
            with torch.random.fork_rng(devices=[]), torch.enable_grad():
                torch.manual_seed(fold)
                model = self._fitted(runs[kept], scale)
            with torch.no_grad():
                mean[held], variance[held] = moments_at(model, runs.X[held], observation_noise=True)
        return Y, mean, variance


def fit_any(model: Any, train_X: Tensor, train_Y: Tensor) -> Any:
    """Fit by the model's own ``fit`` method, or else as BoTorch fits its kind of GP."""
    if fit := _fitting_of(model):
        fit(model, train_X, train_Y)
    return model


def _fitting_of(model: Any) -> Callable[[Any, Tensor, Tensor], Any] | None:
    if isinstance(model, Fittable):
        return lambda model, X, Y: model.fit()
    if hasattr(model, "pyro_model"):  # BoTorch's fully Bayesian models have no common base.
        return _by_sampling
    if isinstance(model, ExactGP):
        return _by_likelihood
    return _by_evidence_bound if isinstance(model, ApproximateGPyTorchModel) else None


def _by_likelihood(model: Any, X: Tensor, Y: Tensor) -> None:
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))


def _by_evidence_bound(model: Any, X: Tensor, Y: Tensor) -> None:
    if getattr(model.model, "train_targets", None) is None:
        model.model.train_inputs, model.model.train_targets = [X], Y.squeeze(-1)
    bound = VariationalELBO(model.likelihood, model.model, num_data=len(X))
    fit_gpytorch_mll(bound, optimizer_kwargs={"options": {"maxiter": policy.VARIATIONAL_STEPS}})


def _by_sampling(model: Any, X: Tensor, Y: Tensor) -> None:
    seed = int(torch.randint(2**31 - 1, (), device="cpu"))
    fit_fully_bayesian_model_nuts(model, **policy.NUTS, disable_progbar=True, seed=seed)
