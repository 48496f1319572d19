"""The design that most often meets all its specifications, against closed forms."""

import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import seqdesign as sd

# A shaft is turned to a diameter, and then swells. Its fit and its strength pull opposite ways.
SHAFT = {"diameter": sd.Real(8, 12, scatter=0.2), "swelling": stats.norm(0, 0.3)}
BOUNDS = {"width": (None, 10.8), "strength": (19, None)}
WIDTH_SD = np.hypot(0.2, 0.3)


def shaft(diameter, swelling):
    return {"width": diameter + swelling, "strength": 2 * diameter}


def breaking(diameter, widest=10.8, weakest=19):
    """The probabilities of breaking each specification, and of breaking both."""
    wide, weak = (diameter - widest) / WIDTH_SD, (weakest / 2 - diameter) / 0.2
    rho = -0.2 / WIDTH_SD
    both = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([wide, weak])
    return stats.norm.cdf(wide), stats.norm.cdf(weak), both


def scrap(diameter, *ends):
    wide, weak, both = breaking(diameter, *ends)
    return wide + weak - both


def least_scrap(*ends):
    return optimize.minimize_scalar(lambda d: np.log(scrap(d, *ends)), bounds=(9, 11))


def study_of(inputs=SHAFT, bounds=BOUNDS, budget=10, constraints=(), **options):
    return sd.Study(sd.Space(inputs, constraints), sd.Yield(bounds), budget, seed=0, **options)


def holds(found, true_scrap):
    return found.interval[0] <= 1 - true_scrap <= found.interval[1]


@pytest.fixture(scope="module")
def centred():
    return study_of().run(shaft)


def test_the_design_is_centred_and_its_yield_is_true(centred):
    found = centred.estimate()
    assert found.point == {"diameter": pytest.approx(least_scrap().x, abs=0.01)}
    assert 1 - found.value == pytest.approx(true := scrap(found.point["diameter"]), rel=0.02)
    assert holds(found, true)
    assert np.ptp(found.interval) < 0.2 * true


def test_each_specification_has_its_probability_and_its_share(centred):
    found = centred.estimate()
    wide, weak, both = breaking(found.point["diameter"])
    assert found.limits.high["width"] == 10.8
    assert np.isnan(found.limits.low["width"])
    assert [*(1 - found.limits.probability)] == pytest.approx([wide, weak], rel=0.03)
    assert found.limits.share["width"] == pytest.approx(wide / (wide + weak - both), abs=0.01)


@pytest.mark.slow
def test_the_true_outputs_score_it(centred):
    found = centred.score(shaft)
    assert found.optimum == pytest.approx(1 - np.exp(least_scrap().fun), abs=5e-4)
    assert found.regret < 2e-4


def test_the_exported_model_is_of_the_outputs(centred, tmp_path):
    predict = runpy.run_path(str(centred.export(tmp_path / "model.py")))["predict"]
    assert predict({"diameter": [10], "swelling": [0.2]})["width"] == pytest.approx(10.2, abs=1e-3)


@pytest.mark.slow
def test_a_scrap_of_parts_in_a_billion_is_centred_too():
    found = study_of(bounds={"width": (None, 12), "strength": (17.4, None)}).run(shaft).estimate()
    true = scrap(found.point["diameter"], 12, 17.4)
    assert true < 1.1 * np.exp(least_scrap(12, 17.4).fun) < 1e-8
    assert 1 - found.value == pytest.approx(true, rel=0.1)


def test_with_nothing_to_choose_it_gives_the_yield_and_splits_what_is_broken_twice():
    bounds = {"first": (None, 1), "second": (None, 0)}
    study = study_of({"u": stats.norm()}, bounds, 6).run(lambda u: {"first": u, "second": u})
    found, both = study.estimate(), stats.norm.sf(1)
    assert found.point == {}
    assert found.value == pytest.approx(0.5, abs=0.003)
    assert found.limits.share["first"] == pytest.approx(both / 2 / 0.5, abs=0.003)


