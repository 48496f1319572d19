"""A study that changes its mind: new bounds and goals, an edited simulator, and runs set aside."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seqdesign as sd


@pytest.fixture
def path(tmp_path):
    return tmp_path / "s.db"


def bowl(a, b):
    return (a - 1.2) ** 2 + (b - 0.5) ** 2


def box(high, *constraints):
    return sd.Space({"a": (0, high), "b": (0, 1)}, constraints)


def test_after_widening_runs_go_to_the_new_ground_and_until_then_there_is_a_caveat(path):
    old = sd.Study(box(1), sd.Minimum(), 12, 8, 0, path=path).run(bowl).runs
    with pytest.raises(sd.StoreError, match="revise=True"):
        sd.Study(box(2), sd.Minimum(), 22, path=path)
    study = sd.Study(box(2), sd.Minimum(), 22, path=path, revise=True)
    assert study.runs.equals(old)
    assert "widened" in study.diagnostics().warning
    assert "is now real from 0 to 2" in study.changes.change.item()
    study = sd.Study(box(2), sd.Minimum(), 22, path=path).run(bowl)
    assert (study.runs.a[12:16] > 1).all()
    assert study.estimate().point == pytest.approx({"a": 1.2, "b": 0.5}, abs=0.02)
    assert study.estimate().caveats == ()


@pytest.mark.parametrize("narrow", [box(1), box(1.3, "a <= 1")])
def test_runs_outside_the_space_inform_the_model_and_are_never_the_answer(narrow, path):
    sd.Study(box(1.3), sd.Minimum(), 16, seed=0, path=path).run(bowl)
    sd.Study(box(1.3), sd.Minimum(), 18, path=path).enqueue([[1.25, 0.5]])
    revised, told = (
        sd.Study(narrow, sd.Minimum(), 22, path=path, revise=True, transform="none"),
        sd.Study(narrow, sd.Minimum()),
    )
    assert revised.runs.status.iloc[-1] == "abandoned"
    told.tell(revised.runs.drop(columns="run"), outside="keep")
    assert told.diagnostics().points == 16
    assert told.estimate().point["a"] <= 1
    assert revised.run(bowl).estimate().value == pytest.approx(0.04, abs=1e-3)


def test_categories_and_fixed_values_can_change(path):
    shifts = {"p": 0.0, "q": 1.0, "r": 2.0, "s": 0.5}

    def study(kinds, g, budget):
        space = sd.Space({"g": g, "kind": sd.Choice(list(kinds)), "x": (0, 1)})
        found = sd.Study(space, sd.Minimum(), budget, 9, 0, path=path, revise=True)
        return found.run(lambda kind, g, x: shifts[kind] + g * (x - 0.5) ** 2)

    study("pqr", 2, 12)
    second = study("sqr", 2, 20)
    assert second.runs.kind[12] == second.estimate().point["kind"] == "s"
    assert second.diagnostics().points == 20
    assert study("sqr", (1, 3), 30).runs.g[:20].eq(2).all()
    with pytest.raises(sd.StoreError, match='runs vary "x"'):
        sd.Study(sd.Space({"g": (1, 3), "kind": ["q", "r"]}), path=path, revise=True)


def test_a_new_level_or_distribution_reuses_every_run(path):
    def study(mean, level, **options):
        space = sd.Space({"a": stats.norm(mean), "b": stats.norm()})
        return sd.Study(space, sd.Failure(above=level), 14, seed=0, path=path, **options)

    study(0, 3).run(np.sum)
    found = study(0.5, 2, revise=True).estimate()
    assert found.value == pytest.approx(stats.norm.sf(1.5 / 2**0.5), rel=0.01)


def test_an_edited_function_leaves_a_caveat_until_its_runs_are_kept_or_dropped(path):
    def study(source, budget):
        scope = {}
        exec(f"def part(x): return {source}\ndef simulate(x): return part(x[0])", scope)
        space = sd.Space({"x": (0, 1)})
        return sd.Study(space, None, budget, 4, 0, path=path).run(scope["simulate"])

    study("x", 5)
    assert study("(x)  # The same.", 6).outdated == []
    with pytest.warns(sd.SeqDesignWarning, match="Python source changed after runs 1 to 6"):
        study("x + 1", 6)
    edited = sd.Study(sd.Space({"x": (0, 1)}), path=path)
    assert "runs 1 to 6" in edited.estimate().caveats[0]
    edited.keep([1, 2])
    assert edited.outdated == [3, 4, 5, 6]
    edited.drop(range(1, 7))
    fresh = study("x + 1", 6)
    assert fresh.runs.status.tolist() == ["dropped"] * 6 + ["done"] * 6
    assert fresh.predict([0.5]).y.item() == pytest.approx(1.5, abs=1e-3)
    assert "changed" not in fresh.estimate().summary


def test_an_edited_template_is_noticed_and_so_is_undoing_the_edit(path, tmp_path):
    def run(text):
        (tmp_path / "case.py.tmpl").write_text(text)
        command = sd.simulators.Command(
            [sys.executable, "case.py"], tmp_path, template="case.py.tmpl"
        )
        return sd.Study(sd.Space({"x": (0, 1)}), budget=2, seed=0, path=path).run(command)

    run("print({x})")
    with pytest.warns(sd.SeqDesignWarning, match="file case.py.tmpl changed after runs 1 and 2"):
        run("print(2 * {x})")
    assert run("print({x})").outdated == []


def test_a_mistake_in_the_set_up_costs_no_budget(path):
    study = sd.Study(box(2), sd.Minimum(), 10, 6, 0, path=path)
    with pytest.raises(sd.SimulatorError, match="retry"):
        study.run(lambda x: 1 / 0)
    assert study.retry().run.tolist() == [6, 7, 8, 9, 10]
    runs = study.run(bowl).runs
    assert "ZeroDivisionError" in runs.reason[0]
    clean = sd.Study(box(2), sd.Minimum(), 10, 6, 0).run(bowl).runs
    assert runs.a[5:11].tolist() == clean.a[:6].tolist()
    assert runs.status.tolist() == ["dropped"] * 5 + ["done"] * 10


def test_a_dropped_run_stays_out_when_told_again_and_can_be_taken_back():
    study = sd.Study(box(2), budget=8, seed=0).run(bowl)
    before = study.runs
    study.drop(3)
    for table in (before, before.drop(columns="run"), study.runs):
        study.tell(table)
    assert (study.spent, study.diagnostics().points) == (7, 7)
    study.keep(3)
    assert study.runs.equals(before)


def test_a_run_with_one_output_missing_serves_the_others_and_can_be_completed():
    runs = sd.design(box(1), 30, seed=0).assign(w=lambda t: bowl(t.a, t.b), s=lambda t: t.a * t.b)
    study = sd.Study(box(1), sd.Minimum("w", constraints={"s": (None, 0.5)}), seed=0)
    study.tell(runs.assign(s=runs.s.where(runs.index % 2 == 0)))
    assert (study.diagnostics("w").points, study.diagnostics("s").points) == (30, 15)
    assert study.estimate().value == runs[::2].query("s <= 0.5").w.min()
    study.tell(runs)
    assert study.runs.status.tolist() == ["done"] * 30


@pytest.mark.parametrize("inputs", ["told", "asked"])
def test_inputs_that_were_set_otherwise_are_stored_as_told_unless_the_user_says(inputs, recwarn):
    study = sd.Study(box(1), budget=25, seed=0)
    asked = study.ask(5)
    for _ in range(2):
        study.tell(asked.round(1).assign(y=np.arange(5.0)), inputs=inputs)
    assert study.runs[["run", "a", "b"]].equals(asked.round(1) if inputs == "told" else asked)
    assert ["told ones are stored" in str(w.message) for w in recwarn] == [True] * (
        inputs == "told"
    )


KINDS = [
    (0.1, 0.7),
    sd.Real(1e-9, 3, log=True),
    sd.Real(-0.3, 1, step=0.07),
    sd.Integer(-2, 40),
    sd.Choice([0.1, 3, 700]),
    sd.Choice(["a", "é", True]),
    stats.expon(loc=100),
    stats.pareto(3),
    stats.gamma(0.5, loc=10),
    stats.weibull_max(0.8, loc=50),
    stats.truncnorm(-1, np.inf, 300, 20),
    stats.poisson(3, loc=0.5),
    stats.Normal(mu=1e9, sigma=1e-2),
    sd.distribution("lognormal", mean=3, sd=1, low=2),
]


@pytest.mark.filterwarnings("ignore::seqdesign.SeqDesignWarning")
@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_whatever_a_study_wrote_it_reopens(seed, path):
    rng = np.random.default_rng(seed)
    inputs = {"p": KINDS[seed], "q": KINDS[rng.integers(len(KINDS))], "g": 2, "x": (0, 1)}

    def study():
        space = sd.Space(inputs, ["x <= 0.7"] * (seed % 2))
        return sd.Study(space, sd.Minimum(), 12, 5, seed, path=path)

    first = study()
    corners = first.space.domain.snap(np.array([[0, 0, 0], [1, 1, 1], [0.01, 0.99, 0]]))
    first.enqueue(first.space.table(corners))
    first.run(lambda x: first.space.to_unit(x).sum())
    assert study().runs.equals(first.runs)
    assert first.space.contains(first.runs[list(inputs)]).all()
    assert not first.runs.duplicated(list(inputs)).any()


def fixture(path, version):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(Path(__file__).with_name(f"format-{version}.sql").read_text())


def format_of(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


KILLED = """
import os, pathlib, sys
from seqdesign.store import Store, _store
_store.write_records = lambda *_: os._exit(9)
store = Store(pathlib.Path(sys.argv[1]), lambda _: None)
with store.changing():
    store._connection.execute("PRAGMA cache_size = 1")
    store.amend("Never committed.")
