import numpy as np
import pandas as pd
import pytest

import seqdesign as sd


@pytest.fixture
def study(square):
    return sd.Study(square, sd.Contour(1), 20, initial=7, seed=0, criterion="contour-ei")


@pytest.mark.parametrize(
    "edit",
    [
        lambda table: table,
        lambda table: table[::-1].drop(columns="run"),
        lambda table: table[["run", "y"]],
        lambda table: table.round({"a": 3, "b": 3}).drop(columns="run"),
    ],
)
def test_results_find_their_runs_once(edit, study):
    todo = study.ask(4)
    results = todo.assign(y=todo.a + todo.b)
    study.tell(edit(results))
    study.tell(edit(results))
    assert study.runs.equals(results.assign(status="done"))


def test_the_users_own_runs_count_towards_the_start(study):
    own = pd.DataFrame(np.random.default_rng(0).random((7, 2)), columns=["a", "b"])
    study.tell(own.assign(depth=own.a + own.b))
    assert study.ask().eval("a + b")[0] == pytest.approx(1, abs=0.05)
    assert "depth_sd" in study.predict([0.5, 0.5])


def test_an_empty_output_fails_a_run_until_a_result_comes(study):
    todo = study.ask(2)
    study.tell(todo.assign(y=[1.0, np.nan]))
    assert study.runs.status.tolist() == ["done", "failed"]
    study.tell(todo.assign(y=[1.0, 2.0]))
    assert study.runs.y.tolist() == [1, 2]


def test_exported_runs_move_to_another_study(study, square):
    todo = study.ask(3)
    study.tell(todo[:2].assign(y=[1.0, np.nan]))
    other = sd.Study(square, sd.Contour(2), 20)
    other.tell(study.runs)
    assert other.runs.equals(study.runs[:2])


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda t: t.drop(columns="y"), 'no column "y"'),
        (lambda t: t.drop(columns="b"), 'no column "b"'),
        (lambda t: t.assign(y=[1, "n/a"]), '"n/a" in column "y"'),
        (lambda t: t.assign(a=[t.a[0], 7]), "outside its bounds"),
        (lambda t: t.assign(run=[2, 1]), "run 2 was asked at"),
    ],
)
def test_a_faulty_table_changes_nothing(edit, message, study):
    todo = study.ask(2)
    with pytest.raises(sd.InputError, match=message):
        study.tell(edit(todo.assign(y=[1.0, 2.0])))
    assert (study.runs.status == "pending").all()
