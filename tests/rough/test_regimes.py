"""Jumps, kinks and fronts: the two models alone, and a study's choice of them."""

import numpy as np
import pytest
import torch
from botorch.acquisition import qLogExpectedImprovement
from botorch.optim import optimize_acqf
from scipy import stats

import seqdesign as sd
from seqdesign.models import FrontKriging, Kriging, PiecewiseKriging


def jump(a, b):
    return np.sin(2 * a) + b + 3 * (a + b > 1.2)


def kink(a, b):
    return np.minimum(a + b**2, 2.5 - 3 * a)


def front(a, b):
    return np.tanh(20 * (b - 0.3 - 0.4 * a**2)) + 0.3 * a


def smooth(a, b):
    return np.sin(3 * a) + b**2


def runs_of(f, count, seed=0):
    X = stats.qmc.Sobol(2, rng=seed).random(count)
    return torch.tensor(X), torch.tensor(f(*X.T)).unsqueeze(-1)


MODELS = [(PiecewiseKriging, jump), (PiecewiseKriging, kink), (FrontKriging, front)]


@pytest.mark.parametrize(("model", "f"), MODELS)
def test_it_has_a_tenth_of_the_usual_error_and_honest_bounds(model, f):
    (X, Y), (points, truth) = runs_of(f, 64), runs_of(f, 512, seed=1)
    rough, plain = model(X, Y).fit(), Kriging(X, Y).fit()
    errors = [(m.posterior(points).mean - truth).abs().median() for m in (rough, plain)]
    assert errors[0] < errors[1] / 10
    place = rough.cdf(points)(truth.view(-1))
    assert ((place > 0.025) & (place < 0.975)).double().mean() > 0.85


@pytest.mark.parametrize(("model", "f"), MODELS)
def test_its_draws_follow_its_distribution_function(model, f):
    fitted, points = model(*runs_of(f, 32)).fit(), runs_of(f, 32, seed=1)[0]
    rng = np.random.default_rng(0)
    draws = fitted.draws(points, lambda: torch.tensor(rng.standard_normal((4000, 32))))
    place = fitted.cdf(points)(draws.quantile(0.7, dim=0))[draws.std(dim=0) > 1e-3]
    assert len(place) >= 3  # Where the draws are closer, the nugget would blur the comparison.
    np.testing.assert_allclose(place, 0.7, atol=0.06)


@pytest.mark.parametrize(("model", "f"), MODELS)
def test_its_quick_covariances_are_those_of_its_posterior(model, f):
    fitted, points = model(*runs_of(f, 32)).fit(), runs_of(f, 16, seed=1)[0]
    variance, covariance = fitted.covariance_with(points[:8])(points[8:])
    joint = fitted.posterior(points).distribution.covariance_matrix
    torch.testing.assert_close(covariance, joint[8:, :8])
    torch.testing.assert_close(variance, joint.diagonal()[8:], rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize(("model", "f"), MODELS[::2])
def test_botorch_can_climb_a_batch_criterion_on_it(model, f):
    X, Y = runs_of(f, 32)
    torch.manual_seed(0)
    criterion = qLogExpectedImprovement(model(X, Y).fit(), Y.median())
    bounds = X.new_tensor([[0, 0], [1, 1]])
    found, _ = optimize_acqf(criterion, bounds, 2, 2, 64, retry_on_optimization_warning=False)
    assert f(*found.numpy().T).max() > Y.quantile(0.9)


@pytest.mark.parametrize("model", [PiecewiseKriging, FrontKriging])
def test_on_a_smooth_output_it_is_kriging(model):
    (X, Y), points = runs_of(smooth, 32), runs_of(smooth, 8, seed=1)[0]
    plain = Kriging(X, Y, kernel="gaussian", estimation="pooled").fit().posterior(points)
    torch.testing.assert_close(
        model(X, Y, kernel="gaussian").fit().posterior(points).mean, plain.mean
    )


@pytest.mark.parametrize(
    ("f", "level", "said"), [(jump, 3, "a jump"), (front, 0.2, "a steep front")]
)
@pytest.mark.slow
def test_a_study_picks_it_says_so_and_resumes_it(square, tmp_path, f, level, said):
    def study(name):
        return sd.Study(square, sd.Contour(level), 36, 14, seed=0, path=tmp_path / name)

    whole = study("whole.db").run(lambda x: f(*x))
    points, truth = (part.numpy() for part in runs_of(f, 4096, seed=1))
    assert np.mean((whole.predict(points).y > level) != (truth[:, 0] > level)) < 0.005
    assert said in whole.estimate().summary
    assert whole.diagnostics().warning is None
    broken = study("broken.db")
    while len(broken.runs) < 30:
        asked = broken.ask()
        broken.tell(asked.assign(y=[f(*x) for x in asked[["a", "b"]].to_numpy()]))
    resumed = study("broken.db").run(lambda x: f(*x))
    np.testing.assert_array_equal(resumed.runs[["a", "b"]], whole.runs[["a", "b"]])


@pytest.mark.parametrize(("model", "f"), MODELS[::2])
def test_runs_that_are_told_all_at_once_get_the_same_choice(square, model, f):
    study, runs = sd.Study(square), sd.design(square, 40, seed=0)
    study.tell(runs.assign(y=f(runs.a, runs.b)))
    assert type(study.model) is model


@pytest.mark.parametrize("f", [jump, front])
def test_regimes_can_be_ruled_out(square, f):
    study, runs = sd.Study(square, rule_out=["regimes", "glitches"]), sd.design(square, 40, seed=0)
    study.tell(runs.assign(y=f(runs.a, runs.b)))
    assert type(study.model) is Kriging


def test_a_regime_in_two_patches_is_a_reason_for_doubt(square):
    study, runs = sd.Study(square, sd.Contour(1)), sd.design(square, 70, seed=0)
    study.tell(runs.assign(y=smooth(runs.a, runs.b) + 4 * ((runs.a - runs.b).abs() > 0.55)))
    assert "2 separate patches" in study.diagnostics().warning


def test_a_sum_of_many_skewed_inputs_has_the_tail_of_its_gamma_law():
    space = sd.Space({f"x{k}": stats.expon() for k in range(8)})
    found = sd.Study(space, sd.Failure(below=2), 34, 30, seed=0).run(np.sum).estimate()
    assert found.value == pytest.approx(stats.gamma(8).cdf(2), rel=0.05)