"""


def test_format_1_is_migrated_by_the_first_write_and_wholly_or_not_at_all(path):
    def study():
        return sd.Study(
            sd.Space({"a": (0, 1), "n": sd.Integer(1, 4)}), sd.Contour(2), 10, path=path
        )

    fixture(path, 1)
    before = study().runs
    assert subprocess.run([sys.executable, "-c", KILLED, os.fspath(path)]).returncode == 9
    assert study().runs.equals(before)
    assert format_of(path) == 1
    study().retry()
    assert format_of(path) == 7
    pd.testing.assert_frame_equal(
        study().runs[:8].drop(columns="status"), before.drop(columns="status")
    )


def test_a_study_of_format_2_opens_whole_and_goes_on(path):
    fixture(path, 2)
    space = sd.Space({"kind": ["p", "qq", "rrr"], "g": 2, "x": (0, 2)})
    old = sd.Study(space, sd.Contour(2.5), 12, path=path)
    assert old.runs.status.tolist() == ["done", "dropped", *["done"] * 8, "pending"]
    assert (len(old.changes), old.outdated) == (3, [1, 3, 4, 5, 6, 7, 8])

    def simulate(kind, g, x):
        return len(kind) + x

    with pytest.raises(sd.SimulatorError, match="keep them"):
        old.run(simulate)
    old.keep()
    done = old.run(simulate).runs.query("status == 'done'")
    assert done.y.tolist() == (done.kind.str.len() + done.x).tolist()
    assert len(done) == 12
    assert old.steps.chosen_by[:11].tolist() == ["unknown"] * 11
    assert (format_of(path), old.steps.seconds[11:].gt(0).all()) == (7, True)


def test_a_study_of_format_3_opens_whole_and_goes_on(path, square):
    fixture(path, 3)
    old = sd.Study(square, sd.Contour(1), 9, path=path, criterion="contour-ei", plain=True)
    assert old.steps.chosen_by.tolist() == ["user", *["start"] * 4, *["contour-ei"] * 2]
    assert old.run(np.sum).steps.model[5:].tolist() == ["Kriging, matern52"] * 4


def test_a_study_of_format_4_opens_whole_and_goes_on(path):
    fixture(path, 4)
    old = sd.Study(sd.Space({"a": (0, 1)}), sd.Minimum(), 24, path=path, common_streams=True)
    assert (len(old.runs), old.runs.stream[0]) == (16, 7)
    runs = old.run(lambda x, rng: x[0] + rng.normal()).runs[1:]
    assert len(runs) == 23
    assert (runs.y - runs.a).groupby(runs.stream).agg(np.ptp).max() < 1e-12


def test_a_study_of_format_6_keeps_its_simulator_and_collects_its_job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fixture("s.db", 6)
    Path("solver.sh").write_text('echo "y = $1" >out.txt\n')
    Path("s.runs/run-3").mkdir(parents=True)
    for name, text in {"out.txt": "y = 0.75", "exit-status": "0"}.items():
        Path("s.runs/run-3", name).write_text(text)
    old = sd.Study(sd.Space({"a": (0, 1)}), sd.Minimum("y"), 5, path="s.db")
    assert old.runs.status.tolist() == ["done", "done", "pending", "pending"]
    assert old.results("flow")[2].to_dict() == {0: 1, 86_400: 2}
    runs = old.run(sd.simulators.Command(["sh", "solver.sh", "{a}"], output="out.txt")).runs
    assert (runs.y.tolist(), len(runs), old.outdated) == (runs.a.tolist(), 5, [])
