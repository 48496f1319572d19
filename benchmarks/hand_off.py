"""Jobs that outlive the study: kills at random moments, and the cost of an idle collect."""

import io
import os
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from harness import main, target, timed

QUEUE = os.environ.get("SEQDESIGN_QUEUE", "local")
SEQDESIGN = [sys.executable, "-m", "seqdesign"]


def study_file(folder: str, budget: int, more: str = "") -> Path:
    """Its solver notes each start, and gives its input back."""
    script = 'echo "$PWD" >>"$1/starts"; sleep 1; echo "$0"'
    (path := Path(folder, "s.toml")).write_text(
        f"budget = {budget}\ninitial = {budget}\nworkers = 3\nseed = 0\n[inputs]\na = [0, 1]\n"
        '[goal]\nkind = "surface"\n[simulator]\n'
        f"command = ['sh', '-c', '{script}', '{{a}}', '{{folder}}']\n{more}"
    )
    return path


def kills(quick: bool) -> None:
    """Each comes up to 1.5 s after `seqdesign run` has begun its work, while jobs are submitted."""
    count, rng = 2 if quick else 50, np.random.default_rng(0)
    with TemporaryDirectory() as folder:
        path = study_file(folder, 5 * count, f'queue = "{QUEUE}"')
        claims, run = Path(folder, "s.db-claims"), [*SEQDESIGN, "run", str(path)]
        for _ in range(count):
            claims.unlink(missing_ok=True)
            with subprocess.Popen(run, stderr=subprocess.DEVNULL) as process:
                while not claims.exists() and process.poll() is None:
                    time.sleep(0.01)
                time.sleep(rng.uniform(0, 1.5))
                assert process.poll() is None, "The study ended before its kill."
                process.kill()
        subprocess.run(run, check=True, capture_output=True)
        runs = pd.read_csv(io.BytesIO(subprocess.check_output([*SEQDESIGN, "export", path])))
        starts = Counter(Path(line).stem for line in Path(folder, "starts").read_text().split())
    print(f"{count} kills, {len(runs)} runs, queue {QUEUE}")
    target("runs without their right result", 5 * count - (runs.y == runs.a).sum(), high=0)
    target("jobs submitted twice", starts.total() - len(starts), high=0)


def collect(quick: bool) -> None:
    """`seqdesign collect` with eight runs pending and none ended, beside `import torch`."""
    with TemporaryDirectory() as folder:
        path = study_file(folder, 8)
        subprocess.run([*SEQDESIGN, "prepare", path, "-n", "8"], check=True, capture_output=True)
        commands = [*SEQDESIGN, "collect", path], [sys.executable, "-c", "import torch"]

        def seconds(command: list) -> float:
            return timed(lambda: subprocess.run(command, check=True, capture_output=True))[1]

        ours, torch = np.median([[*map(seconds, commands)] for _ in range(1 if quick else 7)], 0)
    print(f"collect {ours:.2f} s, import torch {torch:.2f} s")
    target("an idle `collect`, over the time of `import torch`", ours / torch, high=0.5)


if __name__ == "__main__":
    main({"kills": kills, "collect": collect})