def test_an_empty_environment_chooses_the_inputs_that_have_a_distribution():
    goal = sd.Yield({"width": (9.9, 10.1)}, environment=[])
    inputs = SHAFT | {"swelling": stats.uniform(0, 1)}
    found = sd.Study(sd.Space(inputs), goal, 12, seed=0).run(shaft).estimate()
    assert sum(found.point.values()) == pytest.approx(10, abs=0.02)
    assert holds(found, 2 * stats.norm.sf(0.5))


def test_specifications_that_no_design_meets_are_reported():
    with pytest.warns(sd.SeqDesignWarning, match="No design is predicted to meet"):
        found = study_of(bounds={"width": (None, 5)}, budget=6).run(shaft).estimate()
    assert found.value == 0
    assert found.point["diameter"] == pytest.approx(8)


@pytest.mark.parametrize(
    ("inputs", "bounds", "said"),
    [
        ({"diameter": (8, 12), "swelling": (0, 1)}, BOUNDS, "Nothing is left to chance"),
        (SHAFT, {"width": sd.Limit(high=10.8, probability=0.9)}, "Give it as .low, high."),
        (SHAFT, {}, "at least one output"),
    ],
)
def test_a_question_that_has_no_yield_is_refused(inputs, bounds, said):
    with pytest.raises(sd.InputError, match=said):
        study_of(inputs, bounds)


@pytest.mark.parametrize("correlation", [0.95, -0.95])
def test_the_noise_of_several_outputs_counts_with_its_correlation(correlation):
    rng, covariance = np.random.default_rng(0), [[1, correlation], [correlation, 1]]
    x = np.linspace(-1, 1, 8).repeat(50)
    first, second = rng.multivariate_normal([0, 0], covariance, len(x)).T
    study = study_of({"x": (-1, 1)}, {"a": (None, 0.5), "b": (None, 0.5)}, 400, noisy=True)
    study.tell(pd.DataFrame({"x": x, "a": first + x, "b": second - x}))
    found = study.estimate()
    at = found.point["x"]
    true = stats.multivariate_normal(cov=covariance).cdf([0.5 - at, 0.5 + at])
    assert found.value == pytest.approx(true, abs=0.05)  # Independent noise would give 0.48.
    assert holds(found, 1 - true)


def test_a_standard_error_is_not_scrap():
    points = sd.design(sd.Space(SHAFT), 30, seed=0)
    study = study_of(bounds={"strength": (19, 21)}, budget=30)
    errors = np.random.default_rng(0).normal(0, 0.3, 30)
    study.tell(points.assign(strength=2 * points.diameter + errors, strength_se=0.3))
    assert study.estimate().value == pytest.approx(1 - 2 * stats.norm.sf(2.5), abs=0.01)


@pytest.mark.slow
def test_runs_of_a_noisy_simulator_find_the_design():
    def noisy(diameter, rng):
        return shaft(diameter, rng.normal(0, 0.3))

    found = study_of({"diameter": SHAFT["diameter"]}, budget=150, noisy=True).run(noisy).estimate()
    assert scrap(found.point["diameter"]) < 1.2 * np.exp(least_scrap().fun)
    assert holds(found, scrap(found.point["diameter"]))


@pytest.mark.slow
def test_a_category_is_chosen_within_the_constraints_from_batches():
    def alloyed(diameter, swelling, alloy):
        return shaft(diameter, swelling + {"brass": 0.5, "steel": 0, "zinc": 0.8}[alloy])

    inputs = SHAFT | {"alloy": sd.Choice(["brass", "steel", "zinc"])}
    study = study_of(inputs, budget=18, constraints=["diameter <= 9.8"], batch=3)
    found = study.run(alloyed).estimate()
    assert found.point == {"diameter": pytest.approx(9.8, abs=2e-3), "alloy": "steel"}
    assert 1 - found.value == pytest.approx(scrap(9.8), rel=0.05)


