"""The distinct points at which a model has been given runs."""

import torch
from botorch.models.model import Model
from torch import Tensor

from seqdesign._errors import InputError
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


def match_sites(X: Tensor, sites: Tensor) -> tuple[Tensor, Tensor]:
    """For ``batch x 1 x d`` points, whether each is one of ``sites``, and the nearest one's row."""
    span = (sites.amax(0) - sites.amin(0)).clamp_min(1e-30)
    flat = X.detach().reshape(-1, X.shape[-1])
    distance, row = torch.cdist(flat / span, sites / span, p=torch.inf).min(-1)
    return (distance < 1e-7).view(X.shape[:-2]), row.view(X.shape[:-2])
