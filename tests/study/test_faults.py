"""Kills, rivals and full disks. ``benchmarks/parallel.py`` makes many more kills."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import seqdesign as sd

OPEN = """
import os, signal, sys, time
import numpy as np
import seqdesign as sd
space = sd.Space({"a": (0, 1), "b": (0, 1)})
study = sd.Study(space, sd.Contour(0.5), 24, 8, seed=0, path="s.db")
def simulate(x):
    with open("log", "a") as log:
        print(x[0], x[1], file=log)
    return np.sin(4 * x).prod()
"""
MEET = """
open(f"ready-{os.getpid()}", "x").close()
while sum(name.startswith("ready") for name in os.listdir()) < 3:
    time.sleep(0.01)
"""


def start(folder, script):
    command = [sys.executable, "-c", OPEN + script]
    return subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True)


def study(space, path=None):
    return sd.Study(space, sd.Contour(0.5), 24, 8, seed=0, path=path)


def simulate(x):
    return np.sin(4 * x).prod()


def test_a_kill_in_the_middle_of_a_write_loses_only_that_run(square, tmp_path):
    script = """
from seqdesign.store import _store
write = _store.write_records
def dying(connection, runs, step, change):
    connection.execute("PRAGMA cache_size = 1")  # So that half a change reaches the file.
    write(connection, runs, step, change)
    if runs and (runs[0].number, runs[0].status) == (13, "done"):
        os.kill(os.getpid(), signal.SIGKILL)
_store.write_records = dying
study.run(simulate)
"""
    start(tmp_path, script).communicate()
    resumed, calls = study(square, tmp_path / "s.db"), []
    assert resumed.runs.status.tolist() == ["done"] * 12 + ["pending"]

    def counted(x):
        return calls.append(x) or simulate(x)

    with pytest.raises(sd.SimulatorError, match="keep them"):
        resumed.run(counted)
    resumed.keep()
    resumed.run(counted)
    assert len(calls) == 12
    assert resumed.runs.equals(study(square).run(simulate).runs)


@pytest.mark.slow
def test_processes_that_ask_tell_and_run_at_once_make_each_run_once(square, tmp_path):
    by_hand = """
while len(todo := study.ask(2)):
    results = todo.assign(y=[simulate(x) for x in todo[["a", "b"]].to_numpy()])
    study.tell(results)
    study.tell(results)
"""
    for name, script in {"by hand": by_hand, "run": "study.run(simulate)"}.items():
        (folder := tmp_path / name).mkdir()
        processes = [start(folder, MEET + script) for _ in range(3)]
        assert [process.communicate()[1] for process in processes] == [""] * 3
        runs, made = study(square, folder / "s.db").runs, np.loadtxt(folder / "log")
        assert sorted(made.tolist()) == sorted(runs[["a", "b"]].to_numpy().tolist())
        assert runs.status.tolist() == ["done"] * 24
        assert not runs.duplicated(["a", "b"]).any()


def test_a_full_disk_keeps_what_is_stored_and_shows_the_result_that_is_not(square, tmp_path):
    script = """
import resource
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
def filling(x):
    if len(study.runs) == 4:
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
    return 0.125
study.run(filling)
"""
    said = start(tmp_path, script).communicate()[1]
    assert "has space. Results stored before are kept." in said
    assert "tell it later: {'run': 4," in said
    assert "'y': 0.125" in said
    assert study(square, tmp_path / "s.db").runs.status.tolist() == ["done"] * 3 + ["pending"]


@pytest.mark.parametrize("kept", [100, 4096, 9000])
def test_a_store_that_is_cut_short_is_refused_and_left_alone(kept, square, tmp_path):
    study(square, path := tmp_path / "s.db").tell(pd.DataFrame({"a": [0, 1], "b": 0, "y": 1}))
    path.write_bytes(short := path.read_bytes()[:kept])
    with pytest.raises(sd.StoreError, match="damaged"):
        study(square, path).ask()
    assert path.read_bytes() == short


@pytest.mark.slow
def test_a_curve_that_the_store_has_no_room_for_can_be_told_later(square, tmp_path):
    script = """
import resource, pandas as pd
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))
axis = np.linspace(0, 1, 5000)
study.run(lambda x: {"y": x[0], "volts": pd.Series(np.sin(axis * x[0] + 0.1), axis)})
"""
    assert 'A copy, with the curves "volts", is in' in start(tmp_path, script).communicate()[1]
    (later := study(square, tmp_path / "s.db")).tell(*tmp_path.glob("s.unstored-*/*.npz"))
    assert later.runs.status.tolist() == ["done"] * 2
    assert later.results("volts")[2][1.0] == np.sin(later.runs.a[1] + 0.1)
