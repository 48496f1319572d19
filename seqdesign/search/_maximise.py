"""Score a cheap sample, climb from its best points, and keep the best point not yet taken."""

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.optim import optimize_acqf_discrete
from scipy.spatial import KDTree
from torch import Tensor

from seqdesign.search._climb import climb
from seqdesign.search._objective import Objective
from seqdesign.space import Domain

_SAMPLE_PER_INPUT = 256
_RESTARTS = 5
_BLOCK = 2048
# Closer than this on the unit cube, two points are the same run.
_SAME_POINT = 1e-7


def maximise(
    criterion: AcquisitionFunction,
    domain: Domain,
    taken: np.ndarray,
    rng: np.random.Generator,
    device: torch.device,
) -> np.ndarray | None:
    """The allowed point with the highest score that is not in ``taken``; None if none is left."""
    if domain.listed is not None:
        pool = untaken(domain.listed, taken)
        if not len(pool):
            return None
        best, value = optimize_acqf_discrete(
            Objective(criterion), q=1, choices=as_tensor(pool, device), max_batch_size=_BLOCK
        )
        return best[0].cpu().numpy() if value.isfinite() else farthest(pool, taken)

    pool = untaken(domain.sample(_SAMPLE_PER_INPUT * min(domain.dim, 8), rng), taken)
    if not len(pool):
        return None
    scores = score(criterion, pool, device)
    if scores.min() == scores.max():
        return farthest(pool, taken)
    starts = pool[np.argsort(-scores)[:_RESTARTS]]
    objective = Objective(criterion).tuned(as_tensor(starts, device), positive=scores.min() >= 0)
    if not objective.is_differentiable:
        return starts[0]
    peaks = climb(objective, as_tensor(starts, device), domain)
    finalists = untaken(np.vstack([peaks, starts]), taken)
    return finalists[score(criterion, finalists, device).argmax()]


def score(criterion: AcquisitionFunction, points: np.ndarray, device: torch.device) -> np.ndarray:
    """The criterion, or its own log form, at each of ``m x d`` points."""
    objective = Objective(criterion)
    with torch.no_grad():
        blocks = as_tensor(points, device).unsqueeze(-2).split(_BLOCK)
        return torch.cat([objective(block) for block in blocks]).cpu().numpy()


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
        distance = np.minimum(distance, np.sqrt(8 * pool.shape[1]) * to_face + distance / 4)
    return pool[distance.argmax()]


def untaken(points: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """The rows of ``points`` that are not in ``taken``."""
    if not len(taken):
        return points
    return points[np.isinf(KDTree(taken).query(points, distance_upper_bound=_SAME_POINT)[0])]


def as_tensor(points: np.ndarray, device: torch.device) -> Tensor:
    """Points as a criterion takes them."""
    return torch.tensor(points, dtype=torch.float64, device=device)
