"""Plain studies as one tensor program, beside stock BoTorch and beside the same studies in turn.

Times leave out the scoring. The slower ways are timed on the first seeds only.
"""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import stock
import torch
from harness import count, main, show, target, timed
from scipy.stats import ks_2samp

import seqdesign as sd

SEEDS, IN_TURN, STOCK = 256, 32, 3
GOLDSTEIN_PRICE = sd.problems.get("goldstein-price")
CONTOUR = {"budget": 40, "initial": 15}
NOISY = {"budget": 500, "initial": 4, "replications": 20}


def finals(criterion: str, problem: Any, seeds: int, options: dict[str, Any], **how: Any) -> Any:
    """The last row of each plain study."""
    options = {"plain": True, **options}
    return sd.bench.compare(
        criterion, {"": problem}, seeds, study_options=options, checkpoints=1, workers=1, **how
    ).runs


def both_ways(criterion: str, problem: Any, options: dict[str, Any], quick: bool) -> list[float]:
    """The seconds for a study in lockstep and in turn. Their errors must be alike."""
    together = finals(criterion, problem, 3 if quick else SEEDS, options, lockstep=True)
    alone = finals(criterion, problem, 1 if quick else IN_TURN, options)
    for name, runs in (("in lockstep", together), ("in turn", alone)):
        quartiles = ", ".join(f"{q:.3g}" for q in runs.error.quantile([0.25, 0.5, 0.75]))
        print(f"{criterion} {name}: quartiles {quartiles}; {runs.seconds.mean():.3g} s a study")
    # Other seeds, since the test is for independent samples.
    alike = ks_2samp(together.error[len(alone) :], alone.error).pvalue
    target("p-value that the errors are distributed alike", alike, low=0.01)
    return [runs.seconds.mean() for runs in (together, alone)]


def stock_seconds(budget: int, seeds: int) -> float:
    """For one study, on the output or on its log, whichever is quicker."""
    space, level = GOLDSTEIN_PRICE.space, GOLDSTEIN_PRICE.goal.level

    def seconds(scale: Any, seed: int) -> float:
        start = space.unit_points(sd.design(space, CONTOUR["initial"], seed=seed))
        return timed(
            stock.loop,
            lambda x: scale(GOLDSTEIN_PRICE(space.from_unit(x))),
            start,
            budget,
            lambda model, _: stock.PlainContourEI(model, scale(level)),
            seed,
        )[1]

    found = [np.mean([seconds(scale, seed) for seed in range(seeds)]) for scale in (float, np.log)]
    print(f"stock: {found[0]:.3g} s a study, and {found[1]:.3g} s on the log")
    return float(min(found))


def contour(quick: bool) -> None:
    """256 Goldstein-Price contours from 15 + 25 runs, with our criterion and with a plugin's."""
    options = CONTOUR | {"budget": 16} if quick else CONTOUR
    peer = stock_seconds(options["budget"], 1 if quick else STOCK)
    plugin = finals("straddle", GOLDSTEIN_PRICE, 3 if quick else SEEDS, options, lockstep=True)
    print(
        f"straddle in lockstep: median {plugin.error.median():.3g}; {plugin.seconds.mean():.3g} s"
    )
    together, alone = both_ways("log-contour-ei", GOLDSTEIN_PRICE, options, quick)
    seconds = {"stock BoTorch": peer, "in turn": alone, "in lockstep": together}
    seconds["in lockstep, with the plugin `straddle`"] = plugin.seconds.mean()
    table = pd.DataFrame({"seconds a study": seconds}).rename_axis("studies")
    show(table.assign(**{"times stock's speed": peer / table.iloc[:, 0]}))
    target("times stock's speed, log-contour-ei", peer / together, low=80)
    target("times stock's speed, a plugin's criterion", peer / plugin.seconds.mean(), low=60)


def noisy(quick: bool) -> None:
    """256 studies of Chen and Zhou's example 2.1 by IMSE: 500 runs in twenties, from 4 points."""
    problem, options = sd.problems.get("chen-zhou-2.1"), NOISY | {"budget": 100} if quick else NOISY
    line = sd.Space(problem.space.inputs, candidates=np.linspace(0.5, 7, 193)[:, None])
    listed = sd.problems.Problem(line, problem.goal, problem.function, problem.simulate, True)
    for name, own in (("anywhere on the line", problem), ("among their 193 points", listed)):
        together, alone = both_ways("imse", own, options, quick)
        target(f"times faster than in turn, {name}", alone / together, low=10)


def device(quick: bool) -> None:
    """64 and 1,024 of those contours on a GPU, and on one thread of the processor."""
    if not torch.cuda.is_available():
        print("skipped: torch finds no GPU")
        return
    finals("log-contour-ei", GOLDSTEIN_PRICE, 8, CONTOUR, device="cuda")  # To warm up.
    rows = {}
    for seeds, name in product([8] if quick else [64, 1024], ["cuda", "cpu"]):
        runs = finals("log-contour-ei", GOLDSTEIN_PRICE, seeds, CONTOUR, device=name)
        label = torch.cuda.get_device_name() if name == "cuda" else "one thread of its host"
        rows[seeds, label] = runs.seconds.mean(), runs.error.median()
    table = pd.DataFrame(rows, index=["seconds a study", "median error"]).T
    show(table.rename_axis(["seeds", "device"]))


def search(quick: bool) -> None:
    """A default study with its own search, against the same with BoTorch's."""
    strategies = {"botorch": {"optimizer_options": {}}, "ours": "default"}
    problems = ["branin"] if quick else ["branin", "goldstein-price", "branin-minimum"]
    size = {"budget": 8, "initial": 7} if quick else {}
    results = sd.bench.compare(strategies, problems, count(5), workers=1, checkpoints=1, **size)
    found = results.runs.groupby(["problem", "criterion"], sort=False)
    table = pd.DataFrame({"median error": found.error.median(), "seconds": found.seconds.mean()})
    show(table.rename_axis(["problem", "search"]))


if __name__ == "__main__":
    main({"contour": contour, "noisy": noisy, "device": device, "search": search})
