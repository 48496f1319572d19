import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seqdesign as sd


def told(space, function, n=40, **options):
    study, points = sd.Study(space, seed=0, **options), sd.design(space, n, seed=0)
    study.tell(points.assign(y=function(*points.to_numpy().T)))
    return study


@pytest.fixture(scope="module")
def product():
    """y = 2 a + a b, with a ~ N(1, 0.5) and b ~ U(-2, 2); c is idle."""
    space = sd.Space({"a": stats.norm(1, 0.5), "b": (-2, 2), "c": (0, 1)})
    return told(space, lambda a, b, c: 2 * a + a * b)


def test_the_integral_is_under_the_inputs_distributions(product):
    found = product.integral()
    assert found.interval[0] < 2 < found.interval[1]
    assert found.sd < 0.02
    assert "y is " in repr(found)


def test_sobol_indices_are_those_of_the_closed_form(product):
    a, b, both = np.array([1, 4 / 3, 1 / 3]) / (8 / 3)
    found = product.sensitivity()
    np.testing.assert_allclose(found.indices["first"], [a, b, 0], atol=0.02)
    np.testing.assert_allclose(found.indices.total, [a + both, b + both, 0], atol=0.02)
    assert (found.indices.total_lower <= found.indices.total_upper).all()
    assert found.pairs.share[0] == pytest.approx(both, abs=0.02)
    assert "Under 1% involves c." in found.summary


def test_effects_are_those_of_the_closed_form(product):
    main, joint = product.effect("b"), product.effect("a", "b")
    np.testing.assert_allclose(main.y - main.y.mean(), main.b, atol=0.05)
    assert (main.y_lower <= main.y_upper).all()
    np.testing.assert_allclose(joint.y, (joint.a - 1) * joint.b, atol=0.15)
    with pytest.raises(sd.InputError, match='Unknown input "d"'):
        product.effect("d")


def test_ishigami_from_150_runs():
    problem = sd.problems.get("ishigami")
    found = told(problem.space, lambda *x: problem.truth(np.array(x).T), 150).sensitivity().indices
    np.testing.assert_allclose(found["first"], [0.3139, 0.4424, 0], atol=0.03)
    np.testing.assert_allclose(found.total, [0.5576, 0.4424, 0.2437], atol=0.03)


def test_a_good_model_passes_and_one_of_pure_noise_warns(product, square):
    assert product.diagnostics().warning is None
    assert product.diagnostics().coverage >= 0.85
    study = told(square, lambda a, b: np.random.default_rng(0).normal(size=len(a)))
    with pytest.warns(sd.SeqDesignWarning, match="should not be trusted.*set noisy"):
        study.predict([0.5, 0.5])


def test_constraints_rule_out_indices_but_not_the_integral():
    study = told(sd.Space({"a": (0, 1), "b": (0, 1)}, ["a + b <= 1"]), lambda a, b: a + b**2, 15)
    assert study.integral().value == pytest.approx(1 / 3 + 1 / 6, abs=0.01)
    with pytest.raises(sd.InputError, match="independent inputs"):
        study.sensitivity()


def test_a_table_of_old_runs_is_analysed_from_the_command_line(cli, tmp_path):
    file, X = tmp_path / "s.toml", np.random.default_rng(0).random((20, 2))
    file.write_text('trend = "linear"\n[inputs]\na = [0, 1]\nb = [0, 1]\n')
    runs = pd.DataFrame(X, columns=["a", "b"]).eval("lift = 3 * a + b ** 2")
    runs.to_csv(tmp_path / "r.csv", index=False)
    assert cli("tell", file, tmp_path / "r.csv")[0] == 0

    def table(*arguments):
        return pd.read_csv(io.StringIO(cli(arguments[0], file, *arguments[1:])[1]))

    assert table("integral").value[0] == pytest.approx(1.5 + 1 / 3, abs=0.01)
    assert table("sensitivity")["first"][0] == pytest.approx(0.75 / (0.75 + 4 / 45), abs=0.01)
    assert np.ptp(table("effect", "b").lift) == pytest.approx(1, abs=0.06)
    assert cli("report", file)[0] == 0
    assert "has a part in" in (tmp_path / "s.html").read_text("utf-8")
    assert "no budget" in cli("ask", file)[2]
