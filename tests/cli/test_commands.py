import io
import json
import os
import runpy
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

STUDY = """budget = 12
seed = 0

[inputs]
a = [0, 1]
b = { low = 1, high = 9, integer = true }

[goal]
kind = "contour"
level = 2
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "s.toml").write_text(STUDY)
    return tmp_path / "s.toml"


def table(text):
    return pd.read_csv(io.StringIO(text))


def test_the_template_runs_as_written_and_is_never_overwritten(cli, tmp_path):
    assert cli("init", tmp_path / "new.toml")[0] == 0
    status, out, _ = cli("run", tmp_path / "new.toml")
    assert status == 0
    assert "y is above 50 on" in out
    assert f"Report: {tmp_path / 'new.html'}" in out
    assert (tmp_path / "new.db").exists()
    assert cli("init", tmp_path / "new.toml")[0] == 2


def test_the_model_is_exported_as_a_python_file(cli, file, tmp_path):
    assert cli("export", file, "--model", tmp_path / "m.py")[0] == 2  # No runs yet.
    todo = table(cli("ask", file, "-n", 12)[1])
    todo.assign(y=todo.a + todo.b / 3).to_csv(tmp_path / "r.csv", index=False)
    cli("tell", file, tmp_path / "r.csv")
    assert cli("export", file, "--model", tmp_path / "m.py")[0] == 0
    found = runpy.run_path(str(tmp_path / "m.py"))["predict"]({"a": 0.5, "b": 3})
    assert found["y"] == pytest.approx(1.5, abs=0.02)


def test_a_study_is_driven_by_hand(cli, file, tmp_path):
    while len(todo := table(cli("ask", file, "-n", 4)[1])):
        todo.assign(y=todo.a * todo.b).to_csv(tmp_path / "r.csv", index=False)
        assert cli("tell", file, tmp_path / "r.csv")[0] == 0
    assert table(cli("export", file)[1]).run.tolist() == list(range(1, 13))
    assert "12 done, 0 pending, 0 failed" in cli("status", file)[1]
    (tmp_path / "p.csv").write_text("b;a\n4;0,5\n")
    predicted = table(cli("predict", file, tmp_path / "p.csv")[1])
    assert predicted.loc[0, ["a", "b", "y"]].tolist() == pytest.approx([0.5, 4, 2], abs=0.02)
    assert cli("report", file, "-o", tmp_path / "page.html")[0] == 0
    assert "Contour" in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("kind", ["python", "command"])
@pytest.mark.slow
def test_simulators_are_found_beside_the_study_file(kind, cli, file):
    (file.parent / "model.py").write_text(
        "import sys\ndef f(x):\n    return x[0] * x[1]\n"
        "if __name__ == '__main__':\n    print(f([float(v) for v in sys.argv[1:]]))\n"
    )
    value = "model.py:f" if kind == "python" else [sys.executable, "model.py", "{a}", "{b}"]
    text = f"{STUDY}[simulator]\n{kind} = {json.dumps(value)}\n"
    file.write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    assert cli("run", file)[0] == 0
    runs = table(cli("export", file)[1])
    assert runs.y.to_numpy() == pytest.approx(runs.a * runs.b)


@pytest.mark.slow
def test_the_volcano_contour_is_found_from_sixty_heights(cli, data, file):
    file.write_text(
        "budget = 60\ninitial = 20\nseed = 0\n[inputs]\nx = [0, 860]\ny = [0, 600]\n"
        '[goal]\nkind = "contour"\noutput = "height"\nlevel = 150.5\n'
        f"[simulator]\ntable = {json.dumps(str(data / 'volcano.csv'))}\n"
    )
    assert cli("run", file)[0] == 0
    predicted = table(cli("predict", file, data / "volcano.csv")[1]).height
    assert ((predicted > 150.5) != (pd.read_csv(data / "volcano.csv").height > 150.5)).mean() < 0.03


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed", "sead", 'Unknown key "sead". Did you mean "seed"?'),
        ("level", "levle", '[goal]: Unknown key "levle". Did you mean "level"?'),
        ("level = 2", "level = 2\ninitial = 5", "belongs at the top"),
        ("level = 2", "", '"level" is missing'),
        ("budget = 12", 'simulator.problem = "branin"', '"budget" is missing'),
        ("budget = 12", 'budget = "12"', "valid number"),
        ("seed = 0", "kernel = 3", "kernel = 3. Input should be a valid string"),
        ("seed = 0", "noisy = 1", "valid boolean"),
        ("seed = 0", "path = 1", "valid string"),
        ("budget = 12", "budget = 3\ninitial = 4", "below the initial"),
        ("[0, 1]", "[1, 0]", "reversed"),
        ("[0, 1]", "[0, 2]", 'input "a" was real from 0 to 1'),
        ('"contour"', '"countour"', 'Did you mean "contour"'),
        ("[goal]", "[goal", "not valid TOML"),
        ("level = 2", 'level = 2\n[simulator]\ntabel = "x"', 'Did you mean "table"'),
        ("level = 2", 'level = 2\n[simulator]\ntable = "x.csv"', "Cannot read"),
        ("", "", "has no [simulator]"),
    ],
)
def test_a_mistake_exits_2_with_its_cause_and_leaves_the_store(old, new, message, cli, file):
    cli("ask", file)
    stored = file.with_suffix(".db").read_bytes()
    file.write_text(STUDY.replace(old, new))
    status, out, err = cli("run", file)
    assert (status, out) == (2, "")
    assert message in err
    assert file.with_suffix(".db").read_bytes() == stored


def test_plugins_are_listed_with_the_broken_ones(cli, install):
    install("wreck", "seqdesign.models", "wreck", "raise ImportError('no wheels')")
    rows = {line.split()[0]: line for line in cli("plugins")[1].splitlines()}
    assert rows["contour-ei"].split()[1:4] == ["criterion", "seqdesign", "Expected"]
    assert "no wheels" in rows["wreck"]


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_import_nothing_heavy(flag):
    command = [sys.executable, "-X", "importtime", "-m", "seqdesign", flag]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "seqdesign" in done.stdout
    assert not imported & {"torch", "numpy", "pandas"}


@pytest.mark.parametrize(
    ("goal", "answer", "section"),
    [
        ('kind = "surface"', "ranges from", "Surface"),
        ('kind = "region"\nbounds = { y = [0.5, inf], c = [0, 2] }', "region is", "Region"),
        ('kind = "maximum"', "is greatest", "Best point"),
        ('kind = "minimum"\nconstraints = { c = [-inf, 1] }', "is least", "Best point"),
        ('kind = "minimum"\nfidelity = "n"\ncosts = [0.5, 1.5]', "n = 1", "Best point"),
        ('kind = "quantile"\np = 0.9', "0.9 quantile", "Boundary"),
        ('kind = "failure"\nabove = 1.5', "with probability", "Boundary"),
        (
            'kind = "m-robust"\nenvironment = ["w"]\nmax_variance = 1',
            "mean of y is",
            "Best controls",
        ),
        ('kind = "v-robust"\nenvironment = ["w"]\nmax_mean = 1', "variance of y", "Best controls"),
        ('kind = "desirability"\noutputs = { y = [3, 0], c = [0, 1, 2] }', "desirab", "Best point"),
    ],
)
@pytest.mark.filterwarnings('ignore:The answer chooses "w"')
def test_every_goal_runs_from_a_study_file_resumes_and_is_reported(
    goal, answer, section, cli, file
):
    (file.parent / "model.py").write_text("def f(x): return {'y': x[0]**2 + x[1], 'c': sum(x)}")
    file.write_text(
        'budget = 9\nseed = 0\n[simulator]\npython = "model.py:f"\n[inputs]\n'
        'w = { distribution = "norm", loc = 0.2, scale = 0.5 }\n'
        f"n = {{ low = 0, high = 1, integer = true }}\n[goal]\n{goal}\n"
    )
    status, out, _ = cli("run", file)
    assert (status, answer in out) == (0, True)
    assert cli("status", file)[1].splitlines()[0] == out.splitlines()[0]
    assert f"<h2>{section}</h2>" in file.with_suffix(".html").read_text(encoding="utf-8")


def test_design_needs_only_inputs_and_measures_and_draws(cli, file):
    file.write_text('constraints = ["a + b <= 1"]\n[inputs]\na = [0, 1]\nb = [0, 1]\n')
    (file.parent / "old.csv").write_text("a,b\n0,0\n1,0\n")
    options = ["--extend", file.parent / "old.csv", "--plot", file.parent / "pairs.png"]
    status, out, err = cli("design", file, "-n", 1, "-m", "maximin", "--seed", 0, *options)
    assert status == 0
    assert table(out).to_numpy() == pytest.approx(np.array([[0, 1]]), abs=0.02)
    assert "covering radius: 0.70" in err
    assert (file.parent / "pairs.png").read_bytes().startswith(b"\x89PNG")
    assert "Take 8 or 27" in cli("design", file, "-n", 9, "-m", "oa-lhs:strength=3")[2]


SOLVER = """budget = 8
initial = 6
seed = 0
[inputs]
"θ" = [0, 1]
metal = ["oak", "steel"]
load = { distribution = "uniform", low = 100, high = 300 }
[goal]
kind = "maximum"
output = "gain"
[simulator]
command = [PYTHON, "-S", "case.py"]
template = "case.py.tmpl"
""".replace("PYTHON", json.dumps(sys.executable))


@pytest.fixture
def solver(tmp_path):
    (tmp_path / "s.toml").write_text(SOLVER, encoding="utf-8")
    template = 'print("gain =", {θ} + len("{metal}"), "dB")\nprint("done")'
    (tmp_path / "case.py.tmpl").write_text(template, encoding="utf-8")
    return tmp_path / "s.toml"


def test_try_shows_one_run_and_stores_nothing(cli, solver):
    status, out, _ = cli("try", solver, "--at", "metal=steel")
    assert status == 0
    assert 'print("gain =", 0.5 + len("steel"), "dB")' in out
    assert "Read:\n  gain = 5.5\n" in out
    assert not solver.with_suffix(".db").exists()
    assert "load: uniform with low 100, high 300, from 100 to 300" in cli("status", solver)[1]


@pytest.mark.filterwarnings("default::seqdesign.SeqDesignWarning")
@pytest.mark.slow
def test_a_study_recovers_from_a_mistake_an_edit_and_a_change_of_mind(cli, solver):
    template = solver.with_name("case.py.tmpl")
    right = template.read_text(encoding="utf-8")
    template.write_text(right.replace("print", "prnt"), encoding="utf-8")
    assert "seqdesign retry" in cli("run", solver)[2]
    template.write_text(right, encoding="utf-8")
    assert "5 of 5 now have results" in cli("retry", solver)[2]
    template.write_text(right.replace("+", "-"), encoding="utf-8")
    status, _, said = cli("run", solver)
    assert (status, "changed after runs 6 to 10" in said) == (2, True)
    assert "5 dropped" in cli("drop", solver, "--outdated")[2]
    assert "2 kept" in cli("keep", solver, "6-7")[2]
    solver.write_text(SOLVER.replace("[0, 1]", "[0, 2]"), encoding="utf-8")
    assert "--revise" in cli("run", solver)[2]
    assert cli("run", solver, "--revise")[0] == 0
    assert "Revised" in cli("status", solver)[1]
    solver.write_text("budget = = 3\n[inputs")
    runs = table(cli("export", solver)[1])
    assert runs.status.value_counts().to_dict() == {"dropped": 8, "done": 8}


@pytest.mark.slow
def test_redirected_output_is_utf_8_whatever_the_code_page(solver):
    command = [sys.executable, "-m", "seqdesign", "design", solver, "-n", "3"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert printed.decode().startswith("θ,metal,load")
