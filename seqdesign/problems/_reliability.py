"""Test functions of random inputs."""

import numpy as np
from scipy import stats

from seqdesign.goals import Failure, Quantile
from seqdesign.problems._problem import Problem
from seqdesign.space import Space


def four_branch(k: float = 6) -> Problem:
    """A series system that fails in four ways, with probability 4.46e-3 (Waarts, 2000)."""

    def f(x: np.ndarray) -> np.ndarray:
        across, along = x[..., 0] - x[..., 1], x.sum(axis=-1) / np.sqrt(2)
        return np.minimum(3 + 0.1 * across**2 - np.abs(along), k / np.sqrt(2) - np.abs(across))

    return Problem(Space({"x1": stats.norm(), "x2": stats.norm()}), Failure(below=0), f, budget=80)


def borehole() -> Problem:
    """The flow of water through a borehole, from eight random inputs; its 0.95 quantile."""

    def f(x: np.ndarray) -> np.ndarray:
        rw, r, tu, hu, tl, hl, length, kw = np.moveaxis(x, -1, 0)
        spread = np.log(r / rw)
        resistance = 1 + 2 * length * tu / (spread * rw**2 * kw) + tu / tl
        return 2 * np.pi * tu * (hu - hl) / (spread * resistance)

    inputs = {
        "rw": stats.truncnorm(-6, 6, 0.1, 0.0161812),  # Cut only to keep the radius positive.
        "r": stats.lognorm(1.0056, scale=np.exp(7.71)),
        "tu": (63070, 115600),
        "hu": (990, 1110),
        "tl": (63.1, 116),
        "hl": (700, 820),
        "length": (1120, 1680),
        "kw": (9855, 12045),
    }
    return Problem(Space(inputs), Quantile(0.95), f, budget=80)
