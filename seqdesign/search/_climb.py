"""From starting points to local maxima, with BoTorch's multistart optimisers."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.exceptions import OptimizationWarning
from botorch.exceptions.errors import CandidateGenerationError
from botorch.generation.gen import gen_candidates_scipy
from botorch.optim import optimize_acqf, optimize_acqf_mixed
from scipy.linalg import orth
from torch import Tensor

from seqdesign.criteria import HasLogForm
from seqdesign.models import Local, Pace, default_device, descend
from seqdesign.search._objective import FIRST_STEP, Objective
from seqdesign.space import Domain

_WHOLE_COMBINATIONS = 3
_RADIUS = 0.1


def climb(objective: Objective, starts: Tensor, domain: Domain, steps: int) -> np.ndarray:
    """Allowed points near local maxima. Whole-number inputs are relaxed, then rounded and held."""
    settings: dict[str, Any] = {
        "bounds": starts.new_tensor(np.outer([0, 1], np.ones(domain.dim))),
        "q": 1,
        "num_restarts": len(starts),
        "options": {"maxiter": steps},
        "gen_candidates": _ascend,
        "return_best_only": False,
        "retry_on_optimization_warning": False,
    }
    linear = _linear_constraints(domain, starts)
    if any(linear.values()):
        options = {"maxiter": steps + 5, "ftol": objective.tolerance / 10}
        settings |= {**linear, "options": options, "gen_candidates": gen_candidates_scipy}
    with optimising(starts.device):
        try:
            found, values = optimize_acqf(
                objective, batch_initial_conditions=starts.unsqueeze(-2), **settings
            )
        except CandidateGenerationError:  # SLSQP ended outside a thin region.
            return starts.cpu().numpy()
        peaks = domain.snap(found[values.argsort(descending=True), 0].detach().cpu().numpy())
        whole = np.flatnonzero(domain.is_integer).tolist()
        if not whole:
            return peaks
        neighbours = domain.neighbours(peaks[0])
        if len(whole) == domain.dim or any(linear.values()):
            return np.vstack([peaks, neighbours])
        combinations = list(dict.fromkeys(map(tuple, peaks[:, whole])))[:_WHOLE_COMBINATIONS]
        found, _ = optimize_acqf_mixed(
            objective,
            fixed_features_list=[dict(zip(whole, held, strict=True)) for held in combinations],
            batch_initial_conditions=starts.new_tensor(peaks).unsqueeze(-2),
            **settings,
        )
    return np.vstack([domain.snap(found[:, 0].detach().cpu().numpy()), peaks, neighbours])


def improve_batch(
    criterion: AcquisitionFunction, points: np.ndarray, domain: Domain, device: torch.device
) -> np.ndarray:
    """Move ``q x d`` points together, if that raises a criterion that scores them as one."""
    start = torch.tensor(points, dtype=torch.float64, device=device).unsqueeze(0)
    objective = Objective(criterion).tuned(start, positive=not isinstance(criterion, HasLogForm))
    if domain.listed is not None or not objective.is_differentiable:
        return points
    with optimising(device):
        found, _ = gen_candidates_scipy(start, objective, 0.0, 1.0, options={"maxiter": 20})
    moved = domain.snap(found[0].detach().cpu().numpy())
    with torch.no_grad():
        return moved if objective(start.new_tensor(moved[None])) > objective(start) else points


@contextmanager
def optimising(device: torch.device) -> Iterator[None]:
    """A climb that is cut short is no fault; and BoTorch makes bounds on the default device."""
    with warnings.catch_warnings(record=True) as said, torch.enable_grad(), default_device(device):
        warnings.simplefilter("ignore", OptimizationWarning)
        yield
    for warning in said:  # BoTorch overrides the filter for some of its own.
        if not issubclass(warning.category, OptimizationWarning):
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
    pace = Pace(settings["options"]["maxiter"], _RADIUS, objective.tolerance, first=FIRST_STEP)
    points, losses = descend(evaluate, first, (low, high), pace)
    return starts.new_tensor(points).unsqueeze(-2), -starts.new_tensor(losses)
