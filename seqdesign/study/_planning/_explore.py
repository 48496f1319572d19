"""Fill the largest gap, when a model has nothing to say."""

from collections import Counter
from itertools import compress

from seqdesign.search import (
    farthest,
    untaken,
)
from seqdesign.study._new_ground import NewGround
from seqdesign.study._planning._state import ChosenRuns, PlanningState

_EXPLORED_POINTS = 2048


def explore(now: PlanningState) -> ChosenRuns | None:
    """The point farthest from all runs; if noisy and none is left, the least replicated."""
    domain, taken = now.settings.space.domain, now.taken
    pool = now.settings.question.allowed(domain.sample(_EXPLORED_POINTS + len(taken), now.rng))
    pool = untaken(pool, taken)
    if not len(pool) and domain.listed is not None:  # A sample can miss the rare candidates.
        pool = untaken(domain.listed, taken)
    pool = pool[now.is_affordable(pool)]
    if len(pool) and (is_admitted := now.admits(pool)).any():
        pool = pool[is_admitted]
    if len(pool):
        return now.at(farthest(pool, taken, inland=domain.listed is None), now.calls, "explore")
    sites = [inputs for inputs, _ in Counter(run.inputs for run in now.runs).most_common()]
    sites = list(compress(sites, now.may_repeat(sites)))
    return ChosenRuns(sites[-1], now.calls, "explore") if now.settings.noisy and sites else None


def break_ground(now: PlanningState, ground: NewGround | None) -> ChosenRuns | None:
    """The point of the new ground that is farthest from all runs."""
    if ground is None:
        return None
    pool = untaken(ground.sample, now.taken)
    if not len(pool := pool[now.is_affordable(pool)]):
        return None
    point = farthest(pool, now.taken, inland=now.settings.space.domain.listed is None)
    return now.at(point, 2 if now.settings.decides_calls else now.calls)
