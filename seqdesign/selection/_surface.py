"""One smooth surface: fit a spec, or build its fit again from a checkpoint."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch

from seqdesign._errors import InputError, PluginError
from seqdesign._limits import MAX_DENSE_POINTS
from seqdesign.models import (
    LEAST_VARIANCE,
    USUAL_KERNEL,
    Dataset,
    Parameters,
    as_array,
    assumed_piece,
    can_be_fitted,
    conditioned,
    default_device,
    family_of,
    fit_any,
    fit_of,
    noise_variance,
    pooled,
)
from seqdesign.selection import _policy as policy
from seqdesign.selection._links import Link
from seqdesign.selection._scale import OutputScale
from seqdesign.selection._spec import Checkpoint, ModelSpec
from seqdesign.selection._task import Task


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fitted model of a task's results, on a scale.

    Attributes:
        joint_evidence: Gives the log evidence, if the model is more than one smooth surface.
        of_outliers: The log density of the results that it leaves out.
    """

    task: Task
    checkpoint: Checkpoint
    model: Any
    scale: OutputScale
    joint_evidence: Callable[[], float] | None = None
    of_outliers: float = 0.0

    @property
    def spec(self) -> ModelSpec:
        """The form of the model."""
        return self.checkpoint.spec

    @cached_property
    def evidence(self) -> float:
        """The log evidence of the results that it models, as a density in the user's units."""
        if self.joint_evidence:
            return self.joint_evidence()
        return self.unextended.fitted.log_evidence(LEAST_VARIANCE) + self.jacobian

    @property
    def jacobian(self) -> float:
        """What turns a log density of a smooth model's results into one in the user's units."""
        return float(self.scale.log_slope(self.unextended.fitted.results).sum())

    @cached_property
    def unextended(self) -> Any:
        """The smooth model with these parameters, built from all the runs at once."""
        if self.checkpoint.fitted_at in (0, len(self.task.results)) and not self.joint_evidence:
            return self.model
        return self.task.build(self.spec, self.scale).restore(self.checkpoint.parameters)

    @cached_property
    def left_out(self) -> tuple[np.ndarray, ...]:
        """The value of each site, with its error and its variance when the others predict it."""
        observed, mean, variance = map(
            as_array, (self.model.train_targets, *self.model.leave_one_out())
        )
        return observed, observed - mean, variance

    def with_checkpoint(self, **changes: Any) -> Self:
        """A copy with these changes to its checkpoint."""
        return replace(self, checkpoint=replace(self.checkpoint, **changes))

    def varied(self, warm: bool = False, **changes: Any) -> "Candidate":
        """The fit of a spec with these changes. If ``warm``, it climbs from this fit alone."""
        task, spec = self.task, replace(self.spec, **changes)
        # The noise is much the same under any kernel, and so are the places of categories.
        if warm or task.config.noisy or task.config.categories:
            found = fit_surface(task, spec, self.checkpoint.parameters, 0)
        else:
            found = fit_surface(task, spec, task.start, 1)
        return found.with_checkpoint(shortfall=self.checkpoint.shortfall)


def fit_surface(task: Task, spec: ModelSpec, start: Parameters, restarts: int) -> Candidate:
    """Fit a spec, from the parameters ``start`` if there are any, and so many fresh starts."""
    config, results, parameters = task.config, task.results, {}
    if config.is_gp and len(results) > MAX_DENSE_POINTS and results.points() > MAX_DENSE_POINTS:
        raise InputError(f"There are {results.points():,} distinct points. {config.too_many}")
    scale = task.scale_of(spec)
    with default_device(results.X.device):
        model = task.build(spec, scale)
        if config.starts_warm:
            parameters = model.refit(start or None, restarts).snapshot()
            model = model.restore(parameters)  # This gives what a resumed study will get.
            spec = replace(spec, kernel=model.kernel) if config.is_sparse else spec
        else:
            if not can_be_fitted(model) and np.ptp(results.y):
                _require_learning(task, scale)
            model = pooled(fit_any(model, results.X, results.outputs(scale)))
    checkpoint = Checkpoint(spec, parameters, len(results), len(results), results.total())
    return Candidate(task, checkpoint, model, scale)


