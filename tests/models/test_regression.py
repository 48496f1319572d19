import numpy as np
import pytest
import torch
from botorch.sampling import SobolQMCNormalSampler

import seqdesign as sd
from seqdesign.models import OrthogonalRegression


def test_a_polynomial_is_recovered_with_its_integral(wavy):
    X = wavy[0]
    model = OrthogonalRegression(X, 1 + X[:, :1] ** 2 * X[:, 1:], degree=3).fit()
    assert model.coefficients[0] == pytest.approx(1 + 1 / 6)
    assert model.posterior(X.new_tensor([[0.5, 0.8]])).mean.item() == pytest.approx(1.2)


@pytest.mark.parametrize("estimator", ["least-squares", "projection"])
def test_the_variance_estimate_is_that_over_repeated_random_designs(estimator):
    designs = torch.tensor(np.random.default_rng(0).random((300, 100, 2)))
    models = [
        OrthogonalRegression(X, X.sum(-1, True).mul(2).exp(), 1, estimator).fit() for X in designs
    ]
    found = torch.stack([model.coefficients for model in models])
    claimed = torch.stack([model.covariance.diagonal() for model in models]).mean(0)
    np.testing.assert_allclose(claimed, found.var(0), rtol=0.3)
    assert found[:, 0].mean() == pytest.approx((np.expm1(2) / 2) ** 2, rel=0.02)


def test_a_study_uses_it_on_a_randomised_design(square):
    study = sd.Study(
        square, budget=40, initial=40, seed=0, model="orthogonal-regression", start="random"
    )
    found = study.run(lambda x: np.exp(x.sum())).integral()
    assert found.value == pytest.approx(np.expm1(1) ** 2, abs=1e-3)


def test_more_terms_than_runs_are_refused(wavy):
    with pytest.raises(sd.InputError, match="terms"):
        OrthogonalRegression(*wavy, degree=9).fit()


def test_fantasies_are_a_batch_of_models_that_are_surer_where_they_were_drawn():
    X = torch.tensor(np.random.default_rng(0).random((30, 2)))
    model = OrthogonalRegression(X, (5 * X).sin().sum(1, True), degree=2).fit()
    new = X.new_tensor([[0.9, 0.1]])
    fantasies = model.fantasize(new, SobolQMCNormalSampler(torch.Size([4]), seed=0))
    assert fantasies.batch_shape == (4,)
    assert (fantasies.posterior(new).variance < model.posterior(new).variance).all()


def test_a_further_run_counts_by_the_noise_that_it_is_given(wavy):
    X, Y = wavy
    model, point = (
        OrthogonalRegression(X, Y, degree=2, noisy=True).fit(),
        X.new_tensor([[0.4, 0.6]]),
    )
    before = model.posterior(point)
    # A run whose noise equals the prediction's variance moves the mean half of the way to it.
    after = model.condition_on_observations(point, before.mean + 1, noise=before.variance)
    assert (after.posterior(point).mean - before.mean).item() == pytest.approx(0.5, rel=1e-3)
