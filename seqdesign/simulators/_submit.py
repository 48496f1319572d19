"""Submit one run's script through PSI/J, and write down the job's number.

It is run as a program apart from the study, so no kill of the study can come between the two steps.
Only the first to be started for a folder submits it.
"""

import json
import os
import sys
from datetime import timedelta
from pathlib import Path
from typing import Any

CLAIM, NUMBER, REFUSAL = "job-submitted", "job-number", "job-refused"


def job_of(script: Path, resources: dict[str, Any], attributes: dict[str, Any]) -> Any:
    """PSI/J's job for a script. Its ``duration`` is in seconds."""
    import psij

    own = psij.JobAttributes(**{k: v for k, v in attributes.items() if k != "duration"})
    # PSI/J's own default is ten minutes, and the queue's is the better guess.
    own.duration = timedelta(seconds=attributes["duration"]) if "duration" in attributes else None
    spec = psij.JobSpec("/bin/sh", [str(script)], name=f"seqdesign-{script.parent.name}")
    spec.attributes, spec.resources = own, psij.ResourceSpecV1(**resources) if resources else None
    return psij.Job(spec)


def submit(script: Path, queue: str, resources: dict[str, Any], attributes: dict[str, Any]) -> None:
    folder = script.parent
    try:
        import psij

        executor, job = psij.JobExecutor.get_instance(queue), job_of(script, resources, attributes)
        try:
            (folder / CLAIM).touch(exist_ok=False)
        except FileExistsError:
            return
        executor.submit(job)
        name, text = NUMBER, str(job.native_id)
    except Exception as error:
        name, text = REFUSAL, str(getattr(error, "exception", None) or error) or repr(error)
    (draft := folder / f"{name}.{os.getpid()}").write_text(text)
    draft.replace(folder / name)


if __name__ == "__main__" and not os.fork():
    submit(Path(sys.argv[1]), *json.loads(sys.argv[2]))
