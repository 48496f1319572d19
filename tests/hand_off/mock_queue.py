"""The commands of Slurm, PBS, LSF and Flux, as far as a study uses them. It is called by each name.

A job is a copy of its script, run from the root folder in a session of its own. The folder
``MOCK_QUEUE`` has for each the script, its name, its process, and in the end its fate. A file
there that is named after a command is printed in place of that command's answer, as an error.
"""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

HOME = Path(os.environ["MOCK_QUEUE"])
command, *arguments = Path(sys.argv[0]).name, *sys.argv[1:]


def submit(text):
    number = str(101 + len(list(HOME.glob("*.script"))))
    (HOME / f"{number}.script").write_text(text)
    name = re.search(r'(?:--job-name=|-N |-J )"(.*)"', text)
    (HOME / f"{number}.name").write_text(name[1] if name else "")
    run = 'trap : INT TERM; sh "$0.script"; [ -f "$0.fate" ] || echo ended >"$0.fate"'
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ignored, if submitted in the background.
    quiet = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
    job = subprocess.Popen(
        ["sh", "-c", run, HOME / number], cwd="/", start_new_session=True, **quiet
    )
    (HOME / f"{number}.pid").write_text(str(job.pid))
    return number


def jobs(running, ended, cancelled):
    for name in sorted(HOME.glob("*.name")):
        fate = name.with_suffix(".fate")
        said = fate.read_text().strip() if fate.exists() else ""
        yield (
            name.stem,
            {"": running, "ended": ended, "cancelled": cancelled}[said],
            name.read_text(),
        )


def answer():
    if command == "sbatch":
        return f"Submitted batch job {submit(Path(arguments[0]).read_text())}"
    if command == "qsub":
        return f"{submit(Path(arguments[0]).read_text())}.head"
    if command == "bsub":
        text = Path(arguments[0]).read_text()
        is_parsed = os.environ.get("LSB_BSUB_PARSE_SCRIPT") == "Y"
        return f"Job <{submit(text if is_parsed else re.sub('#BSUB.*', '', text))}> is submitted."
    if command == "flux" and arguments[0] == "submit":
        return submit(sys.stdin.read())
    if command == "squeue":
        rows = (f"{number} {state} {name}" for number, state, name in jobs("R", "CD", "CA"))
        return "\n".join(["JOBID ST NAME STATE", "3 PD launch failed requeued held", *rows])
    if command == "qstat":
        live = {
            f"{n}.head": {"Job_Name": name, "job_state": s} for n, s, name in jobs("R", "", "") if s
        }
        for gone in {*arguments[3:]} - live.keys():
            print(f"qstat: {gone} Job has finished, use -x or -H", file=sys.stderr)
        print(json.dumps({"Jobs": live}, indent=4))
        sys.exit(35 * bool({*arguments[3:]} - live.keys()))
    if command == "bjobs":
        why = {"EXIT": "job killed by owner"}
        rows = jobs("RUN", "DONE", "EXIT")
        records = [
            {"JOBID": n, "STAT": s, "EXIT_REASON": why.get(s, ""), "JOB_NAME": j}
            for n, s, j in rows
        ]
        return json.dumps({"RECORDS": records})
    if command == "flux" and arguments[0] == "jobs":
        rows = (f"{number} {state}" for number, state, _ in jobs("RUN", "COMPLETED", "CANCELED"))
        return "\n".join(["JOBID STATUS", *rows])
    number = arguments[-1].removesuffix(".head")
    (HOME / f"{number}.fate").write_text("cancelled")
    first = signal.SIGINT if command == "bkill" else signal.SIGTERM
    os.killpg(int((HOME / f"{number}.pid").read_text()), first)
    return ""


if (HOME / command).exists():
    if (HOME / "takes it").exists() and command in ("sbatch", "qsub", "bsub"):
        answer()
    sys.exit((HOME / command).read_text())
print(answer())
