"""Ask any BoTorch model for what the protocols offer: by its own method, or the long way round.

This is the one place that asks a model for its class.
"""

from functools import partial
from typing import Any

import torch
from botorch.cross_validation import loo_cv
from botorch.fit import fit_fully_bayesian_model_nuts, fit_gpytorch_mll
from botorch.models import ApproximateGPyTorchModel, SingleTaskVariationalGP
from botorch.models.gpytorch import GPyTorchModel
from botorch.models.model import Model
from gpytorch.mlls import ExactMarginalLogLikelihood, VariationalELBO
from gpytorch.models import ExactGP
from torch import Tensor

from seqdesign._errors import InputError
from seqdesign.models._batch import batch_of, by_member, moments_at
from seqdesign.models._noise_families import NORMAL, NoiseFamily
from seqdesign.models._posterior import CrossCovariance
from seqdesign.models._protocols import (
    Fittable,
    HasCrossCovariance,
    HasReplicates,
    WarmStartable,
)
from seqdesign.models._replicates import Replicates, summarise

_JOINT_BLOCK = 256
# BoTorch's default of a quarter of the runs as inducing points is meant for
# thousands of runs, and leaves two for a starting design. So up to this many, each run is one.
_INDUCING_POINTS = 100
# The evidence bound keeps creeping up long after the predictions have settled.
_VARIATIONAL_STEPS = 300
# Half of BoTorch's default chain, since a study fits at every step, thinned to 16 members.
_NUTS = {"warmup_steps": 256, "num_samples": 128, "thinning": 8}


def covariance_with(model: Model, points: Tensor) -> CrossCovariance:
    """A function from ``m x d`` points to their variances and ``m x k`` covariances with these."""
    if isinstance(model, HasCrossCovariance):
        return model.covariance_with(points)
    return partial(_from_joint_posteriors, model, points)


def noise_variance(model: Model, X: Tensor) -> Tensor:
    """The variance of one run at ``m x d`` points."""
    if hasattr(model, "noise_variance"):  # This is `HasNoise`, which is slow to test for.
        return model.noise_variance(X)
    noisy, latent = (moments_at(model, X, observation_noise=n)[1] for n in (True, False))
    return (noisy - latent).clamp_min(0)


def fit_any(model: Any, train_X: Tensor, train_Y: Tensor) -> Any:
    """Fit by the model's own ``fit`` method, or else as BoTorch fits its kind of GP."""
    if isinstance(model, Fittable):
        model.fit()
    elif hasattr(model, "pyro_model"):  # BoTorch's fully Bayesian models have no common base.
        seed = int(torch.randint(2**31 - 1, (), device="cpu"))
        fit_fully_bayesian_model_nuts(model, **_NUTS, disable_progbar=True, seed=seed)
    elif isinstance(model, ExactGP):
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    elif isinstance(model, ApproximateGPyTorchModel):
        if getattr(model.model, "train_targets", None) is None:
            model.model.train_inputs, model.model.train_targets = [train_X], train_Y.squeeze(-1)
        bound = VariationalELBO(model.likelihood, model.model, num_data=len(train_X))
        fit_gpytorch_mll(bound, optimizer_kwargs={"options": {"maxiter": _VARIATIONAL_STEPS}})
    return model


def can_be_fitted(model: Any) -> bool:
    """Whether `fit_any` knows a way to fit this model."""
    kinds = Fittable, ExactGP, ApproximateGPyTorchModel
    return isinstance(model, kinds) or hasattr(model, "pyro_model")


def is_gp(constructor: Any) -> bool:
    """Whether this is a class of our exact `GP`."""
    return (
        isinstance(constructor, type)
        and issubclass(constructor, ExactGP)
        and hasattr(constructor, "with_fit")
    )


def starts_warm(constructor: Any) -> bool:
    """Whether this class is `WarmStartable`. One that overrides ``fit`` alone means that to run."""
    if not (isinstance(constructor, type) and issubclass(constructor, WarmStartable)):
        return False
    latest = next(base for base in constructor.__mro__ if {"fit", "refit"} & vars(base).keys())
    return "refit" in vars(latest)


