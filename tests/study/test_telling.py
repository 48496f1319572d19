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
    study.tell(edit(results), inputs="asked")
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
        (lambda t: t.assign(y=[1, "high"]), '"high" in column "y"'),
        (lambda t: t.assign(a=[t.a[0], 7]).drop(columns="run"), "outside its bounds"),
        (lambda t: t.assign(run=[2, 1]), "run 2 was asked at"),
    ],
)
def test_a_faulty_table_changes_nothing(edit, message, study):
    todo = study.ask(2)
    with pytest.raises(sd.InputError, match=message):
        study.tell(edit(todo.assign(y=[1.0, 2.0])))
    assert (study.runs.status == "pending").all()


@pytest.mark.parametrize("style", ["%.2f", "%.3g", "%.2E"])
@pytest.mark.parametrize("dropped", [[], ["run"]])
def test_inputs_that_a_spreadsheet_rounded_find_their_runs(style, dropped, tmp_path):
    space = sd.Space({"a": (0, 1), "p": (1e5, 3e5), "rate": sd.Real(1, 1e3, log=True)})
    study = sd.Study(space, None, 20, 8, seed=0)
    todo = study.ask(8)
    results = todo.assign(y=np.arange(8)).drop(columns=dropped)[::-1]
    results.to_csv(tmp_path / "r.csv", index=False, float_format=style)
    study.tell(tmp_path / "r.csv", inputs="asked")
    assert study.runs.equals(todo.assign(y=np.arange(8.0), status="done"))


def test_an_abandoned_run_returns_its_budget_and_may_still_be_told(square):
    study = sd.Study(square, None, 4, 4, seed=0)
    todo = study.ask(4)
    study.abandon([2, 3])
    assert study.ask(4).run.tolist() == [5, 6]
    study.tell(todo[1:2].assign(y=7))
    assert study.runs.status.tolist()[:3] == ["pending", "done", "abandoned"]
    with pytest.raises(sd.InputError, match="Run 2 is done"):
        study.abandon([1, 2])
    assert study.runs.status[0] == "pending"


def test_a_correction_gives_the_model_of_the_right_results(study, square):
    todo = study.ask(7)
    right = todo.assign(y=todo.a + todo.b)
    study.tell(right.assign(y=right.y.where(right.run != 3, 99)))
    study.ask()
    with pytest.raises(sd.InputError, match="run 3 has another result, y = 99"):
        study.tell(right)
    study.tell(right, correct=True)
    assert study.runs.reason[2] == "Corrected from y = 99.0."
    assert study.predict([0.3, 0.4]).y.item() == pytest.approx(0.7, abs=0.01)


def test_a_noisy_study_keeps_equal_replicates_but_not_a_table_told_twice(square):
    study = sd.Study(square, None, 50, noisy=True)
    table = pd.DataFrame({"a": 0.5, "b": [0.1, 0.1, 0.9], "y": [1, 1, 0]})
    study.tell(table)
    study.tell(table)
    assert study.runs.y.tolist() == [1, 1, 0]


GROWTH = {
    "at the end": lambda table, rows: table[:rows],
    "at the start": lambda table, rows: table[:rows][::-1],
    "sorted": lambda table, rows: table[:rows].sort_values("n", kind="stable"),
}


@pytest.mark.parametrize(
    ("how", "decimals"), [*((how, 2) for how in GROWTH), ("at the end", 0), ("at the start", 0)]
)
def test_a_growing_file_adds_only_its_new_rows_to_a_noisy_study(how, decimals, tmp_path):
    rng, file = np.random.default_rng(0), tmp_path / "results.csv"
    table = pd.DataFrame({"n": rng.integers(1, 4, 40), "y": rng.random(40).round(decimals)})
    for rows in (3, 10, 11, 30, 40, 40):
        GROWTH[how](table, rows).to_csv(file, index=False)
        study = sd.Study(sd.Space({"n": sd.Integer(1, 3)}), noisy=True, path=tmp_path / "s.db")
        study.tell(file)
        assert sorted(study.runs[["n", "y"]].values.tolist()) == sorted(
            table[:rows].values.tolist()
        )


def test_a_new_batch_that_starts_as_an_old_one_by_chance_is_all_new():
    study = sd.Study(sd.Space({"n": sd.Integer(1, 3)}), noisy=True)
    study.tell({"n": [1, 1], "y": [0, 1]})
    study.tell({"n": [1, 1, 1, 1], "y": [0, 1, 1, 0]})
    assert len(study.runs) == 6
