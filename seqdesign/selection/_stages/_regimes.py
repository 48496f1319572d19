"""Propose outliers, and a second regime beyond a boundary, in place of one smooth surface."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from seqdesign.models import Sketch, as_array, family_named, fewest_to_fit, mean_at, rows_among
from seqdesign.selection import _policy as policy
from seqdesign.selection._assembly import assemble
from seqdesign.selection._smooth import chosen, refitted, smooth_surface
from seqdesign.selection._spec import Checkpoint, ModelSpec
from seqdesign.selection._stages._grouping import Grouping, group
from seqdesign.selection._stages._kernel import is_poorly_predicted, kernels_for
from seqdesign.selection._stages._stage import Stage, log_evidence
from seqdesign.selection._surface import Candidate, assumed_surface, linked, restore_surface
from seqdesign.selection._task import Task


def parts_of(spec: ModelSpec) -> set[str]:
    """What a model has besides one smooth surface."""
    return {spec.structure, "outliers" if spec.outliers else "smooth"} - {"smooth"}


def penalty_of_parts(candidate: Candidate) -> float:
    """The log evidence that a model's parts must gain. Those in use are not given up for a tie."""
    previous, parts = candidate.task.previous, parts_of(candidate.spec)
    is_new = not parts <= (parts_of(previous.spec) if previous else set())
    return sum(policy.PART_PENALTY[part] for part in parts) + policy.CHANGE_PENALTY * is_new


def is_smoothest(whole: Candidate) -> bool:
    """Whether a surface has the smoothest kernel that may be tried, and so shows no roughness."""
    task, kernel = whole.task, str(whole.spec.kernel)
    is_first_tried = "kernel" in task.config.to_choose and kernel == kernels_for(task)[0]
    return is_first_tried or kernel.endswith("gaussian")


def _in_use(task: Task) -> Checkpoint | None:
    """The last step's fit with outliers or regimes, if it had one, though a front may have won."""
    last = task.previous
    last = last.parts["beaten"] if last and last.spec.structure == "front" else last
    return last if last and "beaten" in last.parts else None


def surprises(whole: Candidate) -> np.ndarray:
    """By how many standard deviations each site of a surface misses what the others predict."""
    _, errors, variance = whole.left_out
    return np.abs(errors) / np.sqrt(variance)


def _is_due(whole: Candidate) -> bool:
    """While some runs are apart; for an answer; with a new fit to noise; or after a surprise."""
    task, state, points = whole.task, whole.checkpoint, len(whole.model.train_targets)
    count, dim = task.results.X.shape
    if points <= fewest_to_fit(dim) or not np.ptp(task.results.y) or task.is_assumed:
        return False
    if _in_use(task) or points > policy.MOST_SEARCHED:
        return bool(_in_use(task))
    if task.learns_noise:
        return state.fitted_at == count
    if task.is_final or points < count:  # Repeats are merged, which loses the order of the runs.
        return True
    if state.chosen_at == count:
        return surprises(whole).max() > policy.SURPRISE
    recent = surprises(whole)[-max(task.new_runs, count - state.fitted_at, 1) :]
    return recent.max() > (policy.SURPRISE if count <= policy.MANY_RUNS else policy.LARGE_SURPRISE)


