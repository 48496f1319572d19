"""Beside the compiled peers: libKriging's fit, and egobox's optimisation.

With SEQDESIGN_HALF=tune it runs other functions and seeds, which are the only ones to tune on.
"""

from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
import pandas as pd
import torch
from emulator import on_unit_cube
from harness import HALF, main, show, target, timed

import seqdesign as sd

Function = Callable[[np.ndarray], np.ndarray]

REPORTED, TUNING = ("borehole", "robot-arm", "wing-weight"), ("piston", "otl-circuit", "hartmann6")
SEEDS_AT = {100: 10, 500: 3}


def robot_arm(unit: np.ndarray) -> np.ndarray:
    """How far the end of an arm of four segments is from its shoulder (An and Owen, 2001)."""
    angles = (2 * np.pi * unit[:, :4]).cumsum(axis=1)
    return np.abs((unit[:, 4:] * np.exp(1j * angles)).sum(axis=1))


def function_of(name: str) -> tuple[int, Function]:
    """The number of inputs, and the function on the unit cube."""
    if name == "robot-arm":
        return 8, robot_arm
    space, function = on_unit_cube(name)
    return space.dim, function


def seeds(count: int) -> range:
    first = 100 * (HALF == "tune")
    return range(first, first + count)


def rmse(predicted: np.ndarray, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean((predicted.ravel() - truth) ** 2)))


def one_fit(name: str, size: int, seed: int) -> dict[str, float]:
    """Seconds and test errors on random runs. Building the model counts as part of the fit."""
    (dim, function), rng = function_of(name), np.random.default_rng(seed)
    X, test = rng.random((size, dim)), rng.random((2000, dim))
    y, truth = function(X), function(test)
    ours, seconds = timed(lambda: sd.models.Kriging(torch.tensor(X), torch.tensor(y)).fit())
    row = {"seconds": seconds, "error": rmse(ours.mean_at(torch.tensor(test)).numpy(), truth)}
    if not find_spec("pylibkriging"):
        return row | {"peer's seconds": np.nan, "peer's error": np.nan}
    from pylibkriging import Kriging

    peer, seconds = timed(lambda: Kriging(y, X, "matern5_2", normalize=True))
    error = rmse(peer.predict(test, False, False, False)[0], truth)
    return row | {"peer's seconds": seconds, "peer's error": error}


def fits(quick: bool) -> None:
    """`Kriging.fit` and libKriging in turns, both with a Matérn 5/2 kernel; means over seeds."""
    one_fit("borehole", 30, 0)  # To warm up.
    rows = {}
    for size, count in ({30: 1} if quick else SEEDS_AT).items():
        for name in TUNING if HALF == "tune" else REPORTED:
            mean = pd.DataFrame([one_fit(name, size, seed) for seed in seeds(count)]).mean()
            rows[name, size] = {
                "our time over its": mean.seconds / mean["peer's seconds"],
                "our error over its": mean.error / mean["peer's error"],
            }
            target("time", mean.seconds / mean["peer's seconds"], high=2 if size == 100 else 1)
            target("error", mean.error / mean["peer's error"], high=1)
    show(pd.DataFrame(rows).T.rename_axis(["function", "points"]))


def one_minimum(name: str, initial: int, budget: int, seed: int) -> dict[str, float]:
    """Seconds and regrets, from the same starting design."""
    problem = sd.problems.get(name)
    space, least = problem.space, {"branin-minimum": 0.397887, "hartmann6": -3.322368}[name]
    study = sd.Study(space, problem.goal, budget, initial, seed)
    seconds = timed(study.run, problem, False)[1]
    row = {"seconds": seconds, "regret": study.runs.y.min() - least}
    if not find_spec("egobox"):
        return row | {"peer's seconds": np.nan, "peer's regret": np.nan}
    from egobox import Egor

    start = study.runs[list(space.names)][:initial].to_numpy()
    peer = Egor(space.from_unit(np.outer([0, 1], np.ones(space.dim))).T.tolist(), x_doe=start)
    steps = {"max_iters": budget - initial, "seed": seed}
    found, seconds = timed(lambda: peer.minimize(lambda X: problem.truth(X)[:, None], **steps))
    result = found.result
    return row | {
        "peer's seconds": seconds,
        "peer's regret": result.y_opt[0] - least,
        "peer's runs": len(result.y_doe),
    }


def minimum(name: str, initial: int, budget: int, count: int, most: float) -> None:
    one_minimum(name, initial, initial + 2, 0)  # To warm up.
    table = pd.DataFrame([one_minimum(name, initial, budget, seed) for seed in seeds(count)])
    show(table.agg(["mean", "median"]).rename_axis("over seeds"))
    target("time", table.seconds.sum() / table["peer's seconds"].sum(), high=most)
    target("median regret", table.regret.median(), high=table["peer's regret"].median())


def branin(quick: bool) -> None:
    """The minimum from 10 + 20 runs, beside egobox, over 20 seeds."""
    minimum("branin-minimum", 10, *((11, 1) if quick else (30, 20)), most=2)


def hartmann(quick: bool) -> None:
    """The minimum in six inputs from 26 + 54 runs, beside egobox, over 10 seeds."""
    minimum("hartmann6", 26, *((27, 1) if quick else (80, 10)), most=1)


if __name__ == "__main__":
    main({"fits": fits, "branin": branin, "hartmann": hartmann})
