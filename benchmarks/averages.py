"""Means, variances and quantiles over 1 to 30 skewed inputs, against closed forms.

A study is told a Latin hypercube of ``(1 + a) g(w)``, and asked at its own answer, or at a = 0.3.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from harness import HALF, count, main, show, target
from scipy import stats

import seqdesign as sd

COUNTS = (1, 2, 4, 6, 12, 30)
P = 0.99

# For so many inputs: the distribution of each, the function g, and the distribution of g(w).
KINDS: dict[str, Callable[[int], tuple[Any, Callable[..., np.ndarray], Any]]] = {
    "product of lognormals": lambda d: (stats.lognorm(0.8 / d**0.5), np.prod, stats.lognorm(0.8)),
    "sum of gammas": lambda d: (stats.gamma(2), np.sum, stats.gamma(2 * d)),
    "sum of squared Rayleighs": lambda d: (
        stats.rayleigh(),
        lambda w, axis: np.square(w).sum(axis),
        stats.chi2(2 * d),
    ),
}


def answers(kind: str, inputs: int, seed: int) -> Iterator[tuple[str, float, float, float, float]]:
    """For each statistic: its name, the truth, the estimate and its 95% bounds."""
    each, g, law = KINDS[kind](inputs)
    names = [f"w{k}" for k in range(inputs)]
    space = sd.Space({"a": (0, 1)} | dict.fromkeys(names, each))
    runs = sd.design(space, 24 + 6 * inputs, "lhs", seed=seed)
    runs["y"] = (1 + runs.a) * g(runs[names].to_numpy(), axis=1)
    tail = sd.Study(space, sd.Surface(environment=names, quantile=P), seed=seed)
    robust = sd.Study(space, sd.VRobust(names, max_mean=1e6), seed=seed)
    tail.tell(runs)
    robust.tell(runs)
    with warnings.catch_warnings(action="ignore"):
        said, least = tail.predict({"a": [0.3]}).iloc[0], robust.estimate()
    yield "mean", 1.3 * law.mean(), said.y_mean, said.y_mean_lower, said.y_mean_upper
    yield "variance", (1 + least.point["a"]) ** 2 * law.var(), least.value, *least.interval
    yield f"{P} quantile", 1.3 * law.ppf(P), said.y, said.y_lower, said.y_upper


def coverage(quick: bool) -> None:
    """How often the 95% intervals hold the truth, with the median error and half-width."""
    seeds = range(first := 0 if HALF == "tune" else 100, first + count(4))
    rows = [
        (name, kind, inputs, low <= true <= high, abs(value / true - 1), (high - low) / 2 / true)
        for kind in KINDS
        for inputs in COUNTS[: 1 if quick else None]
        for seed in seeds
        for name, true, value, low, high in answers(kind, inputs, seed)
    ]
    table = pd.DataFrame(
        rows, columns=["statistic", "output", "inputs", "covered", "error", "half-width"]
    )
    summary = {"covered": "mean", "error": "median", "half-width": "median"}
    found = table.groupby(["statistic", "output"], sort=False).agg(summary)
    show(found.sort_index(level=0, sort_remaining=False), list(summary))
    print(table.pivot_table("covered", "statistic", "inputs").round(2))
    target("share covered", table.covered.mean(), low=0.9)


if __name__ == "__main__":
    main({"coverage": coverage})
