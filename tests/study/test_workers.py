"""Runs in other processes. Simulators meet through files, so that nothing here rests on speed."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest

import seqdesign as sd
from seqdesign.simulators import Command

from ..waiting import wait_until

# Starts a grandchild, writes both process numbers to the folder given, and hangs.
HANGS = (
    "import os, pathlib, subprocess, sys, time;"
    "child = subprocess.Popen([sys.executable, '-c', 'import time; time.sleep(600)']);"
    "[pathlib.Path(sys.argv[1], '%d.pid' % pid).touch() for pid in (child.pid, os.getpid())];"
    "time.sleep(600)"
)


def survivors(folder):
    def is_running(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [path for path in folder.glob("*.pid") if is_running(int(path.stem))]


def test_a_free_worker_gets_new_points_while_another_is_still_busy(square, tmp_path):
    def simulate(x):
        try:
            (tmp_path / "first").touch(exist_ok=False)
        except FileExistsError:
            (tmp_path / str(x.tolist())).touch()
            return {"y": x.sum(), "pid": os.getpid()}
        for _ in range(6000):
            if len(list(tmp_path.iterdir())) == 10:
                return {"y": x.sum(), "pid": os.getpid()}
            time.sleep(0.02)

    runs = sd.Study(square, sd.Contour(1), 10, 4, seed=0, workers=2).run(simulate).runs
    np.testing.assert_allclose(runs.y, runs.a + runs.b)
    assert sorted(runs.pid.value_counts()) == [1, 9]
    assert os.getpid() not in set(runs.pid)


def test_batches_repeat_exactly_on_any_number_of_workers(square, tmp_path):
    def simulate(x, rng):
        time.sleep(x[0] / 10)
        return np.sin(5 * x).sum() + rng.normal(0, 0.1)

    def runs(**options):
        study = sd.Study(square, sd.Contour(1), 15, 6, 0, replications=1, batch=3, **options)
        return study.run(simulate).runs

    assert runs(workers=3, path=tmp_path / "s.db").equals(runs())


def test_a_crash_or_a_hang_costs_one_run(square):
    def simulate(x):
        if x[0] > 0.8:
            print("last words", file=sys.stderr, flush=True)
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(600 * (x[0] < 0.2))
        return x[1]

    with pytest.warns(sd.SeqDesignWarning, match="2 of the runs failed"):
        runs = sd.Study(square, None, 5, 5, 0, workers=2, timeout=2).run(simulate).runs
    reasons = runs.sort_values("a").reason.tolist()
    assert reasons[0] == "The simulator timed out after 2 s."
    assert reasons[1:4] == [""] * 3
    assert reasons[4] == "The simulator was killed by signal 9 (Killed). last words"


def test_a_timeout_ends_a_commands_children(square, tmp_path):
    command = Command([sys.executable, "-c", HANGS, tmp_path])
    with pytest.raises(sd.SimulatorError, match="timed out after 2 s"):
        sd.Study(square, None, 2, timeout=2).run(command)
    assert len(list(tmp_path.glob("*.pid"))) == 4
    wait_until(lambda: not survivors(tmp_path), seconds=120)


@pytest.mark.parametrize(
    ("workers", "ending"), [(1, signal.SIGINT), (2, signal.SIGTERM), (1, signal.SIGKILL)]
)
@pytest.mark.slow
def test_stopping_a_study_ends_its_commands_and_leaves_their_runs_pending(
    workers, ending, tmp_path, cli
):
    (tmp_path / "hang.py").write_text(HANGS)
    (tmp_path / "s.toml").write_text(
        f'budget = 9\nworkers = {workers}\n[inputs]\na = [0, 1]\n[goal]\nkind = "surface"\n'
        f'[simulator]\ncommand = ["{sys.executable}", "hang.py", "{{folder}}"]\n'
    )
    with subprocess.Popen(
        [sys.executable, "-m", "seqdesign", "run", tmp_path / "s.toml"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as study:
        wait_until(lambda: len(survivors(tmp_path)) == 2 * workers, seconds=120)
        study.send_signal(ending)
        assert b"Traceback" not in study.stderr.read()
    wait_until(lambda: not survivors(tmp_path), seconds=120)
    assert cli("export", tmp_path / "s.toml")[1].count("pending") == workers


def test_a_simulator_that_cannot_be_sent_is_refused_before_any_run(square):
    study, lock = sd.Study(square, None, 5, workers=2), threading.Lock()
    with pytest.raises(sd.InputError, match="cannot be sent to a worker"):
        study.run(lambda x: lock.locked())
    assert study.runs.empty
