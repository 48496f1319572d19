"""Failure probabilities, quantiles, minima and fronts; and what chose `Contour`'s defaults."""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import stock
import torch
from botorch.acquisition import LogExpectedImprovement
from botorch.test_functions import BraninCurrin
from harness import count, main, show, target, timed
from scipy import stats
from seqdesign_pareto import Pareto

import seqdesign as sd
from seqdesign.problems import Problem

LEVEL_CRITERIA = [
    "log-contour-ei",
    "log-contour-ei:alpha=1",
    "expected-feasibility",
    "straddle",
    "targeted-mse",
    "echard-u",
    "targeted-imse",
    "sur",
    "vorobev",
]


def scores(problem: Problem, quick: bool, exact: float | None = None) -> pd.DataFrame:
    """The default study's score for some seeds, against the ``exact`` value or a sampled one."""
    studies = (
        sd.Study(problem.space, problem.goal, 24 if quick else 80, seed=seed)
        for seed in range(count(5))
    )
    if exact is None:
        return pd.DataFrame(asdict(s.run(problem, False).score(problem)) for s in studies)
    answers = [study.run(problem, False).estimate() for study in studies]
    errors = [abs(answer.value / exact - 1) for answer in answers]
    covered = [low <= exact <= high for low, high in (answer.interval for answer in answers)]
    return pd.DataFrame({"truth": exact, "relative_error": errors, "covered": covered})


def tails(quick: bool) -> None:
    """The four-branch system; a curved boundary in five inputs, at 3e-6; a borehole's quantile."""
    space = sd.Space({f"x{k}": stats.norm() for k in range(5)})
    rare = Problem(
        space, sd.Failure(above=7.6), lambda x: x.sum(-1) / 5**0.5 + np.cosh(x[..., 0] / 2)
    )
    found = {
        "four-branch system, failure": scores(sd.problems.get("four-branch"), quick, 4.45733e-3),
        "curved boundary in five inputs, failure": scores(rare, quick),
        "borehole, 0.95 quantile": scores(sd.problems.get("borehole"), quick),
    }
    rows = {n: [t.truth[0], t.relative_error.median(), t.covered.mean()] for n, t in found.items()}
    table = pd.DataFrame(rows, ["truth", "median error", "covered"]).T.rename_axis("problem")
    show(table, ["median error", "covered"])
    target("four-branch: median error", table["median error"].iloc[0], high=0.03)
    target("four-branch: covered", table.covered.iloc[0], low=0.8)
    target("borehole: median error", table["median error"].iloc[2], high=0.01)


def improvement(model: object, Y: object) -> LogExpectedImprovement:
    """The stock criterion."""
    return LogExpectedImprovement(model, Y.min(), maximize=False)


def minimum(quick: bool) -> None:
    """Median regret and seconds beside the stock loop from the same starts."""
    tables = {}
    for name, least in (("branin-minimum", 5 / (4 * np.pi)), ("hartmann6", -3.322368011415515)):
        problem, rows = sd.problems.get(name), []
        space, budget = problem.space, 9 if quick else problem.budget

        def simulate(x: np.ndarray, problem: Problem = problem) -> float:
            return float(problem(problem.space.from_unit(x)))

        for seed in range(count(4)):
            study = sd.Study(space, problem.goal, budget, seed=seed)
            seconds = timed(study.run, problem, False)[1]
            rows.append(("seqdesign", study.runs.y.min() - least, seconds))
            start = space.to_unit(study.runs[list(space.names)][: study.initial])
            (_, _, y), seconds = timed(stock.loop, simulate, start, budget, improvement, seed)
            rows.append(("stock", y.min() - least, seconds))
        by_loop = pd.DataFrame(rows, columns=[name, "regret", "seconds"]).groupby(name)
        table = tables[name] = by_loop.median().assign(**{"mean regret": by_loop.regret.mean()})
        target("regret", table.regret.seqdesign, high=table.regret.stock)
        target("share of stock's time", table.seconds.seqdesign / table.seconds.stock, high=0.5)
    show(pd.concat(tables, names=["problem", "loop"]).rename(columns={"regret": "median regret"}))


