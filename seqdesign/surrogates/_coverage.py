"""Check a kriging model's intervals on runs that its parameters have not seen.

Kriging takes its parameters as known, and so do its leave-one-out errors. With many parameters for
the runs, both can be twice too sure. Refitting without some of the runs shows by how much.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from seqdesign.models import StochasticKriging
from seqdesign.surrogates import _policy as policy
from seqdesign.surrogates._factory import ModelFactory
from seqdesign.surrogates._observations import Observations
from seqdesign.surrogates._scale import OutputScale
from seqdesign.surrogates._selection import Form


def widening(
    factory: ModelFactory,
    runs: Observations,
    scale: OutputScale,
    form: Form,
    parameters: Mapping[str, Any],
) -> float:
    """The factor, one or more, by which the variances of the fit ``parameters`` fall short."""
    runs, choices = runs.thinned(policy.MAX_COMPARED), form.arguments()
    order = np.unique(runs.sites(), return_index=True)[1]
    size = len(order) // policy.FOLDS
    fewest = factory.trends[form.trend].size + 2 if form.trend else factory.fewest_points
    if len(order) < policy.FEWEST_CHECKED or len(order) - size < fewest:
        return 1.0
    folds = min(policy.FOLDS, math.ceil(policy.HELD_OUT / size))
    held = order[: size * folds].reshape(-1, size)
    kept = np.array([np.setdiff1d(order, rows) for rows in held])
    X, Y = runs.X, runs.outputs(scale)
    if runs.derivatives is None and runs.steps is None and factory.takes_batches:
        batch = factory.of_tensors(X[kept], Y[kept], scale, None, **choices)
        start = {name: [value] * folds for name, value in parameters.items()}
        errors = _standard_errors(batch.refit(start, 0), X[held], Y[held])
    else:
        models = (factory.build(runs[rows], scale, **choices).refit(parameters, 0) for rows in kept)
        errors = torch.cat(list(map(_standard_errors, models, X[held], Y[held])))
    share = policy.CHECKED_QUANTILE
    return max(1.0, float(errors.quantile(share) / ndtri((1 + share) / 2)) ** 2)


def _standard_errors(model: Any, X: Tensor, Y: Tensor) -> Tensor:
    posterior = model.posterior(X, observation_noise=True)
    return ((Y - posterior.mean).abs() / posterior.variance.sqrt()).view(-1)


def allowance(factory: ModelFactory, runs: Observations, form: Form) -> float:
    """A further factor: Akaike's (1970), for parameters fitted to the runs.

    Held-out runs understate the error between the runs, since the same model chose where they lie.
    """
    fitted = (
        runs.X.shape[-1] * (3 if form.kernel == "ridge" else 1 + form.warp)
        + policy.OTHER_PARAMETERS
    )
    fitted += sum(count - 2 for count in factory.categories.values())
    share = min(fitted / runs.points(), policy.LARGEST_FITTED_SHARE)
    factor = (1 + share) / (1 - share)
    if factory.fidelity:  # The size of a difference between fidelities rests on few runs.
        fine = runs[np.flatnonzero((runs.X[:, factory.fidelity[0]] == 1).cpu().numpy())]
        factor *= 1 + (policy.FEW_FINE / max(fine.points() - 1, 2)) ** 2
    return factor


def noisy_widening(
    factory: ModelFactory, model: StochasticKriging, runs: Observations, form: Form
) -> float:
    """The factor for a noisy output: the `allowance`, as far as the fit follows single points.

    Where it averages many, the noise rules the error, and the parameters matter little. Nor do they
    if each point has an effect of its own, which already allows for the surface being wrong.
    """
    if model.own is not None:
        return 1.0
    return allowance(factory, runs, form) ** model.leverage()
