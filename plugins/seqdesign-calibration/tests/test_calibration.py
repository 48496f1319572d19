import shutil
import sys
import warnings
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, stats
from seqdesign_calibration import Calibration

import seqdesign as sd
from seqdesign.study import open_study_file

SQUARE = sd.Space({"a": (0, 1), "b": (0, 1)})


def curved(x):
    return {"u": np.exp(x[0]) + np.sin(3 * x[1]), "v": x[0] - x[1] ** 2}


def test_it_keeps_the_contract():
    goal = Calibration({"y": (0.5, 0.1)})
    sd.testing.check_goal(goal, sd.Space({"a": (0, 1)}))


def test_a_linear_model_with_a_normal_prior_has_the_conjugate_posterior():
    A, measured, errors = np.array([[1, 2], [1, -0.5]]), np.array([1, 0.4]), np.array([0.2, 0.1])
    covariance = np.linalg.inv(np.eye(2) + A.T @ (A / errors[:, None] ** 2))
    mean = covariance @ A.T @ (measured / errors**2)
    goal = Calibration({"u": (1, 0.2), "v": (0.4, 0.1)})
    study = sd.Study(sd.Space({"a": stats.norm(), "b": stats.norm()}), goal, 14, seed=0)
    found = study.run(lambda x: dict(zip("uv", A @ x, strict=True))).estimate()
    assert found.posterior.mean().to_numpy() == pytest.approx(mean, abs=0.01)
    assert found.posterior.cov().to_numpy() == pytest.approx(covariance, abs=0.001)
    assert list(found.point.values()) == pytest.approx(np.linalg.solve(A, measured), abs=0.02)


def test_a_small_curved_region_is_that_of_a_fine_grid_and_gets_the_runs():
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 2001)] * 2)).reshape(2, -1)
    gaps = np.array([curved(grid)["u"] - 2.2, curved(grid)["v"] - 0.3]) / 0.01
    weights = np.exp(-(gaps**2).sum(0) / 2)
    study = sd.Study(SQUARE, Calibration({"u": (2.2, 0.01), "v": (0.3, 0.01)}), 24, seed=0)
    found = study.run(curved).estimate()
    assert found.share == pytest.approx((np.abs(gaps) < 3).all(0).mean(), rel=0.15)
    assert found.posterior.mean().to_numpy() == pytest.approx(
        np.average(grid, 1, weights), abs=0.003
    )
    chosen = study.runs[study.initial :]
    assert np.median(np.hypot(chosen.u - 2.2, chosen.v - 0.3)) < 0.15


def test_measurements_that_nothing_reproduces_are_said_to_be_so():
    study = sd.Study(SQUARE, Calibration({"u": (9, 0.1)}), 10, seed=0)
    with pytest.warns(sd.SeqDesignWarning, match="No inputs reproduce"):
        study.run(curved)
    assert study.estimate().share == 0
    assert "No inputs reproduce" in study.estimate().summary


@pytest.mark.parametrize("pair", [(1, 0), (1,), "1 2", (np.nan, 1), 3])
def test_a_bad_measurement_is_named(pair):
    with pytest.raises(sd.InputError, match='measurement of "u"'):
        Calibration({"u": pair})


@pytest.mark.slow
def test_the_example_runs_from_its_study_file(tmp_path, monkeypatch, capsys):
    folder = shutil.copytree(Path(__file__).parents[1] / "example", tmp_path / "example")
    monkeypatch.setattr(sys, "argv", ["seqdesign", "run", str(folder / "cooling.toml")])
    with pytest.raises(SystemExit):
        entry_points(group="console_scripts")["seqdesign"].load()()
    assert "The best fit" in capsys.readouterr().out
    assert "Not ruled out" in (folder / "cooling.html").read_text()


def told(space, goal, simulate, count, **options):
    study = sd.Study(space, goal, seed=0, **options)
    runs = sd.design(space, count, seed=0)
    study.tell(runs.join(pd.DataFrame([simulate(*row) for row in runs.to_numpy()])))
    return study


