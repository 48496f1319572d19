import errno
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import seqdesign as sd

BRANIN = sd.problems.get("branin")


def study(path, budget=16, space=BRANIN.space, goal=BRANIN.goal, **options):
    return sd.Study(space, goal, budget, path=path, **{"initial": 6, "seed": 3, **options})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


@pytest.mark.parametrize("calls", [3, 6, 11])
def test_an_interrupted_study_resumes_to_the_same_runs(calls, path):
    seen, interruptions = [], [KeyboardInterrupt]

    def interrupted(x):
        assert (study(path).runs.status == "done").sum() == len(seen)
        if len(seen) == calls and interruptions:
            raise interruptions.pop()
        seen.append(x)
        return BRANIN(x)

    with pytest.raises(KeyboardInterrupt):
        study(path).run(interrupted)
    resumed = study(path).run(interrupted)
    assert len(seen) == 16
    assert resumed.runs.equals(study(None).run(BRANIN).runs)


def test_raising_the_budget_continues_with_the_stored_seed_and_start(path):
    first = study(path, 12, seed=None, initial=None).run(BRANIN, progress=False)
    longer = study(path, 30, seed=None, initial=None)
    assert (longer.seed, longer.initial) == (first.seed, 4)
    assert longer.ask().run.tolist() == [13]


def test_two_handles_on_one_store_share_its_runs(path):
    one, two = study(path), study(path)
    todo = one.ask(2)
    assert two.ask(1).run.tolist() == [3]
    two.tell(todo.assign(y=[1.0, 2.0]))
    assert one.runs.status.tolist() == ["done", "done", "pending"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"space": sd.Space({"x1": (-5, 11), "x2": (0, 15)})}, '"x1" was real from -5 to 10 and'),
        ({"space": sd.Space({"x2": (0, 15), "x1": (-5, 10)})}, 'inputs were "x1", "x2"'),
        ({"goal": sd.Contour(60)}, "level was 50.0 and is now 60.0"),
        ({"goal": sd.Contour(50, "cost")}, 'needs "cost"'),
        ({"seed": 4}, "seed was 3 and is now 4"),
    ],
)
def test_another_study_is_refused_and_the_file_untouched(change, message, path):
    study(path, 6).run(BRANIN)
    before = path.read_bytes()
    with pytest.raises(sd.StoreError, match=message):
        study(path, **change)
    assert path.read_bytes() == before


def test_looking_creates_no_file(path):
    assert study(path).runs.empty
    assert not path.exists()


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("PRAGMA user_version = 99", "format 99"),
        ("PRAGMA application_id = 1", "another program"),
        ("UPDATE runs SET outputs = '{'", "damaged"),
    ],
)
def test_a_foreign_newer_or_damaged_store_is_left_alone(statement, message, path):
    study(path).ask()
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.execute(statement)
    before = path.read_bytes()
    with pytest.raises(sd.StoreError, match=message):
        study(path)
    assert path.read_bytes() == before


def test_a_path_that_is_no_store_is_named(path):
    path.write_text("budget = 10\n" * 50)
    with pytest.raises(sd.StoreError, match="not a seqdesign study"):
        study(path)
    with pytest.raises(sd.StoreError, match="folder exists"):
        study(path.parent / "absent" / "study.db").ask()


def test_a_study_of_format_1_opens_whole_and_goes_on(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(Path(__file__).with_name("format-1.sql").read_text())
    old = sd.Study(sd.Space({"a": (0, 1), "n": sd.Integer(1, 4)}), sd.Contour(2), 10, path=path)
    assert old.runs.status.tolist() == ["done"] * 5 + ["failed", "done", "pending"]
    assert (old.seed, old.initial, len(old.convergence())) == (0, 5, 2)
    done = old.run(np.prod).runs.query("status == 'done'")
    assert done.y.tolist() == (done.a * done.n).tolist()
    assert len(done) == 9


def test_a_front_and_a_glitch_that_format_2_stored_are_fitted_again(path, square):
    def simulate(a, b):
        return {"y": np.tanh(20 * (b - 0.3 - 0.4 * a**2)) + 0.3 * a, "z": np.sin(2 * a) + b**2}

    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(Path(__file__).with_name("format-2-rough.sql").read_text())
    old = sd.Study(square, sd.Region({"y": (0, None), "z": (None, 1)}), 42, path=path)
    assert old.convergence().index.tolist() == list(range(32, 40))  # As that release gave.
    with pytest.warns(sd.SeqDesignWarning, match="In run 8, z is far from"):
        old.run(simulate)
    assert len(old.runs) == 42
    assert "y has a steep front" in " ".join(old.estimate().caveats)


def test_a_store_that_is_swapped_under_an_open_study_loses_no_run(path):
    def told(where, *values):
        own = (
            where if isinstance(where, sd.Study) else sd.Study(sd.Space({"a": (0, 1)}), path=where)
        )
        own.tell({"a": values, "y": values})
        return own

    notebook = told(path, 0.1)
    told(shutil.copy(path, path.with_name("copy.db")), 0.7)
    told(notebook, 0.2)
    shutil.copy(path.with_name("copy.db"), path)
    with pytest.raises(sd.StoreError, match="replaced, and now lacks what was run 2"):
        told(notebook, 0.3)
    told(notebook, 0.3).tell(*path.parent.glob("study.unstored-*/results.csv"))
    assert notebook.runs.y.tolist() == [0.1, 0.7, 0.3, 0.2]


def test_a_result_is_not_stored_under_the_run_of_a_store_that_was_swapped_in(path):
    other = study(path.with_name("other.db"), seed=4)
    other.ask(1)
    with pytest.raises(sd.StoreError):
        study(path).run(lambda x: shutil.copy(path.with_name("other.db"), path) and 5.0)
    assert study(path, seed=4).runs.status.tolist() == ["pending"]
    assert pd.read_csv(*path.parent.glob("study.unstored-*/*.csv")).y.tolist() == [5]


@pytest.mark.parametrize("cause", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_is_named(cause, path, monkeypatch):
    def lockf(*arguments):
        raise OSError(cause, os.strerror(cause))

    study(path).ask()
    monkeypatch.setattr("fcntl.lockf", lockf)
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")  # SQLite takes a lack of locks for this.
        with pytest.raises(sd.StoreError, match=r"file system of .* has no locks"):
            study(path)


def test_a_store_that_is_swapped_and_put_back_is_read_anew(path):
    own, other = study(path), study(path.with_name("other.db"))
    own.tell(own.ask(2).assign(y=[1.0, 2.0]))
    other.ask(1)
    kept = path.read_bytes()
    shutil.copy(path.with_name("other.db"), path)
    with pytest.raises(sd.StoreError, match="replaced"):
        own.ask()
    path.write_bytes(kept)
    assert own.runs.y.tolist() == [1, 2]
