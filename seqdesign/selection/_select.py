"""Choose and fit the model of one output. Signs in the runs propose parts, and evidence decides.

The results are read for limits and rounding. One smooth surface is always fitted to them. Then
outliers, a second regime and a steep front may each be proposed, and must pay for themselves.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from botorch.models.model import Model

from seqdesign._limits import MAX_DENSE_POINTS
from seqdesign.models import (
    Kriging,
    StochasticKriging,
    as_array,
    dispersion_of,
    leave_one_out,
    stream_parameters,
    without_column,
)
from seqdesign.selection import _notes as notes, _policy as policy
from seqdesign.selection._assembly import assemble, may_have_structure
from seqdesign.selection._beside import lone, unchecked
from seqdesign.selection._inflation import cross_validated, inflation, rougher
from seqdesign.selection._links import Blurred
from seqdesign.selection._reading import read
from seqdesign.selection._results import Results
from seqdesign.selection._scale import OutputScale
from seqdesign.selection._smooth import smooth_surface, suits
from seqdesign.selection._spec import Checkpoint
from seqdesign.selection._stages._front import (
    FRONT,
    continued,
    front_in_use,
    without_false_outliers,
)
from seqdesign.selection._stages._likelihood import likelihoods_for
from seqdesign.selection._stages._regimes import REGIMES, parts_of
from seqdesign.selection._stages._stage import improved
from seqdesign.selection._surface import Candidate, linked, restore_surface
from seqdesign.selection._task import Task


@dataclass(frozen=True)
class Selection:
    """The chosen model of some results, on a scale, with what was found on the way.

    Attributes:
        suspects: The numbers of the runs, left out or not, that need a run beside them.
        components: Other models on the same scale, each with its weight in a mixture.
        held_out: Gives each result, and its mean and variance from a fit that has not seen it.
        top: The highest fidelity's own model, if predictions are to use that alone.
    """

    results: Results
    model: Model
    scale: OutputScale
    checkpoint: Checkpoint
    notes: Sequence[notes.Note]
    suspects: Sequence[int]
    components: Sequence[tuple[Model, float]]
    held_out: Callable[[], Any]
    top: "Selection | None" = None

    @property
    def outliers(self) -> Sequence[int]:
        """The numbers of the runs that predictions leave out."""
        return (self.top or self).checkpoint.spec.outliers


def select(task: Task, optimise: bool = True) -> Selection:
    """The model of a task's results, starting from the checkpoint of the step before.

    Args:
        optimise: If false, that checkpoint is of these very results, and its model is built again
            to the last bit. One that no longer suits them is fitted again all the same.
    """
    given, (task, said) = task, read(_with_solver(task))
    if not optimise and task.previous and _is_restorable(task, task.previous):
        best, components = assemble(task, task.previous), list[tuple[Model, float]]()
    else:
        best, missed = _best(task if optimise else replace(task, is_final=False, new_runs=0))
        best, components = _with_uncertainty(best)
        said += missed
    found = _described(given, best, said, components)
    return _with_top(given, found, optimise)


def _with_solver(task: Task) -> Task:
    """The task for the model of large data, once it is needed.

    What only the dense models can do is kept up to their limit.
    """
    results, previous, large = task.results, task.previous, task.config.large
    if large is None or results.derivatives is not None or len(results) <= policy.MOST_DENSE:
        return task
    is_special = _likelihood_that_must_be(task) or (previous and parts_of(previous.spec))
    is_in_use = previous and previous.spec.model == large.name
    most = MAX_DENSE_POINTS if is_special else policy.MOST_DENSE
    return replace(task, config=large) if is_in_use or results.points() > most else task


def _likelihood_that_must_be(task: Task) -> str | None:
    first = likelihoods_for(task)[0]
    return None if first == "normal" else first


def _is_restorable(task: Task, last: Checkpoint) -> bool:
    """Whether a checkpoint can be built again from a task's results."""
    spec = last.spec
    if task.is_assumed or not np.isin([*spec.outliers, *spec.regime], task.results.numbers).all():
        return False
    if spec.structure != "smooth" and not may_have_structure(task):
        return False
    if spec.structure == "front":
        return bool(front_in_use(task)) and last.checksum == task.results.total()
    main = task.without([*spec.outliers, *spec.regime])
    has_streams = task.results.streams is not None
    return (main.is_assumed or suits(main, last)) and ("streams" in last.parts) == has_streams


