"""A program that submits one script to Flux through its Python bindings, and prints the number.

PSI/J would start the script once for each process, and with an empty environment.
"""

import json
import os
import sys
from typing import Any


def submit(script: str, size: dict[str, Any] | None, seconds: int, system: dict[str, Any]) -> int:
    """Submit it. A job of some ``size`` gets its own Flux, in which ``flux run`` finds that."""
    from flux.job import FluxExecutor, JobspecV1

    command = ["/bin/sh", script]
    spec = JobspecV1.from_nest_command(command, **size) if size else JobspecV1.from_command(command)
    spec.duration, spec.environment, spec.cwd = seconds, dict(os.environ), os.path.dirname(script)
    for key, value in system.items():
        if value is not None:
            spec.setattr(f"system.{key.removeprefix('system.')}", value)
    return int(FluxExecutor().submit(spec).jobid())


if __name__ == "__main__":
    try:
        print(submit(sys.argv[1], *json.loads(sys.argv[2])), flush=True)
    except Exception as error:
        print(f"Job not submitted. {type(error).__name__}: {error}", flush=True)
        os._exit(1)
    os._exit(0)  # The executor's thread would wait for the job to end.
