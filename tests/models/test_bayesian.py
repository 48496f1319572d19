import numpy as np
import pytest
import torch
from botorch.acquisition import LogExpectedImprovement
from sklearn.gaussian_process.kernels import Matern

import seqdesign as sd
from seqdesign.criteria import Averaged, ContourEI, LogContourEI
from seqdesign.models import BayesianKriging, Kriging

POINTS = torch.tensor(np.random.default_rng(1).random((5, 1, 2)))


def test_the_draws_follow_the_posterior_found_by_quadrature():
    X = np.linspace(0, 1, 7)[:, None]
    y, logs = np.sin(7 * X[:, 0]), np.linspace(np.log(0.01), np.log(100), 400)
    contrasts = np.linalg.svd(np.ones((7, 1)))[0][:, 1:]

    def log_density(log):
        K, z = contrasts.T @ Matern(np.exp(log), nu=2.5)(X) @ contrasts, y @ contrasts
        fit = np.linalg.slogdet(K + 1e-12 * np.eye(6))[1]
        fit += 6 * np.log(z @ np.linalg.solve(K + 1e-12 * np.eye(6), z))
        return -fit / 2 - (log - np.log(0.25)) ** 2 / 4

    weights = np.exp([log_density(log) for log in logs])
    mean = np.average(logs, weights=weights)
    spread = np.average((logs - mean) ** 2, weights=weights) ** 0.5
    model = BayesianKriging(torch.tensor(X), torch.tensor(y)[:, None], draws=600).fit()
    drawn = model.ensemble.lengthscale.log()
    assert drawn.mean() == pytest.approx(mean, abs=0.2 * spread)
    assert drawn.std() == pytest.approx(spread, rel=0.2)


def test_each_draw_is_a_kriging_model_and_the_posterior_is_their_mixture(wavy):
    model = BayesianKriging(*wavy, draws=4).fit()
    each = model.ensemble.posterior(POINTS[:, 0])
    assert model.ensemble.batch_shape == (4,)
    for lengthscale, mean in zip(model.ensemble.lengthscale, each.mean, strict=True):
        alone = Kriging(*wavy, lengthscale=lengthscale).posterior(POINTS[:, 0])
        np.testing.assert_allclose(mean, alone.mean, atol=1e-6)
    pooled = model.posterior(POINTS[:, 0])
    second = (each.variance + each.mean**2).mean(0)
    np.testing.assert_allclose(pooled.variance, second - each.mean.mean(0) ** 2, atol=1e-10)


def test_a_criterion_is_averaged_before_its_logarithm(wavy):
    draws = BayesianKriging(*wavy, draws=4).fit().ensemble
    each = ContourEI(draws, 0.3)(POINTS.unsqueeze(-3))
    np.testing.assert_allclose(Averaged(ContourEI(draws, 0.3))(POINTS), each.mean(-1))
    np.testing.assert_allclose(Averaged(LogContourEI(draws, 0.3))(POINTS).exp(), each.mean(-1))
    stock = LogExpectedImprovement(draws, 0.0)
    expected = stock(POINTS.unsqueeze(-3)).exp().mean(-1)
    np.testing.assert_allclose(Averaged(stock)(POINTS).exp(), expected)


def test_it_keeps_the_contract_and_moves_to_another_dtype(wavy):
    sd.testing.check_model("bayesian-kriging")
    model = BayesianKriging(*wavy, draws=4).fit()
    before = model.posterior(POINTS).mean
    np.testing.assert_allclose(model.float().posterior(POINTS.float()).mean, before, atol=0.05)


@pytest.mark.parametrize(
    "goal",
    [sd.Contour(1), sd.Minimum(), sd.Surface(), sd.Region({"y": (0, 1)}), sd.Failure(above=1.5)],
)
@pytest.mark.parametrize("noisy", [False, True])
def test_a_study_runs_on_the_draws(goal, noisy, square):
    options = {"model": "bayesian-kriging", "model_options": {"draws": 4}, "noisy": noisy}
    study = sd.Study(square, goal, 14, 10, seed=0, batch=2, **options)
    study.run(lambda x, rng: x[0] + x[1] ** 2 + noisy * rng.normal(0, 0.01))
    assert isinstance(study.model, BayesianKriging)
    assert study.predict([0.5, 0.5]).y[0] == pytest.approx(0.75, abs=0.05)
