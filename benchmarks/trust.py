"""Is a study ever sure and wrong? Rough simulators, beside earlier releases and stock BoTorch.

The problems are in rough.py, pairs.py and solvers.py. Only the half for reporting is judged; set
SEQDESIGN_HALF=tune to see the other, on other seeds.
"""

import io
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from botorch.test_functions import Hartmann
from harness import HALF, ROOT, cores, data, main, target, timed, unpack
from rough import NETLIST, ROUGH
from solvers import GIVEN, NEEDED, OWN
from trials import cases, ours

import seqdesign as sd

RELEASE, BEFORE_PARTS = "3fb1908", "97cfa42"
# Errors below this are within the test points' resolution, and count as equal.
FLOOR = 1e-4
# With these ruled out, stationary kriging chooses the runs, which then favour neither model.
PLAIN = ("limits", "glitches", "regimes", "blind-spots")


def trials(
    group: str, first: int, count: int, stock_seeds: int = 0, release: str = RELEASE
) -> pd.DataFrame:
    """Print how this commit, the release and stock do on a group, and return every study."""
    with tempfile.TemporaryDirectory() as old:
        unpack(release, Path(old))
        jobs = {"now": (ROOT, count), release: (old, count), "stock": (ROOT, stock_seeds)}
        # An expert would fit a noise to some rough outputs, so stock gets the better way on each.
        jobs["noisy-stock"] = ROOT, stock_seeds * (not group.startswith("smooth"))

        def run(who: str) -> pd.DataFrame:
            source, seeds = jobs[who]
            script = [sys.executable, Path(__file__).with_name("trials.py"), group]
            command = [*script, str(first), str(seeds), *[who] * who.endswith("stock")]
            lines = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(source)})
            rows = pd.read_json(io.BytesIO(lines), lines=True, dtype={"problem": str})
            return rows.assign(who=who)

        with ThreadPoolExecutor(min(cores(), 2)) as pool:
            found = pd.concat(pool.map(run, [who for who in jobs if jobs[who][1]]))
    found = with_better_stock(found).astype({"covered": float, "warned": float})
    found = found.astype({"held": float}) if "held" in found else found
    found["silent"] = (1 - found.covered) * (1 - found.warned)
    columns = ["error", "covered", "width", "silent", "warned", "seconds"]
    columns += [name for name in ("pointwise", "held", "safe") if name in found]
    for keys in (["problem", "who"], ["who"]):
        print(found.groupby(keys, sort=False)[columns].mean().to_string(float_format="%.3g"))
    print("median errors:", found.groupby("who", sort=False).error.median().round(5).to_dict())
    return found


def with_better_stock(found: pd.DataFrame) -> pd.DataFrame:
    """For each problem, only the rows of stock's more accurate form."""
    is_stock = found.who.str.endswith("stock")
    errors = found[is_stock].groupby(["problem", "who"]).error.mean()
    better = errors.groupby("problem").idxmin().tolist()
    is_better = pd.MultiIndex.from_frame(found[["problem", "who"]]).isin(better)
    return found[~is_stock | is_better].replace({"who": {"noisy-stock": "stock"}})


def ratio(found: pd.DataFrame, column: str, peer: str = RELEASE) -> float:
    """The geometric mean, over the problems, of our mean over the peer's on the same seeds."""
    shared = found[found.seed.isin(found.seed[found.who == peer])]
    means = shared.pivot_table(column, "problem", "who") + FLOOR
    return float(np.exp(np.log(means.now / means[peer]).mean()))


def half(name: str, count: int, stock_seeds: int = 0, release: str = RELEASE) -> pd.DataFrame:
    return trials(f"{name}-{HALF}", 100 * (HALF == "report"), count, stock_seeds, release)


def lacks(what: str, is_here: object) -> bool:
    if not is_here:
        print(f"skipped: it needs {what}")
    return not is_here


