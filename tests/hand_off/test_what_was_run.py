import copy
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import seqdesign as sd
from seqdesign.simulators._placeholders import written

ECHO = "print(float(open('deck').read().split()[0][:20]))"


@given(st.floats(allow_nan=False, min_value=-1e300, max_value=1e300, allow_subnormal=False))
def test_a_plain_number_takes_18_characters_and_is_then_written_exactly(value):
    text = written(value, "")
    assert len(text) <= 18
    assert float(text) == pytest.approx(value, rel=1e-10, abs=0)
    assert float(written(float(text), "")) == float(text)


@pytest.mark.parametrize("field", ["{k}", "{k:.2e} {k}", "{k} {k:.7f}"])
def test_the_stored_value_is_the_one_that_was_written_and_lies_within_the_bounds(
    field, ran, python
):
    Path("deck.tmpl").write_text(field)
    values = [1e-5 + 1e-5 / 3, 1e-5 * np.pi, 8.9996e-5]
    runs = ran(python(ECHO, template="deck.tmpl"), values, {"k": (1e-5, 8.9996e-5)})
    assert runs.y.tolist() == runs.k.tolist() == pytest.approx(values, rel=0.01)
    assert runs.k.max() <= 8.9996e-5


@pytest.mark.parametrize(
    "kind", [(1e-5, 5e-5), sd.Real(1e-6, 9, log=True), sd.Choice([0.0004, 0.5, 2]), 0.12345]
)
def test_a_format_that_loses_the_range_is_refused(kind, study, python):
    with pytest.raises(sd.InputError, match=r"\{k:8.3f\} would write"):
        study({"a": (0, 1), "k": kind}).run(python("", "{k:8.3f}"))


@pytest.mark.filterwarnings("ignore:The answer chooses")
def test_listed_values_arrive_as_they_were_given(study, python):
    table = stats.rv_discrete(values=([0.1, 0.3, 0.7], [0.2, 0.3, 0.5]))
    inputs = {"n": sd.Choice([1, 2.5]), "big": sd.Choice([3, 2**60 + 1]), "p": table}
    seen = []
    study(inputs, initial=12).run(lambda n, big, p: seen.append(f"{n} {big} {p}") or 1 + p + n)
    listed = ("1", "2.5"), ("3", str(2**60 + 1)), ("0.1", "0.3", "0.7")
    assert [{*column} for column in zip(*map(str.split, seen), strict=True)] == [*map(set, listed)]
    with pytest.warns(sd.SeqDesignWarning, match="over 18 characters"):
        python("", "{n}").bind(sd.Space({"n": sd.Choice([1e-5 / 3, 1])}))


def test_several_templates_take_formulas_and_go_to_their_places(ran, python):
    Path("case/0").mkdir(parents=True)
    Path("case/0/U.tmpl").write_text("{d}")
    Path("deck.tmpl").write_text("{a}")
    code = "print(float(open('case/0/U').read()) - float(open('deck').read()) + int(sys.argv[1]))"
    command = python(code, "{n:d}", template=["case/0/U.tmpl", "deck.tmpl"], files=["case"])
    assert ran(command, [0.25], formulas={"d": "2 * a", "n": "ceil(10 * a)"}).y[0] == 3.25
    with pytest.raises(sd.InputError, match="needs an output"):
        ran(python("", "{z}"), formulas={"z": "a * y"})


def test_an_edit_of_a_written_formula_outdates_the_runs(study, python):
    command = python("print(sys.argv[1])", "{d}")
    study(budget=2, formulas={"d": "2 * a"}, path="s.db").run(command)
    with pytest.warns(sd.SeqDesignWarning, match="formula d changed"):
        study(budget=2, formulas={"d": "3 * a"}, path="s.db").run(command)


def test_moving_a_simulator_from_cells_into_one_script_outdates_nothing(study):
    def defined(*cells):
        names = {"__name__": "__main__"}
        for cell in cells:
            exec(compile(cell, "mine.py", "exec"), names)
        return names["f"]

    cells = "import numpy as np\n", "def f(x):\n    return np.sin(3 * x[0])\n"
    study(budget=3, path="s.db").run(defined(*cells))
    assert study(budget=4, path="s.db").run(defined("".join(cells))).outdated == []


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("poisson", {"mu": 3}), ("geom", {"p": 0.3}), ("randint", {"low": 1, "high": 6})],
)
def test_scipys_newer_discrete_laws_give_the_designs_of_the_older(name, parameters):
    if not hasattr(stats, "Binomial"):
        pytest.skip("this SciPy has no newer discrete laws")
    laws = stats.make_distribution(old := getattr(stats, name))(**parameters), old(**parameters)
    new, old = (sd.design(sd.Space({"n": law, "b": (0, 1)}), 10, seed=0) for law in laws)
    assert new.equals(old)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_copy_of_scipys_newer_normal_keeps_its_mean(duplicate):
    space = duplicate(sd.Space({"a": stats.Normal(mu=10, sigma=2), "b": (0, 1)}))
    assert sd.design(space, 20, seed=0).a.mean() == pytest.approx(10, abs=0.5)


def test_an_export_warns_beyond_a_tabulated_input_and_is_python_39():
    study = sd.Study(sd.Space({"a": stats.gumbel_r()}), budget=8, initial=8, seed=0)
    path = study.run(lambda x: 2 * x[0] + 1).export("model.py")
    for beyond in (-5, 40):
        with pytest.warns(UserWarning, match="outside the bounds"):
            runpy.run_path(str(path))["predict"]({"a": [beyond]})
    source = path.read_text()
    compile(source, "model.py", "exec", _feature_version=9)
    assert "from __future__ import annotations" in source
    assert "strict=" not in source


@pytest.mark.parametrize(("x", "y", "shown"), [(1e6, 0, "f = 1000000.3"), (0, 1e6, " 1000000.2")])
def test_a_summary_has_the_digits_that_a_narrow_range_needs(x, y, shown, study):
    u, own = np.linspace(0, 0.5, 11), study({"f": (x, x + 0.5)})
    own.tell({"f": x + u, "y": y + 0.2 + 3 * (u - 0.3) ** 2})
    assert shown in own.estimate().summary
