"""Each kind of queue, against imitations of its commands."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import seqdesign as sd
from seqdesign.simulators import Command
from seqdesign.simulators._request import Request
from seqdesign.simulators._schedulers import Scheduler

from ..waiting import once_started

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell"),
]

COMMANDS = {
    "slurm": ["sbatch", "squeue", "scancel"],
    "pbs": ["qsub", "qstat", "qdel"],
    "lsf": ["bsub", "bjobs", "bkill"],
    "flux": ["flux", "flux", "flux cancel"],
}
# Like Flux's own bindings, it gives the job only the environment that it is told to.
BINDINGS = """import json, os, subprocess, types
class JobspecV1(types.SimpleNamespace):
    @classmethod
    def from_command(cls, command): return cls(command=command)
    @classmethod
    def from_nest_command(cls, command, **size): return cls(command=command, size=size)
    def setattr(self, key, value): vars(self)[key] = value
class FluxExecutor:
    def submit(self, spec):
        json.dump(vars(spec), open(os.environ["MOCK_QUEUE"] + "/spec", "w"))
        script = open(spec.command[1], "rb").read()
        said = subprocess.check_output(["flux", "submit"], input=script, env=spec.environment)
        return types.SimpleNamespace(jobid=lambda: int(said))
"""
# When it is told to stop, it exits with 0 after an early iterate.
TIDY = """trap 'exit 0' INT TERM; echo "y = 9"; : >started
while [ ! -f ../../go ]; do sleep 0.05; done; echo "y = $1"
"""


@pytest.fixture(autouse=True)
def mock(tmp_path, monkeypatch):
    """The folder of the queue's state. The study's is beside it, and no home folder is there."""
    for folder in ("bin/lib/flux", "state", "work"):
        (tmp_path / folder).mkdir(parents=True)
    source = Path(__file__).with_name("mock_queue.py").read_text()
    for name in {name.split()[0] for names in COMMANDS.values() for name in names}:
        (tmp_path / "bin" / name).write_text(f"#!{sys.executable} -S\n{source}")
        (tmp_path / "bin" / name).chmod(0o755)
    (tmp_path / "bin/lib/flux/job.py").write_text(BINDINGS)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "bin/lib"), prepend=os.pathsep)
    monkeypatch.setenv("MOCK_QUEUE", str(tmp_path / "state"))
    monkeypatch.setenv("HOME", str(tmp_path / "absent"))
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setattr(Scheduler, "poll", 0.1)
    monkeypatch.setattr(Scheduler, "lag", 1)
    monkeypatch.setattr("seqdesign.simulators._jobs._PATIENCE", 0.3)
    Path("solver.sh").write_text(TIDY)
    yield tmp_path / "state"
    Path("go").touch()
    assert not (tmp_path / "absent").exists()


@pytest.fixture
def own(study):
    (found := study(path="s.db")).enqueue({"a": [0.25]})
    return found


def solver(queue, **options):
    return Command(["sh", "solver.sh", "{a}"], queue=queue, **options)


@pytest.mark.parametrize("queue", COMMANDS)
def test_a_job_needs_no_duration_and_its_number_is_stored(queue, own):
    Path("go").touch()
    assert own.run(solver(queue), only_pending=True).runs.y.tolist() == [0.25]
    assert own.steps.job[0].removesuffix(".head") == "101"


@pytest.mark.parametrize("queue", COMMANDS)
def test_a_job_that_is_cut_off_is_no_result_though_its_solver_exits_with_0(queue, own):
    once_started(lambda: subprocess.run([*COMMANDS[queue][2].split(), "101"], check=True))
    with pytest.raises(sd.SimulatorError, match=r"(cut off|lost) job 101"):
        own.run(solver(queue), only_pending=True)
    assert own.runs.status.tolist() == ["pending"]
    assert not Path("s.runs/run-1/exit-status").exists()
    Path("go").touch()
    assert own.run(solver(queue), only_pending=True).runs.y.tolist() == [0.25]


@pytest.mark.parametrize("queue", [*COMMANDS, "local"])
def test_abandoning_a_run_cancels_its_job(queue, own, study):
    once_started(lambda: study(path="s.db").abandon(1))
    assert own.run(solver(queue), only_pending=True).runs.status.tolist() == ["abandoned"]
    assert Path("s.runs/run-1/stdout.txt").read_text() == "y = 9\n"


@pytest.mark.parametrize("queue", ["slurm", "pbs", "lsf"])
def test_a_queue_that_cannot_be_read_stops_the_wait_and_keeps_the_job(queue, own, mock):
    (mock / COMMANDS[queue][1]).write_text("cannot reach the server")
    with pytest.raises(sd.SimulatorError, match=r"cannot be read.*cannot reach the server"):
        own.run(solver(queue), only_pending=True)
    Path("go").touch()
    assert own.run(solver(queue), only_pending=True).runs.y.tolist() == [0.25]
    assert len([*mock.glob("*.script")]) == 1


@pytest.mark.parametrize("queue", ["slurm", "pbs", "lsf"])
def test_after_an_unclear_answer_the_job_is_found_by_its_name(queue, own, mock):
    (mock / COMMANDS[queue][0]).write_text("error: Socket timed out on send/recv operation")
    (mock / "takes it").touch()
    once_started(Path("go").touch)
    assert own.run(solver(queue), only_pending=True).runs.y.tolist() == [0.25]
    assert len([*mock.glob("*.script")]) == 1


@pytest.mark.parametrize("answer", ["", "Zero Bytes were transmitted or received"])
def test_a_job_that_may_be_in_the_queue_is_never_submitted_again(answer, own, mock):
    (mock / "sbatch").write_text(answer)
    with pytest.raises(sd.SimulatorError, match="may or may not have"):
        own.run(solver("slurm"), only_pending=True)
    (mock / "sbatch").unlink()
    with pytest.warns(sd.SeqDesignWarning, match="waits for the exit status of run 1"):
        own.run(solver("slurm"), only_pending=True)
    assert not [*mock.glob("*.script")]


def test_a_refused_job_is_submitted_anew(own, mock):
    (mock / "sbatch").write_text("error: invalid partition specified: long")
    with pytest.raises(sd.SimulatorError, match="refused the job: error: invalid partition"):
        own.run(solver("slurm"), only_pending=True)
    (mock / "sbatch").unlink()
    Path("go").touch()
    assert own.run(solver("slurm"), only_pending=True).runs.y.tolist() == [0.25]


def test_an_exit_status_that_the_queue_denies_is_withdrawn(own, mock):
    """As when only the job's steps are signalled."""
    (mock / "squeue").write_text("busy")
    with pytest.raises(sd.SimulatorError):
        own.run(solver("slurm"), only_pending=True)
    (mock / "squeue").unlink()
    (mock / "101.fate").write_text("cancelled")
    Path("s.runs/run-1/exit-status").write_text("0")
    with pytest.warns(sd.SeqDesignWarning, match="cut off job 101"):
        own.collect(solver("slurm"))
    (mock / "101.name").unlink()  # The queue forgets it.
    assert own.collect(solver("slurm")).empty


