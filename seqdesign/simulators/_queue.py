"""Submit runs as the jobs of a queue, each at most once."""

import json
import subprocess
import sys
import time
from datetime import timedelta
from pathlib import Path
from typing import Any

from seqdesign._errors import InputError, SimulatorError, positive_number, unknown
from seqdesign.simulators import _submit
from seqdesign.simulators._folders import SCRIPT

# In seconds: between looks for a job's number, and how long a submission may take.
_GLANCE, _SUBMISSION = 0.02, 120


class Queue:
    """One of PSI/J's executors, with what each job asks of it. A mistake is refused here."""

    def __init__(self, name: str, resources: Any, attributes: Any, timeout: float | None) -> None:
        try:
            import psij
        except ImportError:
            raise InputError('A queue needs PSI/J: pip install "seqdesign[queue]".') from None
        if name not in (known := sorted(psij.JobExecutor.get_executor_names())):
            raise InputError(unknown("queue", name, known))
        try:
            self.name, attributes = name, dict(attributes or {})
            # The script ends a run at its timeout, and needs a moment more to say so.
            if (given := attributes.pop("duration", timeout and timeout + 60)) is not None:
                is_text = not isinstance(given, int | float | timedelta)
                given = psij.JobAttributes.parse_walltime(str(given)) if is_text else given
                seconds = given.total_seconds() if isinstance(given, timedelta) else given
                attributes["duration"] = positive_number("duration", seconds)
            self._options = json.dumps([name, dict(resources or {}), attributes])
            _submit.job_of(Path(SCRIPT), dict(resources or {}), attributes)
        except Exception as error:  # PSI/J has errors of several kinds of its own.
            raise InputError(
                f"The queue cannot take these resources or attributes: {error}"
            ) from None

    def submit(self, folder: Path) -> str | None:
        """The job's number, whenever it was submitted. None if that may or may not have been."""
        claim, number, refusal = (
            folder / n for n in (_submit.CLAIM, _submit.NUMBER, _submit.REFUSAL)
        )
        start = claim.stat().st_mtime if claim.exists() else time.time()
        if not claim.exists():
            quiet = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
            helper = [sys.executable, "-P", _submit.__file__, str(folder / SCRIPT), self._options]
            subprocess.run(helper, check=True, start_new_session=True, **quiet)  # type: ignore[call-overload]
        while not number.exists():
            if refusal.exists():
                raise SimulatorError(f"The queue refused the job: {refusal.read_text().strip()}")
            if time.time() > start + _SUBMISSION:
                return None
            time.sleep(_GLANCE)
        return number.read_text()