def test_measurements_that_are_reproduced_exactly_are_not_denied():
    def simulate(a, b, c, d):
        return {f"t{t}": a * np.exp(-b * t / 4) + c * np.sin(t / d) for t in range(0, 8, 2)}

    true = np.array([1.7, 0.8, 0.4, 2.2])
    space = sd.Space(dict(zip("abcd", zip(0.8 * true, 1.3 * true, strict=True), strict=True)))
    goal = Calibration({name: (value, 2e-4) for name, value in simulate(*true).items()})
    found = told(space, goal, simulate, 30).estimate()
    low, high = np.transpose([*found.intervals.values()])
    assert ((low < true) & (true < high)).all()
    assert found.share > 0
    assert "No inputs" not in found.summary


TIMES, OWN = np.linspace(0, 1, 120), np.linspace(0.05, 0.9, 40)


def line(a, b, load=1.0, times=TIMES):
    return {"y": pd.Series(a * load + b * times, times)}


@pytest.mark.parametrize("form", ["length", "matrix"])
def test_a_line_with_correlated_errors_has_the_posterior_of_least_squares(form):
    errors = 0.05**2 * np.exp(-np.abs(OWN[:, None] - OWN) / 0.2)
    X = np.column_stack([np.ones(40), OWN])
    covariance = np.linalg.inv(X.T @ np.linalg.solve(errors, X))
    measured = line(0.4, 0.6, times=OWN)["y"], *{"length": (0.05, 0.2), "matrix": [errors]}[form]
    found = told(SQUARE, Calibration({"y": measured}), line, 12).estimate()
    assert found.posterior.mean().to_numpy() == pytest.approx([0.4, 0.6], abs=0.012)
    assert found.posterior.cov().to_numpy() == pytest.approx(covariance, rel=0.2)
    assert found.predicted["y"].to_numpy() == pytest.approx(measured[0], abs=0.02)


def test_a_discrepancy_keeps_a_long_curve_from_being_falsely_sure():
    measured = {"y": (line(0.4, 0.6)["y"] + 0.06 * TIMES**2, 0.002)}
    sure, allowed = (
        told(SQUARE, Calibration(measured, discrepancy=allows), line, 12).estimate()
        for allows in (False, True)
    )
    assert sure.intervals["b"][0] > 0.6
    assert allowed.intervals["a"][0] < 0.4 < allowed.intervals["a"][1] < 0.6
    assert 0.3 < allowed.intervals["b"][0] < 0.6 < allowed.intervals["b"][1]


def half_widths(found):
    return np.diff([*found.intervals.values()])[:, 0] / 2


def test_weeks_of_hourly_readings_give_the_interval_of_least_squares():
    hours = np.arange(24 * 48.0)

    def house(lag, gain):
        keep, outdoors = np.exp(-1 / lag), 6 * np.sin(np.pi * hours / 12)
        return {"y": pd.Series(10 + gain + signal.lfilter([1 - keep], [1, -keep], outdoors), hours)}

    measured = house(8, 5)["y"] + np.random.default_rng(0).normal(0, 0.3, len(hours))
    exact = optimize.least_squares(lambda p: (house(*p)["y"] - measured) / 0.3, [5, 4])
    half = 1.96 * np.sqrt(np.linalg.inv(exact.jac.T @ exact.jac).diagonal())
    space = sd.Space({"lag": (2, 30), "gain": (2, 8)})
    found = told(space, Calibration({"y": (measured, 0.3)}), house, 24).estimate()
    assert (np.abs([*found.point.values()] - exact.x) < half / 2).all()
    assert half_widths(found) == pytest.approx(half, rel=0.2)
    assert not found.is_widened


def noisy_line(times, sd):
    return line(0.4, 0.6, times=times)["y"] + np.random.default_rng(0).normal(0, sd, len(times))


@pytest.mark.parametrize(("count", "stated"), [(6, None), (120, 0.01)])
def test_an_error_that_is_missing_or_too_small_gives_the_intervals_of_regression(count, stated):
    measured = noisy_line(times := np.linspace(0, 1, count), 0.03)
    fit, scatter = stats.linregress(times, measured), np.polyfit(times, measured, 1, full=True)[1]
    found = told(SQUARE, Calibration({"y": (measured, stated)}), line, 12).estimate()
    half = stats.t.ppf(0.975, count - 2) * np.array([fit.intercept_stderr, fit.stderr])
    assert half_widths(found) == pytest.approx(half, rel=0.2)
    assert found.errors["y"] == pytest.approx(np.sqrt(scatter[0] / (count - 2)), rel=0.05)
    assert f"estimated as {found.errors['y']:.2g}" in found.summary


