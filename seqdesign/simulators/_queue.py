"""Submit runs as the jobs of a queue, each at most once, and cancel those that are abandoned."""

import re
import shlex
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import DEVNULL
from typing import Any

from seqdesign._errors import InputError, SimulatorError, unknown, warn
from seqdesign._files import write_file
from seqdesign.simulators._folders import SCRIPT, exit_status
from seqdesign.simulators._request import NAMING, Request
from seqdesign.simulators._schedulers import SCHEDULERS, NoAnswer
from seqdesign.store import Job, Run, Store

# In seconds: between looks for the queue's answer, and how long that may take.
_GLANCE, _SUBMISSION = 0.02, 120
_CLAIM, _ANSWER, _NUMBER = "job-submitted", "job-answer", "job-number"
# It runs apart from the study, so no kill of that can come between the submission and its record.
# Only the first to be started for a folder submits it.
_SUBMIT = f"""set -C; : >"$0/{_CLAIM}" || exit 0
("$@" <"$0/{SCRIPT}" >"$0/{_ANSWER}.part" 2>&1; mv "$0/{_ANSWER}.part" "$0/{_ANSWER}") &"""
# Any other answer without a number may have come after the queue took the job.
_REFUSED = re.compile(
    r"(?is)(?!.*(timed? ?out|socket|zero bytes|communicat|no re(sponse|ply)|unexpected message))"
    r".*(invalid|illegal|unknown (queue|resource)|unrecogni[sz]ed|denied|violat|exceed|reject|limit"
    r"|not (permitted|submitted|found|available|allowed)|unauthori[sz]ed|no such|must |required)"
)


class Refused(SimulatorError):
    """The queue has plainly not taken a job."""


class Queue:
    """A kind of queue, with what each job asks of it. A mistake is refused here."""

    def __init__(self, name: str, resources: Any, attributes: Any, timeout: float | None) -> None:
        if name not in SCHEDULERS:
            raise InputError(unknown("queue", name, SCHEDULERS))
        self.name, self._request = name, Request(name, resources, attributes, timeout)
        self._directives = self._request.directives()

    def require_folder(self, folder: Path) -> None:
        """Refuse a place for the runs' folders from which this queue cannot start a script."""
        if self.name == "lsf" and shlex.quote(str(folder)) != str(folder):
            raise InputError(f"LSF would hand {folder} to a shell. Use a path with plain letters.")

    def directives(self, job: Job) -> str:
        """The lines for the top of this job's script."""
        return f"{NAMING.get(self.name, '').format(_name_of(job))}\n{self._directives}".strip()

    def submit(self, folder: Path) -> None:
        """Hand the script in ``folder`` to the queue, unless that has been done."""
        command = SCHEDULERS[self.name].submit_command(folder / SCRIPT, self._request)
        shell = ["sh", "-c", _SUBMIT, str(folder), *command]
        subprocess.run(shell, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL, start_new_session=True)


def was_submitted(folder: Path) -> bool:
    """Whether the queue may have been handed the script in this folder."""
    return (folder / _CLAIM).exists() or not folder.exists()


def number_of(job: Job, folder: Path) -> str:
    """The number of a job that `was_submitted`: from the queue's answer, or else by its name.

    Raises `Refused`, or a plain `SimulatorError` if the queue may or may not have taken it.
    """
    if job.number or (folder / _NUMBER).exists():
        return job.number or (folder / _NUMBER).read_text()
    answer, scheduler = "nothing", SCHEDULERS[str(job.queue)]
    with suppress(OSError):
        deadline = (folder / _CLAIM).stat().st_mtime + _SUBMISSION
        while not (folder / _ANSWER).exists() and time.time() < deadline:
            time.sleep(_GLANCE)
        answer = (folder / _ANSWER).read_text(errors="replace").strip() or answer
    number = ""
    if found := scheduler.accepted.search(answer):
        number = ";".join(filter(None, found.groups()))
    elif _REFUSED.match(answer):
        raise Refused(f"The queue refused the job: {answer:.500}")
    else:
        with suppress(NoAnswer):
            number = next((j.number for j in scheduler.jobs(()) if j.name == _name_of(job)), "")
    if not number:
        raise SimulatorError(
            f'The queue answered "{answer:.500}", so it may or may not have {_name_of(job)}. '
            "That job is not submitted again. If the queue does not list it, abandon the run."
        )
    write_file(folder / _NUMBER, number, lambda old: old[:] == number.encode())
    return number


@contextmanager
def cancelling(store: Store) -> Iterator[None]:
    """`Store.changing`; and then cancel the jobs of the runs that were abandoned meanwhile."""
    with store.changing():
        queued = [r.number for r in store.runs if r.status == "pending" and r.is_queued]
        yield
    for run in (store.runs[number - 1] for number in queued):
        if run.status == "abandoned":
            cancel(run, store)


def cancel(run: Run, store: Store) -> None:
    """Have the queue drop the job of this run, or warn that it could not be told to."""
    assert run.job
    folder = store.folder(run.job.folder)
    try:
        if folder and was_submitted(folder) and not exit_status(folder):
            SCHEDULERS[str(run.job.queue)].cancel(number_of(run.job, folder), folder)
    except (NoAnswer, SimulatorError) as error:
        cause = error if isinstance(error, NoAnswer) else "its number is not known"
        job = run.job.number or _name_of(run.job)
        said = f"Job {job} of run {run.number} is not cancelled, since {cause}. Cancel it yourself."
        warn(said)


def _name_of(job: Job) -> str:
    return f"{job.token}-{job.folder}"
