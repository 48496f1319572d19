"""Measured curves whose true inputs are known, with a simulator and errors that may be wrong."""
# ruff: noqa: E501

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy import arctan, cos, exp, hypot, sin
from seqdesign_calibration import Calibration

import seqdesign as sd

Reality = Callable[[float, float, float, float], np.ndarray]

t = np.linspace(0, 1, 200)
_ERROR = 0.01

# Each is of two inputs, a known one, and the size of a term that the simulator lacks.
REALITIES: dict[str, dict[str, Reality]] = {
    "tune": {
        "cooling": lambda a, b, x, e: (1 + a) * x * exp(-(1 + 3 * b) * t * (1 + 0.1 * e * t)),
        "spring": lambda a, b, x, e: x * exp(-2 * a * t) * cos((6 + 3 * b) * t) + 0.04 * e * t,
        "ramp": lambda a, b, x, e: (1 + a) * x * t + b * t**2 + 0.03 * e * sin(7 * t),
        "fall": lambda a, b, x, e: 2 * x + b * t - (1 + a) * t**2 * (1 - 0.08 * e * t),
        "growth": lambda a, b, x, e: (1 + a) / (1 + exp(-8 * x * (t - 0.3 - 0.4 * b))) ** (1 + 0.1 * e),
        "charge": lambda a, b, x, e: x * (1 + a) * (1 - exp(-t / (0.1 + 0.3 * b))) + 0.05 * e * exp(-9 * t),
        "tide": lambda a, b, x, e: a + x * sin(75 * t - arctan(1 + 2 * b) - 0.05 * e) / hypot(1, 1 + 2 * b),
    },
    "report": {
        "pulse": lambda a, b, x, e: x * (1 + a) * exp(-(((t - 0.3 - 0.4 * b) / 0.15) ** 2) * (1 + 0.3 * e * (t - 0.5))),
        "creep": lambda a, b, x, e: x * (0.5 + a) * t ** (0.3 + 0.4 * b) + 0.05 * e * x * t**4,
        "swing": lambda a, b, x, e: x * (0.5 + a) * sin((5 + 2 * b) * t * (1 - 0.02 * e * x**2 * t)),
        "wall": lambda a, b, x, e: a + x * cos(50 * t - 0.5 - b) * exp(-0.5 - b) * (1 + 0.08 * e),
        "uptake": lambda a, b, x, e: x * (1 + a) * t / (0.1 + 0.3 * b + t) * (1 - 0.06 * e * t**2),
        "step": lambda a, b, x, e: x * (1 + a) * (1 - exp(-4 * t) * cos((8 + 4 * b) * t)) + 0.04 * e * t**0.5,
    },
}  # fmt: skip

# The size of the missing term, the errors' correlation length, the error that is stated, and options.
KINDS: dict[str, tuple[float, float, float | None, dict]] = {
    "right": (0, 0, _ERROR, {}),
    "right, error not given": (0, 0, None, {}),
    "error stated as a third": (0, 0, _ERROR / 3, {}),
    "errors correlated, not stated": (0, 0.03, _ERROR, {}),
    "slightly off": (1, 0, _ERROR, {}),
    "slightly off, discrepancy=True": (1, 0, _ERROR, {"discrepancy": True}),
    "far off": (4, 0, _ERROR, {}),
    "far off, error not given": (4, 0, None, {}),
}


def calibration_study(f: Reality, kind: str, seed: int) -> tuple[sd.Study, np.ndarray, np.ndarray]:
    """A study with its 30 runs, the true inputs, and the widths of their exact 95% intervals.

    Those are of generalised least squares, with the true errors and a simulator that is right.
    """
    size, length, stated, options = KINDS[kind]
    rng, known = np.random.default_rng(seed), ((1.0,), (0.7, 1.3))[seed % 2]
    true, wrong = rng.uniform(0.2, 0.8, 2), size * rng.choice([-1, 1]) * rng.uniform(0.5, 1)
    root = _ERROR * np.linalg.cholesky(exp(-np.abs(t[:, None] - t) / (length + 1e-9)))
    measured, slopes = [], []
    for x in known:
        values = f(*true, x, wrong) + root @ rng.standard_normal(len(t))
        measured.append({"x": x, "y": (pd.Series(values, t), stated)})
        changes = [f(*(true + step), x, 0) - f(*true, x, 0) for step in 1e-6 * np.eye(2)]
        slopes.extend(np.linalg.solve(root, np.transpose(changes) / 1e-6))
    space = sd.Space({"a": (0, 1), "b": (0, 1), "x": (0.5, 1.5)})
    study = sd.Study(space, Calibration(measured, **options), seed=seed)
    runs = sd.design(space, 30, seed=seed)
    study.tell(runs.assign(y=[pd.Series(f(*row, 0), t) for row in runs.to_numpy()]))
    return study, true, 3.92 * np.sqrt(np.linalg.inv(np.transpose(slopes) @ slopes).diagonal())
