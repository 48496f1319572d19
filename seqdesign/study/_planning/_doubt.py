"""Spend a run on what the model may have got wrong: a lone extreme, a gap, or its answer."""

import numpy as np
from scipy.spatial import KDTree

from seqdesign.quantities import Evidence
from seqdesign.search import MANY_RUNS, farthest, untaken
from seqdesign.selection import is_beside, reach_of
from seqdesign.study._planning._state import ChosenRuns, PlanningState

_DIRECTIONS = 64
# A check goes this share of the way to where it would no longer count as one.
_STRIDE = 0.6
# At most one run in this many looks into a blind spot.
_PROBE_EVERY = 3
_LAST_RUNS, _ASKED_EVERY = 3, 8
# On the unit cube, and in standard deviations of the output.
_SAME_PLACE, _RESOLVED = 1e-3, 1e-4


def check_suspect(
    now: PlanningState, evidence: Evidence, rng: np.random.Generator
) -> ChosenRuns | None:
    """A run beside a lone extreme, on the side away from the runs that contradict it."""
    domain, taken = now.settings.space.domain, now.taken
    for suspect in evidence.suspects:
        others = untaken(taken, suspect[None])
        steps = rng.standard_normal((_DIRECTIONS, domain.dim))
        steps *= _STRIDE * reach_of(evidence.X) / np.linalg.norm(steps, axis=1, keepdims=True)
        pool = untaken(domain.snap(suspect + steps), taken)
        if (
            not len(pool)
            and domain.listed is not None
            and len(pool := untaken(domain.listed, taken))
        ):
            pool = pool[[KDTree(pool).query(suspect)[1]]]
        pool = pool[is_beside(suspect, pool, evidence.X) & now.is_affordable(pool)]
        if len(pool) and not is_beside(suspect, others, evidence.X).any():
            return now.at(farthest(pool, others), now.calls)
    return None


def is_idle(now: PlanningState, evidence: Evidence, choice: ChosenRuns) -> bool:
    """Whether a run would all but repeat an earlier one, with nothing left to learn from that."""
    point = now.unit([choice.inputs])
    if evidence.noisy or np.linalg.norm(now.taken - point, axis=1).min() > _SAME_PLACE:
        return False
    known = ((e.moments(point)[1], e.noise_sd(point)) for e in evidence.emulators.values())
    return all(sd < min(_RESOLVED, 2 * nugget) for sd, nugget in known)


def last_run(now: PlanningState, evidence: Evidence) -> ChosenRuns | None:
    """The goal's own choice for the run that ends the budget, after which nothing can be learnt.

    With noise one run settles little, so the goal is also asked just before, and now and then.
    """
    choose, is_due = now.settings.plan.last_run, now.left < 2
    if now.settings.noisy:
        is_due = now.left < _LAST_RUNS * now.calls + 1 or not len(now.taken) % _ASKED_EVERY
    if choose is None or not is_due or (point := choose(evidence)) is None:
        return None
    is_open = len(untaken(point[None], now.taken)) and now.admits(point[None]).all()
    return now.at(point, now.calls) if is_open else None


def blind_spot(now: PlanningState, evidence: Evidence) -> np.ndarray | None:
    """The first of the goal's that is open."""
    blind_spots, asked = now.settings.plan.blind_spots, evidence.asked
    if blind_spots is None or len(now.taken) % _PROBE_EVERY or now.settings.noisy:
        return None
    if len(now.taken) > MANY_RUNS:  # The search for a gap would take longer than the step.
        return None
    taken, fidelities = now.taken, now.settings.question.fidelities
    if fidelities:
        taken = fidelities.top.without(taken)
    spots = untaken(asked.space.domain.snap(blind_spots(asked, taken)), taken)
    spots = spots[now.admits(asked.usual(spots))] if len(spots) else spots
    return spots[0] if len(spots) else None