def _best(task: Task) -> tuple[Candidate, list[notes.Note]]:
    """The model with the most evidence, and notes of any parts that it could not be given."""
    if not may_have_structure(task):
        return _smooth_only(task)
    if kept := continued(task):
        return kept, []
    whole = smooth_surface(replace(task, previous=task.previous and task.previous.smooth))
    best = improved(assemble(task, replace(whole.checkpoint, parts={})), (REGIMES, FRONT))
    if best.spec.structure == "front":
        return without_false_outliers(best), []
    is_barred = task.is_final and not task.config.front_kernel
    is_missed = is_barred and "front" in _parts_under_plain_kriging(task)[0]
    return best, [notes.of_unmodelled(task.results.name, "front", "kernel")] * is_missed


def _smooth_only(task: Task) -> tuple[Candidate, list[notes.Note]]:
    """One surface, for a model that takes no structure. Plain kriging looks for what it misses."""
    config, results, last = task.config, task.results, task.previous
    missed, outliers = set[str](), last.spec.outliers if last and task.allows("glitches") else ()
    growth = 2 if config.is_sparse else task.schedule.rechoose
    if task.is_final or last is None or len(results) >= growth * last.chosen_at:
        missed, outliers = _parts_under_plain_kriging(task)
    surface, parts = smooth_surface(task.without(outliers)), {}
    if not config.starts_warm:
        return surface, []
    if (streams := surface.task.results.streams) is not None:
        parts["streams"] = _on_streams(
            surface, streams, last.parts.get("streams") if last else None
        )
    causes = {
        "streams": parts,
        "derivatives": results.derivatives,
        "large": config.is_sparse,
        "bayesian": config.draws,
    }
    cause = next(filter(causes.get, causes), "model")
    spec = replace(surface.spec, structure="smooth", outliers=outliers, regime=())
    best = assemble(task, replace(surface.checkpoint, spec=spec, parts=parts))
    return best, [notes.of_unmodelled(results.name, part, cause) for part in sorted(missed)]


def _on_streams(surface: Candidate, streams: np.ndarray, last: Checkpoint | None) -> Checkpoint:
    """The parameters of the streams' effects, which are fitted again whenever the surface is."""
    spec, start = surface.spec, None
    if last and (last.spec.likelihood, last.spec.warp) == (spec.likelihood, spec.warp):
        start = last.parameters
    if not start or surface.checkpoint.fitted_at == len(streams):
        start = stream_parameters(surface.unextended, streams, start)
    return Checkpoint(spec, start)


def _parts_under_plain_kriging(task: Task) -> tuple[set[str], Sequence[int]]:
    """The parts that an open study finds in some of these runs, and any outliers among them."""
    config, results = task.config, task.results
    values = replace(results, derivatives=None, owners=None, streams=None)
    some = values.thinned(policy.MAX_COMPARED)
    is_sought = config.has_parts and (task.allows("glitches") or task.allows("regimes"))
    if config.is_unrelated or not is_sought or replace(task, results=some).is_too_few:
        return set(), ()
    plain = config.of_kind(StochasticKriging if config.noisy else Kriging)
    spec = _best(Task(plain, some, task.target))[0].spec
    if len(some) < len(results):
        return parts_of(spec), ()
    return parts_of(spec) - {"outliers"}, spec.outliers


def _with_uncertainty(best: Candidate) -> tuple[Candidate, list[tuple[Model, float]]]:
    """The model with its variances inflated, if that is due, and for an answer, a rougher one."""
    task, checkpoint, config = best.task, best.checkpoint, best.task.config
    main = task.without([*best.spec.outliers, *best.spec.regime])
    # A search for a level or an optimum only wanders more with wider intervals.
    is_global = not (task.target.is_local or config.noisy)
    is_chosen = is_global and checkpoint.chosen_at == len(main.results)
    has_own = config.draws or config.is_sparse or best.spec.structure == "front"
    if has_own or config.is_plain or not checkpoint.parameters or not (task.is_final or is_chosen):
        return best, []
    surface = restore_surface(main, checkpoint)
    checkpoint = replace(checkpoint, inflation=inflation(surface))
    components = []
    if task.is_final and "streams" not in checkpoint.parts:
        for other, weight in rougher(surface):
            varied = replace(checkpoint, spec=other.spec, parameters=other.parameters)
            components.append((assemble(task, varied).model, weight))
    return assemble(task, checkpoint), components


