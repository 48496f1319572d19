"""The robot arm from tens of thousands of runs, beside dgpsi's Vecchia emulator.

With SEQDESIGN_HALF=tune it draws other runs. The model's settings were chosen on other functions.
"""

import multiprocessing
import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd
from harness import main, peak_gigabytes, show, target, timed
from speed import rmse, robot_arm, seeds

import seqdesign as sd

NAMES = [f"x{k}" for k in range(8)]


def runs(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Random points to learn from, and 2,000 to predict."""
    rng = np.random.default_rng(seeds(1)[0])
    return rng.random((size, 8)), rng.random((2000, 8))


def ours(size: int) -> dict[str, float]:
    """A whole study, which also chooses its kernel and transform, and checks its intervals."""
    (X, test), space = runs(size), sd.Space(dict.fromkeys(NAMES, (0, 1)))
    study = sd.Study(space, budget=size + 10, seed=0)

    def tell(points: pd.DataFrame) -> None:
        study.tell(points.assign(y=robot_arm(points[NAMES].to_numpy())))

    telling = timed(tell, pd.DataFrame(X, columns=NAMES))[1]
    fitting = timed(lambda: study.model)[1]
    (found, predicting), truth = timed(study.predict, test), robot_arm(test)
    asks = []
    for _ in range(5):  # Each but the first also takes in the result before it.
        asked, seconds = timed(study.ask, 1)
        asks.append(seconds)
        tell(asked)
    return {
        "tell": telling,
        "fit": fitting,
        "seconds": fitting + predicting,
        "ask": float(np.median(asks)),
        "error": rmse(found.y.to_numpy(), truth),
        "coverage": np.mean((found.y_lower <= truth) & (truth <= found.y_upper)),
        "GB": peak_gigabytes(),
    }


def peer(size: int) -> dict[str, float]:
    """Fitted with 30 neighbours and predicting from 100, after a small fit has compiled it."""
    if not find_spec("dgpsi"):
        return {"peer's seconds": np.nan, "peer's error": np.nan}
    import dgpsi

    warnings.simplefilter("ignore")

    def emulate(X: np.ndarray, test: np.ndarray) -> np.ndarray:
        kernel = dgpsi.kernel(np.full(8, 0.5), name="matern2.5", scale_est=True)
        y = robot_arm(X)[:, None]
        model = dgpsi.gp(X, y - y.mean(), kernel, vecchia=True, m=30)
        model.train()
        return model.predict(test, m=100)[0] + y.mean()

    emulate(*runs(300))
    X, test = runs(size)
    predicted, seconds = timed(emulate, X, test)
    return {"peer's seconds": seconds, "peer's error": rmse(predicted, robot_arm(test))}


def both(size: int, with_peer: bool) -> dict[str, float]:
    return ours(size) | (peer(size) if with_peer else {})


def arm(quick: bool) -> None:
    """Seconds to fit and to predict 2,000 points, each size in a new process."""
    sizes = [3100] if quick else [10_000, 20_000, 100_000]
    compared = [] if quick else [20_000]
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        rows = pool.starmap(both, [(size, size in compared) for size in sizes], chunksize=1)
    table = pd.DataFrame(rows, sizes)
    show(table.drop(columns="fit").rename_axis("runs"), ["coverage"])
    for size, row in table.loc[compared].iterrows():
        target(f"error at {size}", row.error, high=row["peer's error"])
        target(f"time at {size}", row.seconds / row["peer's seconds"], high=1)
    if not quick:
        target("peak GB", table.GB.max(), high=4)
        target("time for ten times the points", table.fit[100_000] / table.fit[10_000], high=15)
        target("an ask, as a share of the fit", table.ask[100_000] / table.fit[100_000], high=0.1)


if __name__ == "__main__":
    main({"arm": arm})
