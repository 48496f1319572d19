"""Models that were not written for seqdesign, or are subclasses of ours."""

import numpy as np
import pytest
import torch
from botorch.models import SingleTaskGP, SingleTaskVariationalGP
from botorch.models.fully_bayesian import SaasFullyBayesianSingleTaskGP
from botorch.models.map_saas import EnsembleMapSaasSingleTaskGP
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior
from gpytorch.distributions import MultivariateNormal

import seqdesign as sd
from seqdesign.models import _foreign

pytestmark = pytest.mark.filterwarnings("ignore::botorch.exceptions.BotorchWarning")


def wave(x):
    return np.sin(4 * x[0]) + x[1]


def told(square, model, n=16, **options):
    study = sd.Study(square, sd.Contour(1), 40, n, seed=0, model=model, **options)
    runs = sd.Study(square, budget=n, initial=n, seed=0).ask(n)[["a", "b"]]
    study.tell(runs.assign(y=wave(runs.to_numpy().T)))
    return study


def error(study):
    points = np.random.default_rng(0).random((200, 2))
    return np.sqrt(np.mean((study.predict(points).y - wave(points.T)) ** 2))


class Empty(sd.models.Kriging):
    pass


class Forwarding(sd.models.Kriging):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)


@pytest.mark.parametrize("model", [Empty, Forwarding])
def test_a_subclass_that_changes_nothing_picks_the_points_of_its_parent(model):
    problem = sd.problems.get("goldstein-price")
    ours, theirs = (
        sd.Study(problem.space, problem.goal, 16, 12, seed=0, model=m).run(problem)
        for m in (None, model)
    )
    assert np.allclose(ours.runs[list(problem.space.names)], theirs.runs[list(problem.space.names)])
    assert (theirs.kernel, theirs.transform) == (ours.kernel, ours.transform)
    assert type(theirs.model) is model


def test_a_variational_gp_is_fitted_and_spreads_a_batch(square):
    study = told(square, SingleTaskVariationalGP)
    assert error(study) < 0.1  # The output's standard deviation is 0.58.
    batch = study.ask(3)[["a", "b"]].to_numpy()
    assert torch.pdist(torch.tensor(batch)).min() > 0.02


def test_an_ensemble_of_botorchs_predicts_its_mixture_and_chooses_runs(square):
    study = told(square, EnsembleMapSaasSingleTaskGP)
    points = np.array([[0.2, 0.9], [0.7, 0.4]])
    mixture, found = study.model.posterior(torch.tensor(points)), study.predict(points)
    spread = study.runs.y.std(ddof=0)
    assert found.y_sd.to_numpy() == pytest.approx(
        spread * mixture.mixture_variance.sqrt().view(-1).detach().numpy()
    )
    assert study.diagnostics().explained > 0.95
    assert len(study.ask(2).drop_duplicates(["a", "b"])) == 2


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_the_fully_bayesian_saas_model_is_sampled(square, monkeypatch):
    pytest.importorskip("numpyro")
    monkeypatch.setattr(_foreign, "_NUTS", {"warmup_steps": 32, "num_samples": 16, "thinning": 4})
    study = told(square, SaasFullyBayesianSingleTaskGP)
    assert np.abs(wave(study.ask()[["a", "b"]].to_numpy().T) - 1) < 0.3
    assert study.model.batch_shape == (4,)


def test_a_stock_gp_is_diagnosed_as_brute_force_would(square):
    study = told(square, SingleTaskGP, n=10)
    model, errors = study.model, []
    X, y = model.train_inputs[0], model.train_targets - model.mean_module.constant
    K = model.covar_module(X).to_dense() + model.likelihood.noise * torch.eye(10)
    for k in range(10):
        rest = torch.arange(10) != k
        errors.append((y[k] - K[k, rest] @ torch.linalg.solve(K[rest][:, rest], y[rest])).item())
    rmse = np.sqrt(np.mean(np.square(errors))) * study.runs.y.std()
    assert study.diagnostics().rmse == pytest.approx(rmse, rel=1e-4)


class Plane(Model):
    """Fitted in its constructor, with unit variance."""

    num_outputs = 1

    def __init__(self, train_X, train_Y):
        super().__init__()
        terms = torch.nn.functional.pad(train_X, (1, 0), value=1.0)
        self.weights = torch.linalg.lstsq(terms, train_Y).solution[:, 0]

    def posterior(self, X, **options):
        mean = self.weights[0] + X @ self.weights[1:]
        return GPyTorchPosterior(MultivariateNormal(mean, torch.diag_embed(torch.ones_like(mean))))


class Untrained(Plane):
    def __init__(self, train_X, train_Y):
        Model.__init__(self)
        self.weights = torch.nn.Parameter(torch.randn(3, dtype=torch.float64))


def test_a_model_without_leave_one_out_is_diagnosed_on_held_out_folds(square):
    study = sd.Study(square, model=Plane)
    runs = sd.design(square, 15, seed=0)
    study.tell(runs.assign(y=2 * runs.a - runs.b))
    assert study.diagnostics().rmse == pytest.approx(0, abs=1e-9)


def test_a_model_that_nothing_can_fit_is_refused_before_any_run(square):
    calls = []
    with pytest.raises(sd.PluginError, match='Nothing can fit the model "Untrained"'):
        sd.Study(square, budget=10, model=Untrained).run(calls.append)
    assert not calls
