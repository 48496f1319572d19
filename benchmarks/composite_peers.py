"""The peers of ``composite.py``. Each answers a case within its budget."""

from functools import partial

import numpy as np
import stock
import torch
from botorch.acquisition import qLogExpectedImprovement
from botorch.acquisition.objective import GenericMCObjective
from botorch.models import SingleTaskGP
from botorch.sampling import SobolQMCNormalSampler
from composite_cases import Case, Centring, Contour, Minimum, Model, Tail
from scipy import optimize, special
from torch import Tensor


def botorch(case: Minimum, seed: int) -> np.ndarray:
    """The best run of composite qLogEI (Astudillo and Frazier, 2019), from our starting points."""
    space, study, values = case.space, case.study(seed), []
    objective = GenericMCObjective(lambda y, X=None: -case.formula(y))

    def simulate(unit: np.ndarray) -> np.ndarray:
        outputs = case.outputs(space.from_unit(unit[None]))[0]
        values.append(case.formula(torch.tensor(outputs)).item())
        return outputs

    def criterion(model: SingleTaskGP, Y: Tensor) -> qLogExpectedImprovement:
        sampler = SobolQMCNormalSampler(torch.Size([256]))
        return qLogExpectedImprovement(model, objective(Y).max(), sampler, objective)

    start = space.to_unit(study.ask(study.initial)[list(space.names)])
    _, unit, _ = stock.loop(simulate, start, case.budget, criterion, seed)
    return space.from_unit(unit)[np.argmin(values)]


def linear(case: Case, seed: int) -> np.ndarray | float:
    """The answer from the formula of a linear model of the outputs, as ``error_of`` takes it."""
    if isinstance(case, Minimum):
        return _by_trust_region(case, seed)
    if isinstance(case, Centring):
        return _centred(case, seed)
    model = _fitted_near_the_level(case, seed)
    if isinstance(case, Tail):
        return case.probability(model)
    return case.values(case.draws(case.tests), model) > case.level


def _least_squares(points: np.ndarray, outputs: np.ndarray) -> Model:
    centre, scale = points.mean(0), points.std(0)
    slopes = np.linalg.lstsq((points - centre) / scale, outputs - outputs.mean(0))[0]
    return lambda x: outputs.mean(0) + (x - centre) / scale @ slopes


def _fitted_near_the_level(case: Contour | Tail, seed: int) -> Model:
    """Half of the runs fill the space. Each other is the draw predicted nearest the level."""
    start = max(case.budget // 2, len(case.space.names) + 2)
    first, *batches = np.split(case.draws(2**16, seed + 2), 64)
    points = first[:start]
    outputs = case.outputs(points)
    for batch in batches[: case.budget - start]:
        gaps = np.abs(case.values(batch, _least_squares(points, outputs)) - case.level)
        points = np.vstack([points, batch[gaps.argmin()]])
        outputs = np.vstack([outputs, case.outputs(points[-1:])])
    return _least_squares(points, outputs)


def _by_trust_region(case: Minimum, seed: int) -> np.ndarray:
    """Forward differences, and a step to the best point nearby. For a fit it is Gauss-Newton."""
    dim, radius, step = len(case.space.names), 0.25, 1e-3
    low, high = case.space.from_unit(np.outer([0, 1], np.ones(dim)))
    point = low + (high - low) * np.random.default_rng(seed).uniform(0.25, 0.75, dim)
    outputs, model, left = case.outputs(point[None]), None, case.budget - 1

    while left > (0 if model else dim):
        if model is None:
            inwards = np.where(point < (low + high) / 2, step, -step)
            near = point + np.diag(inwards * (high - low))
            model = _least_squares(
                np.vstack([point, near]), np.vstack([outputs, case.outputs(near)])
            )
            left -= dim
        reach = radius * (high - low)
        trial = case.argmin(np.clip([point - reach, point + reach], low, high).T, model)
        found, left = case.outputs(trial[None]), left - 1
        if case.formula(torch.tensor(found)) < case.formula(torch.tensor(outputs)):
            point, outputs, model = trial, found, None
        else:
            radius /= 3
    return point


def _centred(case: Centring, seed: int) -> np.ndarray:
    """All runs scatter about the start. The model's scrap is smoothed, so that it has a slope."""
    start = case.start[case.trimmed]
    points = case.built(start, 2**12, seed + 2)[: case.budget]
    values = partial(case.values, model=_least_squares(points, case.outputs(points)))

    def smooth_scrap(moves: np.ndarray) -> float:
        parts = case.built(start * (1 + case.reach * moves), 2**12, seed + 2)
        return special.expit(50 * values(parts)).mean()

    best = optimize.minimize(smooth_scrap, np.zeros(len(start)), bounds=[(-1, 1)] * len(start))
    return start * (1 + case.reach * best.x)
