"""The commands by which each kind of queue takes a job, lists its jobs and cancels one.

PSI/J's own readers of these answers fail on common ones, and then never tell a job's fate.
"""

import json
import os
import re
import subprocess
import sys
from collections.abc import Collection, Iterator
from contextlib import suppress
from enum import Enum
from pathlib import Path
from typing import NamedTuple

import psutil

from seqdesign.simulators._folders import SCRIPT
from seqdesign.simulators._processes import end_tree
from seqdesign.simulators._request import Request

_LONGEST_ANSWER = 30  # Seconds.
_IS_GONE = r"(?i)unknown job|invalid job id|no matching job|finished|inactive"


class State(Enum):
    WAITING = "waiting"
    RUNNING = "running"
    ENDED = "ended"
    CUT_OFF = "cut off"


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
        accepted: Finds the job's number in the answer to a submission.
        poll: The seconds between questions, while no job seems to have ended.
        lag: For how many seconds a job's folder and its queue may disagree.
    """

    accepted = re.compile(r"(?m)^\s*(\d\S*)\s*$")
    poll, lag = 10.0, 20.0

    def submit_command(self, script: Path, request: Request) -> list[str]:
        raise NotImplementedError

    def jobs(self, numbers: Collection[str]) -> Iterator[Listed]:
        """List the jobs among ``numbers`` that the queue still knows, and perhaps others.

        With no ``numbers``, list all of the user's jobs.
        """
        raise NotImplementedError

    def cancel_command(self, number: str) -> list[str]:
        raise NotImplementedError

    def cancel(self, number: str, folder: Path) -> None:
        """Cancel a job. A job that has already ended raises no error."""
        done = _ask(*self.cancel_command(number))
        if done.returncode and not re.search(_IS_GONE, done.stdout + done.stderr):
            raise _unread(done)


class Slurm(Scheduler):
    """Slurm. Job 7 of another cluster is numbered ``7;cluster``, as by ``sbatch --parsable``."""

    accepted = re.compile(r"(?m)^(?:.*Submitted batch job )?(\d+)(?:(?: on cluster |;)(\S+))?\s*$")
    _STATES = {  # noqa: RUF012
        **dict.fromkeys(["PD", "RD", "RF", "RH", "RQ", "SE"], State.WAITING),
        **dict.fromkeys(["CD", "F"], State.ENDED),
        **dict.fromkeys(["BF", "CA", "DL", "NF", "OOM", "PR", "TO"], State.CUT_OFF),
    }

    def submit_command(self, script: Path, request: Request) -> list[str]:
        return ["sbatch", str(script)]

    def jobs(self, numbers: Collection[str]) -> Iterator[Listed]:
        for cluster in {number.partition(";")[2] for number in numbers} or {""}:
            options = ["--me", "--all", "--states=all", "--format=%i %t %j %T"]
            done = _ask("squeue", *options, *[f"--clusters={cluster}"] * bool(cluster))
            if done.returncode or "JOBID" not in done.stdout:
                raise _unread(done)
            for number, code, name, words in re.findall(
                r"(?m)^ *(\d+) +(\S+) *(\S*) *(.*)", done.stdout
            ):
                own = f"{number};{cluster}".rstrip(";")
                yield Listed(own, self._STATES.get(code, State.RUNNING), words or code, name)

    def cancel_command(self, number: str) -> list[str]:
        number, _, cluster = number.partition(";")
        return ["scancel", *[f"--clusters={cluster}"] * bool(cluster), number]


class Pbs(Scheduler):
    def submit_command(self, script: Path, request: Request) -> list[str]:
        return ["qsub", str(script)]

    def jobs(self, numbers: Collection[str]) -> Iterator[Listed]:
        """List jobs by ``qstat``, whose complaints about finished jobs are no error.

        Its JSON is read by patterns, since some environment variables make it invalid.
        """
        done = _ask("qstat", "-f", "-F", "json", *numbers)
        complaints = [line for line in done.stderr.splitlines() if not re.search(_IS_GONE, line)]
        is_sound = not complaints and done.stderr if done.returncode else "{" in done.stdout
        if not is_sound:
            raise _unread(done)
        _, *parts = re.split(r'"(\d[^"]*)"\s*:\s*\{', done.stdout)
        for number, text in zip(parts[::2], parts[1::2], strict=True):
            said = dict(re.findall(r'"(job_state|Job_Name|Exit_status)"\s*:\s*"?([\w.-]+)', text))
            code, status = said.get("job_state", "R"), int(said.get("Exit_status", 0))
            state = State.WAITING if code in "HQTW" else State.RUNNING
            if code in "FX":  # PBS's own failures are below zero, and signals from 256 on.
                state = State.ENDED if 0 <= status < 256 else State.CUT_OFF
            yield Listed(number, state, f"exit status {status}", said.get("Job_Name", ""))

    def cancel_command(self, number: str) -> list[str]:
        return ["qdel", number]


class Lsf(Scheduler):
    accepted = re.compile(r"Job <(\d+)> is submitted")

    def submit_command(self, script: Path, request: Request) -> list[str]:
        """Call ``bsub`` with the setting that makes it read a script file's directives."""
        return ["env", "LSB_BSUB_PARSE_SCRIPT=Y", "bsub", str(script)]

    def jobs(self, numbers: Collection[str]) -> Iterator[Listed]:
        done = _ask("bjobs", "-o", "JOBID STAT EXIT_REASON JOB_NAME", "-json", "-a", *numbers)
        try:
            jobs = [job for job in json.loads(done.stdout)["RECORDS"] if "ERROR" not in job]
            for job in jobs:
                why = job.get("EXIT_REASON") or ""
                ended = State.CUT_OFF if re.search(r"(?i)kill|preempt|limit", why) else State.ENDED
                states = {"PEND": State.WAITING, "DONE": State.ENDED, "EXIT": ended}
                state = states.get(job["STAT"], State.RUNNING)
                yield Listed(job["JOBID"], state, why or job["STAT"], job.get("JOB_NAME", ""))
        except (ValueError, LookupError, TypeError):
            raise _unread(done) from None

    def cancel_command(self, number: str) -> list[str]:
        return ["bkill", number]


