"""A study turns to the model for large data by itself. Here it does so from 300 points."""

import numpy as np
import pandas as pd
import pytest

import seqdesign as sd
from seqdesign.selection import _policy

SPACE = sd.Space({"a": (0, 1), "b": (0, 1)})


@pytest.fixture(autouse=True)
def early(monkeypatch):
    monkeypatch.setattr(_policy, "MOST_DENSE", 300)


def simulate(x):
    return x[0] ** 2 + x[1]


def told(goal, count=400, sd_of_noise=0.0, **options):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((count, 2)), columns=["a", "b"])
    study = sd.Study(SPACE, goal, count + 3, seed=0, **options)
    study.tell(table.assign(y=table.a**2 + table.b + rng.normal(0, sd_of_noise, count)))
    return study


@pytest.mark.parametrize(
    ("goal", "field", "truth"),
    [(sd.Contour(1), "volume", 1 / 3), (sd.Maximum(), "value", 2), (sd.Surface(), "rmse", 0)],
)
@pytest.mark.slow
def test_it_chooses_runs_and_answers(goal, field, truth):
    study = told(goal).run(simulate)
    assert isinstance(study.model, sd.models.VecchiaKriging)
    assert getattr(study.estimate(), field) == pytest.approx(truth, abs=0.01)
    assert study.diagnostics().warning is None


@pytest.mark.slow
def test_a_noisy_one_is_analysed():
    study = told(sd.Surface(), sd_of_noise=0.1, noisy=True)
    assert isinstance(study.model, sd.models.VecchiaKriging)
    assert len(study.ask(2)) == 2
    assert study.integral().value == pytest.approx(5 / 6, abs=0.02)
    # The variances of the two terms are 4/45 and 1/12.
    assert study.sensitivity().indices["first"].tolist() == pytest.approx([0.52, 0.48], abs=0.05)
    found = study.predict([[0.5, 0.5]], quantiles=[0.95])
    assert found["y_q0.95"].item() == pytest.approx(0.75 + 0.164, abs=0.05)


@pytest.mark.slow
def test_a_resumed_one_picks_the_points_of_an_unbroken_one(tmp_path):
    unbroken, path = told(sd.Contour(1)).run(simulate), tmp_path / "s.db"
    told(sd.Contour(1), path=path)
    for _ in range(3):
        study = sd.Study(SPACE, sd.Contour(1), 403, path=path)
        asked = study.ask()
        study.tell(asked.assign(y=asked.a**2 + asked.b))
    np.testing.assert_allclose(study.runs[["a", "b"]], unbroken.runs[["a", "b"]], atol=1e-9)


def test_a_model_or_a_trend_that_the_user_chose_is_kept():
    for options in ({"model": "kriging", "kernel": "gaussian"}, {"trend": "linear"}):
        assert type(told(sd.Surface(), 310, transform="none", **options).model) is sd.models.Kriging


def test_a_budget_that_such_a_model_cannot_take_is_refused_at_once():
    with pytest.raises(sd.InputError, match=r"at most 10,000 distinct points\. Leave out"):
        sd.Study(SPACE, budget=20_000, trend="linear")
