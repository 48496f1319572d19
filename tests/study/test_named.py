"""What the user names is what the study uses."""

import runpy

import numpy as np
import pandas as pd
import pytest
from gpytorch.kernels import RQKernel

import seqdesign as sd

pytestmark = pytest.mark.filterwarnings("ignore::seqdesign.SeqDesignWarning")

ROUGH = {
    "front": lambda a, b: np.tanh(30 * (b - 0.3 - 0.4 * a**2)) + 0.5 * a,
    "jump": lambda a, b: np.sin(2 * a) + b + 3 * (a + b > 1.2),
    "corner": lambda a, b: np.sin(2 * a) + b + 3 * (a + b > 1.65),
    "cliff to a floor": lambda a, b: (2 + np.sin(2 * a) + b) * (a + b > 0.8),
    "nearly all floor": lambda a, b: np.maximum(a + b - 1.6, 0),
}


def told(square, shape, **options):
    runs = sd.design(square, 50, seed=0)
    study = sd.Study(square, sd.Contour(0.2), 51, seed=0, **options)
    study.tell(runs.assign(y=ROUGH[shape](runs.a, runs.b)))
    return study


class Mine(sd.models.Kriging):
    pass


@pytest.mark.parametrize("shape", ["front", "jump", "cliff to a floor", "nearly all floor"])
def test_a_named_model_is_used_at_every_step(square, shape, tmp_path):
    model, kind = ("kriging", sd.models.Kriging) if shape == "front" else (Mine, Mine)
    options = {"model": model, "path": tmp_path / "s.db"}
    told(square, shape, **options).run(ROUGH[shape])
    study = told(square, shape, **options)
    assert {type(study.model), *(type(e.emulator.model) for e in study.history)} == {kind}


def test_the_answer_says_what_a_named_model_or_kernel_cannot_follow(square):
    assert type(told(square, "front").model) is sd.models.FrontKriging
    for name, value in (("model", "kriging"), ("kernel", "power-exponential")):
        study = told(square, "front", **{name: value})
        assert type(study.model) is not sd.models.FrontKriging
        assert f"the {name} that was named" in study.estimate().summary


def test_a_stored_front_gives_way_to_a_model_that_is_named_later(square, tmp_path):
    told(square, "front", path=tmp_path / "s.db").ask()
    study = told(square, "front", path=tmp_path / "s.db", model="kriging")
    study.budget += 1
    study.ask()
    assert {type(study.model), type(study.history[0].emulator.model)} == {sd.models.Kriging}


def test_named_stochastic_kriging_keeps_normal_noise_on_counts(square):
    runs = pd.concat([sd.design(square, 15, seed=0)] * 3)
    runs["y"] = np.random.default_rng(0).poisson(1 + 3 * runs.a)
    found = {}
    for model in (None, "stochastic-kriging"):
        study = sd.Study(square, noisy=True, model=model)
        study.tell(runs)
        found[model] = study.outcome
    assert found == {None: "count", "stochastic-kriging": "normal"}


@pytest.mark.parametrize("shape", ["corner", "cliff to a floor", "nearly all floor"])
@pytest.mark.parametrize(("kernel", "name"), [("cubic", "Cubic"), (RQKernel, "Foreign")])
def test_every_piece_has_the_named_kernel(square, shape, kernel, name):
    model = told(square, shape, kernel=kernel, rule_out=["glitches"]).model
    pieces = getattr(model, "pieces", [model])
    assert {type(piece.fitted.process.kernel).__name__ for piece in pieces} == {name}


@pytest.mark.parametrize("kernel", ["gaussian", "matern32"])
def test_a_front_has_the_named_kernel_and_exports_it(square, kernel, tmp_path):
    study, points = told(square, "front", kernel=kernel), sd.design(square, 128, "sobol", seed=1)
    assert (study.kernel, study.model._portable()["kernel"]) == (kernel, kernel)
    exported = runpy.run_path(str(study.export(tmp_path / "model.py")))["predict"](points)
    np.testing.assert_allclose(exported["y"], study.predict(points).y, atol=1e-5)
    assert np.abs(exported["y"] - ROUGH["front"](points.a, points.b)).mean() < 0.03


@pytest.mark.parametrize("shape", ["front", "jump"])
def test_a_named_transform_holds_in_any_structure(square, shape):
    runs, study = sd.design(square, 50, seed=0), sd.Study(square, transform="sqrt")
    study.tell(runs.assign(y=(2 + ROUGH[shape](runs.a, runs.b)) ** 2))
    assert (study.transform, type(study.model) is sd.models.Kriging) == ("sqrt", False)
