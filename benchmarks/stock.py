"""The peer: the loop that a BoTorch user would write from stock parts."""

import warnings
from collections.abc import Callable

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction, AnalyticAcquisitionFunction
from botorch.acquisition.multi_objective import ExpectedHypervolumeImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf, optimize_acqf_discrete
from botorch.test_functions.base import MultiObjectiveTestProblem
from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning
from botorch.utils.probability.utils import ndtr, phi
from botorch.utils.transforms import t_batch_mode_transform
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor


class PlainContourEI(AnalyticAcquisitionFunction):
    """Equation 7.4 of Bingham, Ranjan and Welch (2014), as printed."""

    def __init__(self, model: SingleTaskGP, level: float) -> None:
        super().__init__(model)
        self.level = level

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        mean, sd = (moment.squeeze(-1) for moment in self._mean_and_sigma(X))
        gap, eps = mean - self.level, 1.96 * sd
        u1, u2 = (-gap - eps) / sd, (-gap + eps) / sd
        mass = ndtr(u2) - ndtr(u1)
        return (
            (eps**2 - gap**2) * mass
            + sd**2 * (u2 * phi(u2) - u1 * phi(u1) - mass)
            + 2 * gap * sd * (phi(u2) - phi(u1))
        )


def fit(X: Tensor, Y: Tensor, noisy: bool = False) -> SingleTaskGP:
    """A `SingleTaskGP`, fitted. Unless ``noisy``, it is told that the results are exact."""
    model = SingleTaskGP(X, Y, None if noisy else 1e-6 * Y.var(0).clamp_min(1e-12).expand_as(Y))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def loop(
    simulate: Callable[[np.ndarray], float | np.ndarray],
    start: np.ndarray,
    budget: int,
    criterion: Callable[[SingleTaskGP, Tensor], AcquisitionFunction],
    seed: int,
    candidates: np.ndarray | None = None,
    noisy: bool = False,
) -> tuple[SingleTaskGP, np.ndarray, np.ndarray]:
    """Run from ``start`` on the unit cube; return the last model, the inputs and first output."""
    torch.manual_seed(seed)
    X = torch.tensor(start)
    Y = torch.tensor(np.vstack([simulate(x) for x in start]), dtype=torch.float64)
    bounds = torch.tensor(np.outer([0.0, 1.0], np.ones(start.shape[1])))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while len(X) < budget:
            score = criterion(fit(X, Y, noisy), Y)
            if candidates is None:
                x, _ = optimize_acqf(score, bounds, q=1, num_restarts=10, raw_samples=512)
            else:
                x, _ = optimize_acqf_discrete(score, 1, torch.tensor(candidates), X_avoid=X)
            X = torch.cat([X, x])
            Y = torch.cat([Y, Y.new_tensor(simulate(x[0].numpy())).view(1, -1)])
        return fit(X, Y, noisy), X.numpy(), Y[:, 0].numpy()


def hypervolume_loop(
    problem: MultiObjectiveTestProblem, start: np.ndarray, budget: int, seed: int
) -> float:
    """The hypervolume that expected improvement reaches, told that the outputs are exact."""
    torch.manual_seed(seed)
    X, reference = torch.tensor(start), -problem.ref_point.double()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while len(X) < budget:
            Y = -problem(X)
            model = fit(X, Y)
            cells = FastNondominatedPartitioning(reference, Y)
            score = ExpectedHypervolumeImprovement(model, reference.tolist(), cells)
            x, _ = optimize_acqf(
                score, problem.bounds.double(), 1, num_restarts=10, raw_samples=512
            )
            X = torch.cat([X, x])
    return FastNondominatedPartitioning(reference, -problem(X)).compute_hypervolume().item()
