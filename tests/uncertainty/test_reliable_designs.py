"""The best design whose limits hold often enough, alone and with the other features."""

import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seqdesign as sd

LOAD = stats.norm(100, 15)
BAR = {"area": (0.5, 3), "load": LOAD}
LEAST = LOAD.ppf(0.999) / 100


def stress(area, load):
    return {"stress": load / area}


def bar(inputs=BAR, budget=14, limit=None, **options):
    limits = {"stress": limit or sd.Limit(high=100, probability=0.999)}
    goal = sd.Minimum("mass", constraints=limits, environment=["load"])
    options = {"formulas": {"mass": "7.8 * area"}} | options
    return sd.Study(sd.Space(inputs), goal, budget, seed=0, **options)


@pytest.fixture(scope="module")
def solved():
    return bar().run(stress)


def test_the_lightest_bar_is_just_on_the_safe_side(solved):
    found = solved.estimate()
    assert list(found.point) == ["area"]
    assert LEAST <= found.point["area"] < 1.005 * LEAST
    assert found.feasible
    assert found.probability_feasible >= 0.95
    assert found.interval[0] <= 7.8 * LEAST <= found.interval[1]
    limit, true = found.limits.loc["stress"], LOAD.cdf(100 * found.point["area"])
    assert limit.binds
    assert limit.lower <= true <= limit.upper


def test_its_report_and_its_exported_model_are_of_that_study(solved, tmp_path):
    page = sd.report.write_html(solved, tmp_path / "bar.html").read_text()
    assert "<h2>Limits</h2>" in page
    assert "and binds" in page
    predict = runpy.run_path(str(solved.export(tmp_path / "model.py")))["predict"]
    assert predict({"area": [1.5], "load": [140]})["stress"] == pytest.approx([140 / 1.5], rel=1e-3)


def test_the_design_is_drawn_on_its_limit(solved):
    ax = sd.report.plot_optimum(solved)
    [star] = [each for each in ax.get_children() if each.get_label() == "best"]
    assert star.get_offsets()[0].tolist() == pytest.approx([LEAST, 7.8 * LEAST], rel=0.005)


def test_it_is_scored_against_a_truth(solved):
    error = solved.score(lambda area, load: stress(area, load))
    assert error.optimum == pytest.approx(7.8 * LEAST, rel=0.002)
    assert 0 <= error.regret < 0.06