def _described(given: Task, best: Candidate, said: list[notes.Note], components: Any) -> Selection:
    """A model with the scale of its mean, and with notes of its parts."""
    task, spec, scale, (low, high) = best.task, best.spec, linked(best), given.results.known.bounds
    name, numbers, points = task.results.name, task.results.numbers, as_array(task.results.X)
    low, high, suspects = max(low, task.limits[0]), min(high, task.limits[1]), []
    if task.config is not given.config and (outcome := _likelihood_that_must_be(given)):
        said.append(notes.of_too_many_for(outcome, name, MAX_DENSE_POINTS))
        low = low if outcome == "heavy-tailed" else max(low, 0.0)
        high = min(high, 1.0) if outcome == "pass-fail" else high
    scale = replace(scale, limits=(low, high))
    if task.learns_noise and task.censored:
        # The blur is the noise's standard deviation at the results that are nearest to a limit.
        gaps = np.abs(task.results.y[:, None] - scale.limits).min(axis=1)
        nearest = np.argsort(gaps, kind="stable")
        noise = dispersion_of(best.model, task.results[nearest[: policy.FEWEST_JUDGED]].X)
        scale = Blurred(**vars(scale), blur=scale.spread * noise.median().sqrt().item())
    if spec.outliers:
        rows = np.flatnonzero(np.isin(numbers, spec.outliers))
        suspects = numbers[unchecked(points, rows)].tolist()
        if suspects:
            said.append(notes.of_suspects(name, np.array(suspects)))
        if len(glitches := np.setdiff1d(spec.outliers, suspects)):
            said.append(notes.of_glitches(name, glitches))
    if spec.regime:
        said.append(notes.of_regimes(name, np.array(spec.regime)))
        if (patches := best.model.fitted.posterior.boundary.patches()) > 1:
            said.append(notes.of_patches(name, patches))
        if not task.learns_noise:
            rows = np.flatnonzero(np.isin(numbers, spec.regime))
            suspects += numbers[lone(points, rows)].tolist()
    said += [notes.of_front(name)] * (spec.structure == "front")
    if (streams := task.results.streams) is not None:
        said += notes.of_streams(name, len(np.unique(streams)), len(streams))
    return Selection(
        given.results,
        best.model,
        scale,
        best.checkpoint,
        said,
        suspects,
        components,
        cache(partial(_held_out, best)),
    )


def _held_out(best: Candidate) -> torch.Tensor:
    fold = best.task.results.sites() % policy.FOLDS
    folds = [np.flatnonzero(fold == k) for k in np.unique(fold)]
    found = cross_validated(best, best.task, np.arange(len(fold)), folds)
    return found[:, np.concatenate(folds).argsort()]


def _with_top(task: Task, together: Selection, optimise: bool) -> Selection:
    """Fit the highest fidelity alone as well, and predict by that if it does better.

    One model of all fidelities must share a kernel and a transform, and knows no trend or front.
    So where the cheap ones say little, the highest one's own runs predict it better by themselves.
    """
    results, config, last = task.results, task.config.top, task.previous
    if config is None or task.config.fidelity is None:
        return together
    column = task.config.fidelity[0]
    is_top = as_array(results.X[:, column]) == 1
    top = results[is_top]
    top = replace(top, X=without_column(top.X, column))
    if top.points() < max(top.X.shape[-1] + policy.FEWEST_ALONE, config.fewest_points):
        return together
    new_runs = int(is_top[len(results) - task.new_runs :].sum())
    before = last.parts.get("top") if last else None
    of_top = replace(task, config=config, results=top, previous=before, new_runs=new_runs)
    alone, joint = select(of_top, optimise), _held_out_densities(together)
    is_top = as_array(together.model.train_inputs[0][:, column]) == 1
    is_comparable = len(joint) == len(is_top)
    lead = _held_out_densities(alone).mean() - joint[is_top].mean() if is_comparable else 0
    is_better = bool(lead * top.points() > policy.ALONE_PENALTY)
    spec = replace(together.checkpoint.spec, is_top_alone=is_better)
    parts = {**together.checkpoint.parts, "top": alone.checkpoint}
    together = replace(together, checkpoint=replace(together.checkpoint, spec=spec, parts=parts))
    if not spec.is_top_alone:
        return together
    return replace(
        together,
        top=alone,
        notes=[*alone.notes, notes.of_top_alone(top.name)],
        suspects=alone.suspects,
    )


def _held_out_densities(found: Selection) -> np.ndarray:
    """Each point's log density given the others, in the user's units, with Student's tails."""
    observed, mean, variance = map(as_array, leave_one_out(found.model))
    misfit = 3 * np.log1p((observed - mean) ** 2 / variance / 5)
    return found.scale.of_checks.log_slope(observed) - np.log(variance) / 2 - misfit
