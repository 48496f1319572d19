"""The commands by which each kind of queue takes a job, lists its jobs and cancels one.

PSI/J's own readers of these answers fail on common ones, and then never tell a job's fate.
"""

# ruff: noqa: RUF012

import json
import os
import re
import subprocess
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from enum import Enum
from pathlib import Path
from subprocess import CompletedProcess
from typing import NamedTuple

import psutil

from seqdesign.simulators._folders import SCRIPT
from seqdesign.simulators._processes import end_tree
from seqdesign.simulators._request import Request

_LONGEST_ANSWER = 30  # Seconds.
_IS_GONE = re.compile(r"(?i)unknown job|invalid job id|no matching job|finished|inactive")


class State(Enum):
    WAITING = "waiting"
    RUNNING = "running"
    ENDED = "ended"
    CUT_OFF = "cut off"
    UNKNOWN = "unknown"  # The queue cannot be read.


class Listed(NamedTuple):
    """A job as its queue lists it. ``words`` are the queue's own for its state."""

    number: str
    state: State
    words: str = ""
    name: str = ""


class NoAnswer(Exception):
    """The queue cannot be reached, or its answer cannot be read."""


class Scheduler:
    """The commands of one kind of queue, and how to read their answers.

    Attributes:
        submitter: The command that takes a script.
        canceller: The command that takes the number of a job to cancel.
        accepted: Finds the job's number in the answer to a submission.
        states: The queue's words for each state. Any other word means that a job is running.
        poll: The seconds between questions, while no job seems to have ended.
        lag: For how many seconds a job's folder and its queue may disagree.
    """

    submitter: Sequence[str]
    canceller: Sequence[str]
    accepted = re.compile(r"(?m)^\s*(\d\S*)\s*$")
    states: Mapping[State, Collection[str]]
    poll, lag = 10.0, 20.0

    def submit_command(self, script: Path, request: Request) -> list[str]:
        return [*self.submitter, str(script)]

    def jobs(self, numbers: Collection[str]) -> Iterator[Listed]:
        """List the jobs among ``numbers`` that the queue still knows, and perhaps others.

        With no ``numbers``, list all of the user's jobs.
        """
        raise NotImplementedError

    def cancel(self, number: str, folder: Path) -> None:
        """Cancel a job. A job that has already ended raises no error."""
        number, _, cluster = number.partition(";")  # Only Slurm's numbers name a cluster.
        done = _ask(*self.canceller, *_on_cluster(cluster), number)
        if done.returncode and not _IS_GONE.search(done.stdout + done.stderr):
            raise _unread(done)

    def _state(self, word: str) -> State:
        return next((state for state, words in self.states.items() if word in words), State.RUNNING)


class Slurm(Scheduler):
    """Slurm. Job 7 of another cluster is numbered ``7;cluster``, as by ``sbatch --parsable``."""

    submitter, canceller = ["sbatch"], ["scancel"]
    accepted = re.compile(r"(?m)^(?:.*Submitted batch job )?(\d+)(?:(?: on cluster |;)(\S+))?\s*$")
    states = {
        State.WAITING: ["PD", "RD", "RF", "RH", "RQ", "SE"],
        State.ENDED: ["CD", "F"],
        State.CUT_OFF: ["BF", "CA", "DL", "NF", "OOM", "PR", "TO"],
    }

    def jobs(self, numbers: Collection[str]) -> Iterator[Listed]:
        options = "--me", "--all", "--states=all", "--format=%i %t %j %T"
        for cluster in {number.partition(";")[2] for number in numbers} or {""}:
            table = _table("JOBID", "squeue", *options, *_on_cluster(cluster))
            for number, code, name, words in re.findall(r"(?m)^ *(\d+) +(\S+) *(\S*) *(.*)", table):
                own = f"{number};{cluster}".rstrip(";")
                yield Listed(own, self._state(code), words or code, name)


class Pbs(Scheduler):
    submitter, canceller = ["qsub"], ["qdel"]
    states = {State.WAITING: ["H", "Q", "T", "W"], State.ENDED: ["F", "X"]}

    def jobs(self, numbers: Collection[str]) -> Iterator[Listed]:
        """List jobs by ``qstat``, whose complaints about finished jobs are no error.

        Its JSON is read by patterns, since some environment variables make it invalid.
        """
        done = _ask("qstat", "-f", "-F", "json", *numbers)
        are_gone = done.stderr and all(map(_IS_GONE.search, done.stderr.splitlines()))
        is_sound = are_gone if done.returncode else "{" in done.stdout
        if not is_sound:
            raise _unread(done)
        _, *parts = re.split(r'"(\d[^"]*)"\s*:\s*\{', done.stdout)
        for number, text in zip(parts[::2], parts[1::2], strict=True):
            said = dict(re.findall(r'"(job_state|Job_Name|Exit_status)"\s*:\s*"?([\w.-]+)', text))
            state, status = self._state(said.get("job_state", "R")), int(said.get("Exit_status", 0))
            # PBS's own failures are below zero, and signals from 256 on.
            if state is State.ENDED and not 0 <= status < 256:
                state = State.CUT_OFF
            yield Listed(number, state, f"exit status {status}", said.get("Job_Name", ""))


