import numpy as np
import pytest
import torch

import seqdesign as sd
from seqdesign.models import Derivatives, Kriging

POINTS = torch.tensor(np.random.default_rng(1).random((200, 2)))


def f(X):
    return torch.sin(6 * X[:, :1]) + torch.cos(4 * X[:, 1:]) * X[:, :1]


def gradient(function, X):
    X = X.clone().requires_grad_()
    return torch.autograd.grad(function(X).sum(), X)[0]


@pytest.mark.parametrize("trend", ["constant", "linear"])
@pytest.mark.parametrize("kernel", ["gaussian", "matern52", "matern:nu=3.3", "matern32", "cubic"])
def test_a_derivative_is_the_limit_of_two_close_runs(kernel, trend, wavy):
    X, along, h = wavy[0][:6], torch.tensor([[0.6, -0.8]], dtype=torch.float64), 1e-3
    site = torch.tensor([[0.5, 0.45]], dtype=torch.float64)
    value = (gradient(f, site) * along).sum(-1)
    kernel = "cubic:rho=0.2,gamma=0.1" if kernel == "cubic" else kernel
    settings = {"kernel": kernel, "trend": trend, "lengthscale": 2 if "cubic" in kernel else 0.4}
    runs = torch.cat([X, site])
    model = Kriging(runs, f(runs), train_derivatives=Derivatives(site, along, value), **settings)
    pair = torch.cat([X, site - h * along, site + h * along])
    expected = Kriging(pair, f(pair), **settings).posterior(POINTS).mean
    np.testing.assert_allclose(model.posterior(POINTS).mean, expected, atol=0.01)


@pytest.mark.parametrize("warp", [False, True])
def test_gradients_at_some_runs_are_matched_and_lower_the_error(warp, wavy):
    X = wavy[0][:10]
    given = gradient(f, X)
    given[::3], given[1, 0] = torch.nan, torch.nan
    model = Kriging(X, f(X), warp=warp, train_gradients=given).fit()
    found, seen = gradient(lambda x: model.posterior(x).mean, X), given.isfinite()
    np.testing.assert_allclose(found[seen], given[seen], atol=1e-3)
    plain = Kriging(X, f(X)).fit()
    errors = [(m.posterior(POINTS).mean - f(POINTS)).norm() for m in (model, plain)]
    assert errors[0] < errors[1] / 2


def test_a_run_is_left_out_with_its_gradient(wavy):
    X = wavy[0][:8]
    whole, rest = (
        Kriging(x, f(x), lengthscale=0.4, train_gradients=gradient(f, x)) for x in (X, X[1:])
    )
    assert whole.leave_one_out()[0][0] == pytest.approx(rest.posterior(X[:1]).mean.item())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": "exponential", "train_gradients": torch.ones(20, 2)}, "too rough"),
        ({"kernel": "matern:nu=0.9", "train_gradients": torch.ones(20, 2)}, "too rough"),
        ({"train_gradients": torch.ones(20, 3)}, r"is \(20, 3\), and must be \(20, 2\)"),
        ({"train_derivatives": ([[0, 0]], [[1, 0, 0]], [1])}, "m x 2 directions"),
        ({"train_derivatives": ([[0, 0]], [[0, 0]], [1])}, "not zero"),
    ],
)
def test_faulty_derivatives_are_named(options, message, wavy):
    with pytest.raises(sd.InputError, match=message):
        Kriging(*wavy, **options)
