"""Chen and Zhou (2014): sequential designs for stochastic kriging."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from harness import count, show
from scipy.stats import qmc

import seqdesign as sd
from papers.tables import cells, over_seeds

CRITERIA = ["imse", "comp", "mimse-1", "mimse-2", "mimse-3"]
# On a line, four equally spaced points to start from, and 20 runs a step.
PILOT = {"initial": 4, "replications": 20, "start": "grid"}
# The median ERMSE of tables 1 and 2: each criterion, then the grid.
PRINTED = {
    ("1.1", 500): [0.140, 0.083, 0.110, 0.087, 0.087, 0.221],
    ("1.2", 500): [0.208, 0.200, 0.229, 0.190, 0.221, 0.198],
    ("2.1", 500): [0.307, 0.301, 0.311, 0.300, 0.317, 0.302],
    ("2.2", 500): [0.233, 0.244, 0.248, 0.234, 0.237, 0.234],
    ("2.3", 500): [0.105, 0.105, 0.106, 0.105, 0.105, 0.102],
    ("1.1", 5000): [0.038, 0.036, 0.048, 0.038, 0.037, 0.095],
    ("1.2", 5000): [0.060, 0.064, 0.063, 0.061, 0.065, 0.073],
    ("2.1", 5000): [0.099, 0.105, 0.109, 0.098, 0.101, 0.109],
    ("2.2", 5000): [0.070, 0.072, 0.080, 0.068, 0.075, 0.075],
    ("2.3", 5000): [0.033, 0.032, 0.033, 0.032, 0.033, 0.036],
}


def criterion(method: str) -> dict[str, Any]:
    """One of their criteria, with their plain sample variances."""
    name, _, variant = method.partition("-")
    return {
        "criterion": name,
        "criterion_options": {"variant": int(variant)} if variant else None,
        "model_options": {"noise": "sample"},
        "plain": True,
    }


def line_of(problem: sd.problems.Problem) -> sd.Space:
    """Their 193 candidates, which are also their check points."""
    grid = problem.space.from_unit(np.linspace(0, 1, 193)[:, None])
    return sd.Space(problem.space.inputs, candidates=grid)


def their_criteria(examples: list[str], runs: int, seeds: int) -> pd.DataFrame:
    """Rows as those of `trial`, with the seeds in lockstep."""
    problems = {name: sd.problems.get(f"chen-zhou-{name}") for name in examples}
    found = sd.bench.compare(
        {method: criterion(method) for method in CRITERIA},
        {name: replace(problem, space=line_of(problem)) for name, problem in problems.items()},
        seeds,
        budget=runs,
        study_options=PILOT,
        lockstep=True,
        checkpoints=1,
    ).runs
    names = {"problem": "example", "budget": "runs", "criterion": "method", "error": "ermse"}
    return found.rename(columns=names)[[*names.values(), "seed"]]


def on_a_line(problem: sd.problems.Problem, method: str, runs: int, seed: int) -> sd.Study:
    """One study of a problem with one input."""
    space = line_of(problem)
    if method == "grid":
        return sd.baselines.equal_allocation(
            space, problem, runs, 25 if runs <= 500 else 193, seed=seed
        )
    if method == "two-stage":
        return sd.baselines.two_stage(space, problem, runs, 4, 7, seed=seed)
    options = {"noisy": True} if method == "default" else PILOT | criterion(method)
    return sd.Study(space, sd.Surface(), runs, seed=seed, **options).run(problem, progress=False)


def on_a_plane(problem: sd.problems.Problem, method: str, runs: int, seed: int) -> sd.Study:
    """A Latin hypercube of 36 candidates, 12 of them as the pilot, and 50 runs a step.

    The paper's pilot is a nested Latin hypercube. Here it is the 12 that cover the others best.
    """
    if method in ("grid", "lhs"):
        return sd.baselines.equal_allocation(problem.space, problem, runs, 36, method, seed)
    if method == "default":
        return sd.Study(problem.space, None, runs, seed=seed, noisy=True).run(problem, False)
    points = problem.space.from_unit(qmc.LatinHypercube(2, rng=seed).random(36))
    space = sd.Space(problem.space.inputs, candidates=points)
    study = sd.Study(space, None, runs, 12, seed, replications=50, **criterion(method))
    return study.run(problem, progress=False)


def trial(example: str, runs: int, method: str, seed: int) -> list[dict]:
    """The error over the paper's check points: the 193, or a 50 x 50 grid."""
    problem = sd.problems.get(f"chen-zhou-{example}" if example[0].isdigit() else example)
    is_line = problem.space.dim == 1
    study = (on_a_line if is_line else on_a_plane)(problem, method, runs, seed)
    axes = [np.linspace(0, 1, 193)] if is_line else [np.linspace(0, 1, 50)] * 2
    points = problem.space.from_unit(np.stack(np.meshgrid(*axes), -1).reshape(-1, len(axes)))
    error = np.sqrt(np.mean((study.predict(points).y - problem.truth(points)) ** 2))
    return [{"example": example, "runs": runs, "method": method, "ermse": error}]


def curves(runs: int, quick: bool) -> None:
    """Five noisy curves: the median error, with the printed one in brackets."""
    methods = [*CRITERIA, "grid"]
    printed = pd.DataFrame(PRINTED, methods).T.rename_axis(["example", "runs"])
    examples = printed.index.levels[0][: 1 if quick else None]
    rows = over_seeds(trial, list(product(examples, [runs], ["grid", "default"])), 6)
    rows = pd.concat([their_criteria(list(examples), runs, count(20)), rows])
    table = cells(rows, ["example", "runs"], "ermse", median=True)
    table[methods] += printed.loc[table.index].map(" ({:.3f})".format)
    show(table.droplevel("runs"))


def simulations(quick: bool) -> None:
    """The median error on a queue and an inventory, for which the paper has only box plots."""
    cases = list(product(["mm1"], [500], [*CRITERIA, "grid", "two-stage", "default"]))
    cases += product(["inventory"], [1800], [*CRITERIA, "grid", "lhs", "default"])
    rows = over_seeds(trial, [cases[6], cases[8]] if quick else cases, seeds=10)
    show(cells(rows, ["example", "runs"], "ermse", median=True))
