"""Means and quantiles over an environment, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seqdesign as sd

AT = pd.DataFrame({"x": [0.2, 0.5, 0.9]})
SPACE = sd.Space(
    {"x": (0, 1), "u": stats.norm(1, 0.5), "v": stats.norm()}, correlation={("u", "v"): 0.6}
)
# That of ``linear`` at each x.
SD = np.sqrt(0.25 + AT.x**2 + 0.6 * AT.x)


def linear(t):
    return 2 * t.x + t.u + t.x * t.v


def told(space, goal, f, count=30, **options):
    study = sd.Study(space, goal, seed=0, **options)
    points = space.table(space.domain.widen(space.unit_points(sd.design(space, count, seed=0)), 2))
    study.tell(points.assign(y=f(points)))
    return study


@pytest.mark.parametrize("p", [0.1, 0.5, 0.95, 1 - 1e-6])
def test_a_quantile_over_dependent_inputs_is_that_of_a_normal(p):
    found = told(SPACE, sd.Surface(environment=["u", "v"], quantile=p), linear).predict(AT)
    assert found.y.tolist() == pytest.approx(stats.norm.ppf(p, 2 * AT.x + 1, SD), abs=0.06)
    assert found.y_mean.tolist() == pytest.approx((2 * AT.x + 1).tolist(), abs=0.01)


def test_all_the_inputs_give_the_output_and_some_of_the_environment_is_refused():
    study, whole = told(SPACE, sd.Surface(environment=["u", "v"]), linear), AT.assign(u=2, v=-1)
    assert study.predict(whole).y.tolist() == pytest.approx(linear(whole).tolist(), abs=0.01)
    found = study.predict(AT.to_numpy(), quantiles=0.9)["y_q0.9"]
    assert found.tolist() == pytest.approx(stats.norm.ppf(0.9, 2 * AT.x + 1, SD), abs=0.03)
    with pytest.raises(sd.InputError, match='lacks "v"'):
        study.predict(AT.assign(u=1))


def test_a_mean_is_in_the_outputs_own_units_under_a_transform():
    space = sd.Space({"x": (0, 1), "u": stats.norm()})
    study = told(space, sd.Surface(environment="u"), lambda t: np.exp(t.x + t.u), transform="log")
    assert study.predict(AT).y.tolist() == pytest.approx(np.exp(AT.x + 0.5).tolist(), rel=0.005)


def test_a_tail_on_both_sides_of_the_environment_is_counted_twice():
    space = sd.Space({"x": (0, 1), "u": stats.norm(), "v": stats.norm()})
    goal = sd.Surface(environment=["u", "v"], quantile=0.99)
    found = told(space, goal, lambda t: t.x + t.u**2 + 0.01 * t.v, 40).predict(AT).y
    assert found.tolist() == pytest.approx((AT.x + stats.chi2.ppf(0.99, 1)).tolist(), rel=0.03)


def test_the_interval_of_a_mean_holds_it_from_few_runs():
    space = sd.Space({"x": (0, 1), "u": (0, 1)})
    goal = sd.Surface(environment=["u"])
    found = told(space, goal, lambda t: np.sin(3 * t.x + 4 * t.u), 14).predict(AT)
    true = (np.cos(3 * AT.x) - np.cos(3 * AT.x + 4)) / 4
    assert true.between(found.y_lower, found.y_upper).all()
    assert (found.y_upper - found.y_lower).max() < np.ptp(true)


def test_a_contour_is_of_the_controls_alone():
    space = sd.Space({"x": (0, 1), "z": (0, 1), "u": stats.norm(0, 0.1)})
    goal = sd.Contour(1, environment=["u"], quantile=0.9)
    found = sd.Study(space, goal, 14, seed=0).run(lambda x, z, u: x + z + u).estimate()
    edge = 1 - 0.1 * stats.norm.ppf(0.9)
    assert list(found.points) == ["x", "z"]
    assert found.points.sum(axis=1).tolist() == pytest.approx([edge] * len(found.points), abs=0.005)
    assert found.volume == pytest.approx(1 - edge**2 / 2, abs=0.01)


def test_a_region_holds_a_share_between_two_ends():
    space = sd.Space({"x": (-2, 2), "u": stats.norm(0, 0.5)})
    goal = sd.Region({"y": sd.Limit(-1, 1, probability=0.9)}, environment=["u"])
    study = sd.Study(space, goal, 12, seed=0).run(lambda x, u: x + u)
    x = np.linspace(-2, 2, 4001)
    true = np.mean(stats.norm.cdf(1, x, 0.5) - stats.norm.cdf(-1, x, 0.5) >= 0.9)
    assert study.estimate().volume == pytest.approx(true, abs=0.01)


def test_a_region_of_means_says_that_it_is_one():
    study = told(SPACE, sd.Region({"y": (None, 2)}, environment=["u", "v"]), linear)
    assert study.estimate().volume == pytest.approx(0.5, abs=0.01)
    assert "Limit(probability=" in study.diagnostics().warning


def test_noise_counts_together_with_the_environment():
    space, rng = sd.Space({"x": (0, 1), "u": stats.norm(0, 0.3)}), np.random.default_rng(0)
    study = sd.Study(space, sd.Surface(environment=["u"], quantile=0.9), seed=0, noisy=True)
    points = pd.concat([sd.design(space, 30, seed=0)] * 20)
    study.tell(points.assign(y=points.x + points.u + 0.4 * rng.normal(size=600)))
    found, true = study.predict(AT), AT.x + 0.5 * stats.norm.ppf(0.9)
    assert found.y.tolist() == pytest.approx(true.tolist(), abs=0.07)
    assert true.between(found.y_lower, found.y_upper).all()


@pytest.mark.parametrize(
    ("scatter", "mean_square"),
    [(0.5, 9.25), ("10%", 9.09), (stats.uniform(-1, 2), 9 + 1 / 3), ({"mean": 0, "sd": 0.5}, 9.25)],
)
def test_each_form_of_scatter_gives_its_own_mean(scatter, mean_square):
    space = sd.Space({"x": sd.Real(3, 5, scatter=scatter)})
    study = told(space, sd.Minimum(), lambda t: t.x**2, 8)
    assert study.runs.x.min() < 3.2
    assert study.estimate().point == pytest.approx({"x": 3})
    assert study.estimate().value == pytest.approx(mean_square, abs=0.02)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sd.Real(0, 1, scatter=-1), "scatter must be"),
        (lambda: sd.Real(0, 1, scatter="wide"), "scatter is a number"),
        (lambda: sd.Minimum(environment=3), "environment must list"),
        (lambda: sd.Study(SPACE, sd.Minimum(environment=["w"])), 'Unknown input "w"'),
        (lambda: sd.Study(SPACE, sd.Minimum(environment=["u"])), "correlated"),
        (
            lambda: sd.Study(SPACE, sd.Surface(environment=["x", "u", "v"])),
            "at least one to control",
        ),
        (lambda: sd.Study(SPACE, sd.Contour(1, quantile=0.9)), "environment="),
        (
            lambda: sd.Study(
                sd.Space({"x": (0, 1), "u": (0, 1)}, ["x + u <= 1"]), sd.Minimum(environment="u")
            ),
            "nobody chooses",
        ),
        (
            lambda: sd.Study(
                sd.Space({"x": (0, 1), "u": (0, 1)}, [lambda x, u: x * u < 0.5]),
                sd.Minimum(environment="u"),
            ),
            "nobody chooses",
        ),
        (
            lambda: sd.Study(
                sd.Space({"x": (0, 1), "u": (0, 1)}, candidates=np.eye(2)),
                sd.Minimum(environment="u"),
            ),
            "whole points",
        ),
        (
            lambda: sd.Study(
                sd.Space({"x": sd.Real(0, 1, scatter=0.1), "u": (0, 1)}), sd.MRobust("u", 1)
            ),
            "has scatter",
        ),
    ],
)
def test_what_makes_no_sense_is_refused(make, message):
    with pytest.raises(sd.InputError, match=message):
        make()