def restore_surface(task: Task, checkpoint: Checkpoint) -> Candidate:
    """The surface with the parameters of ``checkpoint``. Later runs extend its Cholesky factor."""
    if task.is_assumed:
        return assumed_surface(task)
    results, config, count = task.results, task.config, checkpoint.fitted_at
    last = config.recent.get(_slot(task, checkpoint))
    is_same_fit = last and last.checkpoint.parameters == checkpoint.parameters
    if last and is_same_fit and last.task.scale == task.scale and last.task.results.equals(results):
        return Candidate(task, checkpoint, last.model, last.scale)
    before, new = replace(task, results=results[:count]), results[count:]
    fewest = max(config.fewest_points, task.schedule.border_from)
    is_plain = results.derivatives is None and results.variances is None
    if new and is_plain and before.results.has_points(fewest) and before.can_take(checkpoint.spec):
        fitted = restore_surface(before, checkpoint)
        scale = fitted.scale
        model = _with_runs(fitted.model, Dataset(new.X, new.outputs(scale)[:, 0]))
    else:
        scale = task.scale_of(checkpoint.spec)
        model = task.build(checkpoint.spec, scale).restore(checkpoint.parameters)
    return remembered(Candidate(task, checkpoint, model, scale))


def linked(candidate: Candidate) -> OutputScale:
    """The scale of a model's mean. Under a link, that is not the scale of its results."""
    family, scale = family_of(candidate.model), candidate.scale
    if family.link == "none":
        return scale
    resolution = family.is_whole * policy.UNRESOLVED_RUNS / len(candidate.task.results)
    return Link(family.link, 1, scale.centre, scale.spread, resolution=resolution)


def remembered(surface: Candidate) -> Candidate:
    """Keep a surface, so that `restore_surface` need not build it again."""
    surface.task.config.recent[_slot(surface.task, surface.checkpoint)] = surface
    return surface


def _slot(task: Task, checkpoint: Checkpoint) -> tuple[Any, ...]:
    """Each piece of each output keeps two surfaces: as fitted, and with the runs since."""
    is_as_fitted = checkpoint.fitted_at == len(task.results)
    return task.results.name, task.around is None, task.scale is None, is_as_fitted


def _with_runs(model: Any, new: Dataset) -> Any:
    if fit := fit_of(model):
        return model.with_fit(fit.with_runs(new))
    X, count, mean, _ = new.replicates
    return conditioned(model, X, mean[:, None], noise=(noise_variance(model, X) / count)[:, None])


def assumed_surface(task: Task) -> Candidate:
    """A surface through too few runs to learn its parameters from."""
    results, config = task.results, task.config
    kernel = config.kernel or USUAL_KERNEL
    spec = ModelSpec(config.name, kernel, transform=task.transforms[0])
    with_limits = replace(results, y=np.append(results.y, results.reaches))
    scale = replace(task, results=with_limits).scale_of(spec)
    y = scale.to_model(results.y)
    if task.around is None:  # The rest are censored, and the output must be able to get there.
        sd = 2 * np.abs(y[:, None] - scale.to_model(results.reaches)).max()
        box = results.X.new_tensor([[0.0], [1.0]]).expand(2, results.X.shape[-1])
    else:
        is_flat = results.points() > 1 and not np.ptp(y)
        share = policy.FLAT_PIECE if is_flat else policy.LEAST_VARIATION
        sd = max(2 * y.std(), share * np.abs(scale.to_model(task.around.y) - y.mean()).mean())
        box = task.around.X
    data = results.X, results.outputs(scale), box, sd, results.errors(scale)
    return Candidate(
        task, Checkpoint(spec, {}), assumed_piece(*data, config.options.get("kernel")), scale
    )


def _require_learning(task: Task, scale: OutputScale) -> None:
    """With no way to fit it, a model must have taken in the outputs when it was built."""
    X, Y, means = task.results.X, task.results.outputs(scale), []
    for outputs in () if task.previous else (Y, -Y):
        with torch.random.fork_rng(devices=[]):
            model = task.config.build(X, outputs, scale)
            means.append(model.posterior(X).mean if hasattr(model, "posterior") else X)
    if means and torch.equal(*means):
        raise PluginError(
            f"Nothing can fit the {task.config.label}: it is no GPyTorch model, and has no "
            "method fit. Give it a fit that learns from train_X and train_Y, and a posterior."
        )
