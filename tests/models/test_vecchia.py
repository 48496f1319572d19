import numpy as np
import pytest
import torch
from scipy.linalg import block_diag
from scipy.optimize import approx_fprime
from sklearn.gaussian_process.kernels import Matern

import seqdesign as sd
from seqdesign.models import Process, Setting, VecchiaKriging, make_kernel
from seqdesign.models._trend import Trend
from seqdesign.models._vecchia._likelihood import BlockLikelihood


def wave(X):
    return torch.sin(6 * X[..., 0]) * torch.cos(3 * X[..., 1])


def points(count, seed=0, dim=2):
    return torch.tensor(np.random.default_rng(seed).random((count, dim)))


def coverage(model, X, truth):
    posterior = model.posterior(X.unsqueeze(-2))
    errors = (posterior.mean.view(-1) - truth) / posterior.variance.view(-1).sqrt()
    return (errors.abs() < 1.96).double().mean().item()


def test_with_every_run_as_a_neighbour_its_mean_is_that_of_simple_kriging():
    X, new = points(60), points(5, 1)
    model = VecchiaKriging(X, wave(X), kernel="matern32", neighbours=60).fit()

    def matern(a, b):
        r = 3**0.5 * torch.cdist(a / model.lengthscale, b / model.lengthscale)
        return (1 + r) * (-r).exp()

    matrix, centre = (
        matern(X, X) + model.snapshot()["local"]["ratio"] * torch.eye(60),
        wave(X).mean(),
    )
    expected = centre + matern(new, X) @ torch.linalg.solve(matrix, wave(X) - centre)
    np.testing.assert_allclose(model.posterior(new).mean.view(-1), expected, atol=1e-5)


def test_it_finds_the_input_that_is_idle():
    X = points(1500, dim=3)
    lengths = VecchiaKriging(X, wave(X)).fit().lengthscale
    assert lengths[2] > 20 * lengths[:2].max()


def test_its_intervals_hold_on_both_sides_of_a_jump():
    def jump(X):
        return wave(X) + 2 * (X.sum(-1) > 1.2)

    X, new = points(2000), points(1000, 1)
    assert coverage(VecchiaKriging(X, jump(X)).fit(), new, jump(new)) > 0.92


def test_it_averages_noise_away_and_learns_how_that_varies():
    X, new = points(3000), points(500, 1)
    noise = (0.1 + 0.4 * X[:, 0]) * torch.tensor(np.random.default_rng(2).normal(size=3000))
    model = VecchiaKriging(X, wave(X) + noise, noisy=True).fit()
    assert (model.posterior(new[:, None]).mean.view(-1) - wave(new)).std() < 0.05
    assert coverage(model, new, wave(new)) > 0.88
    ends = torch.tensor([[0.1, 0.5], [0.9, 0.5]], dtype=torch.float64)
    np.testing.assert_allclose(model.noise_variance(ends).sqrt(), [0.14, 0.46], rtol=0.25)


def test_the_gradient_of_its_mean_is_that_of_the_function():
    X, at = points(1000), torch.tensor([[0.3, 0.6]], dtype=torch.float64, requires_grad=True)
    [found] = torch.autograd.grad(VecchiaKriging(X, wave(X)).fit().posterior(at).mean.sum(), at)
    np.testing.assert_allclose(found, torch.autograd.grad(wave(at).sum(), at)[0], rtol=1e-2)


def test_a_further_run_removes_the_doubt_at_its_point():
    X, new = points(200), points(1, 1)
    model = VecchiaKriging(X, wave(X), kernel="matern32").fit()
    after = model.condition_on_observations(new, wave(new)[:, None]).posterior(new)
    assert after.variance < model.posterior(new).variance / 100
    assert after.mean.item() == pytest.approx(wave(new).item(), abs=1e-4)


def test_an_unknown_kernel_is_named():
    with pytest.raises(sd.InputError, match='Did you mean "matern52"'):
        VecchiaKriging(points(9), wave(points(9)), kernel="matern5/2")


def test_the_likelihood_of_blocks_is_that_of_independent_normals_with_one_variance():
    X = points(30).view(3, 10, 2)
    y, origin = wave(X) - wave(X).mean(), np.ptp(X[0].numpy(), axis=0)
    kernel = make_kernel("radial-matern52", Setting(X[0]))
    process = Process.of(kernel, X.new_ones(()), trend=Trend(kept=torch.tensor([False])))
    likelihood = BlockLikelihood(process, X, y)

    def dense(point):
        *lengths, nugget = np.exp(point)
        matrix = block_diag(*map(Matern(lengths * origin, nu=2.5), X.numpy())) + nugget * np.eye(30)
        misfit = y.numpy().ravel() @ np.linalg.solve(matrix, y.numpy().ravel())
        return (np.linalg.slogdet(matrix)[1] + 30 * np.log(misfit)) / 2 + 0.25 * point[-1]

    point = np.array([-1.0, -0.5, -4.0])
    found = likelihood.evaluate(np.array([point, point + 0.3]), [0, 0], slope=True)
    assert np.diff(found.loss) == pytest.approx(dense(point + 0.3) - dense(point))
    np.testing.assert_allclose(found.gradient[0], approx_fprime(point, dense, 1e-6), rtol=1e-3)
