import sys

import numpy as np
import pandas as pd
import pytest

import seqdesign as sd
from seqdesign.simulators import Command, PythonFunction, Table

SPACE = sd.Space({"flow rate": (0, 1), "n": sd.Integer(1, 9)})


@pytest.fixture
def run(tmp_path):
    def run(script, *arguments, **options):
        command = Command([sys.executable, "-c", script, *arguments], tmp_path, **options)
        (workdir := tmp_path / "run").mkdir()
        return command.bind(SPACE)(np.array([0.1 + 0.2, 3.0]), np.random.default_rng(0), workdir)

    return run


def test_a_command_gets_short_values_and_no_shell(run):
    script = "import sys, json; print('log'); print(json.dumps({'seen': sys.argv[1:]}))"
    seen = run(script, "--f={flow rate}", "{n}", "$HOME; {{n}}")["seen"]
    assert seen == ["--f=0.3", "3", "$HOME; {n}"]


def test_the_last_line_may_be_fortran(run):
    assert run("print(' 1.5D+03 '); print()") == 1500


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("import sys; sys.exit('diverged')", "status 1. diverged"),
        ("print('ok')", "'ok', is neither"),
    ],
)
def test_a_failed_command_says_why(script, message, run):
    with pytest.raises(sd.SimulatorError, match=message):
        run(script)


def test_a_template_is_filled_and_the_result_read_from_a_file(run, tmp_path):
    (tmp_path / "case.in.tmpl").write_bytes(b"gr\xf6\xdfe {flow rate:8.2e}\r\n{n:3d} {{n}} { }\r\n")
    (tmp_path / "mesh").write_text("2.5")
    script = "import shutil; shutil.copy('mesh', 'lift.txt')"
    assert run(script, template="case.in.tmpl", files=["mesh"], output="lift.txt") == 2.5
    assert (tmp_path / "run/case.in").read_bytes() == b"gr\xf6\xdfe 3.00e-01\r\n  3 {n} { }\r\n"


def test_a_missing_output_file_is_a_failure(run):
    with pytest.raises(sd.SimulatorError, match=r'did not write "lift\.txt"\. no licence'):
        run("print('no licence')", output="lift.txt")


def test_each_run_has_a_folder_of_its_own_beside_the_store(tmp_path):
    (tmp_path / "solve.py").write_text("import sys\nopen('mine', 'x').write(sys.argv[1])\nprint(1)")
    study = sd.Study(SPACE, budget=3, seed=0, path=tmp_path / "wing.db")
    runs = study.run(Command([sys.executable, "solve.py", "{n}"], tmp_path)).runs
    kept = [(tmp_path / f"wing.runs/run-{number}/mine").read_text() for number in runs.run]
    assert kept == [str(n) for n in runs.n]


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
