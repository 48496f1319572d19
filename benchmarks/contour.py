"""Contour studies with default settings, beside the stock BoTorch loop from the same starts."""

from collections.abc import Callable, Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd
import stock
import torch
from harness import data, main, peak_gigabytes, target, timed

import seqdesign as sd
from seqdesign.goals import Evidence
from seqdesign.study import truth_functions
from seqdesign.surrogates import Emulator, OutputScale


def compare(
    space: sd.Space,
    goal: sd.Contour,
    simulator: Callable,
    initial: int,
    budget: int,
    seeds: int,
    transforms: Sequence[str] = ("none",),
) -> pd.DataFrame:
    """Mean errors and seconds of the loops, which take turns so that drift affects them all.

    Stock runs under each of ``transforms``, and is judged by the most accurate.
    """
    output = goal.output or "y"
    truth = truth_functions(simulator, space, [output])

    def ours(seed: int) -> sd.Study:
        study = sd.Study(space, goal, budget, initial, seed).run(simulator, progress=False)
        study.predict(study.runs[:1])  # The last fit counts, as it does for stock.
        return study

    def theirs(start: np.ndarray, seed: int, scale: OutputScale) -> Evidence:
        model, X, y = stock.loop(
            lambda x: scale.to_model(truth[output](x[None])).item(),
            start,
            budget,
            lambda model, Y: stock.PlainContourEI(model, scale.to_model(goal.levels).item()),
            seed,
            space.domain.candidates,
        )
        emulator = Emulator(model, scale, torch.device("cpu"))
        return Evidence(space, X, {output: scale.from_model(y)}, {output: emulator}, seed, False)

    rows = []
    for seed in [0, *range(seeds)]:
        study, seconds = timed(ours, seed)
        rows.append({"loop": "seqdesign", **asdict(study.score(simulator)), "seconds": seconds})
        start = space.to_unit(study.runs[list(space.names)][:initial].to_numpy())
        for name in transforms:
            evidence, seconds = timed(theirs, start, seed, OutputScale(name))
            rows.append({"loop": name, **asdict(goal.score(evidence, truth)), "seconds": seconds})
    by_loop = pd.DataFrame(rows[1 + len(transforms) :]).groupby("loop")  # The first only warm up.
    print(by_loop.agg(["mean", "sem", "median"]).T.to_string(float_format="{:.3g}".format))
    above = np.mean(
        truth[output](space.domain.sample(2**16, np.random.default_rng(0))) > goal.level
    )
    print(f"putting the whole space on one side misclassifies {min(above, 1 - above):.3g}")
    table = by_loop.mean()
    return table.rename({table.misclassified[list(transforms)].idxmin(): "stock"})


def goldstein_price(quick: bool) -> None:
    """The contour at 1.5e5 from 15 + 25 runs, over 20 seeds. The output spans six decades."""
    problem, sizes = sd.problems.get("goldstein-price"), (17, 1) if quick else (40, 20)
    table = compare(problem.space, problem.goal, problem, 15, *sizes, ("none", "log"))
    target("M2", table.m2.seqdesign, high=0.0021)
    target("M3", table.m3.seqdesign, high=0.010)
    judge(table, faster=10)


def levy(quick: bool) -> None:
    """Six inputs, rippled: the contour at 140 from 30 + 50 runs, over 10 seeds."""
    problem = sd.problems.get("levy")
    judge(compare(problem.space, problem.goal, problem, 30, *((31, 1) if quick else (80, 10))))


def otl_circuit(quick: bool) -> None:
    """Six inputs, smooth: the contour at 6 volts from 15 + 30 runs, over 10 seeds."""
    problem = sd.problems.get("otl-circuit")
    judge(compare(problem.space, problem.goal, problem, 15, *((16, 1) if quick else (45, 10))))


def judge(table: pd.DataFrame, faster: float = 5) -> None:
    target("misclassified", table.misclassified.seqdesign, high=table.misclassified.stock)
    target("times faster than stock", table.seconds.stock / table.seconds.seqdesign, low=faster)


def volcano(quick: bool) -> None:
    """The 150.5 m contour from 20 + 40 of the 5,307 heights, over 10 seeds."""
    if path := data("volcano.csv"):
        space = sd.Space({"x": (0, 860), "y": (0, 600)}, candidates=path)
        goal, heights = sd.Contour(150.5, "height"), sd.simulators.Table(path)
        table = compare(space, goal, heights, 20, *((22, 1) if quick else (60, 10)))
        target("misclassified", table.misclassified.seqdesign, high=table.misclassified.stock)


def memory(quick: bool) -> None:
    """A Goldstein-Price study, then a million predictions."""
    problem = sd.problems.get("goldstein-price")
    study = sd.Study(problem.space, problem.goal, 40, 15, seed=0).run(problem, progress=False)
    points = np.random.default_rng(0).uniform(-2, 2, (1000 if quick else 1_000_000, 2))
    print(f"predicted in {timed(study.predict, points)[1]:.2f} s")
    target("peak GB", peak_gigabytes(), high=1)


if __name__ == "__main__":
    main(
        {
            "memory": memory,
            "goldstein-price": goldstein_price,
            "levy": levy,
            "otl-circuit": otl_circuit,
            "volcano": volcano,
        }
    )
