"""Score a cheap sample, climb from its best points, and keep the best point not yet taken."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction, AnalyticAcquisitionFunction
from scipy.spatial import KDTree

from seqdesign.criteria import HasPromisingPoints
from seqdesign.models import Predictor, are_fallbacks_noted, falling_back
from seqdesign.search._climb import BEST_SAMPLED, climb, climb_as_botorch
from seqdesign.search._objective import Objective, as_tensor
from seqdesign.space import SAME_POINT, Domain

_SAMPLE_PER_INPUT = 256
# Beyond this many runs a criterion has a peak in every gap, and a larger sample finds none better.
MANY_RUNS = 3000
_RESTARTS = 5
_PROMISING, _PROMISING_PER_INPUT = 128, 32
_SHORT_CLIMB = 3
_BLOCK = 1024
_MOST_FOR_TWO_SIDES = 4000
# A face counts as a neighbour at 2 sqrt(2 d) times its distance, since runs lie farther apart as d
# grows (Shang and Apley, 2021).
_FACE_WEIGHT = 2
# A point on a face keeps this share of its distance, so that a large gap there is still filled.
_WORTH_ON_A_FACE = 0.25


def maximise_criterion(
    criterion: AcquisitionFunction,
    domain: Domain,
    taken: np.ndarray,
    rng: np.random.Generator,
    device: torch.device,
    *,
    shortlist: np.ndarray | None = None,
    hints: np.ndarray | None = None,
    admits: Callable[[np.ndarray], np.ndarray] | None = None,
    options: Mapping[str, Any] | None = None,
) -> np.ndarray | None:
    """The allowed point with the highest score that is not in ``taken``; None if none is left.

    Args:
        shortlist: Search only these, unless all are taken.
        hints: Points to add to the sample from which the climbs start.
        admits: A further test of points.
        options: For BoTorch's own search, which then runs, and takes no shortlist and no hints.
    """

    def open_among(points: np.ndarray) -> np.ndarray:
        return untaken(points if admits is None else points[admits(points)], taken)

    def best_of(points: np.ndarray) -> np.ndarray | None:
        if not len(points):
            return None
        scores = score(criterion, points, device)
        return points[scores.argmax()] if np.isfinite(scores.max()) else farthest(points, taken)

    if options is not None:
        if domain.listed is not None:
            return best_of(open_among(domain.listed))
        objective, sample = Objective(criterion), domain.sample(options["raw_samples"], rng)
        with falling_back(BEST_SAMPLED):
            if objective.has_gradient(as_tensor(sample[:2], device)):
                peaks = open_among(climb_as_botorch(objective, domain, rng, device, options))
                if len(peaks):
                    return best_of(peaks)
        return best_of(open_among(sample))

    # A costly criterion may say where it is large. It then gets a smaller sample and a short climb.
    promising = criterion.promising_points if isinstance(criterion, HasPromisingPoints) else None
    if promising is not None:
        count = min(_PROMISING, _PROMISING_PER_INPUT * domain.dim)
        likely = domain.snap(promising[:count].cpu().numpy())
        likely = np.vstack([likely, domain.sample(count // 4, rng)])
        if shortlist is None and domain.listed is not None and len(domain.listed) > 4 * _PROMISING:
            shortlist = likely

    if shortlist is not None and len(pool := open_among(domain.snap(shortlist))):
        return best_of(pool)
    if domain.listed is not None:
        return best_of(open_among(domain.listed))

    if promising is None:
        size = _SAMPLE_PER_INPUT * min(domain.dim, 8 if len(taken) <= MANY_RUNS else 2)
        pool = domain.sample(size, rng)
        pool = open_among(pool if hints is None else np.vstack([pool, hints]))
    else:
        pool, hints = open_among(likely), None
    if not len(pool):
        return None
    scores = score(criterion, pool, device)
    if scores.min() == scores.max():
        return farthest(pool, taken)
    ranked = np.argsort(-scores)
    # Hints crowd one peak, so the sample's own best points always get a start.
    unhinted = ranked[ranked < len(pool) - (0 if hints is None else len(hints))]
    starts = pool[list(dict.fromkeys([*ranked[:2], *unhinted[:_RESTARTS]]))]
    objective = Objective(criterion, _sides(criterion, domain, len(taken), promising is not None))
    with falling_back(BEST_SAMPLED):
        objective.tuned(as_tensor(starts, device), positive=scores.min() >= 0)
    if not objective.is_differentiable:
        return starts[0]
    steps = 10 + 2 * domain.dim if promising is None else _SHORT_CLIMB
    peaks = climb(objective, as_tensor(starts, device), domain, steps)
    is_as_climbed = domain.constraints is None and not domain.is_integer.any()
    if is_as_climbed and len(open_among(peaks[:1])):  # The highest peak comes first.
        return peaks[0]
    return best_of(open_among(np.vstack([peaks, starts])))


def _sides(criterion: AcquisitionFunction, domain: Domain, runs: int, is_costly: bool) -> int:
    """On how many sides to take differences. With few runs, autograd's overhead is the cost."""
    if domain.constraints is not None or domain.is_integer.any():
        return 0  # These may go through SciPy, which BoTorch serves by autograd.
    is_exact = isinstance(criterion, AnalyticAcquisitionFunction)
    is_cheap = (
        isinstance(criterion.model, Predictor) and runs * domain.dim**2 <= _MOST_FOR_TWO_SIDES
    )
    return 1 if is_costly else 2 * (is_exact and is_cheap)


def score(criterion: AcquisitionFunction, points: np.ndarray, device: torch.device) -> np.ndarray:
    """The criterion, or its own log form, at each of ``m x d`` points.

    NaN is an error. But a study's step notes it and goes on, if some other points have a score.
    """
    objective = Objective(criterion)
    with torch.no_grad():
        blocks = as_tensor(points, device).unsqueeze(-2).split(_BLOCK)
        values = torch.cat([objective.raw(block) for block in blocks])
    is_lost = values.isnan()
    with (
        falling_back(BEST_SAMPLED) if are_fallbacks_noted() and not is_lost.all() else nullcontext()
    ):
        return objective.checked(values).cpu().numpy()
    return values.masked_fill(is_lost, values[~is_lost].min()).cpu().numpy()


def farthest(pool: np.ndarray, taken: np.ndarray, *, inland: bool = False) -> np.ndarray:
    """The point of ``pool`` that is farthest from every point of ``taken``.

    ``inland`` counts the cube's faces as neighbours, since otherwise
    nearly every such point would lie on one, where it covers less.
    """
    if not len(taken):
        return pool[0]
    distance = KDTree(taken).query(pool)[0]
    if inland:
        to_face = np.minimum(pool, 1 - pool).min(axis=1)
        to_mirror_image = 2 * np.sqrt(_FACE_WEIGHT * pool.shape[1]) * to_face
        distance = np.minimum(distance, to_mirror_image + _WORTH_ON_A_FACE * distance)
    return pool[distance.argmax()]


def untaken(points: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """The rows of ``points`` that are not in ``taken``."""
    return points[~is_taken(points, taken)]


def is_taken(points: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Whether each row of ``points`` is in ``taken``."""
    if len(taken) and len(points):  # The first input mostly spares building a tree.
        firsts = np.sort(points[:, 0])
        below, above = (firsts.searchsorted(taken[:, 0] + d) for d in (-SAME_POINT, SAME_POINT))
        taken = taken[below < above]
    if not len(taken):
        return np.zeros(len(points), dtype=bool)
    return np.isfinite(KDTree(taken).query(points, distance_upper_bound=SAME_POINT)[0])
