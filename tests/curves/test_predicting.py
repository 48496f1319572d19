import runpy

import numpy as np
import pandas as pd
import pytest

import seqdesign as sd

AXIS = np.linspace(0, 1, 120)
POINTS = [[0.3, 60], [0.55, 72], [0.9, 85]]


def peak(rate, start):
    return pd.Series(start * np.exp(-(((AXIS - 0.1 - 0.7 * rate) / 0.03) ** 2)), AXIS)


def draining(rate, start):
    times = np.linspace(0, 1, int(start)) / rate
    return pd.Series(start * np.sqrt(1.1 - rate * times), times)


def plate(rate, start):
    return start + np.outer(np.sin(3 * rate * AXIS[::12]), AXIS[::10])


def test_a_peak_that_moves_is_aligned_and_its_band_holds(told):
    found = told(peak).curves(POINTS)
    truth = np.array([peak(*point) for point in POINTS])
    assert found.mean == pytest.approx(truth, abs=2)
    assert ((found.lower - 1e-6 <= truth) & (truth <= found.upper + 1e-6)).mean() > 0.9


def test_runs_that_end_early_say_where_a_new_one_would(told):
    found = told(draining).curves(POINTS)
    assert found.end == pytest.approx([1 / rate for rate, _ in POINTS], rel=0.03)
    for (rate, start), mean in zip(POINTS, found.mean, strict=True):
        halfway = np.interp(0.5 / rate, found.axis, mean)
        assert halfway == pytest.approx(start * np.sqrt(0.6), rel=0.01)


def test_a_field_keeps_its_shape(told):
    assert told(plate).curves(POINTS).mean == pytest.approx(
        np.array([plate(*point) for point in POINTS]), abs=0.05
    )


def test_the_goal_chooses_runs_in_batches_and_a_resumed_study_picks_the_same(space, cool, tmp_path):
    def run(budget, path=None):
        study = sd.Study(space, sd.Surface("heat"), budget, 6, seed=0, batch=2, path=path)
        return study.run(lambda rate, start: {"heat": cool(rate, start)})

    whole = run(12)
    run(8, tmp_path / "s.db")
    pd.testing.assert_frame_equal(run(12, tmp_path / "s.db").runs, whole.runs)
    error = whole.score(lambda rate, start: {"heat": cool(rate, start)}).rmse
    assert error < 0.2
    assert error / 2 < whole.estimate().rmse < 0.5
    assert whole.estimate().summary.startswith("The curve heat")


def test_categories_have_curves_of_their_own(told, cool):
    space = sd.Space({"rate": (0.2, 1), "metal": ["tin", "oak", "ice"]})
    starts = {"tin": 50, "oak": 90, "ice": 60}
    study = told(lambda rate, metal: cool(rate, starts[metal]), count=18, space=space)
    assert study.curves([[0.5, "oak"]]).mean[0] == pytest.approx(cool(0.5, 90), abs=0.3)


@pytest.mark.slow
def test_coarse_runs_inform_the_fine_curve(cool):
    space = sd.Space({"rate": (0.2, 1), "mesh": sd.Fidelity({"coarse": 0.1, "fine": 1})})

    def simulate(rate, mesh):
        return {"heat": cool(rate, 70) + 3 * (mesh == "fine")}

    study = sd.Study(space, sd.Surface("heat"), 6, seed=0).run(simulate)
    assert study.curves([[0.5, "fine"]]).mean[0] == pytest.approx(cool(0.5, 70) + 3, abs=0.3)


def test_noise_is_averaged_out_and_its_size_is_given(space, cool):
    def simulate(rate, start, rng):
        return {"heat": cool(rate, start) + rng.normal(0, 1, 150)}

    study = sd.Study(space, sd.Surface("heat"), 44, 20, seed=0, noisy=True, replications=2)
    found = study.run(simulate).curves(POINTS)
    errors = found.mean - [cool(*point) for point in POINTS]
    assert np.sqrt(np.mean(errors**2)) < 0.5
    assert (np.abs(errors) < 1.96 * found.sd).mean() > 0.85
    assert found.noise_sd.mean() == pytest.approx(1, rel=0.35)


