import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from seqdesign_umbridge import UMBridge

import seqdesign as sd

SPACE = sd.Space(dict.fromkeys("abc", (0, 1)))


@pytest.fixture(scope="module")
def url():
    command = [sys.executable, Path(__file__).with_name("server.py")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        yield f"http://127.0.0.1:{int(server.stdout.readline())}"
        server.kill()


@pytest.mark.slow
def test_a_study_file_runs_a_served_model_on_two_workers(url, tmp_path):
    (tmp_path / "s.toml").write_text(
        "budget = 8\nworkers = 2\n[inputs]\na = [0, 1]\nb = [0, 1]\nc = [0, 1]\n[goal]\n"
        f'kind = "minimum"\noutput = "sum"\n[simulator]\numbridge = "{url}"\nmodel = "plane"\n'
        'outputs = ["sum", "product"]\nconfig = { scale = 10 }\n'
    )
    command = [sys.executable, "-m", "seqdesign"]
    subprocess.run([*command, "run", "s.toml"], cwd=tmp_path, check=True, capture_output=True)
    with subprocess.Popen([*command, "export", "s.toml"], cwd=tmp_path, stdout=-1) as export:
        runs = pd.read_csv(export.stdout)
    assert len(runs) == 8
    np.testing.assert_allclose(runs["sum"], 10 * (runs.a + 2 * runs.b + 3 * runs.c))
    np.testing.assert_allclose(runs["product"], runs.a * runs.b, atol=1e-15)


def test_gradients_are_stored_and_a_server_error_fails_one_run(url):
    model = UMBridge(url, "plane", config={"limit": 0.8}, gradient=True)
    with pytest.warns(sd.SeqDesignWarning, match="1 of the runs failed"):
        runs = sd.Study(SPACE, sd.Surface("y1"), 5, 5, seed=0).run(model).runs
    assert ((runs.status == "failed") == (runs.a > 0.8)).all()
    assert runs.filter(like="dy1").dropna().to_numpy().tolist() == [[1, 2, 3]] * 4


@pytest.mark.parametrize(
    ("options", "space", "message"),
    [
        ({}, SPACE, r"serves \['plane', 'other'\]"),
        ({"model": "plane"}, sd.Space({"a": (0, 1)}), "takes 3 inputs"),
        ({"model": "plane", "outputs": ["f"]}, SPACE, "2 different names"),
    ],
)
def test_a_misfit_is_refused_before_any_run(options, space, message, url):
    with pytest.raises(sd.InputError, match=message):
        UMBridge(url, **options).bind(space)


def test_a_server_that_is_down_is_named():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(sd.InputError, match="No UM-Bridge model answers"):
            UMBridge(f"http://127.0.0.1:{closed.getsockname()[1]}").bind(SPACE)


def test_a_value_is_kept_when_its_gradient_fails_and_a_slow_run_times_out(url):
    model = UMBridge(url, "plane", config={"adjoint": "diverges"}, gradient=True)
    with pytest.warns(sd.SeqDesignWarning, match="without its gradient"):
        assert model.bind(SPACE)(np.ones(3)) == {"y1": 6, "y2": 1}
    with pytest.raises(sd.SimulatorError, match="timed out"):
        UMBridge(url, "plane", config={"seconds": 1}, timeout=0.2).bind(SPACE)(np.ones(3))


def test_an_outage_costs_no_run():
    command = [sys.executable, Path(__file__).with_name("server.py")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        url = f"http://127.0.0.1:{int(server.stdout.readline())}"
        simulate = UMBridge(url, "plane", patience=0.6).bind(SPACE)
        server.kill()
    study = sd.Study(SPACE, sd.Surface("y1"), 8)
    with pytest.raises(sd.SimulatorError, match="could not be reached"):
        study.run(simulate)
    assert study.runs.status.tolist() == ["pending"]


def test_a_model_may_wait_in_a_queue_before_it_gives_its_sizes(url, monkeypatch):
    monkeypatch.setattr(UMBridge._request, "__defaults__", (None, 0.3))
    simulate = UMBridge(url, "plane", config={"queued": 0.6}).bind(SPACE)
    assert simulate(np.ones(3)) == {"y1": 6, "y2": 1}


def test_another_config_stops_the_study(url):
    study = sd.Study(SPACE, sd.Surface("y1"), 3, 3, seed=0).run(
        UMBridge(url, "plane", config={"scale": 2})
    )
    study.budget = 4
    with pytest.raises(sd.SimulatorError, match=r"\['scale'\].* changed"):
        study.run(UMBridge(url, "plane", config={"scale": 3}))
