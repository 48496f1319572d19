import numpy as np
import pytest
import torch
from botorch.models import SingleTaskGP
from botorch.models.transforms import Normalize
from scipy import integrate, stats

import seqdesign as sd
from seqdesign.criteria import IMSE, MIMSE, Comp, QuantileEI
from seqdesign.criteria._normal import log_tail_moment
from seqdesign.models import StochasticKriging

RNG = np.random.default_rng(0)
SITES, NEW, U = (torch.tensor(RNG.random((n, 2))) for n in (8, 3, 40))
X = SITES.repeat(5, 1)
Y = (
    5
    + torch.sin(5 * X[:, :1])
    + X[:, 1:]
    + (0.1 + X[:, :1]) * torch.tensor(RNG.normal(size=(40, 1)))
)
CANDIDATES = torch.cat([NEW, SITES]).unsqueeze(-2)
MODEL = StochasticKriging(X, Y).fit()


def refitted_imse(x, replications, weights=None):
    """Solve the kriging system from scratch with the extra runs, parameters held."""
    points = torch.cat([MODEL.train_inputs[0], x])
    noise = torch.cat([MODEL.fitted.posterior.noise, MODEL.noise_variance(x) / replications])
    with torch.no_grad():
        covariance = MODEL.covar_module(points).to_dense() + torch.diag(noise)
        cross = MODEL.covar_module(points, U).to_dense()
    system = torch.nn.functional.pad(covariance, (0, 1, 0, 1), value=1)
    system[-1, -1] = 0
    right = torch.nn.functional.pad(cross, (0, 0, 0, 1), value=1)
    error = MODEL.variance - (right * torch.linalg.solve(system, right)).sum(0)
    return np.average(error, weights=weights)


def imse_now(weights=None):
    return np.average(MODEL.posterior(U).variance[:, 0], weights=weights)


def remaining():
    return np.array([refitted_imse(x, 20) for x in CANDIDATES])


@pytest.mark.parametrize("weights", [None, U[:, 0] * 7])
@pytest.mark.parametrize("replications", [1, 20])
def test_imse_equals_a_brute_force_refit(replications, weights):
    expected = [imse_now(weights) - refitted_imse(x, replications, weights) for x in CANDIDATES]
    np.testing.assert_allclose(
        IMSE(MODEL, U, replications, weights)(CANDIDATES), expected, rtol=1e-6
    )


def test_imse_on_a_stock_model_equals_conditioning_it():
    model = SingleTaskGP(X, Y, input_transform=Normalize(2))
    with torch.no_grad():
        now = model.posterior(U).variance.mean()
        after = [
            model.condition_on_observations(x.expand(3, 2), Y[:3]).posterior(U).variance.mean()
            for x in CANDIDATES
        ]
        np.testing.assert_allclose(
            IMSE(model, U, 3)(CANDIDATES), now - torch.stack(after), rtol=1e-5
        )


@pytest.mark.parametrize("criterion", [IMSE, MIMSE, Comp])
@pytest.mark.parametrize("model", [MODEL, SingleTaskGP(X, Y)])
def test_the_family_is_differentiable_on_either_model(criterion, model):
    assert torch.autograd.gradcheck(criterion(model, U, 5), NEW[:, None].clone().requires_grad_())


@pytest.mark.parametrize("variant", [1, 2, 3])
def test_mimse_is_equation_8_of_chen_and_zhou(variant):
    predicted = MODEL.posterior(SITES).mean[:, 0]
    error = (MODEL.noise_variance(SITES) / 5).sqrt()
    gap = (Y.view(5, 8).mean(0) - predicted).abs()
    u = {1: error / predicted, 2: error / predicted.mean(), 3: gap / predicted}[variant]
    factor = np.append([1, 1, 1], 1.1 / (1 + 2.5 * (u - 0.01)))
    found = MIMSE(MODEL, U, 20, variant=variant)(CANDIDATES)
    np.testing.assert_allclose(found, imse_now() - factor * remaining(), rtol=1e-5)


def test_comp_is_equation_7_of_chen_and_zhou():
    predicted = MODEL.posterior(SITES).mean[:, 0]
    ratio = predicted / torch.maximum(0.005 * predicted, (MODEL.noise_variance(SITES) / 5).sqrt())
    total = sum(refitted_imse(u[None], 20) for u in U)
    index = np.append(remaining()[:3] / total, ratio / ratio.sum())
    np.testing.assert_allclose(
        Comp(MODEL, U, 20)(CANDIDATES), imse_now() - total * index, rtol=1e-5
    )


@pytest.mark.parametrize("maximize", [False, True])
def test_quantile_ei_is_the_expectation_of_its_improvement(maximize):
    sign = -1 if maximize else 1
    posterior = MODEL.posterior(CANDIDATES)
    mean, std = sign * posterior.mean.view(-1).numpy(), posterior.variance.view(-1).sqrt().numpy()
    best = (mean - 1.96 * std)[3:].min()
    expected = [
        stats.norm(m - 1.96 * s, s).expect(lambda q: best - q, ub=best)
        for m, s in zip(mean, std, strict=True)
    ]
    found = QuantileEI(MODEL, maximize=maximize)(CANDIDATES)
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-10)


@pytest.mark.parametrize("power", [0, 1, 2, 5, 12])
@pytest.mark.parametrize("u", [-200, -8, -1, 0, 3, 30])
def test_tail_moments_match_quadrature(u, power):
    shift = min(u, 0) ** 2 / 2
    end = max(u, 0) + 12 if u > -5 else 80 / -u
    value, _ = integrate.quad(
        lambda w: w**power * np.exp(shift - (w - u) ** 2 / 2), 0, end, epsabs=0, epsrel=1e-11
    )
    found = log_tail_moment(torch.tensor(float(u), dtype=torch.float64), power).item()
    assert found == pytest.approx(np.log(value / np.sqrt(2 * np.pi)) - shift, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": -U[:, 0]}, "weights"),
        ({"replications": 0}, "at least 1"),
        ({"variant": 4}, "1, 2"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(sd.InputError, match=message):
        MIMSE(MODEL, U, **options)
