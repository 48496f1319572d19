import copy

import numpy as np
import pandas as pd
import pytest
import torch
from botorch.sampling import SobolQMCNormalSampler
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

import seqdesign as sd
from seqdesign.models import Kriging, StochasticKriging
from seqdesign.models._kernels import KERNELS, Setting
from seqdesign.models._process import Process
from seqdesign.models._profile_likelihood import ProfileLikelihood

GRID = torch.linspace(0.05, 0.95, 19, dtype=torch.float64).unsqueeze(-1)


def runs(sd_of, points=25, counts=10, seed=0):
    X = np.linspace(0, 1, points).repeat(counts)[:, None]
    return torch.tensor(X), torch.tensor(
        np.random.default_rng(seed).normal(np.sin(6 * X), sd_of(X))
    )


def noise_sd(model):
    noisy, latent = (model.posterior(GRID, observation_noise=flag) for flag in (True, False))
    return (noisy.variance - latent.variance).sqrt()


def test_summaries_give_the_posterior_of_all_the_rows():
    X, Y = runs(lambda x: 0.1 + x / 2, 12, np.arange(12) % 4 + 1)
    variances = (0.1 + X / 2) ** 2
    model = StochasticKriging(X, Y, variances, lengthscale=0.3).fit()
    # A constant of huge variance is an estimated trend.
    kernel = ConstantKernel(model.variance.item()) * Matern(0.3, nu=2.5) + ConstantKernel(1e7)
    reference = GaussianProcessRegressor(kernel, alpha=variances[:, 0].numpy(), optimizer=None)
    mean, std = reference.fit(X.numpy(), Y.numpy()).predict(GRID.numpy(), return_std=True)
    np.testing.assert_allclose(model.posterior(GRID).mean[:, 0], mean, atol=1e-5)
    np.testing.assert_allclose(model.posterior(GRID).variance[:, 0].sqrt(), std, atol=1e-5)
    np.testing.assert_allclose(noise_sd(model), 0.1 + GRID / 2, rtol=0.05)


@pytest.mark.parametrize(("points", "counts"), [(25, 20), (300, 1), (120, np.arange(120) % 5 + 1)])
def test_varying_noise_is_learnt_from_any_mix_of_replicates(points, counts):
    model = StochasticKriging(*runs(lambda x: 0.05 * 20**x, points, counts)).fit()
    assert model.noise_varies
    np.testing.assert_allclose(noise_sd(model), 0.05 * 20**GRID, rtol=0.35)
    posterior = model.posterior(GRID)
    assert ((posterior.mean - torch.sin(6 * GRID)).abs() < 3.5 * posterior.variance.sqrt()).all()


@pytest.mark.parametrize(("points", "counts"), [(25, 10), (100, 2), (200, 1)])
def test_even_noise_is_found_to_be_constant_and_without_bias(points, counts):
    models = [
        StochasticKriging(*runs(lambda x: 0.3, points, counts, seed)).fit() for seed in range(6)
    ]
    assert sum(model.noise_varies for model in models) <= 1
    assert np.mean([noise_sd(model).mean() for model in models]) == pytest.approx(0.3, rel=0.05)


@pytest.mark.parametrize("noise", ["constant", "varying"])
def test_the_kind_of_noise_can_be_fixed(noise):
    data = runs(lambda x: 0.1 + x if noise == "constant" else 0.3)
    assert StochasticKriging(*data, noise=noise).fit().noise_varies == (noise == "varying")


def test_noise_may_span_six_orders_of_magnitude():
    model = StochasticKriging(*runs(lambda x: 1e6 ** (x - 1))).fit()
    np.testing.assert_allclose(noise_sd(model).log10(), 6 * (GRID - 1), atol=0.25)


@pytest.mark.parametrize("sd_of", [lambda x: 0 * x, lambda x: 0.3 * (x > 0.5)])
def test_equal_replicates_are_interpolated(sd_of):
    model = StochasticKriging(*runs(sd_of, counts=5)).fit()
    np.testing.assert_allclose(model.posterior(GRID[:7]).mean, torch.sin(6 * GRID[:7]), atol=0.01)
    assert noise_sd(model)[:7].max() < 0.03


def test_coin_flips_have_the_variance_of_a_coin():
    X = np.linspace(0, 1, 100).repeat(4)[:, None]
    Y = np.random.default_rng(0).random(X.shape) < 0.2
    model = StochasticKriging(torch.tensor(X), torch.tensor(Y)).fit()
    assert noise_sd(model).mean() == pytest.approx(0.4, rel=0.15)


