"""Categories, listed numbers, steps and fixed inputs, in every part of a study."""

import sys

import numpy as np
import pandas as pd
import pytest
import torch
from botorch.models import MixedSingleTaskGP

import seqdesign as sd
from seqdesign.models._profile_likelihood import ProfileLikelihood
from seqdesign.tables import to_csv

SHIFTS = {"steel": 0.0, "=brass": 1.0, "304": 0.1}
SPACE = sd.Space(
    {
        "metal": sd.Choice(list(SHIFTS)),
        "g": 9.81,
        "bolts": sd.Choice([12, 4, 6]),
        "depth": sd.Real(1, 3, step=0.1),
        "x": (0, 1),
    }
)
PLANE = sd.Space({"metal": list(SHIFTS), "x": (0, 1)})


def simulate(metal, g, bolts, depth, x):
    assert (type(bolts), g, round(depth, 1)) == (int, 9.81, depth)
    return SHIFTS[metal] + (bolts - 6) ** 2 / 36 + (depth - 2.3) ** 2 + (x - 0.4) ** 2


def line(metal, x):
    return SHIFTS[metal] + 2 * x


def test_a_mixed_minimum_is_found_at_allowed_values_and_survives_a_table(tmp_path):
    study = sd.Study(SPACE, sd.Minimum(), 36, seed=0, path=tmp_path / "s.db").run(simulate)
    best = {
        "metal": "steel",
        "g": 9.81,
        "bolts": 6,
        "depth": 2.3,
        "x": pytest.approx(0.4, abs=0.05),
    }
    assert study.estimate().point == best
    assert set(study.runs.bolts) == {4, 6, 12}
    for suffix in ("csv", "xlsx"):
        runs, path = study.runs.drop(columns="g"), tmp_path / f"runs.{suffix}"
        path.write_text(to_csv(runs))
        if suffix == "xlsx":  # A spreadsheet makes a number of 304, and a formula of the other.
            runs.replace({"304": 304, "=brass": "'=brass"}).to_excel(path, index=False)
        other = sd.Study(SPACE)
        other.tell(path)
        pd.testing.assert_frame_equal(other.runs, study.runs)
    assert sd.Study(SPACE, sd.Minimum(), path=tmp_path / "s.db").runs.equals(study.runs)


def test_a_contour_has_its_points_within_each_category():
    study = sd.Study(PLANE, sd.Contour(1.5), 16, seed=0).run(line)
    found = study.estimate()
    crossings = {metal: (1.5 - shift) / 2 for metal, shift in SHIFTS.items()}
    assert found.points.x.tolist() == pytest.approx(found.points.metal.map(crossings), abs=0.01)
    assert found.volume == pytest.approx(1 - np.mean(list(crossings.values())), abs=0.01)
    assert study.score(line).misclassified < 0.01
    assert study.predict([["STEEL", 0.5]]).y.item() == pytest.approx(1, abs=0.02)
    effect = study.effect("metal").set_index("metal").y
    assert (effect + 1.1 / 3).to_dict() == pytest.approx(SHIFTS, abs=0.03)