def _proposals(best: Candidate) -> Iterator[Candidate]:
    """Fits of the groupings that a sketch finds, on the surface's scale and on the plain one."""
    task, before = best.task, _in_use(best.task)
    if not _is_due(whole := restore_surface(task, best.checkpoint)):
        return
    is_new, views, y = not (task.learns_noise or before), [whole], task.results.y
    to_beat = whole.evidence + best.checkpoint.shortfall if is_new else -np.inf
    may_split = task.allows("regimes") and not (
        is_new and is_smoothest(whole) and not is_poorly_predicted(whole)
    )
    # A wild result calls for a transform, under which it no longer stands out.
    if np.diff(np.sort(y)).max() > np.ptp(y) / 4 and whole.spec.transform != task.transforms[0]:
        plain = task.scale_of(replace(whole.spec, transform=task.transforms[0]))
        model = task.build(whole.spec, plain).restore(whole.checkpoint.parameters)
        views.append(Candidate(task, Checkpoint(whole.spec, {}), model, plain))
    for view in views:
        sketch = Sketch.of(view.unextended.fitted, None if task.learns_noise else 1.0)
        site, spec = rows_among(sketch.X, task.results.X), before.spec if before else best.spec
        marked = (site[np.isin(task.results.numbers, own)] for own in (spec.outliers, spec.regime))
        was_outlier, was_apart = (np.isin(range(len(sketch.y)), rows) for rows in marked)
        found = group(
            sketch,
            to_beat - view.jacobian - policy.SKETCH_HANDICAP,
            Grouping(was_outlier, was_apart, -np.inf),
            outliers=task.allows("glitches") and not task.learns_noise,
            regimes=may_split,
        )
        if found is not None:
            stretch = view.scale.log_slope(
                as_array(view.unextended.train_targets)[found.is_outlier]
            )
            of_outliers = found.of_outliers + stretch.sum()
            yield from _fitted(best, found.is_outlier[site], found.is_apart[site], of_outliers)


def _fitted(
    whole: Candidate, is_outlier: np.ndarray, is_apart: np.ndarray, of_outliers: float
) -> Iterator[Candidate]:
    """The fit of a grouping of the runs, unless they turn out not to be apart."""
    task, before = whole.task, _in_use(whole.task)
    outliers, regime = (
        tuple(task.results.numbers[marks].tolist()) for marks in (is_outlier, is_apart)
    )
    larger = replace(task.without(outliers + regime), previous=before)
    if task.learns_noise and (larger.is_assumed or task.regime(regime, whole.scale).is_assumed):
        return
    main, parts = smooth_surface(larger), {"beaten": whole.checkpoint}
    if not family_named(main.spec.likelihood).admits(task.results.y[is_apart]).all():
        return
    if regime:
        is_alike = before and before.spec.likelihood == main.spec.likelihood
        last = before.parts.get("other") if before and is_alike else None
        smaller = replace(task.regime(regime, main.scale), previous=last)
        parts["other"] = _smaller(smaller, main.spec.likelihood).checkpoint
    spec = replace(
        main.spec, structure="piecewise" if regime else "smooth", outliers=outliers, regime=regime
    )
    joined = assemble(task, replace(main.checkpoint, spec=spec, parts=parts))
    # The search was made on a scale that the odd runs had a say in, and with a rough model.
    is_off, is_confirmed = _is_missed(main, task), is_outlier & _is_missed(joined, task)
    if not (is_confirmed | (is_apart & is_off)).any():
        return
    if (is_confirmed == is_outlier).all():
        yield replace(joined, of_outliers=of_outliers)
    else:
        is_apart = is_apart | (is_outlier & ~is_confirmed & is_off & bool(regime))
        yield from _fitted(
            whole, is_confirmed, is_apart, of_outliers * is_confirmed.sum() / len(outliers)
        )


def _smaller(task: Task, likelihood: str) -> Candidate:
    """The smaller regime. The larger one's scale may have moved, so it is always fitted again."""
    last, count = task.previous, len(task.results)
    if task.is_assumed:
        return assumed_surface(task)
    # With a trend it is chosen again, since it may have lost runs that the trend needs.
    is_recent = last and last.chosen_at <= count < task.schedule.rechoose * last.chosen_at
    if last and is_recent and not last.spec.trend:
        return refitted(task, last)
    return chosen(task, likelihood)


def _is_missed(candidate: Candidate, task: Task) -> np.ndarray:
    """Whether each of a task's runs is far enough from a model's prediction to matter."""
    mean = as_array(mean_at(candidate.model, task.results.X))
    return np.abs(linked(candidate).to_model(task.results.y) - mean) > policy.LEAST_ODDITY


REGIMES = Stage(_proposals, log_evidence, penalty_of_parts)
