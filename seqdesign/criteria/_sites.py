"""The distinct points at which a model has been given runs."""

import torch
from botorch.models.model import Model
from torch import Tensor

from seqdesign._errors import InputError
from seqdesign.models._batch import by_member
from seqdesign.models._replicates import Replicates, summarise


def sites_of(model: Model) -> Replicates:
    """The model's runs by distinct point, in the units that its ``posterior`` takes and gives."""
    if hasattr(model, "replicates"):
        return model.replicates
    if not hasattr(model, "train_inputs"):
        raise InputError(f"This criterion needs the runs, and {type(model).__name__} keeps none.")
    model.eval()
    original = getattr(model, "_original_train_inputs", None)
    X, Y = model.train_inputs[0] if original is None else original, model.train_targets[..., None]
    if hasattr(model, "outcome_transform"):
        Y, _ = model.outcome_transform.untransform(Y)
    return summarise(X.detach(), Y.detach().squeeze(-1))


def at_sites(X: Tensor, sites: Tensor, values: Tensor, otherwise: Tensor) -> Tensor:
    """For ``batch x 1 x d`` points, the value of the site that each one is at, or ``otherwise``."""
    span = (sites.amax(-2, True) - sites.amin(-2, True)).clamp_min(1e-30)
    flat, restore = by_member(X.detach(), values.shape[:-1])
    distance, row = torch.cdist(flat / span, sites / span, p=torch.inf).min(-1)
    nearest = values.expand(*row.shape[:-1], -1).gather(-1, row)
    return torch.where(restore(distance)[..., 0] < 1e-7, restore(nearest)[..., 0], otherwise)