class Lsf(Scheduler):
    # The setting makes it read a script file's directives.
    submitter, canceller = ["env", "LSB_BSUB_PARSE_SCRIPT=Y", "bsub"], ["bkill"]
    accepted = re.compile(r"Job <(\d+)> is submitted")
    states = {State.WAITING: ["PEND"], State.ENDED: ["DONE", "EXIT"]}

    def jobs(self, numbers: Collection[str]) -> Iterator[Listed]:
        done = _ask("bjobs", "-o", "JOBID STAT EXIT_REASON JOB_NAME", "-json", "-a", *numbers)
        try:
            for job in json.loads(done.stdout)["RECORDS"]:
                if "ERROR" not in job:
                    state, words = self._state(job["STAT"]), job.get("EXIT_REASON") or job["STAT"]
                    if job["STAT"] == "EXIT" and re.search(r"(?i)kill|preempt|limit", words):
                        state = State.CUT_OFF
                    yield Listed(job["JOBID"], state, words, job.get("JOB_NAME", ""))
        except (ValueError, LookupError, TypeError):
            raise _unread(done) from None


class Flux(Scheduler):
    submitter = [sys.executable, "-P", str(Path(__file__).with_name("_flux.py"))]
    canceller = ["flux", "cancel"]
    states = {
        State.WAITING: ["DEPEND", "PRIORITY", "SCHED"],
        State.ENDED: ["COMPLETED", "FAILED"],
        State.CUT_OFF: ["CANCELED", "TIMEOUT"],
    }

    def submit_command(self, script: Path, request: Request) -> list[str]:
        own, attributes = request.resources, request.attributes
        size = own and {
            "num_nodes": own.computed_node_count
            if own.node_count or own.processes_per_node or own.exclusive_node_use
            else None,
            "num_slots": own.computed_process_count,
            "cores_per_slot": own.cpu_cores_per_process or 1,
            "gpus_per_slot": own.gpu_cores_per_process,
            "exclusive": own.exclusive_node_use,
        }
        system = {"queue": attributes.queue_name, "bank": attributes.account, **request.custom}
        asked = json.dumps([size, request.seconds or 0, system])
        return [*self.submitter, str(script), asked]

    def jobs(self, numbers: Collection[str]) -> Iterator[Listed]:
        table = _table("STATUS", "flux", "jobs", "-a", "--count=0", "--format={id.dec} {status}")
        for number, code in re.findall(r"(?m)^ *(\d+) +(\S+)", table):
            yield Listed(number, self._state(code), code)


class Processes(Scheduler):
    """The local queue, whose jobs are background processes, numbered by their process IDs.

    IDs are reused, so a process counts as a job only while it runs a job's script.
    """

    submitter = ["sh", "-c", 'sh "$0" >/dev/null 2>&1 & echo $!']
    poll, lag = 0.0, 0.0

    def jobs(self, numbers: Collection[str]) -> Iterator[Listed]:
        return (Listed(n, State.RUNNING) for n in numbers if self._script_of(n).name == SCRIPT)

    def cancel(self, number: str, folder: Path) -> None:
        if self._script_of(number) == folder / SCRIPT:
            end_tree(int(number))

    def _script_of(self, number: str) -> Path:
        with suppress(psutil.Error, IndexError):
            return Path(psutil.Process(int(number)).cmdline()[-1])
        return Path()


SCHEDULERS = {"slurm": Slurm(), "pbs": Pbs(), "lsf": Lsf(), "flux": Flux(), "local": Processes()}


def _ask(*command: str) -> CompletedProcess[str]:
    # A user's own settings for squeue could hide jobs, which would then seem lost.
    variables = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
    try:
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            env=variables,
            timeout=_LONGEST_ANSWER,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise NoAnswer(f"{command[0]} gave no answer: {error}") from None


def _table(heading: str, *command: str) -> str:
    """The table of jobs that a command prints. One with no ``heading`` is no answer."""
    done = _ask(*command)
    if done.returncode or heading not in done.stdout:
        raise _unread(done)
    return done.stdout


def _on_cluster(cluster: str) -> list[str]:
    """Slurm's option for the jobs of another cluster."""
    return [f"--clusters={cluster}"] if cluster else []


def _unread(done: CompletedProcess[str]) -> NoAnswer:
    """The error for an answer that cannot be understood, with the start of that answer."""
    return NoAnswer(f'{done.args[0]} said "{" ".join((done.stderr or done.stdout).split()):.300}"')
