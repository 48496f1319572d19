import numpy as np
import openturns as ot
import pytest
import torch
from scipy.optimize import minimize_scalar
from sklearn.gaussian_process.kernels import Matern
from smt.surrogate_models import KRG

import seqdesign as sd
from seqdesign.models import Kriging, StochasticKriging

POINTS = torch.tensor(np.random.default_rng(1).random((7, 2)))
# SMT's name, and our length scale for its theta on standardised inputs.
IN_SMT = {
    "gaussian": ("squar_exp", lambda theta: (2 * theta) ** -0.5),
    "exponential": ("abs_exp", lambda theta: 1 / theta),
    "matern32": ("matern32", lambda theta: 1 / theta),
    "matern52": ("matern52", lambda theta: 1 / theta),
    "matern:nu=2.5": ("matern52", lambda theta: 1 / theta),
    "power-exponential:power=1.5": ("pow_exp", lambda theta: theta ** (-1 / 1.5)),
}
IN_OPENTURNS = {
    "gaussian": ot.SquaredExponential,
    "exponential": ot.AbsoluteExponential,
    "matern32": lambda scale: ot.MaternModel(scale, 1.5),
    "matern52": lambda scale: ot.MaternModel(scale, 2.5),
    "matern:nu=1.8": lambda scale: ot.MaternModel(scale, 1.8),
    "power-exponential:power=1.5": lambda scale: ot.GeneralizedExponential(scale, 1.5),
}


def correlations(a, b):
    return Matern(0.3, nu=2.5)(a[:, :1], b[:, :1]) * Matern(0.3, nu=2.5)(a[:, 1:], b[:, 1:])


def linear(X):
    return np.column_stack([np.ones(len(X)), X])


@pytest.mark.parametrize("trend", ["constant", "linear", "quadratic"])
@pytest.mark.parametrize("kernel", IN_SMT)
def test_predictions_agree_with_smt(kernel, trend, wavy):
    (X, Y), (name, lengths), theta = wavy, IN_SMT[kernel], np.array([1.3, 0.9])
    peer = KRG(
        corr=name,
        poly=trend,
        pow_exp_power=1.5,
        theta0=theta,
        hyper_opt="NoOp",
        print_global=False,
    )
    peer.set_training_values(X.numpy(), Y.numpy())
    peer.train()
    lengthscale = lengths(peer.optimal_theta) * X.std(0).numpy()
    posterior = Kriging(X, Y, kernel, trend, lengthscale.tolist()).fit().posterior(POINTS)
    np.testing.assert_allclose(posterior.mean, peer.predict_values(POINTS.numpy()), atol=1e-6)
    # With more terms, SMT 2.15 solves with the wrong triangle of the trend's factor.
    if trend == "constant":
        np.testing.assert_allclose(posterior.variance, peer.predict_variances(POINTS.numpy()), 1e-6)


@pytest.mark.parametrize("trend", ["constant", "linear", "quadratic"])
@pytest.mark.parametrize("kernel", IN_OPENTURNS)
def test_predictions_and_variances_agree_with_openturns(kernel, trend, wavy):
    model = Kriging(*wavy, kernel, trend, lengthscale=[0.2, 0.3]).fit()
    covariance = ot.ProductCovarianceModel([IN_OPENTURNS[kernel]([s]) for s in (0.2, 0.3)])
    covariance.setAmplitude([model.variance.sqrt().item()])
    basis = getattr(ot, f"{trend.title()}BasisFactory")(2).build()
    peer = ot.GaussianProcessFitter(*(part.numpy() for part in wavy), covariance, basis)
    peer.setOptimizeParameters(False)
    peer.run()
    regression = ot.GaussianProcessRegression(peer.getResult())
    regression.run()
    expected = ot.GaussianProcessConditionalCovariance(regression.getResult())
    posterior, points = model.posterior(POINTS), ot.Sample(POINTS.numpy())
    np.testing.assert_allclose(posterior.mean, expected.getConditionalMean(points), atol=1e-6)
    variance = expected.getConditionalMarginalVariance(points)
    np.testing.assert_allclose(posterior.variance, variance, rtol=1e-6)


