"""From starting points to local maxima, with BoTorch's multistart optimisers."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.exceptions import BadInitialCandidatesWarning, OptimizationWarning
from botorch.generation.gen import gen_candidates_scipy
from botorch.optim import optimize_acqf, optimize_acqf_mixed
from scipy.linalg import orth
from torch import Tensor

from seqdesign.criteria import HasLogForm
from seqdesign.models import Local, Pace, default_device, descend, falling_back
from seqdesign.search._objective import FIRST_STEP, Objective, as_tensor
from seqdesign.space import Domain

BEST_SAMPLED = "the best sampled point"
JOINT_STEPS = 20
_WHOLE_COMBINATIONS = 3
RADIUS = 0.1
_HARMLESS = OptimizationWarning, BadInitialCandidatesWarning


def climb(objective: Objective, starts: Tensor, domain: Domain, steps: int) -> np.ndarray:
    """Allowed points near the local maxima above ``starts``, by our own ascent where it can."""
    settings = {
        "batch_initial_conditions": starts.unsqueeze(-2),
        "num_restarts": len(starts),
        "options": {"maxiter": steps},
        "gen_candidates": _ascend,
    }
    if any(_linear_constraints(domain, starts).values()):
        options = {"maxiter": steps + 5, "ftol": objective.tolerance / 10}
        settings |= {"options": options, "gen_candidates": gen_candidates_scipy}
    return _peaks(objective, domain, starts.device, settings)


def climb_as_botorch(
    objective: Objective,
    domain: Domain,
    rng: np.random.Generator,
    device: torch.device,
    options: Mapping[str, Any],
) -> np.ndarray:
    """Allowed points near local maxima, by BoTorch's starts and ascent with these ``options``."""

    def allowed(n: int, q: int, seed: int | None) -> Tensor:
        return as_tensor(domain.sample(n, rng), device).unsqueeze(-2)

    if domain.constraints is not None and "ic_generator" not in options:
        options = {**options, "generator": allowed}
    return _peaks(objective, domain, device, options)


def _peaks(
    objective: Objective, domain: Domain, device: torch.device, given: Mapping[str, Any]
) -> np.ndarray:
    """The maxima that ``optimize_acqf`` finds, or none if it fails numerically.

    Whole-number inputs are relaxed, then rounded and held.
    """
    bounds = as_tensor(np.outer([0, 1], np.ones(domain.dim)), device)
    linear = _linear_constraints(domain, bounds)
    settings = {"bounds": bounds, "q": 1, "return_best_only": False, **linear}
    settings |= {"retry_on_optimization_warning": False, **given}
    with optimising(device), falling_back(BEST_SAMPLED):
        found, values = optimize_acqf(objective, **settings)
        peaks = domain.snap(found[values.argsort(descending=True), 0].detach().cpu().numpy())
        whole = np.flatnonzero(domain.is_integer).tolist()
        if not whole:
            return peaks
        neighbours = domain.neighbours(peaks[0])
        if len(whole) == domain.dim or any(linear.values()):
            return np.vstack([peaks, neighbours])
        combinations = list(dict.fromkeys(map(tuple, peaks[:, whole])))[:_WHOLE_COMBINATIONS]
        settings.pop("generator", None)
        settings["batch_initial_conditions"] = bounds.new_tensor(peaks).unsqueeze(-2)
        fixed = [dict(zip(whole, held, strict=True)) for held in combinations]
        found, _ = optimize_acqf_mixed(objective, fixed_features_list=fixed, **settings)
        return np.vstack([domain.snap(found[:, 0].detach().cpu().numpy()), peaks, neighbours])
    return np.empty((0, domain.dim))


def improve_batch(
    criterion: AcquisitionFunction,
    points: np.ndarray,
    domain: Domain,
    device: torch.device,
    options: Mapping[str, Any] | None,
) -> np.ndarray:
    """Move ``q x d`` points together, if that raises a criterion that scores them as one."""
    start = as_tensor(points[None], device)
    objective = Objective(criterion).tuned(start, positive=not isinstance(criterion, HasLogForm))
    if domain.listed is not None or not objective.is_differentiable:
        return points
    given = (options or {}).get("options") or {}
    steps = {"maxiter": given.get("maxiter", JOINT_STEPS)}
    with optimising(device):
        found, _ = gen_candidates_scipy(start, objective, 0.0, 1.0, options=steps)
    moved = domain.snap(found[0].detach().cpu().numpy())
    with torch.no_grad():
        return moved if objective(as_tensor(moved[None], device)) > objective(start) else points


@contextmanager
def optimising(device: torch.device) -> Iterator[None]:
    """A climb that is cut short is no fault; and BoTorch makes bounds on the default device."""
    with warnings.catch_warnings(record=True) as said, torch.enable_grad(), default_device(device):
        for category in _HARMLESS:
            warnings.simplefilter("ignore", category)
        yield
    for warning in said:  # BoTorch overrides the filter for some of its own.
        if not issubclass(warning.category, _HARMLESS):
            warnings.showwarning(
                warning.message, warning.category, warning.filename, warning.lineno
            )


def _linear_constraints(domain: Domain, like: Tensor) -> dict[str, Any]:
    """The domain's linear constraints as BoTorch takes them. The others are met by snapping."""
    if domain.constraints is None:
        return {}
    rules, columns = domain.constraints, torch.arange(domain.dim, device=like.device)

    def rows(matrix: np.ndarray, bounds: np.ndarray) -> list[tuple[Tensor, Tensor, float]] | None:
        pairs = zip(like.new_tensor(matrix), bounds.tolist(), strict=True)
        return [(columns, row, bound) for row, bound in pairs] or None

    # A repeated equality would make SLSQP's system singular.
    basis = orth(rules.E).T if len(rules.E) else rules.E[:, :0]
    return {
        "inequality_constraints": rows(-rules.A, -rules.b),
        "equality_constraints": rows(basis @ rules.E, basis @ rules.f),
    }


def _ascend(starts: Tensor, objective: Objective, **settings: Any) -> tuple[Tensor, Tensor]:
    """A ``gen_candidates`` for BoTorch, on the unit cube: all the starts climb in one batch.

    BoTorch's own batches only with some versions of SciPy, and scans every loaded library for
    thread pools on each call, which takes a third as long as the climb itself.
    """
    first = starts[:, 0].cpu().numpy().copy()
    low, high = np.zeros_like(first[0]), np.ones_like(first[0])
    for column, value in (settings["fixed_features"] or {}).items():
        first[:, column] = low[column] = high[column] = value

    def evaluate(points: np.ndarray, rows: np.ndarray) -> Local:
        found = -objective.with_gradient(starts.new_tensor(points).unsqueeze(-2)).cpu().numpy()
        return Local(found[:, 0], found[:, 1:])

    # A rough peak is as good a place to run as an exact one.
    pace = Pace(settings["options"]["maxiter"], RADIUS, objective.tolerance, first=FIRST_STEP)
    points, losses, _ = descend(evaluate, first, (low, high), pace)
    return starts.new_tensor(points).unsqueeze(-2), -starts.new_tensor(losses)
