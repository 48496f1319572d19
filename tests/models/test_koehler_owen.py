"""Predicted derivatives, a fitted smoothness and other bases, each against a closed form."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from sklearn.gaussian_process.kernels import Matern as TheirMatern

import seqdesign as sd
from seqdesign.models import Kriging, OrthogonalRegression


def test_a_derivative_has_the_mean_and_variance_of_the_gaussian_kernels_formula():
    x, at, length = np.array([0.0, 3, 5, 9, 10]), np.array([1.0, 4.2, 7]), 2.0
    options = {"lengthscale": length / 10}
    study = sd.Study(sd.Space({"t": (0, 10)}), kernel="gaussian", model_options=options)
    study.tell({"t": x, "y": (y := 40 * np.sin(x / 2))})
    found = study.predict({"t": at}, derivatives=True)
    gaps = at[:, None] - x
    inverse = np.linalg.inv(np.exp(-((x[:, None] - x) ** 2) / (2 * length**2)))
    links = -gaps / length**2 * np.exp(-(gaps**2) / (2 * length**2))
    mean = links @ inverse @ (y - inverse.sum(0) @ y / inverse.sum())
    share = length**-2 - (links @ inverse * links).sum(1)
    share += (links @ inverse.sum(0)) ** 2 / inverse.sum()
    sd_ = study.evidence.emulator.scale.spread * np.sqrt(study.model.variance.item() * share)
    np.testing.assert_allclose(found["dy/dt"], mean, rtol=1e-4)
    np.testing.assert_allclose(found["dy/dt_sd"], sd_, rtol=1e-3)
    np.testing.assert_allclose(found["dy/dt_upper"], mean + 1.96 * sd_, atol=0.01 * sd_.max())


@pytest.mark.parametrize("options", [{"transform": "log"}, {"noisy": True}, {}])
def test_derivatives_are_in_the_users_units(options):
    inputs = {"a": sd.Real(1, 100, log=True), "b": stats.norm(5, 0.5), "c": sd.Choice(["p", "q"])}
    study = sd.Study(space := sd.Space(inputs), seed=0, **options)
    runs, at = sd.design(space, 60, seed=0), sd.design(space, 40, "lhs", seed=1)
    noise = np.random.default_rng(0).normal(0, 0.01, 60) * ("noisy" in options)
    study.tell(runs.assign(y=runs.a**0.3 * runs.b + noise))
    at = at[(at.b - 5).abs() < 1]
    found = study.predict(at, derivatives=True)
    assert "dy/dc" not in found
    for name, truth in {"dy/da": 0.3 * at.a**-0.7 * at.b, "dy/db": at.a**0.3}.items():
        assert np.median(np.abs(found[name] / truth - 1)) < 0.02
        assert truth.between(found[f"{name}_lower"], found[f"{name}_upper"]).mean() > 0.85


@pytest.mark.parametrize(
    ("output", "slope"),
    [
        (lambda a, b: np.maximum(a + b - 0.8, 0), lambda a, b: 1.0 * (a + b > 0.8)),
        (lambda a, b: a**2 + 3 * (a + b > 0.8), lambda a, b: 2 * a),
        (lambda a, b: np.tanh(20 * (a + b - 0.8)) + a, lambda a, b: 1 + 0 * a),
    ],
    ids=["floor", "jump", "front"],
)
def test_derivatives_hold_on_either_side_of_a_rough_edge(square, output, slope):
    runs, at = sd.design(square, 60, seed=0), pd.DataFrame({"a": [0.15, 0.8], "b": [0.2, 0.7]})
    study = sd.Study(square, seed=0)
    study.tell(runs.assign(y=output(runs.a, runs.b)))
    found = study.predict(at, derivatives=True)["dy/da"]
    np.testing.assert_allclose(found, slope(at.a, at.b), atol=0.03)


def test_a_kernel_without_derivatives_is_refused(square):
    study, runs = sd.Study(square, kernel="exponential"), sd.design(square, 12, seed=0)
    study.tell(runs.assign(y=runs.a + runs.b))
    with pytest.raises(sd.InputError, match="too rough"):
        study.predict(runs, derivatives=True)


@pytest.mark.parametrize("nu", [0.7, 1.5, 2.5])
def test_the_smoothness_of_a_drawn_process_is_recovered(nu):
    rng = np.random.default_rng(0)
    X = np.linspace(0, 1, 120)[:, None]
    y = np.linalg.cholesky(TheirMatern(0.15, nu=nu)(X) + 1e-12 * np.eye(120)) @ rng.normal(size=120)
    model = Kriging(torch.tensor(X), torch.tensor(y), kernel="matern:nu=fit").fit()
    assert (process := model.fitted.process).kernel.smoothness(process.theta) == pytest.approx(
        nu, rel=0.25
    )


GRID = torch.cartesian_prod(*[(torch.arange(16.0, dtype=torch.float64) + 0.5) / 16] * 2)


@pytest.mark.parametrize("estimator", ["least-squares", "projection"])
def test_fourier_coefficients_are_those_of_the_series(estimator):
    a, b = 2 * torch.pi * GRID.T
    y = 3 + 2 * torch.sin(2 * a) - a.cos() * b.sin()
    model = OrthogonalRegression(GRID, y, 2, estimator, basis="fourier").fit()
    known = {(0, 0): 3, (4, 0): 2**0.5, (1, 2): -0.5}
    expected = [known.get(tuple(term), 0) for term in model.powers.tolist()]
    np.testing.assert_allclose(model.coefficients, expected, atol=1e-12)


def test_wavelet_coefficients_of_a_line_are_haars():
    model = OrthogonalRegression(GRID, GRID[:, 0], 3, basis="wavelet").fit()
    # The coefficient of each wavelet at level j is -2^(-3j/2) / 4.
    known = {(0, 0): 0.5} | {(k, 0): -(2 ** (-1.5 * int(np.log2(k)))) / 4 for k in range(1, 8)}
    expected = [known.get(tuple(term), 0) for term in model.powers.tolist()]
    np.testing.assert_allclose(model.coefficients, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("basis", "output"),
    [
        ("fourier", lambda a, b: np.sin(2 * np.pi * a)),
        ("wavelet", lambda a, b: a // 0.25 + b // 0.5),
    ],
)
def test_a_study_finds_an_output_that_lies_in_its_basis(square, basis, output):
    options = {"model": "orthogonal-regression", "model_options": {"basis": basis}}
    study = sd.Study(square, budget=32, initial=30, seed=0, rule_out=["rounding"], **options)
    study.run(output, progress=False)
    at = sd.design(square, 50, "lhs", seed=1)
    np.testing.assert_allclose(study.predict(at).y, output(at.a, at.b), atol=1e-9)
