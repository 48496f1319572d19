"""What a reliability engineer reports: crashes, curves, several levels and the design point."""

import numpy as np
import pytest
from scipy import stats

import seqdesign as sd

SPREAD = np.hypot(0.14, 0.08)
COLUMN = sd.Space({"load": stats.lognorm(0.14), "stiffness": stats.lognorm(0.08)})
NORMALS = {"u": stats.norm(), "v": stats.norm()}


def collapsing(load, stiffness):
    if load > 1.6 * stiffness:
        raise RuntimeError("no convergence")
    return 100 * load / stiffness**0.3


@pytest.mark.filterwarnings("ignore:.*of the runs failed")
@pytest.mark.slow
def test_a_counted_crash_is_a_failure(tmp_path):
    study = sd.Study(COLUMN, sd.Failure(above=200, count_crashes=True), 45, seed=0).run(collapsing)
    found, true = study.estimate(), stats.norm.sf(np.log(1.6) / SPREAD)
    assert found.value == pytest.approx(true, rel=0.15)
    assert found.interval[0] <= true <= found.interval[1]
    assert found.design_point["load"] / found.design_point["stiffness"] == pytest.approx(
        1.6, rel=0.02
    )
    assert "or the run fails" in sd.report.write_html(study, tmp_path / "page.html").read_text()


@pytest.mark.filterwarnings("ignore:.*of the runs failed", "ignore:No run has crossed")
def test_crashes_towards_the_failing_side_name_the_option():
    with pytest.warns(sd.SeqDesignWarning, match="count_crashes=True"):
        sd.Study(COLUMN, sd.Failure(above=200), 24, seed=0).run(collapsing)


def test_the_design_point_of_a_plane_is_its_nearest_point():
    study = sd.Study(sd.Space(NORMALS), sd.Failure(above=15), 12, seed=0)
    found = study.run(lambda u, v: 3 * u + 4 * v).estimate()
    assert found.reliability_index == pytest.approx(3, abs=0.01)
    assert found.design_point == pytest.approx({"u": 1.8, "v": 2.4}, abs=0.01)
    assert found.importance == pytest.approx({"u": 0.36, "v": 0.64}, abs=0.01)


def test_an_input_that_only_moves_with_another_has_no_importance():
    space = sd.Space(NORMALS, correlation={("u", "v"): 0.8})
    found = sd.Study(space, sd.Failure(below=-2), 12, seed=0).run(lambda u, v: v).estimate()
    assert found.design_point == pytest.approx({"u": -1.6, "v": -2}, abs=0.02)
    assert found.importance == pytest.approx({"u": 0, "v": 1}, abs=0.01)


def test_noise_that_is_counted_has_its_share():
    study = sd.Study(sd.Space(NORMALS), sd.Failure(above=2, of="run"), seed=0, noisy=True)
    points = sd.design(study.space, 30, seed=0).loc[np.arange(600) % 30]
    study.tell(points.assign(y=points.u + np.random.default_rng(0).normal(size=600)))
    assert study.estimate().importance == pytest.approx({"u": 0.5, "v": 0}, abs=0.08)


@pytest.mark.parametrize("shaking", [(0.2, 3), stats.lognorm(0.4)])
def test_a_fragility_curve_is_lognormal(shaking):
    space = sd.Space({"shaking": shaking, "strength": stats.lognorm(0.3)})
    study = sd.Study(space, sd.Failure(above=1, by="shaking"), 20, seed=0)
    curve = study.run(lambda shaking, strength: shaking / strength).estimate().curve
    true = stats.norm.cdf(np.log(curve.shaking) / 0.3)
    assert list(curve) == ["shaking", "value", "lower", "upper"]
    assert curve.value.tolist() == pytest.approx(true, abs=0.01)
    assert ((curve.lower - 1e-4 <= true) & (true <= curve.upper + 1e-4)).mean() > 0.9


def test_a_curve_moves_the_inputs_that_depend_on_its_own():
    space = sd.Space(NORMALS, correlation={("u", "v"): 0.6})
    curve = (
        sd.Study(space, sd.Failure(above=1, by="u"), 12, seed=0)
        .run(lambda u, v: v)
        .estimate()
        .curve
    )
    assert curve.value.tolist() == pytest.approx(stats.norm.sf(1, 0.6 * curve.u, 0.8), abs=0.01)


def test_several_levels_each_have_a_curve_over_categories(tmp_path):
    space = sd.Space({"soil": ["rock", "clay"], "u": stats.norm()})
    study = sd.Study(space, sd.Failure(above=[1, 2], by="soil"), 16, seed=0)
    parts = study.run(lambda soil, u: u + (soil == "clay")).estimate().parts
    assert parts[0].curve.soil.tolist() == ["rock", "clay"]
    found = [part.curve.value.tolist() for part in parts]
    assert np.ravel(found) == pytest.approx(stats.norm.sf([1, 0, 2, 1]), abs=0.01)
    assert "<h2>Fragility</h2>" in sd.report.write_html(study, tmp_path / "page.html").read_text()


@pytest.mark.slow
def test_several_levels_and_quantiles_come_from_one_study(tmp_path):
    def run(goal):
        return sd.Study(sd.Space(NORMALS), goal, 24, seed=0).run(
            lambda u, v: np.exp(0.6 * u + 0.8 * v)
        )

    found = [part.value for part in run(sd.Failure(above=[2, 8, 40])).estimate().parts]
    assert found == pytest.approx(stats.norm.sf(np.log([2, 8, 40])), rel=0.03)
    study = run(sd.Quantile([0.05, 0.999]))
    found = [part.value for part in study.estimate().parts]
    assert found == pytest.approx(np.exp(stats.norm.ppf([0.05, 0.999])), rel=0.02)
    assert "0.999 quantile" in sd.report.write_html(study, tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sd.Failure(above=[]), "empty"),
        (lambda: sd.Failure(above=[1, 2], below=[-1, -2]), "Only one"),
        (lambda: sd.Failure(above=[1, 3], below=2), "Every value"),
        (lambda: sd.Failure(above=1, of="run", count_crashes=True), "one more way"),
        (lambda: sd.Quantile([0.5, 2]), "p must be"),
        (lambda: sd.Study(COLUMN, sd.Failure(above=1, by="wind")), 'Unknown input "wind"'),
        (lambda: sd.Study(sd.Space({"u": (0, 1)}), sd.Failure(above=1, by="u")), "Use a Contour"),
    ],
)
def test_what_makes_no_sense_is_refused(make, message):
    with pytest.raises(sd.InputError, match=message):
        make()


def test_each_level_says_that_runs_fail_where_the_inputs_fall():
    runs = sd.design(space := sd.Space(NORMALS), 20, seed=0)
    study = sd.Study(space, sd.Failure(above=[0, 0.5]), 20, seed=0)
    study.tell(runs.assign(y=runs.u.where(runs.v < 0.8)))
    first, second = study.estimate().parts
    assert "Runs fail where the inputs fall" in first.caveats[0]
    assert second.caveats == first.caveats
