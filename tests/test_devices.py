"""A tensor made without a device lands on "meta" here, and fails when it meets the data."""

import numpy as np
import pytest
import torch
from botorch.models import SingleTaskGP

import seqdesign as sd

from .gpu import needs_cuda

DEVICES = ["cpu", pytest.param("cuda", marks=needs_cuda)]
STUDIES = {
    "contour": {"goal": sd.Contour(0.5)},
    "joint": {"goal": sd.Contour(0.5), "criterion": "q-contour-ei"},
    "levels": {"goal": sd.Contour([0.2, 0.9]), "kernel": "power-exponential"},
    "region": {"goal": sd.Region({"y": (0.5, None), "z": (None, 1)})},
    "noisy": {"goal": sd.Surface(), "noisy": True},
    "positive": {"goal": sd.Minimum("z"), "outcome": "positive"},
    "heavy tails": {"goal": sd.Contour(0.5), "outcome": "heavy-tailed"},
    "percentile": {"goal": sd.Contour(0.5, quantile=0.8), "noisy": True},
    "single runs": {"goal": sd.Failure(above=1, of="run"), "noisy": True},
    "bayesian": {"goal": sd.Minimum(), "model": "bayesian-kriging"},
    "constrained": {"goal": sd.Maximum(constraints={"z": (None, 1)}), "trend": "linear"},
    "failure": {"goal": sd.Failure(above=1), "kernel": "matern:nu=1.8"},
    "quantile": {"goal": sd.Quantile(0.8), "kernel": "cubic"},
    "desirability": {"goal": sd.Desirability({"y": (0, 2), "z": (2, 0)})},
    "stock model": {"goal": sd.Contour(0.5), "model": SingleTaskGP, "criterion": "contour-ei"},
    "large": {"goal": sd.Contour(0.5), "model": "vecchia-kriging"},
    "large and noisy": {"goal": sd.Surface(), "model": "vecchia-kriging", "noisy": True},
    "streams": {
        "goal": sd.Minimum("cost", constraints={"z": sd.Limit(high=1, probability=0.8)}),
        "formulas": {"cost": "a - b"},
        "common_streams": True,
    },
    "robust": {"goal": sd.MRobust(["b"], max_variance=1)},
}


def simulate(x):
    return {"y": np.sin(5 * x).sum(), "z": x.sum()}


@pytest.mark.filterwarnings(
    "ignore:.*too extreme for 12 runs", "ignore:Every run equals the others"
)
@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("name", STUDIES)
def test_a_study_keeps_to_its_device_whatever_the_default(name, device, square):
    with torch.device("meta"):
        study = sd.Study(
            square, budget=12, initial=8, seed=0, batch=2, device=device, **STUDIES[name]
        )
        study.run(simulate).estimate()
    assert study.runs.status.tolist() == ["done"] * 12
    assert {tensor.device.type for tensor in study.model.state_dict().values()} == {device}


ROUGH = {
    "PiecewiseKriging": lambda x: np.sin(2 * x[0]) + x[1] + 3 * (x.sum() > 1.2),
    "FrontKriging": lambda x: np.tanh(20 * (x[1] - 0.3 - 0.4 * x[0] ** 2)) + 0.3 * x[0],
    "Kriging": lambda x: max(x.sum() - 1, 0),
}


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("model", ROUGH)
def test_so_does_a_study_of_a_rough_output(model, device, square):
    with torch.device("meta"):
        study = sd.Study(square, sd.Contour(0.5), budget=32, initial=30, seed=0, device=device)
        study.run(ROUGH[model]).estimate().conservative()
    assert type(study.model).__name__ == model


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("model", [sd.models.Kriging, sd.models.StochasticKriging])
def test_a_batch_of_models_scores_the_same_on_any_device(model, device, wavy):
    X, Y = (torch.stack([part, part.square()]) for part in wavy)

    def scores(X, Y):
        criterion = sd.criteria.SUR(model(X, Y).fit(), 0.5, 0.9 * X[0])
        return criterion(0.8 * X[0].view(-1, 1, 1, 2))

    with torch.device("meta"):
        found = scores(X.to(device), Y.to(device))
    assert found.device.type == device
    np.testing.assert_allclose(found.detach().cpu(), scores(X, Y).detach(), 1e-2, 1e-6)


def test_a_device_that_is_not_there_is_named(square):
    with pytest.raises(sd.InputError, match='"cuda:99" cannot be used'):
        sd.Study(square, device="cuda:99")