RESOURCES = {"node_count": 2, "processes_per_node": 4, "cpu_cores_per_process": 3}
ATTRIBUTES = {"duration": "1h30m10s", "queue_name": "long"}
CUSTOM = {"slurm.constraint": "a100|h100", "pbs.l": "place=free", "lsf.app": "a b", "flux.x": 1}


@pytest.mark.parametrize(
    ("queue", "lines"),
    [
        ("slurm", '--nodes=2 --ntasks=8 --cpus-per-task=3 --time=1:30:10 --constraint="a100|h100"'),
        ("pbs", 'select=2:ncpus=12:mpiprocs=4 walltime=1:30:10 long "place=free"'),
        ("lsf", '8 "span[ptile=4] affinity[core(3)]" 1:31 "long" "a b"'),
    ],
)
def test_a_queue_is_asked_for_what_the_user_wrote(queue, lines, own, mock):
    Path("go").touch()
    asked = {"resources": RESOURCES, "attributes": ATTRIBUTES | {"custom_attributes": CUSTOM}}
    own.run(solver(queue, **asked), only_pending=True)
    words = (mock / "101.script").read_text().partition("# Makes")[0].split()
    assert {*lines.split()} <= {*words}
    assert "-nnodes" not in words


def test_flux_runs_the_script_once_within_the_resources(own, mock):
    Path("go").touch()
    own.run(solver("flux", resources=RESOURCES, attributes=ATTRIBUTES), only_pending=True)
    spec = json.loads((mock / "spec").read_text())
    assert spec["size"].items() >= {"num_nodes": 2, "num_slots": 8, "cores_per_slot": 3}.items()
    assert (spec["duration"], spec["system.queue"]) == (5410, "long")


@pytest.mark.parametrize(
    ("given", "seconds"),
    [("1.5h", 5400), ("2d12h", 216_000), ("3600", 3600), ("1-2:03:04", 93_784), ("90 min", 5400)],
)
def test_a_duration_is_read_as_it_is_meant(given, seconds):
    assert Request("slurm", None, {"duration": given}, None).seconds == seconds


@pytest.mark.parametrize(
    ("queue", "attributes", "cause"),
    [
        ("slurm", {"duration": "2:30"}, "A duration is"),
        ("slurm", {"duration": "1h30"}, "A duration is"),
        ("slurm", {"custom_attributes": {"qos": "low"}}, "starts with its queue"),
        ("pbs", {"account": "a\nrm x"}, "line break"),
        ("flux", {"reservation_id": "r"}, "Flux has no"),
    ],
)
def test_what_a_queue_would_not_get_is_refused(queue, attributes, cause):
    with pytest.raises(sd.InputError, match=cause):
        Request(queue, None, attributes, None)
