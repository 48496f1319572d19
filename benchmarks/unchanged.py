"""Has restructuring changed the models? Compare this tree with another commit.

    python benchmarks/unchanged.py COMMIT picks        the same runs and answers, for every goal
    python benchmarks/unchanged.py COMMIT posteriors   the same predictions from stored parameters
    python benchmarks/unchanged.py COMMIT errors       errors as small, on paired seeds

Rounding alone changes which points a study picks. So once the arithmetic has been reordered,
``picks`` differs, and the other two decide.
"""

import argparse
import json
import os
import runpy
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import solvers
import stochastic
import trials
from harness import HALF, ROOT, one_thread, timed

import seqdesign as sd

Found = dict[str, dict[str, Any]]

# Predictions must agree to this, on the models' scale, where the output's spread is about one.
TOLERANCE = 1e-8
# Errors below this are within the test points' resolution, and count as equal.
FLOOR = 1e-4
LARGEST_RATIO = 1.05


def crashing(x: np.ndarray) -> float:
    return np.nan if x[0] > 6 and x[1] > 8 else float(sd.problems.get("branin")(x))


def jumping(x: np.ndarray) -> float:
    return float(sd.problems.get("branin")(x)) + 150 * (x[0] + x[1] > 12)


def decaying(x: np.ndarray) -> np.ndarray:
    return x[1] * np.exp(-np.linspace(0, 1, 20) * (x[0] + 6))


def graded(x: float, grade: str) -> float:
    return np.sin(6 * x) + "abc".index(grade) * x


GRADED = sd.Space({"x": (0, 1), "grade": sd.Choice(["a", "b", "c"])})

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
    "environment": ("leaning-bowl", {"budget": 14, "goal": sd.Surface(environment=["w"])}),
    "jump": ("branin", {"budget": 36, "simulator": jumping}),
    "curve": ("branin", {"budget": 18, "goal": sd.Surface(), "simulator": decaying}),
    "streams": ("inventory", {"budget": 80, "goal": sd.Minimum(), "common_streams": True}),
    "categories": (
        "branin",
        {"space": GRADED, "goal": sd.Contour(0.5), "budget": 24, "simulator": graded},
    ),
}


def picks(folder: Path, seeds: int) -> Found:
    """For each of `STUDIES`: the runs that it makes, its answer, and how long both take."""
    found = {}
    for label, (name, given) in STUDIES.items():
        problem = sd.problems.get(name)
        usual = {key: getattr(problem, key) for key in ("space", "goal", "budget", "noisy")}
        settings = usual | given
        simulator = settings.pop("simulator", problem)
        study = sd.Study(seed=1, **settings)
        running = timed(study.run, simulator, False)[1]
        answer, answering = timed(study.estimate)
        runs = study.runs[[*study.space.names]].to_csv()
        found[label] = {"runs": runs, "answer": answer.summary, "seconds": running + answering}
    return found


def same_picks(then: Found, now: Found) -> bool:
    """Print a line for each study, and say whether all made the same runs and answers."""
    ratios = {label: now[label].pop("seconds") / then[label].pop("seconds") for label in now}
    for label, ratio in ratios.items():
        changed = [part for part in now[label] if now[label][part] != then[label][part]]
        verdict = f"DIFFERENT {', '.join(changed)}" if changed else "same"
        print(f"{label:15} {ratio:.2f} of the time   {verdict}")
    print(f"geometric mean  {np.exp(np.log([*ratios.values()]).mean()):.2f} of the time")
    return now == then


def posteriors(folder: Path, seeds: int) -> Found:
    """The means and variances of a stored step, for each case of ``test_pairs.py``.

    The first process to get here fits and stores the step, and the second rebuilds it. A search for
    a contour does not inflate its variances.
    """
    pairs, found = runpy.run_path(str(ROOT / "tests/rough/test_pairs.py")), {}
    for features in pairs["PAIRS"]:
        label = "+".join(features)
        path = folder / f"{label}.db"
        options = {"goal": sd.Contour(0.4), "budget": 10**4, "path": path}
        is_stored = path.exists()
        study = pairs["empty" if is_stored else "told"](features, **options)
        if not is_stored:
            study.ask()
        points = study.space.to_unit(pairs["points"](features, 50, 1)[0])
        mean, sd_of_mean = study.history[-1].emulator.moments(points)
        found[label] = {"mean": mean.tolist(), "variance": (sd_of_mean**2).tolist()}
    return found


