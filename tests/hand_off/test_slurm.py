"""Against a real Slurm of one node, which is started here on the loopback address."""

import getpass
import os
import re
import shutil
import socket
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

import seqdesign as sd
from seqdesign.simulators import Command

from ..waiting import once_started, wait_until

SEARCHED = f"{os.environ['PATH']}{os.pathsep}/usr/sbin"
DAEMONS = {name: shutil.which(name, path=SEARCHED) for name in ("munged", "slurmctld", "slurmd")}

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not all(DAEMONS.values()), reason="needs Slurm, as Debian's slurm-wlm"),
]

SETTINGS = """ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={home}/munge
StateSaveLocation={home}
SlurmdSpoolDir={home}
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
NodeName={host} NodeHostname=localhost NodeAddr=127.0.0.1 CPUs=4
PartitionName=low Nodes=ALL Default=YES GraceTime=30 PriorityTier=1
PartitionName=high Nodes=ALL PriorityTier=2
"""
# When it is told to stop, it exits with 0 after an early iterate.
TIDY = """trap 'exit 0' TERM; echo "y = 9"; : >started
while [ ! -f ../../go ]; do sleep 0.05; done; echo "y = $1"
"""


def said(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


@pytest.fixture(scope="module", autouse=True)
def slurm():
    with TemporaryDirectory() as home, pytest.MonkeyPatch.context() as patch:
        with (
            socket.create_server(("127.0.0.1", 0)) as a,
            socket.create_server(("127.0.0.1", 0)) as b,
        ):
            ports = [each.getsockname()[1] for each in (a, b)]
        host, user = socket.gethostname().partition(".")[0], getpass.getuser()
        Path(home, "slurm.conf").write_text(SETTINGS.format(**locals()))
        Path(home, "key").write_bytes(os.urandom(64))
        patch.setenv("SLURM_CONF", f"{home}/slurm.conf")
        files = {"socket": "munge", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        munge = [f"--{option}={home}/{name}" for option, name in files.items()]
        commands = [
            ["munged", "-F", "-f", *munge],
            ["slurmctld", "-D"],
            ["slurmd", "-D", "-N", host],
        ]
        daemons = []
        try:
            for name, *options in commands:
                daemons.append(
                    subprocess.Popen([DAEMONS[name], *options], stderr=subprocess.DEVNULL)
                )
                wait_until(Path(home, "munge").exists, seconds=60)
            wait_until(lambda: "idle" in said("sinfo", "-h", "-o", "%T").split(), seconds=60)
            yield
        finally:
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait()


@pytest.fixture
def own(study):
    Path("solver.sh").write_text(TIDY)
    (found := study(path="s.db")).enqueue({"a": [0.25]})
    yield found
    said("scancel", f"--user={getpass.getuser()}")
    wait_until(lambda: not said("squeue", "-h"), seconds=60)


def solver(**options):
    return Command(["srun", "sh", "solver.sh", "{a}"], **options)


def preempt():
    said("sbatch", "-p", "high", "--exclusive", "-o", "/dev/null", "--wrap", "true")


def test_jobs_get_what_they_ask_for_and_give_their_results(own):
    Path("go").touch()
    own.enqueue({"a": [0.5]})
    attributes = {"duration": "1.5h", "custom_attributes": {"slurm.comment": "a|b c"}}
    command = solver(queue="slurm", resources={"cpu_cores_per_process": 2}, attributes=attributes)
    assert own.run(command, workers=2, only_pending=True).runs.y.tolist() == [0.25, 0.5]
    listed = said("squeue", "-h", "-t", "all", "-j", own.steps.job[0], "-o", "%l %C %k %j")
    assert re.fullmatch(r"1:30:00 2 a\|b c seqdesign-\w+-run-1", listed)


def test_a_preempted_job_is_no_result_and_is_submitted_anew(own):
    once_started(preempt)
    with pytest.raises(sd.SimulatorError, match="The queue"):
        own.run(solver(queue="slurm"), only_pending=True)
    assert own.runs.status.tolist() == ["pending"]
    Path("go").touch()
    assert own.run(solver(queue="slurm"), only_pending=True).runs.y.tolist() == [0.25]


def test_a_preempted_job_of_the_users_own_leaves_no_exit_status_also_in_a_copy(own, study):
    own.prepare(solver(), 1)
    shutil.copytree(Path.cwd(), "../copy")
    said("sbatch", "-o", "/dev/null", "../copy/s.runs/run-1/run.sh")
    wait_until(Path("../copy/s.runs/run-1/started").exists, seconds=60)
    preempt()
    wait_until(lambda: not said("squeue", "-h"), seconds=60)
    assert Path("../copy/s.runs/run-1/stdout.txt").read_text() == "y = 9\n"
    assert not [*Path("..").rglob("exit-status"), *Path().rglob("stdout.txt")]


def test_abandoning_a_run_cancels_its_job(own, study):
    once_started(lambda: study(path="s.db").abandon(1))
    assert own.run(solver(queue="slurm"), only_pending=True).runs.status.tolist() == ["abandoned"]
    assert said("squeue", "-h", "-t", "all", "-j", own.steps.job[0], "-o", "%T") == "CANCELLED"


def test_a_job_whose_answer_was_lost_is_found_by_its_name(own, monkeypatch, tmp_path):
    Path("go").touch()
    lost = f'{shutil.which("sbatch")} "$1" >/dev/null; echo "Socket timed out"; exit 1'
    (tmp_path / "sbatch").write_text(f"#!/bin/sh\n{lost}\n")
    (tmp_path / "sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    assert own.run(solver(queue="slurm"), only_pending=True).runs.y.tolist() == [0.25]
