"""Pickles, locks, logs and notebooks."""

import _thread
import pickle
import signal
import sqlite3
import sys
import threading
from contextlib import closing
from types import SimpleNamespace

import pytest
from rich.console import Console

import seqdesign as sd
from seqdesign.store import _locks
from seqdesign.study import progress_bar


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_pickled_study_goes_on_as_the_first_would_even_without_its_file(is_stored, tmp_path):
    space, path = sd.Space({"a": (0, 1)}, [lambda x: x[0] < 0.9]), tmp_path / "s.db"
    study = sd.Study(space, budget=6, path=path if is_stored else None).run(lambda x: x[0] ** 2)
    study.budget = 7
    packed, expected = pickle.dumps(study), study.ask(1)
    path.unlink(missing_ok=True)
    copy = pickle.loads(packed)
    assert copy.predict([0.5]).y.item() == pytest.approx(0.25, abs=0.01)
    assert copy.ask(1).equals(expected)


def test_a_wait_for_the_lock_is_explained_and_can_be_interrupted(
    square, tmp_path, monkeypatch, capsys, request
):
    monkeypatch.setattr(_locks, "_SAY_AFTER", 0)
    study = sd.Study(square, budget=9, path=tmp_path / "s.db")
    study.ask(1)
    # A job that a shell starts in the background ignores Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    with closing(sqlite3.connect(tmp_path / "s.db", isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        threading.Timer(1.5, _thread.interrupt_main).start()
        with pytest.raises(KeyboardInterrupt):
            study.ask(1)
    assert "another program has locked" in capsys.readouterr().err
    assert len(study.runs) == 1


def test_a_log_gets_a_line_for_each_result_and_old_failures_only_once(square, capsys):
    def simulate(a, b):
        return a + b if a > 0.2 else float("nan")

    study = sd.Study(square, budget=8, initial=8, seed=0)
    with pytest.warns(sd.SeqDesignWarning, match="of the runs failed"):
        study.run(simulate, progress=True)
    lines = [line for line in capsys.readouterr().err.splitlines() if " Run " in line]
    assert [": failed." in line for line in lines] == (study.runs.status == "failed").tolist()
    study.run(simulate)


def test_slow_runs_have_a_time_remaining_in_a_notebook_without_widgets(monkeypatch):
    shown, now = [], [0.0]
    cell = SimpleNamespace(update=lambda data, raw: shown.append(data["text/plain"]))
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace())
    monkeypatch.setitem(
        sys.modules, "IPython.display", SimpleNamespace(display=lambda *_, **__: cell)
    )
    notebook = Console(force_jupyter=True, get_time=lambda: now[0])
    monkeypatch.setattr("seqdesign.study._progress.Console", lambda stderr: notebook)
    with progress_bar(10, None) as bar:
        for done in range(1, 5):
            now[0] += 600
            bar.show(lambda done=done: (done, ""))
            bar.redraw()
    assert "4/10 1:00:00 left" in shown[-1]


def test_a_warning_points_at_the_users_own_line(square):
    study = sd.Study(square)
    with pytest.warns(sd.SeqDesignWarning, match="the same inputs") as caught:
        study.tell({"a": [0.5, 0.5], "b": 0.5, "y": [1, 2]})
    assert [warning.filename for warning in caught] == [__file__]


def test_a_simulator_that_is_unavailable_leaves_its_run_pending(square):
    def away(x):
        raise sd.simulators.Unavailable("The licence server is down.")

    study = sd.Study(square, budget=8)
    with pytest.raises(sd.SimulatorError, match="still pending"):
        study.run(away)
    assert study.runs.status.tolist() == ["pending"]
