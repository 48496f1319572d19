"""Test functions with a known best point."""

import numpy as np
from scipy import stats

from seqdesign.goals import Desirability, Minimum, MRobust
from seqdesign.problems._functions import branin, cube
from seqdesign.problems._problem import Problem
from seqdesign.space import Integer, Space

_HARTMANN_HEIGHTS = np.array([1.0, 1.2, 3.0, 3.2])
_HARTMANN_RATES = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMANN_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def branin_minimum() -> Problem:
    """Branin's function, for its minimum of 0.397887."""
    contour = branin()
    return Problem(contour.space, Minimum(), contour.function, budget=30)


def hartmann6() -> Problem:
    """Hartmann's function of six inputs, with a minimum of -3.32237 and a decoy at -3.2032."""

    def f(x: np.ndarray) -> np.ndarray:
        distance = (_HARTMANN_RATES * (x[..., None, :] - _HARTMANN_CENTRES) ** 2).sum(axis=-1)
        return -np.exp(-distance) @ _HARTMANN_HEIGHTS

    return Problem(cube(6, 0, 1), Minimum(), f, budget=80)


def gramacy_constrained() -> Problem:
    """x1 + x2 under two constraints, with a minimum of 0.5998 (Gramacy et al., 2016)."""

    def f(x: np.ndarray) -> dict[str, np.ndarray]:
        a, b = np.moveaxis(x, -1, 0)
        wave = 1.5 - a - 2 * b - np.sin(2 * np.pi * (a**2 - 2 * b)) / 2
        return {"y": a + b, "wave": wave, "disc": a**2 + b**2 - 1.5}

    goal = Minimum("y", constraints={"wave": (None, 0), "disc": (None, 0)})
    return Problem(cube(2, 0, 1), goal, f, budget=35)


def forrester() -> Problem:
    """A curve with a minimum of -6.02074, and a cheap, biased version (Forrester et al., 2007)."""

    def f(x: np.ndarray) -> np.ndarray:
        t, fidelity = np.moveaxis(x, -1, 0)
        exact = (6 * t - 2) ** 2 * np.sin(12 * t - 4)
        return np.where(fidelity > 0.5, exact, exact / 2 + 10 * (t - 0.5) - 5)

    space = Space({"x": (0, 1), "fidelity": Integer(0, 1)})
    return Problem(space, Minimum(fidelity="fidelity", costs=(1, 10)), f, budget=90)


def trade_off() -> Problem:
    """Two outputs that pull apart; the best desirability is 0.875, at the centre of the square."""

    def f(x: np.ndarray) -> dict[str, np.ndarray]:
        return {"near": np.square(x - 0.25).sum(axis=-1), "far": np.square(x - 0.75).sum(axis=-1)}

    return Problem(cube(2, 0, 1), Desirability({"near": (1, 0), "far": (1, 0)}), f, budget=20)


def leaning_bowl() -> Problem:
    """(x - 1)^2 + x w, with w standard normal; the M-robust x, for a variance of 0.25, is 0.5."""

    def f(x: np.ndarray) -> np.ndarray:
        return (x[..., 0] - 1) ** 2 + x[..., 0] * x[..., 1]

    space = Space({"x": (-1, 2), "w": stats.norm()})
    return Problem(space, MRobust(["w"], max_variance=0.25), f, budget=20)
