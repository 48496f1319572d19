"""Outputs that the goal is not about, and the propagation of uncertain inputs."""

import io
import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seqdesign as sd

TIMES = np.linspace(0, 2, 21)
LEVELS = [0.025, 0.5, 0.975]


def told(space, simulate, count=16, goal=None, **options):
    study = sd.Study(space, goal or sd.Surface("y"), seed=0, **options)
    rows = sd.design(space, count, seed=0).to_dict("records")
    study.tell(pd.DataFrame([row | simulate(**row) for row in rows]))
    return study


def figures(law):
    return [law.mean(), law.std(), *law.ppf(LEVELS)]


@pytest.fixture(scope="module")
def correlated():
    def simulate(a, b):
        line = pd.Series(a + b * TIMES, TIMES)
        return {"y": a - b, "drift": 3 * a + b, "growth": np.exp(a + b), "line": line}

    inputs = {"a": stats.norm(1, 0.5), "b": stats.norm(2, 0.3)}
    space = sd.Space(inputs, correlation={("a", "b"): 0.6})
    return told(space, simulate, formulas={"cost": "2 * a"})


def test_any_output_is_predicted_and_the_default_columns_stay(correlated):
    found = correlated.predict([1.2, 2.1], outputs=["drift", "line", "cost"])
    assert found[["drift", "line[0.5]", "cost"]].iloc[0].tolist() == pytest.approx(
        [5.7, 2.25, 2.4], abs=1e-3
    )
    assert "y" not in found
    assert list(correlated.predict([1.2, 2.1]))[::4] == ["y", "cost"]
    assert correlated.diagnostics("drift").explained > 0.99
    assert correlated.diagnostics("line").explained > 0.99
    assert correlated.integral("drift").value == pytest.approx(5, abs=0.01)


def test_a_misspelt_output_gets_the_known_ones(correlated):
    with pytest.raises(sd.InputError, match='"drift"\\? Known: "cost", "drift", "growth", "line"'):
        correlated.predict([1, 2], outputs="dirft")


def test_a_named_output_is_exported(correlated, tmp_path):
    module = runpy.run_path(str(correlated.export(tmp_path / "m.py", ["drift", "line"])))
    found = module["predict"]([[1.2, 2.1]])
    assert list(found) == list(correlated.predict([1.2, 2.1], outputs=["drift", "line"]))
    assert found["drift"] == pytest.approx(5.7, abs=1e-3)


def test_another_outputs_runs_are_screened_as_the_goals_are(square):
    runs = sd.design(square, 18, seed=0).eval("y = a + b").eval("drift = 3 * a + b")
    runs.loc[0, "drift"], runs.loc[1, "drift"], runs.loc[2, "y"] = -9999, np.nan, np.nan
    runs.loc[3, ["y", "drift"]] = 1e30, 0  # The solver broke down, so neither is a result.
    study = sd.Study(square, sd.Surface("y"), seed=0, output_bounds=(0, 2))
    study.tell(runs)
    with pytest.warns(sd.SeqDesignWarning, match="drift is -9999 in run 1,"):
        found = study.predict(runs[:4], outputs="drift")
    assert found.drift.tolist() == pytest.approx((3 * runs.a + runs.b)[:4].tolist(), abs=0.01)
    assert study.diagnostics("drift").points == 15


def test_where_an_output_has_no_value_its_prediction_is_called_a_guess(square):
    study = told(square, lambda a, b: {"y": a, "delay": a + b if a < 0.6 else np.nan}, 20)
    study.predict([0.2, 0.5], outputs="delay")
    with pytest.warns(sd.SeqDesignWarning, match="100% of the points lie where runs give no"):
        study.predict([0.9, 0.5], outputs="delay")


def test_another_output_is_averaged_over_the_environment_whatever_the_goals_quantile():
    space = sd.Space({"a": (0, 1), "wind": stats.norm(2, 0.5), "metal": ["tin", "oak"]})
    goal = sd.Surface("y", environment=["wind"], quantile=0.9)
    study = told(
        space, lambda a, wind, metal: {"y": a + wind, "z": wind * (metal == "tin") + a}, 20, goal
    )
    design = {"a": 0.5, "metal": "tin"}
    assert study.predict(design, outputs="z").z[0] == pytest.approx(2.5, abs=0.02)
    found = study.propagate("z", design).iloc[0, :5]
    assert found.tolist() == pytest.approx(figures(stats.norm(2.5, 0.5)), abs=0.02)
    with pytest.raises(sd.InputError, match='lacks "a", and there is no distribution'):
        study.propagate("z", {"metal": "tin"})


