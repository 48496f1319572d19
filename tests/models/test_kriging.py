import copy
import math
import pickle

import numpy as np
import pytest
import torch
from scipy import stats
from scipy.optimize import approx_fprime
from sklearn.gaussian_process.kernels import RBF, Matern

import seqdesign as sd
from seqdesign.models import Kriging
from seqdesign.models._kernels import KERNELS, Setting
from seqdesign.models._process import Process
from seqdesign.models._profile_likelihood import ProfileLikelihood

LENGTHSCALE = [0.2, 0.35]
FACTORS = {
    "gaussian": RBF,
    "matern52": lambda scale: Matern(scale, nu=2.5),
    "matern32": lambda scale: Matern(scale, nu=1.5),
}
POINTS = torch.tensor(np.random.default_rng(1).random((7, 2)))


def textbook(kernel, lengthscale, X, y, points):
    """Equations 3 to 6 of Ranjan et al., on scikit-learn's kernels."""

    def correlate(a, b):
        factors = [FACTORS[kernel](s)(a[:, [k]], b[:, [k]]) for k, s in enumerate(lengthscale)]
        return np.prod(factors, axis=0)

    inverse, r, ones = np.linalg.inv(correlate(X, X)), correlate(X, points), np.ones(len(X))
    trend = ones @ inverse @ y / (ones @ inverse @ ones)
    variance = (y - trend) @ inverse @ (y - trend) / len(X)
    gap = 1 - ones @ inverse @ r
    share = correlate(points, points) - r.T @ inverse @ r + np.outer(gap, gap) / inverse.sum()
    profile = (np.linalg.slogdet(inverse)[1] - len(X) * np.log(variance)) / 2
    return trend + r.T @ inverse @ (y - trend), variance * share, profile


@pytest.mark.parametrize(
    ("theta", "trend"), [(2, 1.297799217), (20, 0.524041397), (100, 0.500008482)]
)
def test_the_trend_matches_koehler_and_owen(theta, trend):
    X, Y = torch.tensor([[0.3, 0.5, 0.8], [0.7, 0.3, 0.5]], dtype=torch.float64).unsqueeze(-1)
    model = Kriging(X, Y, "gaussian", lengthscale=math.sqrt(0.5 / theta)).fit()
    assert model.trend.item() == pytest.approx(trend, abs=1e-9)
    assert model.posterior(X + 1000).mean[0].item() == pytest.approx(trend, abs=1e-9)


@pytest.mark.parametrize("kernel", FACTORS)
def test_the_posterior_is_the_textbook_one(kernel, wavy):
    X, Y = wavy
    posterior = Kriging(X, Y, kernel, lengthscale=LENGTHSCALE).fit().posterior(POINTS)
    mean, covariance, _ = textbook(kernel, LENGTHSCALE, X.numpy(), Y[:, 0].numpy(), POINTS.numpy())
    np.testing.assert_allclose(posterior.mean[:, 0], mean, atol=1e-7)
    np.testing.assert_allclose(posterior.variance[:, 0], covariance.diagonal(), atol=1e-8)
    np.testing.assert_allclose(posterior.distribution.covariance_matrix, covariance, atol=1e-8)


def test_the_power_exponential_kernel_follows_its_formula():
    a, b = torch.tensor([[[0.0, 0.0]], [[0.25, -1.0]]], dtype=torch.float64)
    kernel = KERNELS["power-exponential"](Setting(torch.cat([a, b])))
    theta = torch.tensor([math.log(0.5), math.log(2), 1.5, 1.0], dtype=torch.float64)
    assert kernel.between(a, b, theta).item() == pytest.approx(math.exp(-(0.5**1.5) - 0.5))


@pytest.mark.parametrize("kernel", ["matern52", "matern32"])
def test_the_fit_is_as_likely_as_the_best_of_a_grid(kernel, wavy):
    X, y = wavy[0].numpy(), wavy[1][:, 0].numpy()
    grid = np.geomspace(0.05, 5, 25)
    best = max(textbook(kernel, (a, b), X, y, X[:1])[2] for a in grid for b in grid)
    fitted = Kriging(*wavy, kernel).fit().lengthscale.tolist()
    assert textbook(kernel, fitted, X, y, X[:1])[2] > best - 0.01


def test_a_pooled_fit_is_as_probable_as_the_best_of_a_grid(wavy):
    X, y = wavy[0][:8].numpy(), wavy[1][:8, 0].numpy()

    def log_posterior(lengths):
        logs = np.log(lengths / np.ptp(X, axis=0))
        prior = stats.t(2, logs.mean(), 0.5**0.5).logpdf(logs).sum()
        return textbook("matern52", lengths, X, y, X[:1])[2] + prior

    grid = np.geomspace(0.05, 5, 25)
    best = max(log_posterior(np.array([a, b])) for a in grid for b in grid)
    fitted = Kriging(wavy[0][:8], wavy[1][:8], estimation="pooled").fit()
    assert log_posterior(fitted.lengthscale.numpy()) > best - 0.01


def test_pooling_lets_an_idle_input_go():
    X = torch.tensor(np.random.default_rng(0).random((30, 3)))
    lengths = Kriging(X, (5 * X[:, :1] * X[:, 1:2]).sin(), estimation="pooled").fit().lengthscale
    assert lengths[2] > 30 * lengths[:2].max()


