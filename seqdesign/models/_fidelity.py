"""Kriging across several fidelities of one simulator."""

import math
import warnings
from typing import Any, Self

import torch
from botorch.exceptions import InputDataWarning, OptimizationWarning
from botorch.models import SingleTaskGP
from botorch.optim.fit import fit_gpytorch_mll_scipy
from gpytorch.constraints import Interval
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.mlls import ExactMarginalLogLikelihood
from gpytorch.priors import NormalPrior
from torch import Tensor
from torch.nn import Parameter

from seqdesign._errors import whole_number
from seqdesign.models._data import training_data
from seqdesign.models._kernels import Matern52
from seqdesign.models._portable import (
    Plain,
    constant_noise,
    part,
    product_kernel,
)


class MultiFidelityKriging(SingleTaskGP):
    r"""Each fidelity is a multiple of the one below, plus a process of its own.

    This is the model of Kennedy and O'Hagan (2000). The fidelities' runs need not share points.

    Args:
        train_X: ``n x d`` inputs on the unit cube.
        train_Y: ``n x 1`` outputs.
        fidelity: The column that holds the fidelity, equally spaced from 0 to the top one at 1.
        levels: The number of fidelities.
        noisy: Whether to fit a constant noise. Otherwise the model nearly interpolates.
    """

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        fidelity: int = -1,
        levels: int = 2,
        noisy: bool = False,
    ) -> None:
        X, y = training_data(train_X, train_Y)
        kernel = _Autoregressive(X.shape[-1], fidelity, whole_number("levels", levels, 2))
        least = 1e-6 if X.dtype == torch.float64 else 1e-4
        bounds = Interval(
            least, 2.0 if noisy else 2 * least, initial_value=0.1 if noisy else 1.5 * least
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputDataWarning)
            likelihood = GaussianLikelihood(noise_constraint=bounds)
            super().__init__(X, y.unsqueeze(-1), likelihood=likelihood, covar_module=kernel)

    def fit(self) -> Self:
        """Maximise the likelihood, under weak priors, and return the model."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", OptimizationWarning)
            likelihood = ExactMarginalLogLikelihood(self.likelihood, self.train())
            fit_gpytorch_mll_scipy(likelihood, options={"maxiter": 60, "ftol": 1e-5})
        return self.eval()

    def _portable(self) -> Plain:
        kernel, [X], noise = self.covar_module, self.train_inputs, self.likelihood.noise
        mean, spread = self.outcome_transform.means.item(), self.outcome_transform.stdvs.item()
        constant, tops = self.mean_module.constant, X[:1].repeat(len(kernel.log_variance), 1)
        tops[:, kernel.fidelity] = torch.linspace(0, 1, len(tops), device=X.device)
        kernels = []
        for lengths in kernel.log_lengthscale:
            theta = X.new_full(X.shape[1:], torch.inf)  # The fidelity's column has no effect.
            theta[kernel.others] = lengths
            kernels.append(product_kernel(type(kernel.shape)(X.shape[1]), theta))
        sizes = kernel.log_variance.exp()
        matrix = kernel(X).to_dense() + noise.expand(len(X)).diag()
        return part(
            "Process",
            kernel=part(
                "Fidelities",
                column=kernel.fidelity,
                loadings=kernel._loadings(tops),
                sizes=sizes,
                kernels=kernels,
            ),
            variance=spread**2,
            runs=X,
            own=0.0,
            sites=None,
            shared=None,
            nuggets=noise.expand(len(X)),
            weights=spread * torch.linalg.solve(matrix, self.train_targets - constant),
            terms=[1],
            coefficients=(mean + spread * constant).view(1),
            doubt=X.new_zeros(1, 1),
            pull=X.new_zeros(len(X), 1),
            run_noise=constant_noise(noise.item() * spread**2),
        )


class _Autoregressive(Kernel):
    """``f_l = rho_l f_(l-1) + delta_l``; each ``delta`` is a constant plus a Matérn process."""

    def __init__(self, dim: int, fidelity: int, levels: int) -> None:
        super().__init__()
        self.fidelity = fidelity % dim
        self.others = [column for column in range(dim) if column != self.fidelity]
        self.shape = Matern52(dim - 1).requires_grad_(False)
        # The differences between fidelities are expected to be smaller and smoother than the base.
        is_difference = (torch.arange(levels) > 0).float()
        typical = math.log(0.25 * math.sqrt(dim - 1)) + is_difference[:, None].repeat(1, dim - 1)
        for name, centre, spread in (
            ("log_lengthscale", typical, 1.0),
            ("log_variance", -2 * is_difference, 2.0),
            ("rho", torch.ones(levels - 1), 1.0),
        ):
            self.register_parameter(name, Parameter(centre.clone()))
            self.register_prior(f"{name}_prior", NormalPrior(centre, spread), name)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        if diag:
            return self.forward(x1.unsqueeze(-2), x2.unsqueeze(-2))[..., 0, 0]
        first, second = self._loadings(x1), self._loadings(x2)
        a, b = x1[..., self.others], x2[..., self.others]
        terms = [
            first[..., level, None]
            * second[..., None, :, level]
            * (1 + self.log_variance[level].exp() * self.shape.between(a, b, theta))
            for level, theta in enumerate(self.log_lengthscale)
        ]
        return torch.stack(terms).sum(0)

    def _loadings(self, X: Tensor) -> Tensor:
        """For each point, the factor on each level's own process."""
        own = torch.diag(torch.ones_like(self.log_variance))
        rows = [own[0]]
        for rho, unit in zip(self.rho, own[1:], strict=True):
            rows.append(rho * rows[-1] + unit)
        level = (X[..., self.fidelity] * len(self.rho)).round().clamp(0, len(self.rho)).long()
        return torch.stack(rows)[level]