@pytest.mark.parametrize(
    ("measured", "said"),
    [
        ({"y": (1.0, None)}, "cannot be estimated from one value"),
        ({"y": (pd.Series([0.4, 1.0], [0, 1]), None)}, "cannot be estimated from 2 values"),
        ([{"a": 0, "y": (1, None)}, {"a": 1, "y": (2, 0.1)}], "in every experiment, or in none"),
    ],
)
def test_an_error_that_cannot_be_estimated_is_refused(measured, said):
    with pytest.raises(sd.InputError, match=said):
        sd.Study(SQUARE, Calibration(measured))


def test_an_unknown_error_is_stored_and_is_not_an_error_of_one(tmp_path):
    def opened(error):
        goal = Calibration({"y": (noisy_line(OWN, 0.03), error)})
        return sd.Study(SQUARE, goal, seed=0, path=tmp_path / "s.db")

    opened(None).tell(pd.DataFrame({"a": [0.5], "b": [0.5], "y": [line(0.5, 0.5)["y"]]}))
    assert len(opened("unknown").runs) == 1
    with pytest.raises(sd.SeqDesignError, match="measured"):
        opened(1.0)


def test_a_misfit_along_the_axis_widens_the_intervals_until_they_hold_the_truth():
    measured = noisy_line(TIMES, 0.01) + 0.08 * TIMES**3
    assert stats.linregress(TIMES, measured).slope > 0.66
    found = told(SQUARE, Calibration({"y": (measured, 0.01)}), line, 12).estimate()
    assert found.intervals["a"][0] < 0.4 < found.intervals["a"][1]
    assert 0.3 < found.intervals["b"][0] < 0.6 < found.intervals["b"][1]
    assert found.is_widened
    assert "intervals are widened" in found.summary


def test_a_misfit_across_the_rows_of_a_field_with_gaps_is_allowed_for():
    down, across = np.linspace(0, 1, 15)[:, None], np.linspace(0, 1, 12)

    def plate(a, b):
        return {"y": (1 + a) * np.exp(-(1 + 2 * b) * down) * (1 + a * across)}

    measured = np.random.default_rng(0).normal(plate(0.3, 0.6)["y"] + 0.06 * down * across**2, 0.01)
    measured[3:8, 2:7] = np.nan
    found = told(SQUARE, Calibration({"y": (measured, 0.01)}), plate, 14).estimate()
    assert 0.1 < found.intervals["a"][0] < 0.3 < found.intervals["a"][1]
    assert 0.4 < found.intervals["b"][0] < 0.6 < found.intervals["b"][1]


@pytest.mark.slow
def test_readings_with_no_noise_do_not_trap_the_posterior_where_the_model_is_unsure():
    def cooling(a, b):
        return {"y": pd.Series((1 + a) * np.exp(-(1 + 2 * b) * TIMES[::2]), TIMES[::2])}

    goal = Calibration({"y": (cooling(0.3, 0.6)["y"], 1e-5)})
    with warnings.catch_warnings(action="ignore"):
        found = sd.Study(SQUARE, goal, 10, seed=2).run(cooling).estimate()
    assert found.point == pytest.approx({"a": 0.3, "b": 0.6}, abs=0.002)


@pytest.mark.slow
def test_a_misfit_across_experiments_is_not_put_down_to_where_the_model_is_unsure():
    measured = [{"x": x, "y": (1.3 * np.exp(-2.2 * x) + 0.1 * x, 0.003)} for x in TIMES[::16]]
    study = sd.Study(sd.Space(dict.fromkeys("abx", (0, 1))), Calibration(measured), 24, seed=0)
    with pytest.warns(sd.SeqDesignWarning, match="intervals are widened"):
        found = study.run(lambda a, b, x: {"y": (1 + a) * np.exp(-(1 + 2 * b) * x)}).estimate()
    assert 0.02 < found.intervals["a"][0] < 0.3 < found.intervals["a"][1] < 0.7
    assert 0.1 < found.intervals["b"][0] < 0.6 < found.intervals["b"][1]


def test_two_outputs_that_disagree_give_an_interval_that_holds_both():
    goal = Calibration({"u": (0.45, 0.005), "v": (1.1, 0.01)})
    study = told(sd.Space({"a": (0, 1)}), goal, lambda a: {"u": a, "v": 2 * a}, 6)
    low, high = study.estimate().intervals["a"]
    assert 0.1 < low < 0.45 < 0.55 < high < 0.9


