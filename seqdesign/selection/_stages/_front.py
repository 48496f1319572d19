"""Propose a steep front, in place of one smooth surface or of two regimes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from seqdesign.models import FrontSearch, as_array, rows_among
from seqdesign.selection import _policy as policy
from seqdesign.selection._assembly import assemble, front_search
from seqdesign.selection._spec import Checkpoint, ModelSpec
from seqdesign.selection._stages._kernel import is_poorly_predicted
from seqdesign.selection._stages._regimes import (
    is_smoothest,
    parts_of,
    penalty_of_parts,
    surprises,
)
from seqdesign.selection._stages._stage import Stage
from seqdesign.selection._surface import Candidate, restore_surface
from seqdesign.selection._task import Task


def front_in_use(task: Task) -> Checkpoint | None:
    """The last step's checkpoint, if it is of a front that this task's kernel allows."""
    is_front = task.previous and task.previous.spec.structure == "front"
    return task.previous if is_front and task.config.front_kernel else None


def continued(task: Task) -> Candidate | None:
    """The front in use with the runs since, unless they are a surprise or a new comparison is due.

    That comes every few runs, and less often as they grow.
    """
    if (last := front_in_use(task)) is None or task.is_final:
        return None
    is_grown = len(task.results) >= task.schedule.refit * last.smooth.fitted_at
    if is_grown and (task.learns_noise or _is_turn(task)):
        return None
    search = front_search(task, last.spec, last.parts["beaten"])[1]
    if (start := search.resumed(last.parameters)) is None:
        return None
    least = -np.inf if task.learns_noise else start.evidence - policy.PART_PENALTY["front"]
    return _as_candidate(task, last, search, search.onward(start, least))


def without_false_outliers(front: Candidate) -> Candidate:
    """A front that has taken back any outliers which it explains."""
    task, spec = front.task, front.spec
    if not spec.outliers:
        return front
    odd = task.results.among(spec.outliers)
    below = as_array(front.model.cdf(odd.X)(odd.outputs(front.scale).squeeze(-1)))
    if (is_far := np.abs(ndtri(below)) > policy.LARGE_SURPRISE).all():
        return front
    fewer = replace(
        front.checkpoint, spec=replace(spec, outliers=tuple(odd.numbers[is_far].tolist()))
    )
    return _front_beating(task, fewer, -np.inf) or front


def _proposals(best: Candidate) -> Iterator[Candidate]:
    task, beaten, last = best.task, best.checkpoint, front_in_use(best.task)
    if _is_due(best):
        source = beaten if beaten.parameters else beaten.smooth
        spec = replace(source.spec, transform=task.transforms[0], origin=0.0, structure="front")
        spec = replace(spec, outliers=beaten.spec.outliers, regime=())
        start = Checkpoint(spec, last.parameters if last else {}, parts={"beaten": beaten})
        if found := _front_beating(
            task, start, best.evidence + _penalty(replace(best, checkpoint=start))
        ):
            yield found


def _is_due(best: Candidate) -> bool:
    """A search is slow, so unless a front is in use it needs a sign of roughness."""
    task, results, spec = best.task, best.task.results, best.spec
    is_allowed = task.allows("regimes") and task.config.front_kernel
    fewest = policy.FRONT_RUNS_PER_INPUT * (results.X.shape[-1] + 2)
    if not (is_allowed and np.ptp(results.y) and results.has_points(fewest)):
        return False
    if front_in_use(task):
        return True
    whole = restore_surface(task, best.checkpoint.smooth)
    is_rough = spec.regime or str(spec.kernel).endswith(("matern32", "ridge"))
    if whole.checkpoint.chosen_at == len(results) and (parts_of(spec) or not is_smoothest(whole)):
        is_unchecked = task.is_final or task.learns_noise or parts_of(spec)
        is_due = is_rough or is_unchecked or surprises(whole).max() > policy.FRONT_SURPRISE
        is_due = is_due and not results.has_points(policy.MOST_SEARCHED)
    else:
        is_refitted = whole.checkpoint.fitted_at == len(results)
        is_turn = is_refitted if task.learns_noise else _is_turn(task)
        is_due = is_rough and is_turn and not results.has_points(policy.MAX_COMPARED)
    return bool(is_due and (parts_of(spec) or is_poorly_predicted(whole)))


def _is_turn(task: Task) -> bool:
    return (len(task.results) + len(task.censored or ())) % policy.FRONT_EVERY < task.new_runs


def _front_beating(task: Task, start: Checkpoint, to_beat: float) -> Candidate | None:
    """A front with more evidence than ``to_beat``: from that of ``start``, or else afresh."""
    beaten = start.parts["beaten"]
    smooth, search = front_search(task, start.spec, beaten)
    last, to_beat = search.resumed(start.parameters), to_beat - smooth.jacobian
    found = last and search.onward(last, to_beat, refit_noise=True)
    found = found or search.afresh(to_beat, _in_second_regime(smooth.task, search, beaten.spec))
    return _as_candidate(task, start, search, found)


def _in_second_regime(task: Task, search: FrontSearch, beaten: ModelSpec) -> np.ndarray | None:
    """Which sites of a search are in a second regime, if there is one."""
    if not beaten.regime:
        return None
    free, *censored = search.likelihoods
    rows = rows_among(free.X, task.results.among(beaten.regime).X)
    is_apart, y = np.isin(range(len(free.X)), rows), free.sites.value
    # A censored result is on the side whose results are nearer its limit.
    apart, others = y[is_apart].mean(), y[~is_apart].mean()
    limits = (each.sites.value for each in censored)
    return np.hstack([is_apart, *(np.abs(v - apart) < np.abs(v - others) for v in limits)])


def _as_candidate(
    task: Task, start: Checkpoint, search: FrontSearch, front: Any
) -> Candidate | None:
    return front and assemble(
        task, replace(start, parameters=search.stored(front), checksum=task.results.total())
    )


def _penalty(candidate: Candidate) -> float:
    """A front can pass for a jump, so it must beat two regimes by its whole penalty."""
    return penalty_of_parts(candidate) if candidate.spec.structure == "front" else 0.0


FRONT = Stage(_proposals, lambda each: each.evidence, _penalty)
