"""Runs that are not for the criterion: a check of an odd result, or one in place of a repeat."""

import numpy as np
from scipy.spatial import KDTree

from seqdesign.quantities import Evidence
from seqdesign.search import farthest, untaken
from seqdesign.selection import is_beside, reach_of
from seqdesign.study._planning._state import ChosenRuns, PlanningState

_DIRECTIONS = 64
# A check goes this share of the way to where it would no longer count as one.
_STRIDE = 0.6
# On the unit cube, and in standard deviations of the output.
_SAME_PLACE, _RESOLVED = 1e-3, 1e-4


def check_suspect(now: PlanningState, evidence: Evidence) -> ChosenRuns | None:
    """A run beside a lone extreme, on the side away from the runs that contradict it."""
    domain, taken = now.settings.space.domain, now.taken
    for suspect in evidence.suspects:
        others = untaken(taken, suspect[None])
        steps = now.rng.standard_normal((_DIRECTIONS, domain.dim))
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
