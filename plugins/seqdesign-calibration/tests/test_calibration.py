import shutil
import sys
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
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