def rank(criteria: list[str], problems: dict[str, str | Problem], seeds: int, quick: bool) -> None:
    """Print mean errors, and each criterion's geometric mean ratio to the best."""
    if quick:
        criteria, problems, seeds = criteria[:2], dict(list(problems.items())[:1]), 1
    table = sd.bench.compare(criteria, problems, seeds, checkpoints=1, workers=1).table()
    errors = 100 * table.pivot_table("mean", "criterion", "problem", sort=False)
    errors["ratio"] = np.exp(np.log(errors / errors.min()).mean(axis=1))
    errors["seconds"] = table.groupby("criterion").seconds.mean()
    show(errors.sort_values("ratio").rename(index="`{}`".format))
    print(
        f"typical standard error: {(table.standard_error / table['mean']).median():.0%} of the mean"
    )


def as_contour(
    name: str, level: float | list[float], budget: int, space: sd.Space | None = None
) -> Problem:
    """Another problem's function, with a contour as the goal."""
    problem = sd.problems.get(name)
    return replace(problem, space=space or problem.space, goal=sd.Contour(level), budget=budget)


def several_levels(quick: bool) -> None:
    """Percent misclassified with two to four levels, on four problems, mean of six seeds."""
    problems = {
        "branin": as_contour("branin", [10, 45, 120], 35),
        "four-branch": as_contour(
            "four-branch", [0, 2], 45, sd.Space({"a": (-5, 5), "b": (-5, 5)})
        ),
        "ishigami": as_contour("ishigami", [0, 7], 60),
        "otl-circuit": as_contour("otl-circuit", [4, 5, 6, 7], 45),
    }
    rank(["log-multi-contour-ei:alpha=1", "sur", "targeted-imse", "vorobev"], problems, 6, quick)


def pareto(quick: bool) -> None:
    """Hypervolume on Branin-Currin from 6 + 24 runs, beside the stock loop from the same starts."""
    problem, rows = BraninCurrin(), []
    goal = Pareto({"branin": "min", "currin": "min"}, {"branin": 18, "currin": 6})
    space, budget = sd.Space({"a": (0, 1), "b": (0, 1)}), 7 if quick else 30

    def simulate(x: np.ndarray) -> dict[str, float]:
        return dict(zip(goal.outputs, problem(torch.tensor(x)[None])[0].tolist(), strict=True))

    for seed in range(1 if quick else 5):
        study = sd.Study(space, goal, budget, 6, seed)
        seconds = timed(study.run, simulate, False)[1]
        rows.append(("seqdesign", study.estimate().hypervolume, seconds))
        start = study.runs[["a", "b"]][:6].to_numpy()
        rows.append(("stock", *timed(stock.hypervolume_loop, problem, start, budget, seed)))
    by_loop = pd.DataFrame(rows, columns=["loop", "hypervolume", "seconds"]).groupby("loop")
    show(by_loop.mean().assign(**{"its standard error": by_loop.hypervolume.sem()}))
    found = by_loop.mean().hypervolume
    target("hypervolume", found.seqdesign, low=found.stock)


def contour_criteria(quick: bool) -> None:
    """Percent misclassified on seven problems of two to eight inputs."""
    borehole = {**sd.problems.get("borehole").space.inputs, "rw": (0.05, 0.15), "r": (100, 50000)}
    problems = {
        "branin": "branin",
        "goldstein-price": "goldstein-price",
        "four-branch": as_contour("four-branch", 0, 45, sd.Space({"a": (-5, 5), "b": (-5, 5)})),
        "ishigami": "ishigami",
        "otl-circuit": "otl-circuit",
        "hartmann6": as_contour("hartmann6", -0.5, 70),
        "borehole": as_contour("borehole", 100, 45, sd.Space(borehole)),
    }
    rank(LEVEL_CRITERIA, problems, count(3), quick)


if __name__ == "__main__":
    main(
        {
            "tails": tails,
            "minimum": minimum,
            "contour-criteria": contour_criteria,
            "several-levels": several_levels,
            "pareto": pareto,
        }
    )
