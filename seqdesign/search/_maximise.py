"""Score a cheap sample, climb from its best points, and keep the best point not yet taken."""

import warnings

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.exceptions import OptimizationWarning
from botorch.optim import optimize_acqf, optimize_acqf_discrete, optimize_acqf_mixed
from scipy.spatial import KDTree
from torch import Tensor

from seqdesign.search._objective import Objective
from seqdesign.space import Domain

import os
_SAMPLE = int(os.environ.get("RAW", 512))
_RESTARTS = int(os.environ.get("RS", 4))
_MAXITER = int(os.environ.get("MI", 10))
_WHOLE_COMBINATIONS = 3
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
            Objective(criterion), q=1, choices=_tensor(pool, device), max_batch_size=_BLOCK
        )
        return best[0].cpu().numpy() if value.isfinite() else farthest(pool, taken)

    pool = untaken(domain.sample(_SAMPLE * min(domain.dim, 8) // 2, rng), taken)
    if not len(pool):
        return None
    scores = score(criterion, pool, device)
    if scores.min() == scores.max():
        return farthest(pool, taken)
    starts = pool[np.argsort(-scores)[:_RESTARTS]]
    objective = Objective(criterion).tuned(_tensor(starts, device), positive=scores.min() >= 0)
    peaks = _climb(objective, starts, domain, device)
    finalists = untaken(np.vstack([peaks, starts]), taken)
    return finalists[score(criterion, finalists, device).argmax()]


def score(criterion: AcquisitionFunction, points: np.ndarray, device: torch.device) -> np.ndarray:
    """The criterion, or its own log form, at each of ``m x d`` points."""
    objective = Objective(criterion)
    with torch.no_grad():
        blocks = _tensor(points, device).unsqueeze(-2).split(_BLOCK)
        return torch.cat([objective(block) for block in blocks]).cpu().numpy()


def farthest(pool: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """The point of ``pool`` that is farthest from every point of ``taken``."""
    return pool[KDTree(taken).query(pool)[0].argmax()] if len(taken) else pool[0]


def _climb(
    objective: Objective, starts: np.ndarray, domain: Domain, device: torch.device
) -> np.ndarray:
    """Allowed points near local maxima. Whole-number inputs are relaxed, then rounded and held."""
    if not objective.is_differentiable:
        return starts
    settings = {
        "bounds": _tensor(np.outer([0, 1], np.ones(domain.dim)), device),
        "q": 1,
        "options": {"maxiter": _MAXITER + 2 * domain.dim, "maxls": 8, "pgtol": 1e-9, "factr": None, "ftol": objective.tolerance},
        "return_best_only": False,
        "retry_on_optimization_warning": False,
    }

    def from_points(points: np.ndarray) -> dict[str, Tensor | int]:
        initial = _tensor(points, device).unsqueeze(-2)
        return {"batch_initial_conditions": initial, "num_restarts": len(points)}

    with warnings.catch_warnings(), torch.enable_grad():
        warnings.simplefilter("ignore", OptimizationWarning)  # A rough peak is good enough.
        found, values = optimize_acqf(objective, **settings, **from_points(starts))
        peaks = domain.snap(found[values.argsort(descending=True), 0].detach().cpu().numpy())
        whole = np.flatnonzero(domain.is_integer).tolist()
        if not whole:
            return peaks
        moves = np.eye(domain.dim)[whole] / domain.steps[whole, None]
        neighbours = domain.snap(np.vstack([peaks[0] + moves, peaks[0] - moves]))
        if len(whole) == domain.dim:
            return np.vstack([peaks, neighbours])
        combinations = list(dict.fromkeys(map(tuple, peaks[:, whole])))[:_WHOLE_COMBINATIONS]
        held = [dict(zip(whole, values, strict=True)) for values in combinations]
        found, _ = optimize_acqf_mixed(
            objective, fixed_features_list=held, **settings, **from_points(peaks)
        )
    return np.vstack([found[:, 0].detach().cpu().numpy(), peaks, neighbours])


def untaken(points: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """The rows of ``points`` that are not in ``taken``."""
    if not len(taken):
        return points
    return points[np.isinf(KDTree(taken).query(points, distance_upper_bound=_SAME_POINT)[0])]


def _tensor(points: np.ndarray, device: torch.device) -> Tensor:
    return torch.tensor(points, dtype=torch.float64, device=device)