class Flux(Scheduler):
    _STATES = {  # noqa: RUF012
        **dict.fromkeys(["DEPEND", "PRIORITY", "SCHED"], State.WAITING),
        **dict.fromkeys(["COMPLETED", "FAILED"], State.ENDED),
        **dict.fromkeys(["CANCELED", "TIMEOUT"], State.CUT_OFF),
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
        return [sys.executable, "-P", str(Path(__file__).with_name("_flux.py")), str(script), asked]

    def jobs(self, numbers: Collection[str]) -> Iterator[Listed]:
        done = _ask("flux", "jobs", "-a", "--count=0", "--format={id.dec} {status}")
        if done.returncode or "STATUS" not in done.stdout:
            raise _unread(done)
        for number, code in re.findall(r"(?m)^ *(\d+) +(\S+)", done.stdout):
            yield Listed(number, self._STATES.get(code, State.RUNNING), code)

    def cancel_command(self, number: str) -> list[str]:
        return ["flux", "cancel", number]


class Processes(Scheduler):
    """The local queue, whose jobs are background processes, numbered by their process IDs.

    IDs are reused, so a process counts as a job only while it runs a job's script.
    """

    poll, lag = 0.0, 0.0

    def submit_command(self, script: Path, request: Request) -> list[str]:
        return ["sh", "-c", 'sh "$0" >/dev/null 2>&1 & echo $!', str(script)]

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


def _ask(*command: str) -> subprocess.CompletedProcess[str]:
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


def _unread(done: subprocess.CompletedProcess[str]) -> NoAnswer:
    """The error for an answer that cannot be understood, with the start of that answer."""
    return NoAnswer(f'{done.args[0]} said "{" ".join((done.stderr or done.stdout).split()):.300}"')