def inducing_points(constructor: Any, X: Tensor) -> dict[str, Any]:
    """The argument that BoTorch's variational GP needs for these runs; nothing for other models."""
    if not (isinstance(constructor, type) and issubclass(constructor, SingleTaskVariationalGP)):
        return {}
    points = X.unique(dim=0)
    return {"inducing_points": points if len(points) <= _INDUCING_POINTS else _INDUCING_POINTS}


def mean_at(model: Model, X: Tensor) -> Tensor:
    """The means at ``m x d`` points. A subclass with its own ``posterior`` is asked by that."""
    if "_portable" in vars(type(model)) and hasattr(model, "mean_at"):
        return model.mean_at(X)
    return model.posterior(X.unsqueeze(-2)).mean.reshape(-1)


def fit_of(model: Model) -> Any:
    """The `Fit` that the model answers from; None for a model that has none."""
    return getattr(model, "fitted", None) if hasattr(model, "with_fit") else None


def family_of(model: Model) -> NoiseFamily:
    """The distribution of one run, which is normal unless the model says otherwise."""
    family = getattr(model, "family", None)
    return family if isinstance(family, NoiseFamily) else NORMAL


def dispersion_of(model: Model, X: Tensor) -> Tensor:
    """The factor on the variance that `family_of` gives a run at ``m x d`` points."""
    return fit.dispersion(X) if (fit := fit_of(model)) else noise_variance(model, X)


def run_variance(model: Model, X: Tensor) -> Tensor:
    """The variance of one run at ``m x d`` points, in the results' units even under a link."""
    return fit.run_variance(X) if (fit := fit_of(model)) else noise_variance(model, X)


def has_leave_one_out(model: Model) -> bool:
    """Whether it meets `HasLeaveOneOut`. From Python 3.12, ``isinstance`` cannot see a buffer."""
    return hasattr(model, "train_targets") and callable(getattr(model, "leave_one_out", None))


def noise_at(model: Model, X: Tensor) -> Tensor:
    """`noise_variance` at ``batch x q x d`` points."""
    flat, restore = by_member(X, batch_of(model))
    return restore(noise_variance(model, flat))


def sites_of(model: Model) -> Replicates:
    """The model's runs by distinct point, in the units that its ``posterior`` takes and gives."""
    if isinstance(model, HasReplicates):
        return model.replicates
    if not hasattr(model, "train_inputs"):
        raise InputError(f"This criterion needs the runs, and {type(model).__name__} keeps none.")
    model.eval()
    original = getattr(model, "_original_train_inputs", None)
    X, Y = model.train_inputs[0] if original is None else original, model.train_targets[..., None]
    if hasattr(model, "outcome_transform"):
        Y, _ = model.outcome_transform.untransform(Y)
    return summarise(X.detach(), Y.detach().squeeze(-1))


def can_leave_one_out(model: Model) -> bool:
    """Whether `leave_one_out` serves this model. Any other has to be fitted again."""
    is_exact = isinstance(model, ExactGP) and isinstance(model, GPyTorchModel)
    return has_leave_one_out(model) or is_exact


@torch.no_grad()
def leave_one_out(model: Model) -> tuple[Tensor, Tensor, Tensor]:
    """Each observed value, with its mean and its variance given the others, noise included."""
    if fit := fit_of(model):
        return fit.held_out()[:3]
    if has_leave_one_out(model):
        return model.train_targets, *model.leave_one_out()
    found = loo_cv(model)
    members = found.posterior.mean.numel() // model.train_targets.shape[-1]
    observed, mean, variance = (
        values.reshape(-1, members)
        for values in (found.observed_Y, found.posterior.mean, found.posterior.variance)
    )
    return observed[:, 0], mean.mean(1), variance.mean(1) + mean.var(1, correction=0)


def _from_joint_posteriors(model: Model, points: Tensor, X: Tensor) -> tuple[Tensor, Tensor]:
    variances, covariances = [], []
    for block in X.split(_JOINT_BLOCK, dim=-2):
        both, size = torch.cat([block, points.expand(*X.shape[:-2], -1, -1)], -2), block.shape[-2]
        joint = model.posterior(both).distribution.covariance_matrix
        variances.append(joint.diagonal(dim1=-2, dim2=-1)[..., :size])
        covariances.append(joint[..., :size, size:])
    variance = torch.cat(variances, dim=-1).clamp_min(torch.finfo(X.dtype).tiny)
    return variance, torch.cat(covariances, dim=-2)
