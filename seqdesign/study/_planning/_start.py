"""Work through the starting design."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import compress

import numpy as np

from seqdesign.designs import maximin_lhs_each, unit_design
from seqdesign.search import (
    farthest,
    untaken,
)
from seqdesign.space import Space
from seqdesign.study._planning._state import ChosenRuns, PlanningState
from seqdesign.study._randomness import Stream, generator
from seqdesign.study._settings import Settings


def continue_start(now: PlanningState) -> ChosenRuns | None:
    """The next run of the starting design, if it is not finished."""
    settings = now.settings
    if len(now.taken) < settings.initial:
        design, taken = starting_design(settings), now.taken
        if not now.is_affordable(design[len(taken) :]).all():
            return None
        if np.allclose(design[: len(taken)], taken):
            return now.at(design[len(taken)], now.calls)
        # The user's own runs stand in for the nearest of ours.
        if len(unused := untaken(design, taken)):
            return now.at(farthest(unused, taken), now.calls)
    # A second run at each starting point tells noise from signal.
    if settings.decides_calls and len(now.runs) < 2 * settings.initial <= settings.budget // 2:
        counts = Counter(run.inputs for run in now.runs)
        single = [r.inputs for r in now.runs if counts[r.inputs] == 1 and r.status != "failed"]
        single = list(compress(single, now.may_repeat(single)))
        return ChosenRuns(single[0], 1) if single else None
    return None


def starting_design(settings: Settings) -> np.ndarray:
    """The whole of it, on the unit cube."""
    listed = settings.space.domain.listed
    if (
        listed is not None
        and settings.plan.comparison
        and not settings.plain
        and len(listed) == settings.initial
    ):
        return listed
    size, method, seed = settings.initial, settings.start, settings.seed
    if size <= (top := settings.question.top_space).domain.size:
        found = settings.question.start(_design(top, size, method, seed))
        if not settings.question.views or len(np.unique(found, axis=0)) == size:
            return found
    return _design(settings.space, size, method, seed)


def starting_designs(settings: Settings, seeds: Sequence[int]) -> np.ndarray:
    """The ``seeds x n x d`` starting designs. The usual kind is made for all the seeds at once."""
    space, n = settings.space, settings.initial
    if settings.start or space.constraints or space.domain.listed is not None:
        designs = [_design(space, n, settings.start, seed) for seed in seeds]
    else:
        rngs = [generator(seed, Stream.START) for seed in seeds]
        designs = list(map(space.domain.snap, maximin_lhs_each(space, n, rngs, space.dim == 1)))
    return np.stack([settings.question.start(design) for design in designs])


@lru_cache(maxsize=4)
def _design(space: Space, n: int, method: str | None, seed: int) -> np.ndarray:
    rng = generator(seed, Stream.START)
    if method or space.domain.candidates is not None or space.constraints:
        return unit_design(space, n, method or "minimax", rng)
    # Equally spaced values can all meet a ripple at one phase, and mistake it for a trend. With one
    # input, though, the spacing is all that a design has.
    return unit_design(space, n, "maximin-lhs", rng, options={"centred": space.dim == 1})