def rough(quick: bool) -> None:
    """Floors, sentinels, glitches, rounding, jumps, fronts, cliffs and kinks."""
    if quick:
        with warnings.catch_warnings(action="ignore"):
            return target("misclassified", ours(ROUGH["tune"]["kink"](), 0)["error"])
    found = half("rough", 6, stock_seeds=2)
    now, then = (found[found.who == who] for who in ("now", RELEASE))
    target("error over the release's", ratio(found, "error"), high=1 / 3)
    target("error over stock's", ratio(found, "error", "stock"), high=1)
    target("coverage", now.covered.mean(), low=0.85)
    target("width over the release's", now.width.mean() / then.width.mean(), high=1)
    target("wrong and silent", now.silent.mean(), high=0.07)
    target("warned", now.warned.mean(), high=0.3)
    target("time over stock's", ratio(found, "seconds", "stock"), high=1)


def pairs(quick: bool) -> None:
    """Two features at once, such as a jump with noise."""
    if quick:
        with warnings.catch_warnings(action="ignore"):
            return target("misclassified", ours(cases("pairs-tune")["front+floor"](), 0)["error"])
    found = half("pairs", 4, release=BEFORE_PARTS)
    now, each = found[found.who == "now"], [own for _, own in found.groupby("problem")]
    target("error over the release's", ratio(found, "error", BEFORE_PARTS), high=0.25)
    target("that of the worst pair", max(ratio(v, "error", BEFORE_PARTS) for v in each), high=0.75)
    target("coverage", now.covered.mean(), low=0.9)
    target("wrong and silent", now.silent.mean(), high=0.05)
    target("warned", now.warned.mean(), high=0.25)


def solvers(quick: bool) -> None:
    """Real solvers. pandapower needs a pandas below 3."""
    is_here = GIVEN.is_dir() and all(map(find_spec, NEEDED))
    if quick or lacks(f"{GIVEN.name} beside the data, and pip install {' '.join(NEEDED)}", is_here):
        return
    first, count = (0, 4) if HALF == "report" else (100, 6)
    found = trials(f"solvers-{HALF}", first, count, release=BEFORE_PARTS)
    now, then = (found[found.who == who] for who in ("now", BEFORE_PARTS))
    is_own = found.problem.isin([solver.__name__ for solver in OWN[HALF]])
    target("error over the release's", ratio(found[~is_own], "error", BEFORE_PARTS), high=0.85)
    target("the same on the others", ratio(found[is_own], "error", BEFORE_PARTS), high=1)
    target("least pointwise coverage", now.groupby("problem").pointwise.mean().min(), low=0.88)
    target("conservative sets that held", now.held.mean(), low=0.95)
    target("their size over the release's", now.safe.mean() / then.safe.mean(), low=0.8)


def amplifier(quick: bool) -> None:
    """A transistor stage in ngspice, whose gain collapses in one corner."""
    if quick or lacks("ngspice and the netlist", shutil.which("ngspice") and NETLIST.exists()):
        return
    found = trials("amplifier", 100 * (HALF == "tune"), 20, stock_seeds=5).query("who == 'now'")
    few, more = (found[found.problem == f"{runs} runs"] for runs in (20, 30))
    target("misclassified from 30 runs", more.error.mean(), high=0.02)
    target("covered from 30 runs", more.covered.sum(), low=17)
    target("wrong and silent from 20 runs", few.silent.sum(), high=3)


def smooth(quick: bool) -> None:
    """Functions of UQTestFuns, where the doubt must cost little."""
    if quick or lacks("uqtestfuns", find_spec("uqtestfuns")):
        return
    found = half("smooth", 10, stock_seeds=1)
    target("error over the release's", ratio(found, "error"), high=1.2)
    target("time over the release's", ratio(found, "seconds"), high=1.2)


def reliability(quick: bool) -> None:
    """Failure probabilities of otbenchmark. The error and the width are shares of the truth."""
    if quick or lacks("pip install --no-deps otbenchmark==0.2.1", find_spec("otbenchmark")):
        return
    print(f"error over the release's: {ratio(half('reliability', 4), 'error'):.3g}")
    found = trials("many-inputs", 100 * (HALF == "tune"), 3).query("who == 'now'")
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
    target("error over dgpsi's", ratio(found, "error", "dgpsi"), high=1)
    target("time to fit over dgpsi's", ratio(found, "seconds", "dgpsi"), high=1)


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
    parts = (rough, pairs, solvers, amplifier, smooth, reliability, flooding, deep, hartmann)
    main({part.__name__: part for part in parts})
