"""Choose the output's transform, and a trend, by how well each run is predicted from the others."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
from scipy.stats import qmc
from torch.special import ndtr

from seqdesign.models import as_array, has_leave_one_out
from seqdesign.selection import _policy as policy
from seqdesign.selection._scale import OutputScale
from seqdesign.selection._spec import ModelSpec, Target
from seqdesign.selection._stages._kernel import kernels_for
from seqdesign.selection._stages._origin import likeliest_origin
from seqdesign.selection._stages._stage import Stage
from seqdesign.selection._surface import Candidate, fit_surface
from seqdesign.selection._task import Task
from seqdesign.selection._trends import regression_errors

_SAMPLE = 1024


def held_out_density(candidate: Candidate, target: Target | None = None) -> float:
    """The leave-one-out log density of the results, in the user's units, near a target.

    Only the third of the points nearest to it count, or all if there is none. The evidence would
    favour a transform for how well it fits outputs that the question does not depend on. But a
    transform can also be sharp near the runs and wild between them. So for a level, each point is
    also charged the log of the share of the space that the model expects to misclassify.
    """
    model, scale, target = candidate.model, candidate.scale, target or candidate.task.target
    observed, errors, variance = candidate.left_out
    density = scale.log_slope(observed) - (np.log(variance) + errors**2 / variance) / 2
    density = density[nearest_the_target(scale.from_model(observed), target)]
    if len(target.levels):
        low, high = candidate.task.results.X.aminmax(dim=0)
        posterior = model.posterior(low + (high - low) * low.new_tensor(_sobol(len(low))))
        gap = (posterior.mean - low.new_tensor(scale.to_model(target.levels))).abs().amin(-1, True)
        # One point more keeps a band too thin for the sample from looking perfect.
        density -= np.log((float(ndtr(-gap / posterior.variance.sqrt()).sum()) + 1) / _SAMPLE)
    return float(density.sum())


def nearest_the_target(y: np.ndarray, target: Target) -> np.ndarray:
    """The rows of the third of the results that are nearest to a target, in order; or else all."""
    levels = target.levels if target.quantile is None else [np.quantile(y, target.quantile)]
    if not len(levels):
        return np.arange(len(y))
    nearest = np.argsort(np.abs(y[:, None] - np.array(levels)).min(axis=1), kind="stable")
    return nearest[: max(len(y) // 3, policy.FEWEST_JUDGED)]


def under_transforms(task: Task, spec: ModelSpec) -> list[ModelSpec]:
    """A spec under each transform that can take the task's results, the plainest first."""
    specs = [replace(spec, transform=name, origin=0.0) for name in task.transforms]
    if len(specs) > 1 and task.target.may_be_margin and not task.can_take(specs[-1]):
        specs[-1] = replace(specs[-1], origin=likeliest_origin(task.results, task.target.levels))
    specs = [*filter(task.can_take, specs)]
    # Fits with categories are dear, and the root lies between the other two.
    return specs[::2] if task.config.categories and len(specs) > 2 else specs


def _transformed(best: Candidate) -> list[Candidate]:
    """The fits under other transforms, each with the evidence by which it trails the best."""
    specs = under_transforms(best.task, best.spec)[1:] if has_leave_one_out(best.model) else []
    found = [best.varied(transform=spec.transform, origin=spec.origin) for spec in specs]
    if not (found and best.task.config.interpolates):
        return found
    most = max(each.evidence for each in (*found, best))
    return [each.with_checkpoint(shortfall=most - each.evidence) for each in (*found, best)]


def _with_trend(best: Candidate) -> Iterator[Candidate]:
    """The model with the best trend, if least squares alone comes near the model without one."""
    task, model = best.task, best.model
    if not task.config.trends or task.results.derivatives or not has_leave_one_out(model):
        return
    X, y = model.train_inputs[0], best.scale.from_model(best.left_out[0])

    def log_error(errors: np.ndarray, scale: OutputScale) -> float:
        return np.log(np.mean(errors**2) + 1e-300) / 2 - scale.log_slope(scale.to_model(y)).mean()

    errors = {}
    for spec, (name, trend) in product(
        under_transforms(task, best.spec), task.config.trends.items()
    ):
        if len(X) >= policy.RUNS_PER_TERM * trend.size + 3:
            scale = task.scale_of(spec)
            left_out = regression_errors(as_array(trend(X)), scale.to_model(y))
            errors[replace(spec, trend=name)] = log_error(left_out, scale)
    own = log_error(best.left_out[1], best.scale)
    if errors and min(errors.values()) <= own:
        kernel = kernels_for(task)[1] if "kernel" in task.config.to_choose else best.spec.kernel
        spec = replace(min(errors, key=errors.__getitem__), kernel=kernel, warp=False)
        yield fit_surface(task, spec, {}, 1).with_checkpoint(shortfall=best.checkpoint.shortfall)


def _penalty(candidate: Candidate) -> float:
    of_transform = policy.TRANSFORM_PENALTY * (candidate.spec.transform != "none")
    return of_transform + policy.TREND_PENALTY * bool(candidate.spec.trend)


@cache
def _sobol(dim: int) -> np.ndarray:
    return qmc.Sobol(dim, scramble=False).random(_SAMPLE)


TRANSFORM = Stage(_transformed, held_out_density, _penalty)
TREND = Stage(_with_trend, lambda each: held_out_density(each, Target()), _penalty)
