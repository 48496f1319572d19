"""Curves with normal noise whose size depends on the input (Chen and Zhou, 2014)."""

from collections.abc import Callable

import numpy as np

from seqdesign.goals import Surface
from seqdesign.problems._problem import Problem
from seqdesign.space import Space

Curve = Callable[[np.ndarray], np.ndarray]


def example_1_1() -> Problem:
    """2 + 3 / x, with noise of standard deviation x^-1.5: noisiest where steepest."""
    return _with_noise(_hyperbola, lambda x: x**-1.5)


def example_1_2() -> Problem:
    """2 + 3 / x, with noise of standard deviation x / 3: noisiest where flattest."""
    return _with_noise(_hyperbola, lambda x: x / 3)


def example_2_1() -> Problem:
    """10 + x sin 3x, with noise of variance x."""
    return _with_noise(_wave, np.sqrt)


def example_2_2() -> Problem:
    """10 + x sin 3x, with noise of variance |x sin 3x|."""
    return _with_noise(_wave, lambda x: np.sqrt(np.abs(x * np.sin(3 * x))))


def example_2_3() -> Problem:
    """10 + x sin 3x, with noise of variance 1 / x."""
    return _with_noise(_wave, lambda x: x**-0.5)


def _hyperbola(x: np.ndarray) -> np.ndarray:
    return 2 + 3 / x


def _wave(x: np.ndarray) -> np.ndarray:
    return 10 + x * np.sin(3 * x)


def _with_noise(mean: Curve, sd: Curve) -> Problem:
    return Problem(
        Space({"x": (0.5, 7)}),
        Surface(),
        function=lambda x: mean(x[..., 0]),
        simulate=lambda x, rng: rng.normal(mean(x[0]), sd(x[0])),
        noisy=True,
        budget=500,
    )