def same_posteriors(then: Found, now: Found) -> bool:
    """Print the largest differences in each case, and say whether all are within `TOLERANCE`."""
    gaps = pd.DataFrame(
        {
            moment: {k: np.abs(np.subtract(now[k][moment], then[k][moment])).max() for k in now}
            for moment in ("mean", "variance")
        }
    )
    print(gaps.to_string(float_format="%.1e"))
    return bool((gaps < TOLERANCE).all(axis=None))


def errors(folder: Path, seeds: int) -> Found:
    """The error and the coverage of each study of the rough, pairs, solvers and noise problems."""
    groups = ["rough", "pairs"] + ["solvers"] * all(map(find_spec, solvers.NEEDED))
    found = {}
    for seed in range(100, 100 + seeds) if HALF == "report" else range(seeds):
        for group in groups:
            for name, make in trials.cases(f"{group}-{HALF}").items():
                found[f"{group}: {name}, {seed}"] = trials.ours(make(), seed)
        for name, case in stochastic.HALVES[HALF].items():
            if "simopt" not in name:
                found[f"noise: {name}, {seed}"] = stochastic.trial(case, seed)
    return found


def same_errors(then: Found, now: Found) -> bool:
    """Print a line for each group, and say whether errors and coverage are as good on the whole."""
    columns = ["error", "covered", "seconds"]
    old, new = (pd.DataFrame(found).T[columns].astype(float) for found in (then, now))
    pairs = pd.DataFrame(
        {
            "error ratio": np.log((new.error + FLOOR) / (old.error + FLOOR)),
            "time ratio": np.log(new.seconds / old.seconds),
            "covered then": old.covered,
            "covered now": new.covered,
        }
    )
    table = pairs.groupby(lambda label: label.partition(":")[0]).mean()
    table.loc["all"] = pairs.mean()
    table[["error ratio", "time ratio"]] = np.exp(table[["error ratio", "time ratio"]])
    print(table.to_string(float_format="%.3f"))
    print(f"the standard error of the whole error ratio is {pairs['error ratio'].sem():.3f}")
    ratio, _, covered_then, covered_now = table.loc["all"]
    return bool(ratio <= LARGEST_RATIO and covered_now >= covered_then)


CHECKS: dict[str, tuple[Callable[[Path, int], Found], Callable[[Found, Found], bool]]] = {
    "picks": (picks, same_picks),
    "posteriors": (posteriors, same_posteriors),
    "errors": (errors, same_errors),
}


def compare(commit: str, check: str, folder: Path) -> bool:
    """Make one of `CHECKS` with the package of ``commit`` and with this one, and compare them."""
    archive = subprocess.check_output(["git", "archive", commit, "seqdesign"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)

    def found_with(source: Path) -> Found:
        path = os.pathsep.join([str(source), os.environ.get("PYTHONPATH", "")])
        command = [sys.executable, *sys.argv, "--within", str(folder)]
        return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path}))

    with ThreadPoolExecutor(1 if check == "posteriors" else 2) as pool:
        return CHECKS[check][1](*pool.map(found_with, (folder, ROOT)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("commit")
    parser.add_argument("check", choices=CHECKS)
    parser.add_argument("--seeds", type=int, default=4, help="how many, for errors")
    parser.add_argument("--within", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.within is None:
        with tempfile.TemporaryDirectory() as scratch:
            sys.exit(not compare(given.commit, given.check, Path(scratch)))
    one_thread()
    warnings.simplefilter("ignore")
    print(json.dumps(CHECKS[given.check][0](given.within, given.seeds), default=float))