def test_ripples_finer_than_the_runs_are_smoothed_over():
    X = torch.tensor(np.random.default_rng(0).random((60, 2)))
    smooth, ripples = (3 * X).sin().sum(-1, keepdim=True), 0.1 * (900 * X[:, :1]).sin()
    fitted = Kriging(X, smooth + ripples).fit().posterior(X).mean
    assert (fitted - smooth).std() < 0.6 * ripples.std()


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("noise", ["nugget", "pattern", "known"])
def test_the_likelihood_gradient_matches_finite_differences(kernel, noise, wavy):
    X, Y = wavy
    module = KERNELS[kernel](Setting(X))
    pattern = None if noise == "nugget" else 0.1 + X[:, 0]
    process = Process.of(module, X[0, 0], estimation="pooled")
    likelihood = ProfileLikelihood(process, X, Y[:, 0], pattern, noise == "known")
    point = np.array(
        [
            *([0.7, 0.2] if kernel == "cubic" else [-1.5, -1.0]),
            *module.layout.start[2:].tolist(),
            -3.0,
        ]
    )
    numeric = approx_fprime(
        point, lambda p: likelihood.evaluate(p[None], [0], slope=False).loss[0], 1e-7
    )
    assert likelihood.evaluate(point[None], [0], slope=True).gradient[0] == pytest.approx(
        numeric, rel=1e-4, abs=1e-4
    )


@pytest.mark.parametrize("kernel", KERNELS)
def test_it_interpolates(kernel, wavy):
    posterior = Kriging(*wavy, kernel).fit().posterior(wavy[0])
    np.testing.assert_allclose(posterior.mean, wavy[1], atol=1e-4)
    assert posterior.variance.max() < 1e-7


def test_leave_one_out_matches_refitting_without_each_run(wavy):
    X, Y = wavy
    model = Kriging(X, Y, lengthscale=LENGTHSCALE).fit()
    for left, (mean, variance) in enumerate(zip(*model.leave_one_out(), strict=True)):
        kept = torch.arange(len(X)) != left
        rest = Kriging(X[kept], Y[kept], lengthscale=LENGTHSCALE).fit()
        posterior = rest.posterior(X[[left]])
        assert mean == pytest.approx(posterior.mean.item(), abs=1e-8)
        assert variance / model.variance == pytest.approx(posterior.variance.item() / rest.variance)


@pytest.mark.parametrize(("size", "offset"), [(1e-9, 0), (1e12, 0), (-1, 0), (1, 1e9)])
def test_units_do_not_matter(size, offset, wavy):
    X, Y = wavy
    stretch = torch.tensor([1e-6, 1e7], dtype=torch.float64)
    plain = Kriging(X, Y).fit().posterior(POINTS)
    scaled = Kriging(X * stretch, Y * size + offset).fit().posterior(POINTS * stretch)
    np.testing.assert_allclose((scaled.mean - offset) / size, plain.mean, atol=1e-4)
    np.testing.assert_allclose(scaled.variance / size**2, plain.variance, rtol=1e-2)


@pytest.mark.parametrize(("apart", "disagreement"), [(0, 0), (0, 0.01), (1e-12, 0), (1e-9, 0.01)])
def test_repeated_and_nearly_repeated_rows_do_no_harm(apart, disagreement, wavy):
    X, Y = wavy
    plain = Kriging(X, Y).fit().posterior(POINTS)
    model = Kriging(torch.cat([X, X[:3] + apart]), torch.cat([Y, Y[:3] + disagreement])).fit()
    np.testing.assert_allclose(model.posterior(POINTS).mean, plain.mean, atol=0.06)
    assert model.posterior(POINTS).variance.max() < 10 * plain.variance.max()


@pytest.mark.parametrize("rows", [1, 20])
def test_a_constant_output_is_predicted_with_doubt(rows, wavy):
    posterior = Kriging(wavy[0][:rows], torch.full((rows, 1), 3.0)).fit().posterior(POINTS)
    np.testing.assert_allclose(posterior.mean, 3)
    assert (posterior.variance > 0).all()


def test_tensors_keep_their_dtype(wavy):
    X, Y = wavy
    single = Kriging(X.float(), Y.float()).fit().posterior(POINTS.float())
    moved = Kriging(X, Y, lengthscale=0.3).fit().float().posterior(POINTS.float())
    assert single.mean.dtype == moved.variance.dtype == torch.float32
    np.testing.assert_allclose(single.mean, Kriging(X, Y).fit().posterior(POINTS).mean, atol=0.05)


def test_copies_and_state_dicts_predict_alike(wavy):
    model = Kriging(*wavy, "power-exponential").fit()
    loaded = Kriging(*wavy, "power-exponential")
    loaded.posterior(POINTS)
    loaded.load_state_dict(model.state_dict())
    for twin in (loaded, copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert torch.equal(twin.posterior(POINTS).variance, model.posterior(POINTS).variance)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kernel": "matern5"}, "Did you mean"),
        ({"lengthscale": [1, 2, 3]}, "one for each of the 2"),
        ({"lengthscale": -1}, "positive"),
        ({"train_Y": torch.zeros(3, 1)}, "n x 1"),
        ({"train_Y": torch.full((20, 1), torch.nan)}, "NaN"),
    ],
)
def test_bad_arguments_are_named(change, message, wavy):
    with pytest.raises(sd.InputError, match=message):
        Kriging(**{"train_X": wavy[0], "train_Y": wavy[1], **change})