@pytest.mark.slow
def test_two_scattered_sizes_meet_the_three_limits_of_youn_and_choi():
    def margins(a, b):
        second = (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120
        return {"first": a * a * b / 20, "second": second, "third": 80 / (a * a + 8 * b + 5)}

    space = sd.Space(dict.fromkeys("ab", sd.Real(1, 9, scatter=0.3)))
    limits = dict.fromkeys(margins(1, 1), sd.Limit(low=1, probability=0.99865))
    study = sd.Study(
        space, sd.Minimum("size", constraints=limits), 30, seed=0, formulas={"size": "a + b"}
    )
    found = study.run(margins).estimate()
    assert found.point == pytest.approx({"a": 3.4536, "b": 3.2748}, abs=0.015)
    assert found.limits.binds.tolist() == [True, True, False]
    built = np.random.default_rng(0).normal([*found.point.values()], 0.3, (2_000_000, 2))
    assert max(np.mean(v < 1) for v in margins(*built.T).values()) < 1.05 * 0.00135


def test_a_limit_on_the_mean_says_how_often_it_is_broken():
    with pytest.warns(sd.SeqDesignWarning, match=r"(4\d|50)% of the cases.*Limit\(probability="):
        found = bar(limit=(None, 100)).run(stress).estimate()
    assert found.point["area"] == pytest.approx(1, abs=0.01)
    assert found.limits.probability.item() == pytest.approx(0.5, abs=0.03)


def test_an_optimum_that_would_choose_a_random_input_warns():
    study = sd.Study(sd.Space(BAR), sd.Minimum(), 6, seed=0)
    with pytest.warns(sd.SeqDesignWarning, match=r"environment=\['load'\]"):
        study.run(lambda area, load: area + load / 100)


def test_no_design_is_offered_as_safe_if_none_is():
    with pytest.warns(sd.SeqDesignWarning, match="No point is 95% sure"):
        found = bar(BAR | {"area": (0.5, 1.3)}, 10).run(stress).estimate()
    assert not found.feasible
    assert found.point["area"] == pytest.approx(1.3)
    assert found.limits.probability.item() == pytest.approx(LOAD.cdf(130), abs=0.005)


def test_listed_sizes_and_categories_are_chosen_too():
    def simulate(area, metal, load):
        mass, strength = {"steel": (7.8, 1), "alloy": (4, 0.8)}[metal]
        return {"mass": mass * area, "stress": load / (area * strength)}

    inputs = {"area": sd.Real(1, 3, step=0.25), "metal": ["steel", "alloy"], "load": LOAD}
    found = bar(inputs, 20, formulas=None).run(simulate).estimate()
    assert found.point == {"area": 2, "metal": "alloy"}  # It needs 1.46 / 0.8.
    assert found.limits.binds.item()


def test_a_constraint_limits_the_chosen_values_and_not_those_built():
    space = sd.Space(dict.fromkeys("ab", sd.Real(0, 2, scatter=0.1)), ["a + b <= 2"])
    study = sd.Study(space, sd.Minimum(), 16, seed=0).run(lambda a, b: (a - 2) ** 2 + (b - 1) ** 2)
    assert study.estimate().point == pytest.approx({"a": 1.5, "b": 0.5}, abs=0.01)
    assert study.estimate().value == pytest.approx(0.52, abs=0.01)
    assert (study.runs.a + study.runs.b).max() > 2


@pytest.mark.slow
def test_a_limit_holds_over_the_load_and_the_noise_together():
    study = bar(budget=250, limit=sd.Limit(high=100, probability=0.9), noisy=True)
    found = study.run(
        lambda area, load, rng: {"stress": load / area + 10 * rng.normal()}
    ).estimate()
    area = found.point["area"]
    assert 0.9 <= stats.norm.cdf(100, 100 / area, np.hypot(15 / area, 10)) < 0.96


@pytest.mark.slow
def test_a_coarse_mesh_helps_and_the_design_is_for_the_fine_one():
    study = bar(BAR | {"mesh": sd.Fidelity({"coarse": 0.1, "fine": 1})}, 9)
    study.run(lambda area, load, mesh: {"stress": load / area * (0.85 if mesh == "coarse" else 1)})
    assert study.estimate().point["mesh"] == "fine"
    assert LEAST <= study.estimate().point["area"] < 1.02 * LEAST


def test_batches_resume_to_the_points_of_an_unbroken_study(tmp_path):
    whole = bar(budget=12, initial=6, batch=2).run(stress)
    part = bar(budget=12, initial=6, batch=2, path=tmp_path / "bar.db")
    for _ in range(4):
        part.tell((runs := part.ask()).assign(**stress(runs.area, runs.load)))
    resumed = bar(budget=12, initial=6, batch=2, path=tmp_path / "bar.db").run(stress)
    pd.testing.assert_frame_equal(resumed.runs, whole.runs)
    assert not whole.runs.duplicated(["area", "load"]).any()
    with pytest.raises(sd.StoreError, match="environment"):
        sd.Study(sd.Space(BAR), sd.Minimum("stress"), path=tmp_path / "bar.db")


@pytest.mark.slow
def test_a_study_file_states_all_of_it(tmp_path, cli):
    (tmp_path / "bar.py").write_text(
        "def stress(area, load, mesh):\n    return {'stress': load / area - (mesh == 'coarse')}\n"
    )
    (tmp_path / "bar.toml").write_text("""
        budget = 8
        seed = 0
        [inputs]
        area = { low = 1, high = 3, scatter = "2%" }
        load = { distribution = "normal", mean = 100, sd = 15 }
        mesh = { fidelities = ["coarse", "fine"], costs = [0.2, 1] }
        [formulas]
        mass = "7.8 * area"
        [goal]
        kind = "minimum"
        output = "mass"
        environment = ["load"]
        constraints = { stress = { high = 100, probability = 0.99 } }
        [simulator]
        python = "bar.py:stress"
    """)
    cli("run", tmp_path / "bar.toml")
    assert "stress is broken with probability 0.00" in (tmp_path / "bar.html").read_text()
    assert "coarse at a cost of 0.2" in (tmp_path / "bar.html").read_text()
