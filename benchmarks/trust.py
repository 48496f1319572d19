"""Is a study ever sure and wrong? Rough simulators, beside stock BoTorch.

The problems are in rough.py, pairs.py and solvers.py. Only the half for reporting is judged; set
SEQDESIGN_HALF=tune to see the other, on other seeds.
"""

import shutil
import warnings
from functools import partial
from importlib.util import find_spec
from itertools import product

import numpy as np
import pandas as pd
import torch
from botorch.test_functions import Hartmann
from harness import HALF, count, data, main, target, timed
from rough import NETLIST, ROUGH
from solvers import GIVEN, NEEDED
from trials import cases, ours, summed_up, theirs

import seqdesign as sd

# Errors below this are within the test points' resolution, and count as equal.
FLOOR = 1e-4
# With these ruled out, stationary kriging chooses the runs, which then favour neither model.
PLAIN = ("limits", "glitches", "regimes", "blind-spots")


def trials(group: str, first: int, seeds: int, stock_seeds: int = 0) -> pd.DataFrame:
    """Show how a group of problems fares, and return our studies."""
    warnings.simplefilter("ignore")
    rows = []
    for name, make in cases(group).items():
        case = make()
        for seed in range(first, first + count(seeds)):
            rows.append({"problem": name, "who": "ours", **ours(case, seed)})
            # An expert would fit a noise to some rough outputs, so stock gets the better way.
            for noisy in (False, True) if seed < first + stock_seeds else ():
                rows.append({"problem": name, "who": str(noisy), **theirs(case, seed, noisy)})
    return summed_up(pd.DataFrame(rows))


def half(name: str, seeds: int, stock_seeds: int = 0) -> pd.DataFrame:
    return trials(f"{name}-{HALF}", 100 * (HALF == "report"), seeds, stock_seeds)


def lacks(what: str, is_here: object) -> bool:
    if not is_here:
        print(f"skipped: it needs {what}")
    return not is_here


def rough(quick: bool) -> None:
    """Floors, sentinels, glitches, rounding, jumps, fronts, cliffs and kinks."""
    if quick:
        with warnings.catch_warnings(action="ignore"):
            return target("misclassified", ours(ROUGH["tune"]["kink"](), 0)["error"])
    found = half("rough", 4, stock_seeds=1)
    target("coverage", found.covered.mean(), low=0.85)
    target("wrong and silent", found.silent.mean(), high=0.07)
    target("warned", found.warned.mean(), high=0.3)


def pairs(quick: bool) -> None:
    """Two features at once, such as a jump with noise."""
    if quick:
        with warnings.catch_warnings(action="ignore"):
            return target("misclassified", ours(cases("pairs-tune")["front+floor"](), 0)["error"])
    found = half("pairs", 2)
    target("coverage", found.covered.mean(), low=0.9)
    target("wrong and silent", found.silent.mean(), high=0.05)
    target("warned", found.warned.mean(), high=0.25)


def solvers(quick: bool) -> None:
    """Real solvers. pandapower needs a pandas below 3."""
    is_here = GIVEN.is_dir() and all(map(find_spec, NEEDED))
    if quick or lacks(f"{GIVEN.name} beside the data, and pip install {' '.join(NEEDED)}", is_here):
        return
    found = trials(f"solvers-{HALF}", *((0, 4) if HALF == "report" else (100, 6)))
    target("least pointwise coverage", found.groupby("problem").pointwise.mean().min(), low=0.88)
    target("conservative sets that held", found.held.astype(float).mean(), low=0.95)


def amplifier(quick: bool) -> None:
    """A transistor stage in ngspice, whose gain collapses in one corner."""
    if quick or lacks("ngspice and the netlist", shutil.which("ngspice") and NETLIST.exists()):
        return
    found = trials("amplifier", 100 * (HALF == "tune"), 20, stock_seeds=5)
    few, more = (found[found.problem == f"{runs} runs"] for runs in (20, 30))
    target("misclassified from 30 runs", more.error.mean(), high=0.02)
    target("covered from 30 runs", more.covered.sum(), low=17)
    target("wrong and silent from 20 runs", few.silent.sum(), high=3)


def smooth(quick: bool) -> None:
    """Functions of UQTestFuns, where the doubt must cost little."""
    if quick or lacks("uqtestfuns", find_spec("uqtestfuns")):
        return
    target("coverage", half("smooth", 10, stock_seeds=1).covered.mean(), low=0.9)


