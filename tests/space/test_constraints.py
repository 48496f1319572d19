import numpy as np
import pytest
from scipy import stats

import seqdesign as sd
from seqdesign.space._linear import parse

SQUARE = {"a": (0, 1), "b": (0, 1)}


def sample(space, n=4000):
    return space.nearest_allowed(space.domain.sample(n, np.random.default_rng(0)))


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("a + 2*b <= 8", [([1, 2, 0], 8, False)]),
        ("3 - a/2 ≥ -(b - 1e-1)*4", [([0.5, -4, 0], 2.6, False)]),
        ("a + b = a b", [([1, 1, -1], 0, True)]),
        ("0 < a - b < 1", [([-1, 1, 0], 0, False), ([1, -1, 0], 1, False)]),
    ],
)
def test_text_becomes_rows(text, rows):
    found = parse(text, dict.fromkeys(["a", "b", "a b"], sd.Real(0, 1)))
    assert [(row.coefficients.tolist(), *row[1:]) for row in found] == rows


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (["a*b <= 1"], "not linear"),
        (["print(a) <= 1"], "not linear"),
        (["a + c <= 1"], 'Unknown input "c"'),
        (["a + b"], "needs <="),
        (["2 a <= 1"], "cannot be read"),
        (["a + b >= 3"], "region is empty"),
        (["a <= 0.2", "a >= 0.3"], "region is empty"),
        (["a + b >= 2"], "a single point"),
        ([lambda x: False], "empty"),
        ([lambda x: abs(x[0] - x[1] ** 2) < 1e-9], "too thin"),
        ([lambda x: x[0] - 1], "true or false"),
        ([lambda p, q: p < q], "must take x"),
        ([3], "text"),
    ],
)
def test_a_faulty_or_empty_region_is_named(constraints, message):
    with pytest.raises(sd.InputError, match=message):
        sd.Space(SQUARE, constraints)


@pytest.mark.parametrize(("dim", "relation"), [(3, "=="), (8, "=="), (2, "<="), (7, "<=")])
def test_a_simplex_is_sampled_uniformly(dim, relation):
    names = [f"x{k}" for k in range(dim)]
    points = sample(sd.Space(dict.fromkeys(names, (0, 1)), f"{' + '.join(names)} {relation} 1"))
    law = stats.beta(1, dim - (relation == "=="))
    assert stats.kstest(points[:, 0], law.cdf).statistic < 0.035
    assert points.sum(axis=1).max() <= 1 + 1e-9
    assert relation == "<=" or points.sum(axis=1).min() >= 1 - 1e-9


@pytest.mark.parametrize(
    ("constraint", "width"),
    [("0 <= a - b <= 1e-7", 1e-7), (lambda x: abs(x[0] - x[1]) < 2e-3, 2e-3)],
)
def test_a_very_thin_strip_is_sampled_along_its_length(constraint, width):
    a, b = sample(sd.Space(SQUARE, [constraint])).T
    assert np.abs(a - b).max() <= width * 1.001
    assert stats.kstest(a, "uniform").statistic < 0.06


def test_whole_numbers_and_candidates_are_filtered():
    counts = sd.Space(dict.fromkeys("abc", sd.Integer(0, 4)), ["a + b + c == 4"])
    assert len(counts.candidates) == 15
    assert len(sd.Space(SQUARE, ["a <= b"], [[0, 1], [1, 0], [0.5, 0.5]]).candidates) == 2


def test_log_and_integer_inputs_obey_a_linear_constraint_in_the_users_units():
    inputs = {"rate": sd.Real(0.01, 10, log=True), "n": sd.Integer(1, 6)}
    runs = (
        sd.Study(sd.Space(inputs, ["rate <= n"]), sd.Maximum(), 14, seed=0).run(lambda x: x[0]).runs
    )
    assert (runs.rate <= runs.n).all()
    assert runs.y.max() > 5.5


def test_the_search_reaches_a_corner_of_a_polygon():
    space = sd.Space({"a": (0, 4), "b": (0, 4)}, ["3*a + b <= 9", "a + 2*b <= 8"])
    study = sd.Study(space, sd.Maximum(), 10, seed=0).run(np.sum)
    assert study.runs.eval("3*a + b <= 9 + 1e-9 and a + 2*b <= 8 + 1e-9").all()
    assert study.estimate().point == pytest.approx({"a": 2, "b": 3}, abs=1e-4)


def test_a_contour_on_a_simplex_stays_on_it_and_is_drawn(tmp_path):
    space = sd.Space(dict.fromkeys("abc", (0, 1)), ["a + b + c == 1"])
    study = sd.Study(space, sd.Contour(0.25), 14, seed=0).run(lambda x: x[2] ** 2)
    estimate = study.estimate()
    for points in (study.runs, estimate.points):
        assert points.eval("a + b + c").to_numpy() == pytest.approx(1, abs=1e-9)
    assert estimate.volume == pytest.approx(0.25, abs=0.015)
    assert sd.report.write_html(study, tmp_path / "r.html").read_text("utf-8").count("<img") == 4


def test_a_study_keeps_out_of_a_hole():
    space = sd.Space(SQUARE, [lambda x: np.hypot(*(x - 0.5)) >= 0.3])
    study = sd.Study(space, sd.Contour(0.5), 14, seed=0).run(lambda x: x[0])
    estimate = study.estimate()
    for points in (study.runs, estimate.points):
        assert np.hypot(points.a - 0.5, points.b - 0.5).min() >= 0.3 - 1e-9
    assert len(estimate.lines) == 2


def test_a_constraint_that_rules_out_stored_runs_is_refused(tmp_path):
    sd.Study(sd.Space(SQUARE), sd.Surface(), 20, path=tmp_path / "s.db").ask(6)
    with pytest.raises(sd.StoreError, match="no longer an allowed point"):
        sd.Study(sd.Space(SQUARE, ["a <= 0.3"]), sd.Surface(), 20, path=tmp_path / "s.db")
