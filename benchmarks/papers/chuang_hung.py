"""Chuang and Hung (2010): target regions by sequential uniform design. Needs seqdesign-svr."""

from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from harness import show

import seqdesign as sd
from papers.tables import cells, over_seeds

THEIRS = {"criterion": "weighted-uniform", "start": "uniform", "plain": True}
METHODS: dict[str, dict[str, Any]] = {
    "kriging": {**THEIRS, "kernel": "gaussian"},
    "svr": {**THEIRS, "model": "svr"},
    "default": {},
}
# The M* of tables 2 and 3, by starting runs: with kriging, and with support vector regression.
PRINTED = {
    "goldstein-price": {
        10: (0.0, 0.00535),
        15: (0.00119, 0.00297),
        20: (0.02261, 0.00535),
        40: (0.00654, 0.00654),
    },
    "two-queue": {
        10: (0.03203, 0.00712),
        15: (0.02313, 0.02580),
        20: (0.03292, 0.03826),
        40: (0.21174, 0.10587),
    },
}


@cache
def setting(example: str) -> tuple[sd.Space, sd.Region, Any]:
    """The space, goal and simulator. The queue is simulated once, at every point of its grid."""
    if example == "goldstein-price":
        problem, axis = sd.problems.get(example), np.linspace(-2, 2, 40)
        space = sd.Space(problem.space.inputs, candidates=list(product(axis, axis)))
        return space, sd.Region({"y": (1.5e5, None)}), problem
    problem = sd.problems.get("two-queue-region")
    grid = np.array(list(product(range(1, 31), range(1, 41)))) / 10
    space = sd.Space(problem.space.inputs, problem.space.constraints, grid)
    outputs = pd.DataFrame(map(problem, space.candidates.to_numpy()))
    return space, problem.goal, sd.simulators.Table(space.candidates.join(outputs))


def trial(example: str, method: str, initial: int, seed: int) -> list[dict]:
    space, goal, simulator = setting(example)
    study = sd.Study(space, goal, 40, initial, seed, **METHODS[method]).run(simulator, False)
    return [{"method": method, "start": initial, "m_star": study.score(simulator).m_star}]


def run(example: str, quick: bool) -> None:
    """A region from 40 runs. The paper's figures are each from one study."""
    printed = PRINTED[example]
    rows = over_seeds(trial, list(product([example], METHODS, [40] if quick else printed)), 3)
    table = pd.DataFrame(printed, ["kriging printed", "svr printed"]).T.rename_axis("start")
    table = table.join(cells(rows, ["start"], "m_star"))
    show(table[["kriging printed", "kriging", "svr printed", "svr", "default"]])
