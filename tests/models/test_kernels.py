import gpytorch
import numpy as np
import pytest
import torch
from sklearn.gaussian_process import kernels

import seqdesign as sd
from seqdesign.models import Kriging

LINE = torch.linspace(0, 1, 9, dtype=torch.float64).unsqueeze(-1)


def module_of(kernel, X, lengthscale):
    return Kriging(X, X[:, :1], kernel, lengthscale=lengthscale).covar_module.base_kernel


@pytest.mark.parametrize("nu", [0.3, 0.5, 1, 1.8, 4, 20.5])
def test_matern_of_any_smoothness_is_that_of_scikit_learn(nu):
    kernel = module_of(f"matern:nu={nu}", LINE, 0.4)
    assert isinstance(kernel, gpytorch.kernels.Kernel)
    expected = kernels.Matern(0.4, nu=nu)(LINE.numpy())
    np.testing.assert_allclose(kernel(LINE).to_dense().detach(), expected, atol=1e-6)
    others = (LINE + 0.03).requires_grad_()
    assert torch.autograd.gradcheck(lambda x: kernel.forward(x, LINE), others)


def test_the_exponential_kernel_is_a_product():
    X = torch.tensor([[0, 0], [0.2, 0.6]], dtype=torch.float64)
    kernel = module_of("exponential", X, 1)
    kernel.lengthscale = [1, 2]
    assert kernel(X).to_dense()[0, 1].item() == pytest.approx(np.exp(-0.2 - 0.3))


def test_the_cubic_kernel_is_that_of_mitchell_morris_and_ylvisaker():
    rho, gamma, d = 0.6, 0.3, LINE[:, 0].numpy()
    expected = 1 - 3 * (1 - rho) / (2 + gamma) * d**2 + (1 - rho) * (1 - gamma) / (2 + gamma) * d**3
    found = module_of(f"cubic:rho={rho},gamma={gamma}", LINE, 1)(LINE).to_dense().detach()
    np.testing.assert_allclose(found[0], expected, atol=1e-6)
    with pytest.raises(sd.InputError, match="positive definite only"):
        module_of("cubic:rho=0.1,gamma=0.5", LINE, 1)


@pytest.mark.parametrize(
    "kernel",
    [
        "cubic",
        "exponential",
        "matern:nu=1.8",
        gpytorch.kernels.RBFKernel,
        gpytorch.kernels.RQKernel(ard_num_dims=2),
        gpytorch.kernels.MaternKernel() + gpytorch.kernels.LinearKernel(),
    ],
)
def test_every_kernel_interpolates_and_predicts(kernel, wavy):
    X, Y = wavy
    model = Kriging(X, Y, kernel).fit()
    np.testing.assert_allclose(model.posterior(X).mean, Y, atol=2e-3)
    assert (model.leave_one_out()[0] - Y[:, 0]).abs().median() < 0.25 * Y.std()


def test_a_users_kernel_is_fitted_like_our_own_and_left_unchanged(wavy):
    theirs = gpytorch.kernels.RBFKernel(ard_num_dims=2)
    before = theirs.lengthscale.clone()
    found = Kriging(*wavy, theirs).fit().lengthscale.ravel()
    np.testing.assert_allclose(found, Kriging(*wavy, "gaussian").fit().lengthscale, rtol=0.03)
    assert theirs.lengthscale.equal(before)


def test_a_periodic_kernel_extrapolates_what_ours_cannot():
    kernel = gpytorch.kernels.PeriodicKernel()
    kernel.period_length = 0.45
    kernel.raw_period_length.requires_grad_(False)
    model = Kriging(LINE, torch.sin(2 * torch.pi * LINE / 0.45), kernel).fit()
    expected = torch.sin(2 * torch.pi * (LINE + 3) / 0.45)
    np.testing.assert_allclose(model.posterior(LINE + 3).mean, expected, atol=0.01)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("kernel", ["matern52", "matern32"])
def test_autograd_gives_the_slopes_and_curvature_of_a_prediction(kernel, dim):
    runs, X = torch.tensor(np.random.default_rng(0).random((8, dim))).split([6, 2])
    model, X = Kriging(runs, runs[:, :1].sin(), kernel, lengthscale=0.3), X.clone().requires_grad_()

    def variance(X):
        return model.posterior(X).variance

    assert torch.autograd.gradcheck(variance, X)
    assert torch.autograd.gradgradcheck(variance, X, check_fwd_over_rev=True)