def test_a_trend_that_is_the_truth_gives_its_coefficients_and_extrapolates(wavy):
    X = 100 + 50 * wavy[0]
    Y = 2 + 3 * X[:, :1] - 0.01 * X[:, :1] * X[:, 1:]
    model = Kriging(X, Y, trend="quadratic").fit()
    np.testing.assert_allclose(model.coefficients, [2, 3, 0, 0, -0.01, 0], atol=1e-6)
    own = Kriging(X, Y, trend=lambda x: torch.stack([x[..., 0], x.prod(-1)], -1)).fit()
    np.testing.assert_allclose(own.coefficients, [2, 3, -0.01], atol=1e-6)
    assert own.posterior(X.new_tensor([[1000, 10]])).mean.item() == pytest.approx(2902)


def test_a_prior_on_the_trend_is_a_term_of_the_covariance(wavy):
    mean, covariance = np.array([1, -2, 0.5]), np.array([[2, 0.3, 0], [0.3, 0.5, 0], [0, 0, 0.1]])
    model = Kriging(*wavy, trend="linear", lengthscale=0.3, trend_prior=(mean, covariance)).fit()
    X, y, points = wavy[0].numpy(), wavy[1][:, 0].numpy(), POINTS.numpy()

    def joint(a, b, variance=model.variance.item()):  # noqa: B008
        return variance * correlations(a, b) + linear(a) @ covariance @ linear(b).T

    def loss(variance):
        K, error = joint(X, X, variance), y - linear(X) @ mean
        return np.linalg.slogdet(K)[1] + error @ np.linalg.solve(K, error)

    weights, posterior = np.linalg.solve(joint(X, X), joint(X, points)), model.posterior(POINTS)
    expected = linear(points) @ mean + (y - linear(X) @ mean) @ weights
    np.testing.assert_allclose(posterior.mean[:, 0], expected, atol=1e-7)
    expected = joint(points, points) - joint(points, X) @ weights
    np.testing.assert_allclose(posterior.distribution.covariance_matrix, expected, atol=1e-7)
    assert model.variance.item() == pytest.approx(minimize_scalar(loss, bounds=(0.01, 9)).x, 1e-3)


def test_reml_maximises_the_likelihood_of_the_contrasts():
    X = np.linspace(0, 1, 12)[:, None]
    y, contrasts = np.sin(9 * X[:, 0]) + np.abs(X[:, 0] - 0.4), np.linalg.svd(linear(X))[0][:, 2:]

    def profile(lengthscale):
        K, z = contrasts.T @ Matern(lengthscale, nu=1.5)(X) @ contrasts, y @ contrasts
        variance = z @ np.linalg.solve(K, z) / len(z)
        return np.linalg.slogdet(K)[1] + len(z) * np.log(variance), variance

    data = torch.tensor(X), torch.tensor(y)[:, None]
    model = Kriging(*data, "matern32", "linear", estimation="reml").fit()
    loss, variance = profile(model.lengthscale.item())
    assert loss < minimize_scalar(lambda s: profile(s)[0], bounds=(0.05, 20)).fun + 0.02
    assert model.variance.item() == pytest.approx(variance, rel=1e-5)


def test_leave_one_out_refits_the_trend(wavy):
    X, Y = wavy
    mean, _ = Kriging(X, Y, trend="quadratic", lengthscale=0.3).fit().leave_one_out()
    rest = Kriging(X[1:], Y[1:], trend="quadratic", lengthscale=0.3).fit()
    assert mean[0].item() == pytest.approx(rest.posterior(X[:1]).mean.item(), abs=1e-7)


def test_a_noisy_model_finds_a_linear_trend():
    rng = np.random.default_rng(0)
    X = torch.tensor(rng.random((30, 2))).repeat(4, 1)
    Y = 1 + 5 * X[:, :1] + 0.1 * torch.tensor(rng.normal(size=(120, 1)))
    model = StochasticKriging(X, Y, trend="linear", estimation="reml").fit()
    np.testing.assert_allclose(model.coefficients, [1, 5, 0], atol=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trend": "quadratic"}, "6 terms"),
        ({"trend": "cubic"}, 'Unknown trend "cubic"'),
        ({"trend": lambda x: x[:, 0]}, "The trend must take"),
        ({"trend": "linear", "trend_prior": ([0, 0], 1)}, "trend_prior"),
        ({"estimation": "mle"}, 'Did you mean "ml"'),
    ],
)
def test_a_faulty_trend_is_named(options, message, wavy):
    with pytest.raises(sd.InputError, match=message):
        Kriging(wavy[0][:5], wavy[1][:5], **options)
