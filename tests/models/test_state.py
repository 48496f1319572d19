"""What a BoTorch user does to any module must leave each model's predictions alone."""

import copy
import io
from functools import partial

import numpy as np
import pytest
import torch

import seqdesign as sd
from seqdesign import models

X = torch.tensor(np.random.default_rng(0).random((60, 2)))
AT = torch.tensor(np.random.default_rng(1).random((30, 1, 2)))
EDGE = X[:, 1:] - 0.3 - 0.4 * X[:, :1]
SMOOTH = torch.sin(4 * X[:, :1]) + X[:, 1:] ** 2
NOISY = SMOOTH + 0.2 * X[:, :1] * torch.tensor(np.random.default_rng(2).normal(size=(60, 1)))
MAKERS = {
    "kriging": partial(models.Kriging, X, SMOOTH, warp=True),
    "ridge": partial(models.Kriging, X, EDGE.abs(), kernel="ridge"),
    "stochastic": partial(models.StochasticKriging, X, NOISY),
    "counts": partial(models.GeneralisedKriging, X, (9 * NOISY.exp()).round(), "count"),
    "bayesian": partial(models.BayesianKriging, X, SMOOTH, draws=4),
    "pieces": partial(models.PiecewiseKriging, X, SMOOTH + 3 * (EDGE > 0)),
    "front": partial(models.FrontKriging, X, SMOOTH / 3 + torch.tanh(20 * EDGE)),
    "regression": partial(models.OrthogonalRegression, X, SMOOTH),
    "vecchia": partial(models.VecchiaKriging, X, SMOOTH),
    "noisy vecchia": partial(models.VecchiaKriging, X, NOISY, noisy=True, noise="varying"),
    "fidelities": partial(models.MultiFidelityKriging, X.round(decimals=1), SMOOTH),
}


@torch.no_grad()
def moments(model, at=AT):
    posterior = model.posterior(at, observation_noise=True)
    return torch.stack([posterior.mean, posterior.variance.sqrt()]).double()


def check(model, fresh):
    before, file = moments(model), io.BytesIO()
    torch.save({name: value.clone() for name, value in model.state_dict().items()}, file)
    file.seek(0)
    fresh.load_state_dict(torch.load(file, weights_only=True))
    for same in (fresh, copy.deepcopy(model), model.to(X), model.train().eval()):
        torch.testing.assert_close(moments(same), before, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("name", MAKERS)
def test_a_new_model_takes_the_fit_of_another(name):
    fresh = MAKERS[name]()
    moments(fresh.eval())  # Whatever this has cached must go.
    check(MAKERS[name]().fit(), fresh)


@pytest.mark.parametrize("name", ["pieces", "front"])
def test_a_structure_can_be_moved_to_single_precision(name):
    model = MAKERS[name]().fit()
    before = moments(model)[0]
    assert (moments(model.to(torch.float32), AT.float())[0] - before).abs().median() < 0.05


@pytest.mark.parametrize(
    "y",
    [
        NOISY,
        (SMOOTH + (NOISY - SMOOTH) / 4).clamp_min(0.4),
        NOISY + 4 * (EDGE > 0),
        (NOISY - SMOOTH) / 5 + torch.tanh(20 * EDGE),
    ],
    ids=["smooth", "floor", "jump", "front"],
)
def test_the_model_of_a_noisy_study_keeps_its_wider_intervals(square, y):
    study = sd.Study(square, seed=0, noisy=True)
    study.tell({"a": X[:, 0].numpy(), "b": X[:, 1].numpy(), "y": y[:, 0].numpy()})
    check(study.model, copy.deepcopy(study.model))


def test_a_model_whose_targets_are_a_buffer_can_be_checked():
    """From Python 3.12, isinstance of a protocol does not see a buffer."""
    assert all(models.can_leave_one_out(MAKERS[name]()) for name in ("regression", "vecchia"))
