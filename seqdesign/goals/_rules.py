"""The rules by which a goal chooses a run itself, in place of its criterion."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from seqdesign.analysis import largest_gap
from seqdesign.quantities import Evidence, Quantity
from seqdesign.search import MANY_RUNS

SAMPLE = 1024
# A model is sure when it expects to put less than this share on the wrong side of a level.
_SURE = 0.03
# A gap is worth a run if it holds this many times the share of the space that a run has on average.
_WORTH_A_RUN = 3.0
# About a level, it must also hold this share of the space, and this many times as much as is in
# doubt. With many inputs there is always another small gap, and one run says little of it.
_LEAST_GAP, _TIMES_THE_DOUBT = 0.08, 20
# An extreme has been seen if a run lies within this share of the cube's diagonal, or if less than
# this share of the space is predicted to be more extreme than the runs.
_SEEN, _UNREACHED = 0.12, 0.005


# At most one run in this many looks into a blind spot.
_PROBE_EVERY = 3


class Turn(NamedTuple):
    """What a `Rule` knows when a run is to be chosen.

    Attributes:
        taken: Every distinct point that has been tried or is pending.
        left: What remains of the budget.
        replications: The runs that the point will get; 1 if the study decides.
    """

    evidence: Evidence
    taken: np.ndarray
    left: float
    replications: int


class Rule(NamedTuple):
    """A way to choose a run, which `Study.steps` shows by its ``name``.

    Attributes:
        is_due: Says whether the rule applies at this `Turn`.
        points: Gives ``m x d`` points, the best first. The study runs the first that is new and
            allowed, and with none goes on to the next rule. It leaves such a rule out if the user
            has named a criterion. By default the run fills the largest gap.
    """

    name: str
    is_due: Callable[[Turn], bool]
    points: Callable[[Turn], np.ndarray] | None = None


def explore_while(is_lost: Callable[[Evidence], bool]) -> Rule:
    """Every second run fills a gap, as long as the runs show nothing of what is sought."""
    return Rule("explore", lambda turn: len(turn.taken) % 2 == 1 and is_lost(turn.evidence))


def blind_spots(points: Callable[[Turn], np.ndarray]) -> Rule:
    """Now and then a run goes where a model that is sure of its answer could still be wrong."""

    def is_due(turn: Turn) -> bool:
        # Among very many runs, the search for a gap would take longer than the step.
        count = len(turn.taken)
        return not count % _PROBE_EVERY and count <= MANY_RUNS and not turn.evidence.has_noise

    return Rule("blind-spot", is_due, points)


def gaps(sample: np.ndarray, taken: np.ndarray, least: float = 0.0) -> np.ndarray:
    """The middle of the largest gap in ``sample``, or no point if it is not worth a run."""
    gap = largest_gap(sample, taken)
    is_worth = gap.share >= max(_WORTH_A_RUN / len(taken), least)
    return gap.point[None][: int(is_worth)]


def blind_spots_of_a_set(
    wrong: Callable[[Evidence, np.ndarray], np.ndarray], turn: Turn
) -> np.ndarray:
    """No point, as long as the probability of a ``wrong`` side is large over the space.

    Then first where each output is predicted greatest and least, since that is where things break.
    These lie near corners. The very corners of many inputs hold too little of the space to matter.
    """
    evidence, taken = turn.evidence, turn.taken
    sample = evidence.space.domain.sample(SAMPLE, evidence.step_rng())
    if not (in_doubt := wrong(evidence, sample).mean()) < _SURE:
        return sample[:0]
    extremes = sample[
        [row for e in evidence.emulators.values() for row in _beyond(e, sample, taken)]
    ]
    distance = cdist(extremes, taken).min(axis=1) / np.sqrt(evidence.space.dim)
    unseen = extremes[np.argsort(-distance)][np.sort(distance)[::-1] > _SEEN]
    if len(taken) % 2:  # A gap is the poorer bet, so it gets half as many chances.
        return unseen
    least = max(_LEAST_GAP, _TIMES_THE_DOUBT * in_doubt)
    return np.vstack([unseen, gaps(sample, taken, least)])


def _beyond(quantity: Quantity, sample: np.ndarray, taken: np.ndarray) -> list[int]:
    """The rows of the greatest and the least prediction, if no run has come near that value."""
    mean, reached = quantity.mean(sample), quantity.mean(taken)
    signs = (s for s in (1, -1) if np.mean(s * mean > (s * reached).max()) > _UNREACHED)
    return [int((sign * mean).argmax()) for sign in signs]
