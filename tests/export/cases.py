"""A small study of each kind of model and input."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

import seqdesign as sd

SQUARE = {"a": (0, 1), "b": (0, 1)}
MIXED = {
    "a": sd.Real(0.01, 1, log=True),
    "b": stats.weibull_min(2, scale=0.6),
    "metal": sd.Choice(["steel", "brass", "oak"]),
    "g": 9.81,
    "bolts": sd.Choice([4, 6, 12]),
    "load": stats.lognorm(0.3),
    "count": sd.Integer(1, 5),
}
SKEWED = {"a": stats.norm(), "b": stats.lognorm(0.5), "c": stats.gumbel_r(), "d": stats.poisson(4)}
REGRESSION = "orthogonal-regression"


def smooth(t, rng=None):
    return np.sin(4 * t.a) + t.a * t.b**2 + 2


def mixed(t, rng):
    return smooth(t) * t.metal.map({"steel": 1, "brass": 1.1, "oak": 3}) + t.load / t.bolts


def noisy(t, rng):
    return rng.normal(smooth(t), 0.02 + 0.5 * t.a**2)


def gamma(t, rng):
    return rng.gamma(3, smooth(t) ** 2)


def lopsided(t, rng):
    return smooth(t) + np.where(t.a > 0.5, 1, -1) * (rng.exponential(size=len(t)) - 1)


def jump(t, _=None):
    return smooth(t) + 3 * (t.a + t.b > 1.2)


def front(t, _=None):
    return np.tanh(20 * (t.b - 0.3 - 0.4 * t.a**2)) + 0.3 * t.a


def slopes(t, rng):
    return {"y": smooth(t), "dy/da": 4 * np.cos(4 * t.a) + t.b**2, "dy/db": 2 * t.a * t.b}


def numbers(t, rng):
    return {"p": np.exp(3 * smooth(t)), "q": jump(t), "r": front(t)}


def responses(t, rng):
    """A long ringing step, a second curve whose axis falls, an array and a field with a hole."""
    times, falling, each = np.linspace(0, 9, 260), np.linspace(9, 0, 12), t[["a", "b"]].to_numpy()
    hole = np.where(np.arange(6) == 1, np.nan, 1).reshape(2, 3)
    return {
        "step": [pd.Series(1 - np.exp(-a * times) * np.cos(times + b), times) for a, b in each],
        "load": [pd.Series(a + b * falling / 9, falling) for a, b in each],
        "row": [np.sin(a * np.arange(5) + b) for a, b in each],
        "plate": [hole * np.cos(np.outer([a, b], [1, 2, 3])) for a, b in each],
    }


def moving(t, rng):
    """A peak that is aligned, and a curve whose end varies."""
    x, each = np.linspace(0, 1, 60), t[["a", "b"]].to_numpy()
    peaks = ((1 + b) * np.exp(-(((x - 0.2 - 0.6 * a) / 0.05) ** 2)) for a, b in each)
    return {
        "peak": [pd.Series(y, x) for y in peaks],
        "level": [pd.Series(2 + b - x[::4], x[::4] * (1 + a)) for a, b in each],
    }


def through(options=None, /, **formulas):
    goal = sd.Surface(next(iter(formulas)))
    return {"goal": goal, "formulas": formulas, "composite": True, **(options or {})}


def tail(**options):
    return {"goal": sd.Surface(quantile=0.9), "noisy": True, **options}


CASES = {
    "plain": (SQUARE, 20, smooth, {}),
    "log": (SQUARE, 20, lambda t, _: -np.exp(3 * smooth(t)), {"transform": "log"}),
    "margin": (SQUARE, 20, lambda t, _: 900 - np.exp(3 * smooth(t)), {"goal": sd.Failure(below=0)}),
    "root": (SQUARE, 20, smooth, {"transform": "sqrt", "model_options": {"warp": True}}),
    "log1p": (SQUARE, 20, smooth, {"transform": "log1p", "kernel": "exponential"}),
    "power": (SQUARE, 20, smooth, {"kernel": "power-exponential", "trend": "quadratic"}),
    "terms": (SQUARE, 20, smooth, {"kernel": "matern32", "trend": ["sin(4*a)", "-b^2 / 2"]}),
    "prior": (SQUARE, 20, smooth, {"trend": "linear", "trend_prior": (0, 4), "kernel": "cubic"}),
    "any order": (SQUARE, 12, slopes, {"kernel": "matern:nu=1.8"}),
    "gradients": (SQUARE, 8, slopes, {"kernel": "matern52", "model_options": {"warp": True}}),
    "mixed": (MIXED, 40, mixed, {}),
    "sum": (SKEWED, 30, lambda t, _: t.a + t.b + 0.1 * t.c**2 + t.d + np.sin(t.a) / 9, {}),
    "floor": (SQUARE, 30, lambda t, _: np.maximum(smooth(t), 2.2), {}),
    "rounded": (SQUARE, 30, lambda t, _: smooth(t).round(1), {}),
    "jump": (SQUARE, 40, jump, {}),
    "front": (SQUARE, 40, front, {}),
    "front with a floor and a trend": (
        SQUARE,
        60,
        lambda t, _: np.maximum(front(t), -0.85),
        {"trend": "linear"},
    ),
    "front with a category": (
        SQUARE | {"c": sd.Choice(["x", "y", "z"])},
        70,
        lambda t, _: front(t) + 0.2 * (t.c == "y"),
        {},
    ),
    "front with counts": (SQUARE, (70, 4), lambda t, r: r.poisson(99 * np.exp(front(t))), tail()),
    "jump with noise": (SQUARE, (50, 3), lambda t, r: r.normal(jump(t), 0.03), tail()),
    "floor with noise": (SQUARE, (40, 3), lambda t, r: r.normal(smooth(t), 0.03).clip(2.2), tail()),
    "no front": (SQUARE, 12, smooth, {"model": "front-kriging"}),
    "bayesian": (SQUARE, 12, smooth, {"model": "bayesian-kriging"}),
    "regression": (SQUARE, 30, smooth, {"model": REGRESSION}),
    **{
        basis: (SQUARE, 60, smooth, {"model": REGRESSION, "model_options": {"basis": basis}})
        for basis in ("fourier", "wavelet")
    },
    "ridge": (SQUARE, 30, lambda t, _: 1 + abs(t.a - t.b), {"kernel": "ridge"}),
    "fitted order": (SQUARE, 20, smooth, {"kernel": "matern:nu=fit"}),
    "fidelities": (
        {"a": (0, 1), "b": sd.Integer(0, 2)},
        15,
        smooth,
        {"goal": sd.Minimum(fidelity="b", costs=[1, 2, 3])},
    ),
    "two outputs": (
        SQUARE,
        15,
        lambda t, _: {"y": smooth(t), "z": t.a - t.b**2},
        {"goal": sd.Region({"y": (2, None), "z": (None, 0)})},
    ),
    "large": (MIXED, 200, mixed, {"model": "vecchia-kriging"}),
    "large and noisy": (SQUARE, 400, noisy, {"model": "vecchia-kriging", "noisy": True}),
    "noisy": (SQUARE, (25, 6), noisy, tail(outcome="normal")),
    "samples": (SQUARE, (15, 5), noisy, {"noisy": True, "model_options": {"noise": "sample"}}),
    "errors": (SQUARE, 20, lambda t, r: {"y": r.normal(smooth(t), 0.1), "y_se": 0.1}, {}),
    "pass-fail": (SQUARE, (20, 9), lambda t, r: 1 * (r.random(len(t)) < t.a), tail()),
    "two values": (SQUARE, (20, 9), lambda t, r: 3 * (r.random(len(t)) < t.a) - 0.5, tail()),
    "count": (SQUARE, (20, 6), lambda t, r: r.poisson(4 * smooth(t)), tail(outcome="count")),
    "positive": (SQUARE, (20, 6), gamma, tail(outcome="positive")),
    "heavy": (
        SQUARE,
        (20, 6),
        lambda t, r: smooth(t) + r.standard_t(3, len(t)),
        tail(outcome="heavy-tailed"),
    ),
    "alternatives": (
        {"a": sd.Real(0, 1, step=0.2), "b": sd.Integer(0, 4)},
        (20, 5),
        noisy,
        {"goal": sd.Minimum(), "noisy": True},
    ),
    "streams": (
        SQUARE,
        (12, 5),
        lambda t, r: {"y": noisy(t, r) + t.index % 5, "stream": t.index % 5},
        {"common_streams": True},
    ),
    "formulas": (
        SQUARE,
        15,
        smooth,
        {"goal": sd.Surface("y"), "formulas": {"cost": "max(3 * a, b^2) - 1", "ratio": "cost / y"}},
    ),
    "tails that vary": (SQUARE, (20, 90), lopsided, tail(outcome="normal")),
    "formulas of numbers": (
        SQUARE | {"g": 9.81},
        40,
        numbers,
        through(ratio="g * a / p + q", margin="sqrt(r)"),
    ),
    "formulas of many numbers": (
        SQUARE | {"c": sd.Choice(["x", "y", "z"])},
        14,
        lambda t, _: {f"y{k}": np.sin(k * t.a / 9 + t.b) + (t.c == "y") for k in range(17)},
        through(
            worst=f"max({', '.join(f'y{k}' for k in range(17))})",
            total=" + ".join(f"b * y{k}" for k in range(17)),
        ),
    ),
    "formulas of curves": (
        SQUARE,
        10,
        responses,
        through(
            cells="mean(row^2) + row[3] + max(plate)",
            third="row[2]",
            settling="last_crossing(abs(step - 1), 0.1)",
            rise="first_crossing(step, 1.1 + b / 4) + last_crossing(step, 1)",
            nested="max(abs(step - mean(step))) - min(step * load) + integral(load * step)",
            linear="at(step, 2.5) - 2 * last(load) + step[0] + at(load, 9 * a)",
        ),
    ),
    "formulas of curves that move": (
        SQUARE,
        12,
        moving,
        through(
            mid="at(level, 0.5)",
            half="first_crossing(peak, 0.5)",
            area="integral(peak * level) + last(level)",
        ),
    ),
    "a formula with noise": (
        SQUARE,
        (10, 3),
        lambda t, r: {"p": noisy(t, r), "q": r.normal(t.a - t.b, 0.1)},
        through({"noisy": True}, net="p - 2 * q + a"),
    ),
    "a formula with fidelities": (
        {"a": (0, 1), "b": sd.Integer(0, 1)},
        12,
        lambda t, _: {"p": smooth(t), "q": t.a**2 + t.b / 9},
        through({"goal": sd.Minimum("ratio", fidelity="b", costs=[1, 3])}, ratio="q / p"),
    ),
}


@cache
def case(name):
    """The study, some points, and its predictions there."""
    inputs, size, function, options = CASES[name]
    space, (count, repeats) = sd.Space(inputs), np.resize([*np.atleast_1d(size), 1], 2).tolist()
    runs = sd.design(space, count, "lhs", seed=1)
    points = sd.design(space, 25, "lhs", seed=2)
    points.iloc[0], runs = runs.iloc[0], runs.loc[runs.index.repeat(repeats)].reset_index(drop=True)
    results = function(runs, np.random.default_rng(0))
    study = sd.Study(space, seed=0, **options)
    with warnings.catch_warnings(action="ignore"):
        study.tell(runs.assign(**results if isinstance(results, dict) else {"y": results}))
        return study, points, study.predict(points)


def assert_agree(found, expected):
    """A quantile is tabulated. Other columns differ by rounding, which is worst at a run."""
    assert list(found) == list(expected)
    for name, values in expected.items():
        size = np.ptp(expected[name.split("_")[0]].dropna())
        loose = {"rtol": 0.02, "atol": 3e-3 * size} if "quantile" in name else {}
        tolerance = {"rtol": 1e-5, "atol": 1e-5 * size} | loose
        np.testing.assert_allclose(found[name], values, **tolerance, err_msg=name)
