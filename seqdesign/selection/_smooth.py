"""Keep one smooth surface up to date, at the least cost: extend it, refit it, or choose again."""

from dataclasses import replace

from seqdesign.models import FAMILIES, KERNELS
from seqdesign.selection import _policy as policy
from seqdesign.selection._spec import Checkpoint, ModelSpec
from seqdesign.selection._stages._kernel import (
    KERNEL,
    RIDGE,
    WARP,
    kernels_for,
)
from seqdesign.selection._stages._likelihood import LIKELIHOOD, likelihoods_for
from seqdesign.selection._stages._stage import improved
from seqdesign.selection._stages._transform import TRANSFORM, TREND, under_transforms
from seqdesign.selection._surface import (
    Candidate,
    assumed_surface,
    fit_surface,
    remembered,
    restore_surface,
)
from seqdesign.selection._task import Task

STAGES = (LIKELIHOOD, TRANSFORM, KERNEL, WARP, RIDGE, TREND)


def smooth_surface(task: Task) -> Candidate:
    """The surface of a task's results, from its ``previous`` checkpoint if that suits them."""
    previous, count, config = task.previous, len(task.results), task.config
    if task.is_assumed:
        return assumed_surface(task)
    if previous is None or not suits(task, previous):
        return chosen(replace(task, previous=None), previous.spec.likelihood if previous else "")
    if config.is_plain or _is_choice_due(task, previous):
        return chosen(task, previous.spec.likelihood)
    if count < task.schedule.refit * previous.fitted_at and (config.is_sparse or not task.is_final):
        return restore_surface(task, previous)
    return refitted(task, previous)


def refitted(task: Task, previous: Checkpoint) -> Candidate:
    """The spec of an earlier fit, with its parameters fitted again from there."""
    found = fit_surface(task, previous.spec, previous.parameters, 0)
    kept = {name: getattr(previous, name) for name in ("chosen_at", "shortfall", "inflation")}
    return remembered(found.with_checkpoint(**kept))


def chosen(task: Task, likelihood: str) -> Candidate:
    """The surface that the stages choose, starting from this likelihood if it is still possible."""
    config, results, previous = task.config, task.results, task.previous
    possible, kernel = [likelihood] if task.scale else likelihoods_for(task), config.kernel
    if "kernel" in config.to_choose:
        # A wrong transform calls for a rough kernel, under which the right one would never win.
        smoothest, usual, _ = kernels_for(task)
        kernel = smoothest if previous and previous.spec.kernel == smoothest else usual
    likelihood = likelihood if likelihood in possible else possible[0]
    spec = ModelSpec(
        config.name,
        kernel,
        transform=task.transforms[0],
        likelihood=likelihood,
        is_plain=config.is_plain,
    )
    start = task.start
    # Of the model for large data, the stages choose only the transform.
    has_no_choice = config.is_sparse and len(under_transforms(task, spec)) == 1
    if config.is_plain or not config.starts_warm or has_no_choice:
        return remembered(fit_surface(task, spec, start, plain_restarts(start)))
    # Signal and noise can trade places, and a warm start would never trade them back. Nor would it
    # part categories that it had put in one place.
    start = {} if config.noisy or config.categories else start
    most = policy.SPARSE_COMPARED if config.is_sparse else policy.MAX_COMPARED
    some = results.thinned(max(most, 3 * results.X.shape[-1], 2 * config.fewest_points))
    best = improved(fit_surface(replace(task, results=some), spec, start, 1), STAGES)
    if len(some) < len(results):
        spec = replace(best.spec, kernel=kernel) if config.is_sparse else best.spec
        whole = fit_surface(task, spec, best.checkpoint.parameters, 0)
        best = whole.with_checkpoint(shortfall=best.checkpoint.shortfall)
    return remembered(best)


def plain_restarts(start: object) -> int:
    """From how many fresh starts a plain study's fit climbs, besides any earlier ``start``."""
    return 1 if start else 3


def suits(task: Task, checkpoint: Checkpoint) -> bool:
    """Whether a checkpoint is of this model, and of results that have not been corrected since."""
    config, spec, count = task.config, checkpoint.spec, checkpoint.fitted_at
    is_chosen = "kernel" in config.to_choose or (config.is_sparse and not config.kernel)
    return bool(
        checkpoint.parameters
        and (spec.model, spec.is_plain) == (config.name, config.is_plain)
        and spec.kernel in ({*KERNELS, *FAMILIES} if is_chosen else [config.kernel])
        and spec.warp <= ("warp" in config.to_choose)
        and spec.trend in (None, *config.trends)
        and spec.likelihood in likelihoods_for(task)
        and spec.transform in task.transforms
        and count <= len(task.results)
        and checkpoint.checksum == task.results[:count].total()
        and task.can_take(spec)
    )


def _is_choice_due(task: Task, previous: Checkpoint) -> bool:
    count, noisy, growth = len(task.results), task.config.noisy, task.schedule.rechoose
    if task.is_final and not noisy:
        # The answer uses the model that chose the runs. A different model might show a contour
        # where no run has checked.
        return count >= growth * previous.fitted_at
    if task.is_final and task.results.points() <= policy.MAX_COMPARED:
        return True
    if task.target.is_local and task.runs_left <= max(task.new_runs, policy.LAST_RUNS):
        # Too few steps are left to check the places that a different model is unsure of.
        return count >= growth**2 * previous.chosen_at
    is_large_batch = task.new_runs >= max(policy.LARGE_BATCH * count, 2)
    return (is_large_batch and not noisy) or count >= growth * previous.chosen_at
