"""The time and memory of a step as a study grows, and the command line's start."""

import multiprocessing
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from harness import main, peak_gigabytes, show, target, timed
from scipy.stats import qmc

import seqdesign as sd
from seqdesign.problems._functions import cube
from seqdesign.study import open_study_file


def one_size(points: int, dim: int, noisy: bool) -> dict[str, float]:
    """Tell a study ``points`` runs, and time its next steps. Peak memory is that of a process."""
    space, rng = cube(dim, 0, 1), np.random.default_rng(0)
    goal = sd.Surface() if noisy else sd.Contour(0.3)
    study = sd.Study(space, goal, 4 * points, 10, seed=0, noisy=noisy)

    def tell(runs: pd.DataFrame) -> None:
        X = runs[list(space.names)].to_numpy()
        y = np.sin(8 * X / np.arange(1, dim + 1)).sum(axis=1) + np.abs(X[:, 0] - X[:, 1])
        study.tell(runs.assign(y=rng.normal(y, noisy * (0.1 + X[:, 0]))))

    tell(pd.DataFrame(qmc.Halton(dim, rng=0).random(points), columns=list(space.names)))
    first = timed(lambda: tell(study.ask(1)))[1]
    between = min(timed(lambda: tell(study.ask(1)))[1] for _ in range(3))
    # Enough new runs for a refit. In an exact study, so large a batch also reopens the choice.
    tell(pd.DataFrame(rng.random((points // 6, dim)), columns=list(space.names)))
    refit = timed(study.ask, 1)[1]
    return {"first": first, "between": between, "refit": refit, "GB": peak_gigabytes()}


def steps(quick: bool) -> None:
    """Seconds for the first step, one between refits and a refit, each size in a new process."""
    few, many = (20, 40) if quick else (100, 1000)
    cases = list(product((few, many), (2,) if quick else (2, 20), (False, True)))
    cases.append((2 * many, 2, False))
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        rows = pool.starmap(one_size, cases, chunksize=1)
    table = pd.DataFrame(
        rows, pd.MultiIndex.from_tuples(cases, names=["points", "inputs", "noisy"])
    )
    names = {"first": "first step", "between": "usual step", "refit": "step with a refit"}
    show(table.rename(columns=names).rename(index={False: "no", True: "yes"}, level="noisy"))
    growth = np.log(table.between[many] / table.between[few]) / np.log(many / few)
    target("largest power of n between refits", growth.max(), high=2)
    doubled = table.between[2 * many, 2, False] / table.between[many, 2, False]
    target("the power at the largest sizes", np.log2(doubled), high=2)
    target("peak GB", table.GB.max(), high=2)


def startup(quick: bool) -> None:
    """Commands that need no model, beside ``import torch``, in turns; medians of nine."""

    def seconds(*arguments: object) -> float:
        command = [sys.executable, *map(str, arguments)]
        return timed(lambda: subprocess.run(command, capture_output=True, check=True))[1]

    with tempfile.TemporaryDirectory() as folder:
        study, results, rows = Path(folder, "study.toml"), Path(folder, "results.csv"), []
        study.write_text(
            'budget = 90\n[inputs]\na = [0, 1]\nb = [0, 1]\n[goal]\nkind = "contour"\nlevel = 1'
        )
        asked = open_study_file(study).study.ask(20)
        for k in range(1 if quick else 9):
            asked[k : k + 1].assign(y=k).to_csv(results, index=False)
            commands = [["--help"], ["tell", study, results], ["abandon", study, 20 - k]]
            row = {c[0]: seconds("-m", "seqdesign", *c) for c in [*commands, ["export", study]]}
            rows.append(row | {"torch": seconds("-c", "import torch")})
    medians = pd.DataFrame(rows).median()
    print(f"import torch takes {medians.torch:.2f} s")
    for command, most in {"--help": 0.1, "tell": 0.6, "abandon": 0.6, "export": 0.6}.items():
        target(
            f"`{command}`, over the time of `import torch`",
            medians[command] / medians.torch,
            high=most,
        )


def reading(quick: bool) -> None:
    """Tell a file with decimal commas and units, and tell it again; the least of three times."""

    def seconds(rows: int) -> float:
        rng, found = np.random.default_rng(0), []
        table = pd.DataFrame(rng.random((50, 2)), columns=["a [m]", "b"]).sample(rows, replace=True)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "runs.csv")
            table.assign(y=rng.random(rows)).to_csv(path, sep=";", decimal=",", index=False)
            for _ in range(1 if quick else 3):
                study = sd.Study(sd.Space({"a": (0, 1), "b": (0, 1)}), noisy=True)
                found.append(timed(study.tell, path)[1] + timed(study.tell, path)[1])
        return min(found)

    few, many = (seconds(rows) for rows in ((100, 1000) if quick else (10_000, 100_000)))
    print(f"{few:.2f} s and {many:.2f} s")
    target("time for ten times the rows", many / few, high=12)


if __name__ == "__main__":
    main({"steps": steps, "startup": startup, "reading": reading})