GOALS = {
    "surface": ({"goal": sd.Surface(), "trend": "linear"}, "rmse", 0),
    "region": ({"goal": sd.Region({"y": (1, None)})}, "volume", (0.5 + 1 + 0.55) / 3),
    "failure": ({"goal": sd.Failure(above=2.5)}, "value", 0.25 / 3),
    "quantile": ({"goal": sd.Quantile(0.95), "model": "bayesian-kriging"}, "value", 2.7),
    "desirability": ({"goal": sd.Desirability({"y": (0, 4)})}, "value", 0.75),
    "robust": ({"goal": sd.MRobust(["x"], max_variance=1)}, "value", 1),
    "noisy": ({"goal": sd.Maximum(), "noisy": True}, "value", 3),
    "stock": ({"goal": sd.Maximum(), "model": MixedSingleTaskGP}, "value", 3),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", GOALS)
@pytest.mark.slow
def test_every_goal_takes_categories(name, tmp_path):
    options, field, truth = GOALS[name]
    study = sd.Study(PLANE, budget=24 if name == "noisy" else 12, initial=9, seed=0, **options)
    assert getattr(study.run(line).estimate(), field) == pytest.approx(truth, abs=0.06)
    if name in ("region", "robust", "noisy"):
        assert "one of steel" in sd.report.write_html(study, tmp_path / "r.html").read_text()


def test_the_kernel_learns_which_categories_are_alike():
    phases, rng = np.array([0, 3, 0, 3, 0, 3, 0, 3]), np.random.default_rng(0)
    kinds, x = np.arange(40) % 8, rng.random(40)
    X, Y = torch.tensor(np.c_[kinds / 7, x]), torch.tensor(np.sin(9 * x + phases[kinds])[:, None])
    model = sd.models.Kriging(X, Y, "gaussian", categories={0: 8}).fit()
    # Five runs of a category could not follow this wave by themselves.
    at = np.c_[np.arange(200) % 8 / 7, rng.random(200)]
    truth = np.sin(9 * at[:, 1] + phases[np.arange(200) % 8])
    assert np.abs(model.posterior(torch.tensor(at)).mean[:, 0].numpy() - truth).mean() < 0.03


@pytest.mark.parametrize("method", ["maximin-lhs", "sobol", "minimax", "uniform"])
def test_a_design_keeps_to_the_values_and_the_constraints(method):
    rules = ["bolts + g * depth <= 30", lambda metal, bolts, depth, x: metal != "304" or x < 0.5]
    points = sd.design(sd.Space(SPACE.inputs, rules), 16, method, seed=0)
    assert set(points.metal) == set(SHIFTS)
    assert (points.bolts + points.g * points.depth <= 30).all()
    assert points.query("metal == '304'").x.max() < 0.5
    assert points.depth.tolist() == points.depth.round(1).tolist()


def test_an_array_holds_objects_and_a_command_gets_the_text():
    seen = []
    sd.Study(SPACE, budget=2, seed=0).run(lambda x: seen.append(x) or x[-1])
    assert (seen[0].dtype, seen[0][0] in SHIFTS, seen[0][1]) == (object, True, 9.81)
    script = "import sys; print(len(sys.argv[1]) + int(sys.argv[2]) + float(sys.argv[3]))"
    command = sd.simulators.Command([sys.executable, "-c", script, "{metal}", "{bolts}", "{g}"])
    runs = sd.Study(SPACE, budget=2, seed=0).run(command).runs
    assert runs.y.tolist() == pytest.approx(runs.metal.str.len() + runs.bolts + 9.81)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"metal": "steal"}, 'Unknown category "steal". Did you mean "steel"'),
        ({"bolts": 5}, "one of 4, 6, 12"),
        ({"depth": 1.25}, "steps of 0.1"),
        ({"g": 1.62}, "fixed value, 9.81"),
    ],
)
def test_a_value_that_the_input_lacks_is_refused_and_nothing_is_stored(row, message, tmp_path):
    study = sd.Study(SPACE, path=tmp_path / "s.db")
    with pytest.raises(sd.InputError, match=message):
        study.tell({"metal": "steel", "bolts": 4, "depth": 2, "x": 0, "y": 1} | row)
    assert not (tmp_path / "s.db").exists()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sd.Real(0, 1, step=1.5), "fewer than two values"),
        (lambda: sd.Choice(["a", "b", "a"]), "listed twice"),
        (lambda: sd.Choice("steel"), "needs a list"),
        (lambda: sd.Space({"g": 9.81}), "Every input is fixed"),
        (lambda: sd.Space(PLANE.inputs, ["metal <= 1"]), "no categories"),
    ],
)
def test_an_impossible_input_is_refused_with_its_cause(make, message):
    with pytest.raises(sd.InputError, match=message):
        make()


def test_a_space_of_categories_alone_is_run_to_its_end():
    space = sd.Space({"metal": list(SHIFTS), "coat": ["u", "vv", "www"]})
    study = sd.Study(space, sd.Maximum(), 20, 6, 0).run(
        lambda metal, coat: SHIFTS[metal] + len(coat)
    )
    assert (len(study.runs), study.estimate().point) == (9, {"metal": "=brass", "coat": "www"})


@pytest.mark.parametrize("warp", [False, True])
def test_the_likelihoods_slope_in_the_places_is_that_of_its_values(warp):
    rng = np.random.default_rng(0)
    X = torch.tensor(
        np.c_[rng.integers(4, size=20) / 3, rng.random(20), rng.integers(3, size=20) / 2]
    )
    model = sd.models.Kriging(X, X.sin().sum(1, True), warp=warp, categories={0: 4, 2: 3})
    likelihood = ProfileLikelihood(model.fitted.process, *model.train_inputs, model.train_targets)
    size = len(likelihood.prior.low)
    point, steps = rng.uniform(-1, 0, (1, size)), 1e-6 * np.eye(size)
    up, down = (
        likelihood.evaluate(point + s, np.zeros(size, int), slope=False) for s in (steps, -steps)
    )
    slope = likelihood.evaluate(point, np.zeros(1, int), slope=True).gradient[0]
    is_free = likelihood.prior.is_free
    assert slope[is_free] == pytest.approx((up.loss - down.loss)[is_free] / 2e-6, abs=1e-5)