def reliability(quick: bool) -> None:
    """Failure probabilities of otbenchmark. The error and the width are shares of the truth."""
    if quick or lacks("pip install --no-deps otbenchmark==0.2.1", find_spec("otbenchmark")):
        return
    target("coverage", half("reliability", 3).covered.mean(), low=0.9)


def many_inputs(quick: bool) -> None:
    """Its problem RP54, which has 20."""
    if quick or lacks("pip install --no-deps otbenchmark==0.2.1", find_spec("otbenchmark")):
        return
    found = trials("many-inputs", 100 * (HALF == "tune"), 3)
    target("largest error on RP54", found.error.max(), high=0.1)
    target("RP54 covered", found.covered.mean(), low=1)


def flooding(quick: bool) -> None:
    """A contour of the flooded area, among 200 runs of a coastal model."""
    if not quick and data("coastal_flooding.csv"):
        half("flooding", 10, stock_seeds=3)


def deep(quick: bool) -> None:
    """Jumps, fronts, cliffs and kinks on given runs, beside dgpsi's two-layer deep GP."""
    if quick or lacks("dgpsi", find_spec("dgpsi")):
        return
    warnings.simplefilter("ignore")
    rows, cases = [], list(ROUGH[HALF].items())
    deep_gp(np.eye(3), np.arange(3.0), np.eye(3))  # It compiles on first use.
    for name, make in cases[-5:]:
        case = make()
        points, truth, level = case.points[:4096], case.truth[:4096], case.goal.level
        for seed, is_sequential in product(100 * (HALF == "report") + np.arange(2), (False, True)):
            initial = None if is_sequential else case.budget
            plain = sd.Study(case.space, case.goal, case.budget, initial, int(seed), rule_out=PLAIN)
            runs = plain.run(case.simulate, progress=False).runs[[*case.space.names, "y"]]
            X, y = runs[list(case.space.names)].to_numpy(), runs.y.to_numpy()
            study = sd.Study(case.space, case.goal, seed=0)
            study.tell(runs)
            seconds = timed(getattr, study, "model")[1]
            fits = {"now": (study.predict(points).y, seconds), "dgpsi": deep_gp(X, y, points)}
            for who, (mean, seconds) in fits.items():
                error = np.mean((mean > level) != (truth > level))
                rows.append((name, is_sequential, seed, who, error, seconds))
    found = pd.DataFrame(rows, columns=["problem", "sequential", "seed", "who", "error", "seconds"])
    print(found.pivot_table(["error", "seconds"], ["problem", "sequential"], "who").round(4))
    for column in ("error", "seconds"):
        means = found.pivot_table(column, "problem", "who") + FLOOR
        target(f"{column} over dgpsi's", np.exp(np.log(means.now / means.dgpsi).mean()), high=1)


def deep_gp(X: np.ndarray, y: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, float]:
    """Its mean at the points, and its seconds to fit. The inputs also reach the second layer."""
    import dgpsi

    np.random.seed(0)
    dgpsi.nb_seed(0)
    dim, node = X.shape[1], partial(dgpsi.kernel, name="matern2.5")
    first = [node(length=np.ones(1)) for _ in range(dim)]
    last = [node(length=np.ones(1), scale_est=True, connect=np.arange(dim))]
    model = dgpsi.dgp(X, ((y - y.mean()) / y.std())[:, None], dgpsi.combine(first, last))
    seconds = timed(partial(model.train, N=500, disable=True))[1]
    mean = dgpsi.emulator(model.estimate(), N=10).predict(points)[0]
    return y.mean() + y.std() * mean[:, 0], seconds


def hartmann(quick: bool) -> None:
    """Do the pointwise bounds hold, after 80 runs that were chosen to learn the surface?"""

    def f(x: np.ndarray) -> np.ndarray:
        return Hartmann(6)(torch.tensor(x)).numpy()

    space, covered = sd.Space({f"x{k}": (0, 1) for k in range(6)}), []
    truth = f(points := np.random.default_rng(0).random((3000, 6)))
    for seed in 100 * (HALF == "tune") + np.arange(1 if quick else 10):
        study = sd.Study(space, budget=80, batch=5, seed=int(seed)).run(f, progress=False)
        found = study.predict(points)
        covered.append(np.mean((found.y_lower <= truth) & (truth <= found.y_upper)))
    print("by seed:", np.round(covered, 2))
    target("coverage", float(np.mean(covered)), low=0.88)


if __name__ == "__main__":
    parts = (rough, pairs, solvers, amplifier, smooth, reliability, many_inputs)
    main({part.__name__: part for part in (*parts, flooding, deep, hartmann)})