def test_a_formula_with_a_kink_has_the_posterior_of_a_fine_grid():
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 801)] * 2)).reshape(2, -1)
    worst, product = np.maximum(grid[0], 1.2 * grid[1]), grid[0] * grid[1]
    weights = stats.norm.pdf(worst, 0.6, 0.02) * stats.norm.pdf(product, 0.28, 0.02)
    goal = Calibration({"worst": (0.6, 0.02), "w": (0.28, 0.02)})
    options = {"formulas": {"worst": "max(u, v)"}, "composite": True}
    study = told(SQUARE, goal, lambda a, b: {"u": a, "v": 1.2 * b, "w": a * b}, 14, **options)
    found = study.estimate().posterior
    assert found.mean().to_numpy() == pytest.approx(np.average(grid, 1, weights), abs=0.003)
    assert found.cov().to_numpy() == pytest.approx(np.cov(grid, aweights=weights), abs=1e-4)


@pytest.mark.slow
def test_experiments_in_a_study_file_get_the_runs_and_are_drawn(tmp_path):
    (tmp_path / "m.py").write_text(
        "import numpy, pandas\nt = numpy.linspace(0, 1, 110)\n"
        "def f(a, b, load):\n    return {'y': pandas.Series((a * load + b) * t**2, t)}\n"
    )
    for load in (1, 3):
        pd.Series((0.3 * load + 0.7) * OWN**2, OWN).to_csv(tmp_path / f"{load}.csv", header=False)
    (tmp_path / "s.toml").write_text(
        "budget = 14\ninitial = 10\nseed = 0\n[inputs]\na = [0, 1]\nb = [0, 1]\nload = [0, 4]\n"
        '[simulator]\npython = "m.py:f"\n[goal]\nkind = "calibration"\n'
        'measured = [{ load = 1, y = ["1.csv", 0.01] }, { load = 3, y = ["3.csv", 0.01] }]\n'
    )
    file = open_study_file(tmp_path / "s.toml")
    found = file.study.run(file.simulator).estimate()
    assert found.point == pytest.approx({"a": 0.3, "b": 0.7}, abs=0.02)
    assert (np.abs(np.abs(file.study.runs.load[10:] - 2) - 1) < 0.3).all()
    assert "The fit" in sd.report.write_html(file.study, tmp_path / "s.html").read_text()


def test_a_curve_on_another_axis_is_refused():
    goal = Calibration({"y": (pd.Series([1.0, 2.0], [100, 200]), 0.1)})
    with pytest.raises(sd.InputError, match="Check the axis"):
        told(SQUARE, goal, line, 6).estimate()


DAYS = pd.date_range("2020-01-01", periods=120)
DECAY = sd.Space({"start": (3, 15), "rate": (0.005, 0.05)})


def decay(start, rate):
    return {"level": pd.Series(start * np.exp(-rate * np.arange(120)), DAYS)}


def test_measurements_that_start_later_keep_their_dates(tmp_path):
    decay(10, 0.02)["level"]["2020-01-31":].to_csv(tmp_path / "gauge.csv")
    goal = Calibration({"level": (tmp_path / "gauge.csv", 0.05)})
    answer = sd.Study(DECAY, goal, 12, seed=0).run(decay).estimate()
    assert answer.point["start"] == pytest.approx(10, abs=0.1)


def test_a_measurement_without_the_runs_dates_is_refused():
    goal = Calibration({"level": (pd.Series([9.0, 8.0], [5, 10]), 0.05)})
    with pytest.raises(sd.InputError, match="has dates only in the runs"):
        sd.Study(DECAY, goal, 12, seed=0).run(decay)


@pytest.mark.parametrize("steps", [201, 137])
def test_a_loop_is_fitted_in_its_own_order(steps):
    def force(spring, damper, steps=201):
        phase = np.linspace(0, 4 * np.pi, steps)
        return {"force": pd.Series(spring * np.sin(phase) + damper * np.cos(phase), np.sin(phase))}

    goal = Calibration({"force": (force(3, 1.2, steps)["force"], 0.05)})
    study = sd.Study(sd.Space({"spring": (1, 5), "damper": (0, 2)}), goal, 12, seed=0)
    answer = study.run(lambda spring, damper: force(spring, damper)).estimate()
    assert answer.point == pytest.approx({"spring": 3, "damper": 1.2}, abs=0.02)
