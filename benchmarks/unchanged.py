"""Do seeded studies of every goal pick the same points as another commit, and as quickly?

Use it after restructuring code: python benchmarks/unchanged.py COMMIT
"""

import hashlib
import json
import os
import sqlite3
import subprocess
import sys
import tempfile
import warnings
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from harness import ROOT, one_thread, timed

import seqdesign as sd


def crashing(x: np.ndarray) -> float:
    return np.nan if x[0] > 6 and x[1] > 8 else float(sd.problems.get("branin")(x))


# By label: the problem, and what is given to the study besides the problem's own settings.
STUDIES: dict[str, tuple[str, dict[str, Any]]] = {
    "contour": ("branin", {"budget": 30}),
    "contours": ("branin", {"budget": 22, "goal": sd.Contour([20, 80])}),
    "batches": ("goldstein-price", {"budget": 27, "batch": 4}),
    "joint batches": ("branin", {"budget": 20, "batch": 3, "criterion": "q-contour-ei"}),
    "crashes": ("branin", {"budget": 30, "retries": 1, "simulator": crashing}),
    "bayesian": ("branin", {"budget": 13, "model": "bayesian-kriging"}),
    "regression": ("branin", {"budget": 18, "model": "orthogonal-regression"}),
    "trend": ("ishigami", {"budget": 24, "trend": "linear"}),
    "surface": ("otl-circuit", {"budget": 40, "goal": sd.Surface()}),
    "noisy surface": ("chen-zhou-1.1", {"budget": 200}),
    "replications": ("mm1", {"budget": 200, "replications": 10}),
    "failure": ("four-branch", {"budget": 30}),
    "quantile": ("borehole", {"budget": 30}),
    "minimum": ("branin-minimum", {}),
    "maximum": ("branin", {"budget": 16, "goal": sd.Maximum()}),
    "noisy minimum": ("inventory", {"budget": 120, "goal": sd.Minimum()}),
    "constraints": ("gramacy-constrained", {"budget": 22}),
    "fidelities": ("forrester", {"budget": 60}),
    "desirability": ("trade-off", {"budget": 14}),
    "region": ("trade-off", {"goal": sd.Region({"near": (None, 0.5), "far": (None, 0.5)})}),
    "m-robust": ("leaning-bowl", {"budget": 14}),
    "v-robust": ("leaning-bowl", {"budget": 14, "goal": sd.VRobust(["w"], max_mean=1.0)}),
}


def outcome(label: str, folder: Path) -> dict[str, Any]:
    """What one study stores, what it answers, and how long both take."""
    name, given = STUDIES[label]
    problem, path = sd.problems.get(name), folder / f"{label}.db"
    settings = {"goal": problem.goal, "budget": problem.budget, "noisy": problem.noisy} | given
    simulator = settings.pop("simulator", problem)
    study = sd.Study(problem.space, seed=1, path=path, **settings)
    summary, seconds = timed(lambda: study.run(simulator, progress=False).estimate().summary)
    found = {"answer": summary, "seconds": seconds}
    with closing(sqlite3.connect(path)) as store:
        for table in ("study", "runs", "steps"):
            rows = store.execute(f"SELECT * FROM {table}").fetchall()
            found[table] = hashlib.sha256(repr(rows).encode()).hexdigest()
    return found


def outcomes_of(source: Path) -> "subprocess.Popen[str]":
    """Start a process that runs every study with the package in ``source``."""
    environment = os.environ | {"PYTHONPATH": str(source)}
    command = [sys.executable, __file__, "--print"]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def compare_with(commit: str, folder: Path) -> bool:
    """Print a line for each study. Is everything that they store and answer the same?"""
    archive = subprocess.check_output(["git", "archive", commit, "seqdesign"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    processes = [outcomes_of(folder), outcomes_of(ROOT)]
    then, now = (json.loads(process.communicate()[0]) for process in processes)
    ratios = {label: now[label].pop("seconds") / then[label].pop("seconds") for label in STUDIES}
    for label, ratio in ratios.items():
        changed = [part for part in now[label] if now[label][part] != then[label][part]]
        verdict = f"DIFFERENT {', '.join(changed)}" if changed else "same"
        print(f"{label:15} {ratio:.2f} of the time   {verdict}")
    print(f"geometric mean  {np.exp(np.log([*ratios.values()]).mean()):.2f} of the time")
    return now == then


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        if sys.argv[1] != "--print":
            sys.exit(not compare_with(sys.argv[1], Path(scratch)))
        one_thread()
        warnings.simplefilter("ignore")
        print(json.dumps({label: outcome(label, Path(scratch)) for label in STUDIES}))
