"""Contours of outputs that have two features at once, in two halves fixed before any tuning.

Each half has its own smooth functions and its own edge. A feature changes the truth, or spoils
what the simulator reports, or adds an argument to the study.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from rough import Case, hills, luck, other_three, saddle, three
from scipy import stats

import seqdesign as sd

TEST_POINTS = 2**14
GRADES = ("soft", "firm", "hard")
NOISE = 0.04

SHAPES = ("jump", "front")
OTHERS = ("floor", "rounded", "glitches", "noise", "errors", "category", "trend", "repeats")
PAIRS = [(shape, other) for shape in SHAPES for other in OTHERS]
PAIRS += [("floor", other) for other in ("noise", "errors", "glitches", "rounded")]

# By half and number of inputs: a smooth function, and one that is zero on the edge.
FUNCTIONS: dict[str, dict[int, tuple[Any, Any]]] = {
    "tune": {
        2: (hills, lambda a, b: b - 0.7 + 0.45 * a**2),
        3: (three, lambda a, b, c: a + 0.5 * b * c - 0.65),
    },
    "report": {
        2: (saddle, lambda a, b: a - 0.45 - 0.2 * np.sin(4 * b)),
        3: (other_three, lambda a, b, c: 0.8 * c + 0.3 * b - 0.3 * a**2 - 0.45),
    },
}


def case(half: str, dim: int, features: tuple[str, ...]) -> Case:
    """The contour through the median of the truth, or just above a floor."""
    smooth, edge = FUNCTIONS[half][dim]
    unit = stats.qmc.Sobol(dim + 1, rng=1).random(TEST_POINTS)
    spread, grades = smooth(*unit.T[:dim]).std(), (3 * unit[:, dim]).astype(int)

    def unclipped(x: Any, grade: Any) -> Any:
        y, height = 0.4 * smooth(*x) / spread, edge(*x)
        y = y + 1.5 * (height > 0) * ("jump" in features)
        y = y + 0.8 * np.tanh(22 * height) * ("front" in features)
        return y + grade * (0.1 + 0.1 * x[0]) * ("category" in features)

    free = unclipped(unit.T[:dim], grades)
    floor = round(np.quantile(free, 0.3), 2) if "floor" in features else -np.inf
    level = np.quantile(free, 0.6 if {*SHAPES} & {*features} else 0.36) + 1e-3
    names = [f"x{k}" for k in range(dim)]
    inputs: dict[str, Any] = dict.fromkeys(names, (0, 1))
    points = dict(zip(names, unit.T, strict=False))
    if "category" in features:
        inputs["grade"], points["grade"] = sd.Choice(GRADES), np.array(GRADES)[grades]

    def simulate(rng: np.random.Generator, **given: Any) -> Any:
        x = np.array([given[name] for name in names])
        y = unclipped(x, GRADES.index(given.get("grade", "soft")))
        error = NOISE * ("noise" in features) + NOISE / 10 * ("errors" in features)
        y = max(y + (error + 1e-7 * ("repeats" in features)) * rng.normal(), floor)
        y += (4 + 60 * luck(x)) * ("glitches" in features and luck(x) < 0.06)
        y = round(y, 2) if "rounded" in features else y
        return {"y": y, "y_se": error} if "errors" in features else y

    options = {"noisy": True} if "noise" in features else {}
    options |= {"trend": "linear"} if "trend" in features else {}
    budget = 25 * dim * (1 + ("noise" in features)) + 20 * ("category" in features)
    space, truth = sd.Space(inputs), np.maximum(free, floor)
    if {"floor", "noise"} <= {*features}:  # The mean of a run that is cut off lies a little higher.
        gap = np.abs(free - floor) / NOISE
        truth += NOISE * (stats.norm.pdf(gap) - gap * stats.norm.sf(gap))
    repeats = 2 * ("repeats" in features)
    return Case(space, sd.Contour(level), budget, simulate, points, truth, options, repeats)


def pairs(half: str) -> dict[str, Callable[[], Case]]:
    """Every pair, in two inputs and three by turns, and the other way round in the other half."""
    return {
        "+".join(pair): partial(case, half, 2 + (k + k // 8 + (half == "report")) % 2, pair)
        for k, pair in enumerate(PAIRS)
    }
