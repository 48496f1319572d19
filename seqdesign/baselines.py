"""The non-sequential ways to spend a budget on a noisy simulator, for comparison.

Each returns a finished `Study` of the `Surface`, to predict, score or report like any other.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from seqdesign._errors import InputError, SeqDesignWarning, whole_number
from seqdesign.designs import design
from seqdesign.goals import Surface
from seqdesign.space import Space
from seqdesign.study import Study
from seqdesign.tables import TableLike

__all__ = ["equal_allocation", "two_stage"]

_INTEGRATION_POINTS = 2048


def equal_allocation(
    space: Space,
    simulator: Callable[..., Any],
    budget: int,
    points: int,
    method: str = "grid",
    seed: int | None = None,
    output: str | None = None,
) -> Study:
    """Share ``budget`` equally among ``points`` points of a design, such as ``"maximin-lhs"``."""
    study = Study(space, Surface(output), budget, points, seed, noisy=True)
    sites = design(space, points, method, study.seed).to_numpy()
    return _run(study, simulator, sites, _apportion(budget, np.ones(points), np.zeros(points)))


def two_stage(
    space: Space,
    simulator: Callable[..., Any],
    budget: int,
    pilot: int | TableLike,
    points: int | TableLike,
    replications: int = 20,
    seed: int | None = None,
    output: str | None = None,
) -> Study:
    """The two-stage allocation of Ankenman, Nelson and Staum (2010).

    The ``pilot`` points get ``replications`` runs each. The rest of the budget goes to those and
    to ``points``, so that each one's total is in proportion to its noise standard deviation times
    the root mean square of its kriging weight, which nearly minimises the IMSE. A number for
    ``pilot`` or ``points`` stands for a grid of that size.
    """
    first, second = (_sites(space, given) for given in (pilot, points))
    spent = len(first) * whole_number("replications", replications)
    if budget < spent:
        raise InputError(f"The budget, {budget}, is below the pilot's {spent} runs. Raise it.")
    study = Study(space, Surface(output), spent, len(first), seed, outcome="normal")
    with warnings.catch_warnings():  # The second stage ends with whatever still holds.
        warnings.simplefilter("ignore", SeqDesignWarning)
        _run(study, simulator, first, np.full(len(first), replications))

    gaps = np.abs(space.to_unit(second)[:, None] - space.to_unit(first)).max(axis=-1)
    sites = np.vstack([first, second[gaps.min(axis=1) > 1e-9]])
    done = np.where(np.arange(len(sites)) < len(first), replications, 0)
    counts = _apportion(budget, _need(study, space.to_unit(sites)), done)
    study.budget = budget
    return _run(study, simulator, sites, counts - done)


def _sites(space: Space, given: int | TableLike) -> np.ndarray:
    if isinstance(given, int):
        return design(space, given, "grid").to_numpy()
    return space.points_in(given).to_numpy()


@torch.no_grad()
def _need(study: Study, sites: np.ndarray) -> np.ndarray:
    """The square root of each site's noise variance times its mean squared kriging weight."""
    evidence = study.evidence
    model, tensor = evidence.emulator.output.model, evidence.emulator.tensor
    X, U = tensor(sites), tensor(study.space.domain.sample(_INTEGRATION_POINTS, evidence.rng()))
    kernel = model.covar_module.base_kernel.forward
    weights = torch.linalg.pinv(kernel(X, X), rtol=1e-10, hermitian=True) @ kernel(X, U)
    return (model.noise_variance(X) * weights.square().mean(-1)).sqrt().cpu().numpy()


def _apportion(total: int, shares: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Whole counts that sum to ``total``, in proportion to ``shares`` but not below ``least``."""
    counts = least.astype(int)
    for _ in range(total - counts.sum()):
        counts[(shares / (counts + 0.5)).argmax()] += 1
    return counts


def _run(
    study: Study, simulator: Callable[..., Any], sites: np.ndarray, counts: np.ndarray
) -> Study:
    study.enqueue(np.repeat(sites, counts, axis=0))
    return study.run(simulator, progress=False)
