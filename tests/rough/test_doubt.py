"""What an answer says of what has not been seen, and when a study stops."""

import numpy as np
import pytest
import torch
from botorch.test_functions import Hartmann
from scipy import stats

import seqdesign as sd


def told(space, runs, f, goal=None):
    study = sd.Study(space, goal, seed=0)
    study.tell(runs.assign(y=f(runs)))
    return study


def test_a_sure_study_looks_in_the_corner_where_the_output_collapses(square):
    def gain(x):
        return x[0] - x[1] if x[0] - x[1] < 0.75 else -1.0

    found = sd.Study(square, sd.Contour(0), 30, 6, seed=0).run(gain).estimate()
    assert found.volume == pytest.approx(0.5 - 0.25**2 / 2, abs=0.01)


def test_an_input_that_never_varied_is_named(square):
    study = told(square, sd.design(square, 12, seed=0).assign(b=0.5), lambda t: t.a**2)
    assert "b is 0.5 in every run" in study.estimate().summary
    assert "b is 0.5 in every run" in study.diagnostics().warning


def test_a_part_with_no_run_near_it_is_named(square):
    runs = sd.design(square, 60, seed=0).query("a + b < 1")
    assert "no run near it" in told(square, runs, lambda t: t.a + t.b**2).estimate().summary


def test_a_point_outside_the_bounds_is_predicted_with_a_warning(square):
    study = told(square, sd.design(square, 12, seed=0), lambda t: t.a + t.b**2)
    with pytest.warns(sd.SeqDesignWarning, match="outside"):
        study.predict([[1.5, 0.5]])


def test_an_optimum_on_a_bound_is_a_caveat_but_no_warning(square):
    study = sd.Study(square, sd.Minimum(), 16, seed=0).run(lambda x: x[0] + (x[1] - 0.4) ** 2)
    assert "bound" in " ".join(study.estimate().caveats)
    assert study.diagnostics().warning is None


def test_run_and_the_report_show_the_verdict(square, tmp_path):
    study, rng = sd.Study(square, budget=20, seed=0), np.random.default_rng(0)
    with pytest.warns(sd.SeqDesignWarning, match="should not be trusted.*noisy"):
        study.run(lambda x: rng.normal())
    assert "should not be trusted" in study.estimate().summary
    sd.report.write_html(study, tmp_path / "page.html")
    assert "should not be trusted" in (tmp_path / "page.html").read_text()


def test_a_failure_probability_allows_for_the_region_that_crashes():
    space = sd.Space({"a": stats.norm(), "b": stats.norm()})
    study = sd.Study(space, sd.Failure(above=3), budget=25, seed=0)
    with pytest.warns(sd.SeqDesignWarning, match="failed"):
        study.run(lambda x: np.nan if x[0] > 2 else x[1] + 0.1 * x[0])
    found, a = study.estimate(), np.linspace(-8, 2, 2001)
    least = np.trapezoid(stats.norm.pdf(a) * stats.norm.sf(3 - 0.1 * a), a)
    assert found.interval[0] < 1.05 * least
    assert found.interval[1] > least + stats.norm.sf(2)
    assert "Runs fail" in found.summary


@pytest.mark.slow
def test_the_bounds_on_hartmanns_function_cover_most_of_it():
    def f(x):
        return Hartmann(6)(torch.tensor(x)).numpy()

    space = sd.Space({f"x{i}": (0, 1) for i in range(6)})
    points = np.random.default_rng(0).random((3000, 6))
    found = sd.Study(space, budget=80, batch=5, seed=0).run(f).predict(points)
    assert np.mean((found.y_lower <= f(points)) & (f(points) <= found.y_upper)) > 0.8


@pytest.mark.parametrize("goal", [sd.Contour(1), sd.Region({"y": (1, None)})])
def test_a_conservative_set_lies_inside_the_true_one(square, goal):
    def f(table):
        return np.sin(4 * table.a) * table.b + table.a + 0.3

    found = told(square, sd.design(square, 14, seed=0), f, goal).estimate()
    safe, safer = found.conservative(0.9), found.conservative(0.999)
    points = sd.design(square, 4000, "lhs", seed=1)
    assert (f(points)[safe.contains(points)] > 1).all()
    assert 0 < safer.volume < safe.volume < found.volume
    assert safe.contains(points).mean() == pytest.approx(safe.volume, abs=0.02)
    with pytest.raises(sd.InputError, match="probability"):
        found.conservative(95)


def test_a_conservative_set_may_be_below_the_level(square):
    study = told(square, sd.design(square, 14, seed=0), lambda t: t.a + t.b, sd.Contour(0.5))
    safe, points = study.estimate().conservative(side="below"), sd.design(square, 4096, "sobol", 0)
    assert safe.volume == pytest.approx(0.125, abs=3e-4)  # The error of a sample of the space.
    assert (points.a + points.b)[safe.contains(points)].max() < 0.5


@pytest.mark.parametrize(("goal", "sign"), [(sd.Minimum, 1), (sd.Maximum, -1)])
def test_an_optimum_stops_when_little_improvement_is_expected(square, goal, sign):
    study = sd.Study(square, goal(min_improvement=1e-3), 60, 8, seed=0)
    study.run(lambda x: sign * ((x[0] - 0.3) ** 2 + np.cosh(x[1] - 0.6)))
    assert len(study.runs) < 30
    assert study.estimate().value == pytest.approx(sign, abs=1e-3)


@pytest.mark.parametrize(
    ("goal", "right"),
    [
        (sd.Failure(above=3, accuracy=0.05), stats.norm.sf(3 / np.sqrt(2))),
        (sd.Quantile(0.9, accuracy=0.05), stats.norm.ppf(0.9) * np.sqrt(2)),
    ],
)
def test_a_tail_stops_at_the_accuracy_asked_for(goal, right):
    space = sd.Space({"a": stats.norm(), "b": stats.norm()})
    study = sd.Study(space, goal, 60, 8, seed=0).run(np.sum)
    assert len(study.runs) < 25
    assert study.estimate().value == pytest.approx(right, rel=0.05)


def test_the_contours_movement_is_tracked_by_all_three_measures(square):
    steps = sd.Study(square, sd.Contour(1), 12, 6, seed=0).run(lambda x: x @ x).convergence()
    assert (steps.m3 >= steps.change)[1:].all()
    assert steps.m1.iloc[-1] < 0.01