def test_a_log_transform_keeps_a_band_above_zero(told, cool):
    found = told(lambda rate, start: cool(4 * rate, start), transform="log").curves(POINTS)
    assert found.lower.min() > 0
    assert found.mean[0] == pytest.approx(cool(1.2, 60), rel=0.01)


def test_curves_that_cannot_be_predicted_are_said_to_be_so(told):
    rng = np.random.default_rng(0)
    with pytest.warns(sd.SeqDesignWarning, match="should not be trusted"):
        told(lambda rate, start: rng.random(30)).curves(POINTS)


@pytest.mark.parametrize(
    ("formula", "right"),
    [
        ("max(heat)", 70),
        ("min(heat)", 70 * np.exp(-2.5)),
        ("last(heat)", 70 * np.exp(-2.5)),
        ("mean(heat)", 28 * (1 - np.exp(-2.5))),
        ("integral(heat)", 140 * (1 - np.exp(-2.5))),
        ("at(heat, 1)", 70 * np.exp(-0.5)),
        ("first_crossing(heat, 35)", 2 * np.log(2)),
        ("last_crossing(abs(heat - 14), 14)", 2 * np.log(2.5)),
        ("last_crossing(heat - 35, -7)", 2 * np.log(2.5)),
        ("last_crossing(abs(heat - 35), 7)", 10 - 5 * 7 / (35 - 70 * np.exp(-2.5))),
    ],
)
def test_a_formula_added_afterwards_reduces_the_curve(formula, right, space, cool):
    study = sd.Study(space, sd.Surface("heat"))
    study.tell(pd.DataFrame({"rate": [0.5], "start": 70, "heat": [cool(0.5, 70)]}))
    study.formulas = {"z": formula}
    assert study.runs.z[0] == pytest.approx(right, rel=1e-3)


def test_another_goal_takes_a_reduced_curve_and_refuses_a_whole_one(told):
    study = told(goal=sd.Contour(100, output="area"), formulas={"area": "integral(heat)"})
    assert study.predict([[0.5, 70]]).area[0] == pytest.approx(140 * (1 - np.exp(-2.5)), rel=0.01)
    with pytest.raises(sd.InputError, match="Reduce it with a formula"):
        told(goal=sd.Minimum("heat")).estimate()


@pytest.mark.parametrize(
    "simulate", [peak, draining, plate, lambda rate, start: peak(rate, 1)[::9]]
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_exported_file_predicts_the_same_curves(simulate, told, tmp_path):
    study = told(simulate)
    module = runpy.run_path(str(study.export(tmp_path / "model.py")))
    expected = study.curves(POINTS)
    for name, values in module["curves"](POINTS).items():
        assert values == pytest.approx(getattr(expected, name), rel=1e-4, abs=1e-3)
    assert list(module["predict"](POINTS)) == list(study.predict(POINTS))


def test_the_study_file_runs_reports_and_predicts_a_curve(cli, tmp_path):
    (tmp_path / "m.py").write_text("def f(a):\n    return {'v': [a * k for k in range(200)]}\n")
    (tmp_path / "s.toml").write_text(
        'budget = 6\nseed = 0\n[inputs]\na = [1, 2]\n[goal]\nkind = "surface"\n'
        '[simulator]\npython = "m.py:f"\n'
    )
    (tmp_path / "at.csv").write_text("a\n1.5\n")
    assert "The curve v" in cli("run", tmp_path / "s.toml")[1]
    assert "It predicts run" in (tmp_path / "s.html").read_text()
    last = cli("predict", tmp_path / "s.toml", tmp_path / "at.csv", "--curve", "v")[1].split()[-1]
    assert [*map(float, last.split(","))][:3] == pytest.approx([1.5, 199, 298.5], rel=1e-3)
