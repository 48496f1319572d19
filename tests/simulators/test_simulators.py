import sys

import numpy as np
import pandas as pd
import pytest

import seqdesign as sd
from seqdesign.simulators import Command, PythonFunction, Table

SPACE = sd.Space({"flow rate": (0, 1), "n": sd.Integer(1, 9)})


def run(script, *arguments):
    simulate = Command([sys.executable, "-c", script, *arguments]).bind(SPACE)
    return simulate(np.array([0.1 + 0.2, 3.0]), np.random.default_rng(0))


def test_a_command_gets_exact_values_and_no_shell():
    script = "import sys, json; print('log'); print(json.dumps({'seen': sys.argv[1:]}))"
    seen = run(script, "--f={flow rate}", "{n}", "$HOME; {{n}}")["seen"]
    assert seen == ["--f=0.30000000000000004", "3", "$HOME; {n}"]


def test_the_last_line_may_be_fortran():
    assert run("print(' 1.5D+03 '); print()") == 1500


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("import sys; sys.exit('diverged')", "status 1. diverged"),
        ("print('ok')", "'ok', is neither"),
    ],
)
def test_a_failed_command_says_why(script, message):
    with pytest.raises(sd.SimulatorError, match=message):
        run(script)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("./solver {n}", "list of arguments"),
        (["./absent"], "not found"),
        ([sys.executable, "{m}"], 'Unknown input "m"'),
    ],
)
def test_a_faulty_command_is_refused_before_any_run(arguments, message):
    with pytest.raises(sd.InputError, match=message):
        Command(arguments).bind(SPACE)


def test_a_function_is_loaded_from_a_file(tmp_path):
    (tmp_path / "model.py").write_text("def simulate(x):\n    return x[0] * x[1]\n")
    assert PythonFunction("model.py:simulate", tmp_path).bind(SPACE)([2, 3]) == 6
    with pytest.raises(sd.InputError, match='Did you mean "simulate"'):
        PythonFunction("model.py:simulte", tmp_path).bind(SPACE)
    with pytest.raises(sd.InputError, match=r"other\.py does not import"):
        PythonFunction("other.py:simulate", tmp_path).bind(SPACE)


def test_a_table_replays_its_rows():
    table = pd.DataFrame({"x": np.arange(30) / 3, "h": np.arange(30.0) ** 2})
    space = sd.Space({"x": (0, 10)}, candidates=table)
    runs = sd.Study(space, sd.Contour(200), 8, seed=0).run(Table(table)).runs
    assert len(runs.merge(table, on=["x", "h"])) == 8
    with pytest.raises(sd.InputError, match="as its candidates"):
        sd.Study(sd.Space({"x": (0, 10)}), sd.Contour(200), 8).run(Table(table))
    with pytest.raises(sd.InputError, match='no column "height"'):
        sd.Study(space, sd.Contour(200, "height"), 8).run(Table(table))
