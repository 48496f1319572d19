"""Where a model that is sure of its answer could still be wrong."""

import numpy as np
from scipy.spatial.distance import cdist

from seqdesign.analysis import largest_gap
from seqdesign.quantities import Emulator, Evidence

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


def gaps(sample: np.ndarray, taken: np.ndarray, least: float = 0.0) -> np.ndarray:
    """The middle of the largest gap in ``sample``, or no point if it is not worth a run."""
    gap = largest_gap(sample, taken)
    is_worth = gap.share >= max(_WORTH_A_RUN / len(taken), least)
    return gap.point[None][: int(is_worth)]


def of_a_set(
    evidence: Evidence, sample: np.ndarray, wrong: np.ndarray, taken: np.ndarray
) -> np.ndarray:
    """None while the chance of being ``wrong`` at the points of ``sample`` is still large.

    Then first where each output is predicted greatest and least, since that is where things break.
    These lie near corners. The very corners of many inputs hold too little of the space to matter.
    """
    if not wrong.mean() < _SURE:
        return sample[:0]
    extremes = sample[
        [row for e in evidence.emulators.values() for row in _beyond(e, sample, taken)]
    ]
    distance = cdist(extremes, taken).min(axis=1) / np.sqrt(evidence.space.dim)
    unseen = extremes[np.argsort(-distance)][np.sort(distance)[::-1] > _SEEN]
    if len(taken) % 2:  # A gap is the poorer bet, so it gets half as many chances.
        return unseen
    least = max(_LEAST_GAP, _TIMES_THE_DOUBT * wrong.mean())
    return np.vstack([unseen, gaps(sample, taken, least)])


def _beyond(emulator: Emulator, sample: np.ndarray, taken: np.ndarray) -> list[int]:
    """The rows of the greatest and the least prediction, if no run has come near that value."""
    mean, reached = emulator.mean(sample), emulator.mean(taken)
    signs = (s for s in (1, -1) if np.mean(s * mean > (s * reached).max()) > _UNREACHED)
    return [int((sign * mean).argmax()) for sign in signs]