@pytest.mark.parametrize("rows", [[0], [0, 1], [0, 10], [0, 1, 10], [0, 10, 20]])
def test_a_few_rows_give_a_finite_answer(rows):
    X, Y = runs(lambda x: 0.3)
    for outputs in (Y[rows], 0 * Y[rows]):
        posterior = (
            StochasticKriging(X[rows], outputs).fit().posterior(GRID, observation_noise=True)
        )
        assert torch.cat([posterior.mean, posterior.variance.log()]).isfinite().all()


def test_row_order_changes_nothing_and_units_nearly_nothing():
    X, Y = runs(lambda x: 0.1 + x, counts=np.arange(25) % 4 + 2)
    order = np.random.default_rng(0).permutation(len(X))
    plain, shuffled, tiny = (
        StochasticKriging(*data).fit() for data in ((X, Y), (X[order], Y[order]), (X, Y * 1e-9))
    )
    assert torch.equal(plain.posterior(GRID).mean, shuffled.posterior(GRID).mean)
    assert torch.equal(noise_sd(plain), noise_sd(shuffled))
    np.testing.assert_allclose(noise_sd(tiny) * 1e9, noise_sd(plain), rtol=0.01)


def test_it_saves_copies_moves_and_fantasizes():
    X, Y = runs(lambda x: 0.1 + x)
    model, loaded = StochasticKriging(X, Y).fit(), StochasticKriging(X, Y)
    loaded.load_state_dict(model.state_dict())
    for twin in (loaded, copy.deepcopy(model)):
        assert torch.equal(noise_sd(twin), noise_sd(model))
    assert loaded.float().posterior(GRID.float(), observation_noise=True).variance.isfinite().all()
    through_gpytorch = model.likelihood(model(GRID), GRID).variance - model(GRID).variance
    np.testing.assert_allclose(through_gpytorch.detach().sqrt(), noise_sd(model)[:, 0])
    fantasies = model.fantasize(GRID[-1:], SobolQMCNormalSampler(torch.Size([4]), seed=0))
    before, noise = model.posterior(GRID[-1:]).variance.item(), noise_sd(model)[-1].item() ** 2
    np.testing.assert_allclose(
        fantasies.posterior(GRID[-1:]).variance, 1 / (1 / before + 1 / noise)
    )


def test_the_motorcycle_is_quiet_before_the_impact(data):
    rows = torch.tensor(pd.read_csv(data / "mcycle.csv").to_numpy())
    model = StochasticKriging(rows[:, :1], rows[:, 1:]).fit()
    early, impact = model.noise_variance(rows.new_tensor([[8], [30]])).sqrt()
    assert early < 3
    assert 20 < impact < 40


@pytest.mark.parametrize(
    "kernel", [k for k in KERNELS if not k.startswith(("cubic", "radial", "ridge"))]
)
def test_the_gradient_through_a_warp_matches_finite_differences(kernel, wavy):
    X, Y = wavy[0].round(decimals=1), wavy[1]
    module = KERNELS[kernel](Setting(X, warp=True))
    likelihood = ProfileLikelihood(
        Process.of(module, X[0, 0]), X, Y[:, 0], 0.1 + X[:, 0], known=True
    )
    point = np.array([-1.5, -1.0, *module.layout.start[2:-2].tolist(), 2.0, 0.0, -1.0])
    numeric = approx_fprime(
        point, lambda p: likelihood.evaluate(p[None], [0], slope=False).loss[0], 1e-7
    )
    assert likelihood.evaluate(point[None], [0], slope=True).gradient[0] == pytest.approx(
        numeric, rel=1e-4, abs=1e-4
    )


def test_a_warp_helps_a_curve_that_is_steep_at_one_end():
    X = torch.linspace(0, 1, 8, dtype=torch.float64).unsqueeze(-1)
    plain, warped = (
        (Kriging(X, 1 / (X + 0.1), warp=warp).fit().posterior(GRID).mean - 1 / (GRID + 0.1)).norm()
        for warp in (False, True)
    )
    assert warped < plain / 2


def test_bad_variances_are_named():
    X, Y = runs(lambda x: 0.3)
    with pytest.raises(sd.InputError, match="train_Yvar"):
        StochasticKriging(X, Y, -torch.ones_like(Y))
