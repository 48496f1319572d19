"""Ask any BoTorch model for what the protocols offer: by its own method, or the long way round."""

from collections.abc import Callable
from functools import partial

import torch
from botorch.cross_validation import loo_cv
from botorch.models.gpytorch import GPyTorchModel
from botorch.models.model import Model
from gpytorch.models import ExactGP
from torch import Tensor

from seqdesign._errors import InputError
from seqdesign.models._batch import batch_of, by_member, moments_at
from seqdesign.models._outcomes import OUTCOMES, Outcome
from seqdesign.models._protocols import HasCrossCovariance, HasNoise, HasReplicates
from seqdesign.models._replicates import Replicates, summarise

_JOINT_BLOCK = 256


def covariance_with(model: Model, points: Tensor) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
    """A function from ``m x d`` points to their variances and ``m x k`` covariances with these."""
    if isinstance(model, HasCrossCovariance):
        return model.covariance_with(points)
    return partial(_from_joint_posteriors, model, points)


def noise_variance(model: Model, X: Tensor) -> Tensor:
    """The variance of one run at ``m x d`` points."""
    if isinstance(model, HasNoise):
        return model.noise_variance(X)
    noisy, latent = (moments_at(model, X, observation_noise=n)[1] for n in (True, False))
    return (noisy - latent).clamp_min(0)


def outcome_of(model: Model) -> Outcome:
    """How its runs scatter: normally, unless it says otherwise."""
    outcome = getattr(model, "outcome", None)
    return outcome if isinstance(outcome, Outcome) else OUTCOMES["normal"]


def dispersion_of(model: Model, X: Tensor) -> Tensor:
    """The factor on the variance that `outcome_of` gives a run at ``m x d`` points."""
    is_ours = isinstance(getattr(model, "outcome", None), Outcome)
    return model.dispersion(X) if is_ours else noise_variance(model, X)


def run_variance(model: Model, X: Tensor) -> Tensor:
    """That of one run at ``m x d`` points, in the results' units even if the model's are latent."""
    return model.run_variance(X) if hasattr(model, "run_variance") else noise_variance(model, X)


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
