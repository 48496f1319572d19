"""Standard errors that come with the results, and plain sample variances."""

import numpy as np
import pandas as pd
import pytest
import torch

import seqdesign as sd

X, GRID = np.linspace(0, 1, 24), np.linspace(0, 1, 101)
ERRORS = np.where(np.arange(24) % 2, 1, 0.01)
TABLE = pd.DataFrame(
    {"x": X, "y": np.random.default_rng(0).normal(np.sin(6 * X), ERRORS), "y_se": ERRORS}
)


@pytest.mark.parametrize("noisy", [True, False])
def test_precise_results_outweigh_rough_ones(noisy, line):
    study = sd.Study(line, noisy=noisy, seed=0)
    study.tell(TABLE)
    # Without the errors it is about 0.3.
    assert np.sqrt(np.mean((study.predict(GRID).y - np.sin(6 * GRID)) ** 2)) < 0.04


def test_a_simulator_may_return_its_error(line):
    def simulate(x, rng):
        return {"y": rng.normal(x[0], 0.05), "y_se": 0.05}

    study = sd.Study(line, sd.Contour(0.5), 20, seed=0, noisy=True).run(simulate)
    assert study.predict([0.5]).y_noise_sd.item() == pytest.approx(0.05, rel=0.05)
    assert study.estimate().volume == pytest.approx(0.5, abs=0.05)


def test_a_negative_error_is_refused_with_its_row(line):
    study = sd.Study(line, noisy=True)
    with pytest.raises(sd.InputError, match=r"row 0.*cannot be negative"):
        study.tell(TABLE.assign(y_se=-ERRORS))
    assert study.runs.empty


def test_a_missing_error_is_taken_as_the_largest_with_a_caveat(line):
    study = sd.Study(line, noisy=True, seed=0)
    study.tell(TABLE.assign(y_se=np.append(np.nan, ERRORS[1:])))
    assert "y_se is missing in run 1, and is taken to be 1 there" in study.estimate().summary


def test_sample_variances_are_those_of_the_replicates(told):
    study = told(lambda rng, x: rng.normal(x, 1 + x), points=6, model_options={"noise": "sample"})
    seen = study.runs.groupby("x").y.std()
    assert study.predict(seen.index.to_numpy()).y_noise_sd.tolist() == pytest.approx(seen.tolist())


@pytest.mark.parametrize("options", [{"power": 0}, {"power": 2}, {"weight": 0.2}, {"weight": 0.6}])
def test_quantile_improvement_with_a_power_or_weight_is_its_integral(options, wavy):
    noise = torch.tensor(np.random.default_rng(0).normal(0, 0.3, (20, 1)))
    model = sd.models.StochasticKriging(wavy[0], wavy[1] + noise).fit()
    criterion = sd.criteria.QuantileEI(model, **options)
    at = torch.tensor([[0.8, 0.85]], dtype=torch.float64)
    posterior, runs = model.posterior(at), model.posterior(wavy[0])
    best, s = (runs.mean - 1.96 * runs.variance.sqrt()).min(), posterior.variance.sqrt().item()
    gap = (best - posterior.mean + 1.96 * s).item()
    z = np.linspace(-10, gap / s, 200_001)
    gain = (gap - s * z) ** options.get("power", 1)
    if weight := options.get("weight"):
        gain = weight * gap - (1 - weight) * s * z
    expected = np.trapezoid(gain * np.exp(-(z**2) / 2), z) / np.sqrt(2 * np.pi)
    assert criterion(at[None]).item() == pytest.approx(expected, rel=1e-5)


def test_the_estimate_gives_the_least_quantile_that_is_improved_on(told):
    study = told(lambda rng, x: rng.normal((x - 0.4) ** 2, 0.05), sd.Minimum(), points=8, each=5)
    bounds = study.predict(np.linspace(0, 1, 8)).y_lower
    assert study.estimate().best_quantile == pytest.approx(bounds.min())
