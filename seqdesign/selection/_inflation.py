"""Allow for what a fit takes as known: its parameters, and the choice of its kernel.

Kriging takes its parameters as known, and so do its leave-one-out errors. With many parameters for
the runs, both can be twice too sure. Refitting without some of the runs shows by how much.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.special import expit
from torch import Tensor

from seqdesign.models import Widenable, as_array, fit_of, inflation_for, moments_at
from seqdesign.selection import _policy as policy
from seqdesign.selection._spec import Checkpoint, ModelSpec
from seqdesign.selection._surface import Candidate, fit_surface
from seqdesign.selection._task import Task


def inflation(surface: Candidate) -> float:
    """The factor, one or more, by which the variances of a smooth fit fall short."""
    task, fit = surface.task, fit_of(surface.model)
    if fit and not fit.likelihood.is_fixed:
        # Where the fit averages many runs, the noise rules the error, and the parameters matter
        # little. Nor do they if each point has an effect of its own, which allows for a wrong fit.
        return akaike_factor(task, surface.spec) ** (fit.leverage() * (fit.process.own is None))
    if not isinstance(surface.model, Widenable):
        return 1.0
    some = task.results.thinned(policy.MAX_COMPARED)
    order = np.unique(some.sites(), return_index=True)[1]
    size = len(order) // policy.FOLDS
    factor = 1.0 if task.config.noisy else akaike_factor(task, surface.spec)
    trend = task.config.trends.get(surface.spec.trend or "")
    fewest_to_fit = trend.size + 2 if trend else task.config.fewest_points
    if len(order) < max(policy.FEWEST_CHECKED, size + fewest_to_fit):
        return factor
    folds = order[: size * min(policy.FOLDS, math.ceil(policy.HELD_OUT / size))].reshape(-1, size)
    observed, mean, variance = cross_validated(surface, replace(task, results=some), order, folds)
    errors = as_array((observed - mean) / variance.sqrt())
    return factor * inflation_for(errors, policy.CHECKED_QUANTILE)


def cross_validated(surface: Candidate, task: Task, rows: np.ndarray, folds: Any) -> Tensor:
    """The results of each fold, with their means and variances from a fit to the other ``rows``."""
    results, found = task.results, []
    for seed, held in enumerate(folds):
        others = replace(task, results=results[np.setdiff1d(rows, held)], scale=surface.scale)
        with torch.random.fork_rng(devices=[]), torch.enable_grad():
            torch.default_generator.manual_seed(seed)
            model = fit_surface(others, surface.spec, surface.checkpoint.parameters, 0).model
        with torch.no_grad():
            moments = moments_at(model, results.X[held], observation_noise=True)
        found.append(torch.stack([results.outputs(surface.scale)[held, 0], *moments]))
    return torch.cat(found, dim=1)


def akaike_factor(task: Task, spec: ModelSpec) -> float:
    """Akaike's (1970) factor on the variance, for parameters that were fitted to the runs.

    Held-out runs understate the error between the runs, since the same model chose where they lie.
    """
    results, config = task.results, task.config
    fitted = results.X.shape[-1] * (3 if spec.kernel == "ridge" else 1 + spec.warp)
    fitted += policy.OTHER_PARAMETERS + sum(count - 2 for count in config.categories.values())
    share = min(fitted / results.points(), policy.LARGEST_FITTED_SHARE)
    factor = (1 + share) / (1 - share)
    if config.fidelity:  # The size of a difference between fidelities rests on few runs.
        fine = results[as_array(results.X[:, config.fidelity[0]]) == 1]
        factor *= 1 + (policy.FEW_FINE / max(fine.points() - 1, 2)) ** 2
    return factor


def rougher(surface: Candidate) -> Iterator[tuple[Checkpoint, float]]:
    """The fit of the next rougher kernel with its weight in a mixture, unless that is slight."""
    task, kernel = surface.task, policy.ROUGHER.get(surface.spec.kernel or "")
    is_open = kernel and "kernel" in task.config.to_choose and not task.results.derivatives
    if is_open and task.results.points() <= policy.MAX_COMPARED:
        other = surface.varied(warm=True, kernel=kernel, warp=False)
        deficit = max(float(surface.model.log_likelihood - other.model.log_likelihood), 0)
        if (weight := float(expit(-deficit / policy.MIXTURE_TEMPERATURE))) >= policy.LEAST_WEIGHT:
            yield other.checkpoint, weight