@pytest.mark.parametrize(
    ("output", "law"),
    [
        ("drift", stats.norm(5, np.sqrt(9 * 0.25 + 0.09 + 6 * 0.09))),
        ("growth", stats.lognorm(np.sqrt(0.25 + 0.09 + 2 * 0.09), scale=np.exp(3))),
        ("cost", stats.norm(2, 1)),
    ],
)
def test_correlated_inputs_give_the_closed_form_distribution(correlated, output, law):
    found = correlated.propagate(output).loc[output]
    assert list(found.index) == ["mean", "sd", "q0.025", "q0.5", "q0.975", "model_sd"]
    assert found[:5].tolist() == pytest.approx(figures(law), abs=0.03 * law.std())


def test_a_curve_is_propagated_at_each_place(correlated):
    found = correlated.propagate("line")
    law = stats.norm(
        1 + 2 * TIMES[:, None], np.sqrt(0.25 + 0.18 * TIMES + 0.09 * TIMES**2)[:, None]
    )
    assert found.index.tolist() == TIMES.tolist()
    assert found.iloc[:, :5].to_numpy() == pytest.approx(
        np.hstack([law.mean(), law.std(), law.ppf(LEVELS)]), abs=0.02
    )


def test_a_table_is_its_own_distribution_and_a_far_quantile_is_refused(correlated):
    found = correlated.propagate("drift", {"a": [0.5, 1, 1.5], "b": [2, 2, 2]}, 0.5)
    assert found.iloc[0, :3].tolist() == pytest.approx([5, np.std([3.5, 5, 6.5]), 5], abs=1e-3)
    with pytest.raises(sd.InputError, match="too far out"):
        correlated.propagate("drift", quantiles=1e-7)


def test_at_one_point_the_spread_is_the_models_error(square):
    study = told(square, lambda a, b: {"y": np.exp(np.sin(4 * a) + b)}, 9, transform="log")
    found, own = study.propagate("y", [0.3, 0.95]).iloc[0], study.predict([0.3, 0.95]).iloc[0]
    assert own.y_sd > 0.01
    expected = own[["y_sd", "y_lower", "y", "y_upper", "y_sd"]].tolist()
    assert found[1:].tolist() == pytest.approx(expected, abs=0.06 * own.y_sd)


def test_a_design_is_built_with_its_scatter():
    space = sd.Space({"a": sd.Real(1, 2, scatter=0.1), "b": (0, 1)})
    found = told(space, lambda a, b: {"y": 2 * a + b}, 10).propagate("y", {"a": 1.5, "b": 0.5})
    assert found.iloc[0, :5].tolist() == pytest.approx(figures(stats.norm(3.5, 0.2)), abs=0.01)


def test_a_noisy_run_has_its_noise_unless_the_mean_is_asked_for():
    study = sd.Study(sd.Space({"a": (0, 1)}), noisy=True, seed=0)
    a, shares = np.linspace(0, 1, 15).repeat(30), np.tile(np.arange(0.5, 30) / 30, 15)
    study.tell({"a": a, "y": stats.poisson(2 + 4 * a).ppf(shares)})
    run, mean = study.propagate().iloc[0], study.propagate(of="mean").iloc[0]
    assert [run["mean"], run.sd] == pytest.approx([4, np.sqrt(4 + 16 / 12)], rel=0.03)
    assert [run["q0.025"], run["q0.5"], run["q0.975"]] == [0, 4, 9]
    assert mean.sd == pytest.approx(np.sqrt(16 / 12), rel=0.05)


def test_the_command_line_asks_about_any_output(cli, tmp_path):
    file, runs = (
        tmp_path / "s.toml",
        pd.DataFrame(np.random.default_rng(0).random((12, 2)), columns=["a", "b"]),
    )
    file.write_text('[inputs]\na = [0, 1]\nb = [0, 1]\n[goal]\nkind = "surface"\noutput = "y"\n')
    more = {"y": runs.a - runs.b, "drift": 3 * runs.a + runs.b, "v[0]": runs.a, "v[1]": runs.b}
    runs.assign(**more).to_csv(path := tmp_path / "r.csv", index=False)
    assert cli("tell", file, path)[0] == 0

    def table(command, *arguments):
        return pd.read_csv(io.StringIO(cli(command, file, *arguments)[1]))

    found = table("predict", path, "--outputs", "drift,v")
    assert found.drift.tolist() == pytest.approx(more["drift"].tolist(), abs=1e-3)
    found = table("propagate", "--of", "drift", "-q", 0.5).iloc[0]
    assert [found.sd, found["q0.5"]] == pytest.approx([np.sqrt(10 / 12), 2], abs=0.01)
    found = table("propagate", path, "--of", "v", "--at", "b=0.25")
    assert found["mean"].tolist() == pytest.approx([runs.a.mean(), 0.25], abs=1e-3)
    found = table("sensitivity", "--of", "v", "--along").set_index(["place", "input"])
    assert found.total.tolist() == pytest.approx([1, 0, 0, 1], abs=0.01)
    assert "is a number" in cli("sensitivity", file, "--along")[2]