@pytest.mark.slow
def test_the_design_follows_the_edge_of_a_curved_constraint():
    inputs = dict.fromkeys("ab", sd.Real(0, 1, scatter=0.1))
    study = study_of(inputs, {"y": (1.2, None)}, 6, [lambda x: x @ x <= 1], criterion="sur")
    found = study.run(lambda a, b: a + b).estimate()
    assert [*found.point.values()] == pytest.approx([0.5**0.5] * 2, abs=0.02)


@pytest.mark.slow
def test_a_curve_of_many_parts_is_centred_from_few_more_runs_than_parts():
    places, rng = np.linspace(0, 1, 40), np.random.default_rng(0)
    shapes = np.cos(np.outer(np.arange(1, 13), np.pi * places)) / np.arange(1, 13)[:, None]
    inputs = {f"x{k}": stats.norm(0, 0.1) for k in range(12)}
    inputs |= dict.fromkeys(["x0", "x1"], sd.Real(-0.2, 0.4, scatter=0.1))
    formulas = {"ripple": "max(wave) - min(wave)"}
    study = study_of(inputs, {"ripple": (None, 0.5)}, 18, formulas=formulas)
    found = study.run(lambda x: {"wave": pd.Series(x @ shapes, places)}).estimate()
    assert [*found.point.values()] == pytest.approx([0, 0], abs=0.02)  # By symmetry.
    parts = rng.normal(0, 0.1, (200_000, 12)) + np.pad([*found.point.values()], (0, 10))
    assert found.value == pytest.approx(np.mean(np.ptp(parts @ shapes, axis=1) <= 0.5), abs=0.002)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*of the runs failed")
def test_the_design_keeps_away_from_where_runs_fail():
    def seizing(diameter, swelling):
        if diameter > 10.4:
            raise RuntimeError("seized")
        return shaft(diameter, swelling)

    found = study_of(bounds={"strength": (18, None)}, budget=24).run(seizing).estimate()
    assert 9.3 < found.point["diameter"] < 10.1


@pytest.mark.slow
def test_a_resumed_study_picks_the_points_of_an_unbroken_one(centred, tmp_path):
    first = study_of(path=tmp_path / "shaft.db")
    for _ in range(7):
        asked = first.ask()
        first.tell(asked.assign(**shaft(asked.diameter, asked.swelling)))
    resumed = study_of(path=tmp_path / "shaft.db").run(shaft)
    assert [*resumed.runs.diameter] == pytest.approx([*centred.runs.diameter])


@pytest.mark.slow
def test_a_study_file_with_fidelities_gives_the_report(tmp_path, cli):
    (tmp_path / "shaft.py").write_text(
        "def shaft(diameter, swelling, mesh):\n"
        "    return {'width': diameter + swelling - (mesh == 'coarse'), 'strength': 2 * diameter}\n"
    )
    (tmp_path / "shaft.toml").write_text("""
        budget = 7
        seed = 0
        [inputs]
        diameter = { low = 8, high = 12, scatter = 0.2 }
        swelling = { distribution = "normal", mean = 0, sd = 0.3 }
        mesh = { fidelities = ["coarse", "fine"], costs = [0.2, 1] }
        [goal]
        kind = "yield"
        bounds = { width = { high = 10.8 }, strength = { low = 19 } }
        [simulator]
        python = "shaft.py:shaft"
    """)
    cli("run", tmp_path / "shaft.toml")
    page = (tmp_path / "shaft.html").read_text()
    assert f"where it is {1 - np.exp(least_scrap().fun):.2%}"[:-3] in page
    assert "likeliest that width is at most 10.8 and strength is at least 19" in page
    assert all(f"<h2>{title}</h2>" in page for title in ("Scrap", "Outputs", "Best controls"))
