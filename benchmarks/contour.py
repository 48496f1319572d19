"""Contour studies with default settings, beside the stock BoTorch loop from the same starts."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import stock
import torch
from harness import count, data, main, peak_gigabytes, show, target, timed

import seqdesign as sd
from seqdesign.goals import Evidence
from seqdesign.quantities import Output
from seqdesign.selection import OutputScale
from seqdesign.study import truth_functions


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
        emulator = Output(model, scale, torch.device("cpu"))
        return replace(
            study.evidence, X=X, outputs={output: scale.from_model(y)}, emulators={output: emulator}
        )

    rows = []
    for seed in [0, *range(seeds)]:
        study, seconds = timed(ours, seed)
        rows.append({"loop": "seqdesign", **asdict(study.score(simulator)), "seconds": seconds})
        start = space.to_unit(study.runs[list(space.names)][:initial].to_numpy())
        for name in transforms:
            evidence, seconds = timed(theirs, start, seed, OutputScale(name))
            rows.append({"loop": name, **asdict(goal.score(evidence, truth)), "seconds": seconds})
    by_loop = pd.DataFrame(rows[1 + len(transforms) :]).groupby("loop")  # The first only warm up.
    above = np.mean(
        truth[output](space.domain.sample(2**16, np.random.default_rng(0))) > goal.level
    )
    table = by_loop.mean().assign(one_side=min(above, 1 - above))
    return table.rename({table.misclassified[list(transforms)].idxmin(): "stock"})


def standard(quick: bool) -> None:
    """Goldstein-Price, whose output spans six decades; a smooth circuit; ripples; a volcano."""
    cases = {"goldstein-price": (15, 40, 10), "otl-circuit": (15, 45, 4), "levy": (30, 80, 4)}
    cases |= {"volcano": (20, 60, 4)} if (path := data("volcano.csv")) else {}
    rows = {}
    for name, (initial, budget, seeds) in cases.items():
        if name == "volcano":
            space = sd.Space({"x": (0, 860), "y": (0, 600)}, candidates=path)
            given: tuple = space, sd.Contour(150.5, "height"), sd.simulators.Table(path)
        else:
            given = (problem := sd.problems.get(name)).space, problem.goal, problem
        is_wide, sizes = name == "goldstein-price", (initial, initial + 1 if quick else budget)
        table = compare(*given, *sizes, count(seeds), ("none", "log")[: 1 + is_wide])
        own, peer = table.loc["seqdesign"], table.loc["stock"]
        rows[name] = {
            "runs": f"{initial} + {budget - initial}",
            "seeds": seeds,
            "error": own.misclassified,
            "stock's error": peer.misclassified,
            "one side": own.one_side,
            "seconds": own.seconds,
            "stock's seconds": peer.seconds,
        }
        target(f"{name}: misclassified", own.misclassified, high=peer.misclassified)
        if name != "volcano":
            target(f"{name}: times faster", peer.seconds / own.seconds, low=10 if is_wide else 5)
        if is_wide:
            target("M2", own.m2, high=0.0021)
            target("M3", own.m3, high=0.010)
    show(pd.DataFrame(rows).T.rename_axis("problem"), ["error", "stock's error", "one side"])


def memory(quick: bool) -> None:
    """A Goldstein-Price study, then a million predictions."""
    problem = sd.problems.get("goldstein-price")
    study = sd.Study(problem.space, problem.goal, 40, 15, seed=0).run(problem, progress=False)
    points = np.random.default_rng(0).uniform(-2, 2, (1000 if quick else 1_000_000, 2))
    print(f"predicted in {timed(study.predict, points)[1]:.2f} s")
    target("peak GB", peak_gigabytes(), high=1)


if __name__ == "__main__":
    main({"memory": memory, "standard": standard})
