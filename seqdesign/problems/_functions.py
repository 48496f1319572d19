"""Test functions in closed form."""

import numpy as np

from seqdesign.goals import Contour, Surface
from seqdesign.problems._problem import Problem
from seqdesign.space import Space


def bilinear() -> Problem:
    """x1 + x2 + x1 x2 on the unit square, at the level 1.5 (Ranjan et al., 2008, example 1)."""
    return Problem(cube(2, 0, 1), Contour(1.5), lambda x: x.sum(axis=-1) + x.prod(axis=-1))


def goldstein_price() -> Problem:
    """Goldstein-Price, whose contour at 1.5e5 has two branches (Ranjan et al., 2008, example 2)."""

    def f(x: np.ndarray) -> np.ndarray:
        a, b = np.moveaxis(x, -1, 0)
        first = 19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2
        second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
        return (1 + (a + b + 1) ** 2 * first) * (30 + (2 * a - 3 * b) ** 2 * second)

    return Problem(cube(2, -2, 2), Contour(1.5e5), f, budget=40)


def levy(squared: bool = True) -> Problem:
    """Levy's function of six inputs, at the level 140 (Ranjan et al., 2008, example 3).

    The paper prints the last term unsquared, which ``squared=False`` follows. The default is the
    function as Levy and Montalvo (1985) define it.
    """

    def f(x: np.ndarray) -> np.ndarray:
        ripple = np.sin(3 * np.pi * x) ** 2
        inner = ((x[..., :-1] - 1) ** 2 * (1 + ripple[..., 1:])).sum(axis=-1)
        last = (x[..., -1] - 1) ** (2 if squared else 1)
        return ripple[..., 0] + inner + last * (1 + np.sin(2 * np.pi * x[..., -1]) ** 2)

    return Problem(cube(6, -5, 5), Contour(140), f, budget=80)


def branin() -> Problem:
    """Branin's function, with three equal minima of 0.397887; its contour at 50."""

    def f(x: np.ndarray) -> np.ndarray:
        a, b = np.moveaxis(x, -1, 0)
        valley = b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6
        return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10

    return Problem(Space({"x1": (-5, 10), "x2": (0, 15)}), Contour(50), f, budget=24)


def ishigami() -> Problem:
    """Ishigami and Homma's (1990) wavy function of three inputs; its contour at 6."""

    def f(x: np.ndarray) -> np.ndarray:
        a, b, c = np.moveaxis(x, -1, 0)
        return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2

    return Problem(cube(3, -np.pi, np.pi), Contour(6), f, budget=70)


def otl_circuit() -> Problem:
    """The midpoint voltage of a push-pull circuit of six parts; its contour at 6 volts."""

    def f(x: np.ndarray) -> np.ndarray:
        rb1, rb2, rf, rc1, rc2, gain = np.moveaxis(x, -1, 0)
        load = gain * (rc2 + 9)
        base = 12 * rb2 / (rb1 + rb2) + 0.74
        return (base * load + 11.35 * rf + 0.74 * rf * load / rc1) / (load + rf)

    inputs = {
        "rb1": (50, 150),
        "rb2": (25, 70),
        "rf": (0.5, 3),
        "rc1": (1.2, 2.5),
        "rc2": (0.25, 1.2),
        "gain": (50, 300),
    }
    return Problem(Space(inputs), Contour(6), f, budget=45)


def piston() -> Problem:
    """The seconds that a piston takes for one cycle, from seven inputs; the whole surface."""

    def f(x: np.ndarray) -> np.ndarray:
        mass, area, volume, spring, pressure, ambient, gas = np.moveaxis(x, -1, 0)
        force, energy = pressure * area + 19.62 * mass - spring * volume / area, pressure * volume
        heated = energy * ambient / gas
        filled = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * heated) - force)
        return 2 * np.pi * np.sqrt(mass / (spring + area**2 * heated / filled**2))

    inputs = {
        "mass": (30, 60),
        "area": (0.005, 0.02),
        "volume": (0.002, 0.01),
        "spring": (1000, 5000),
        "pressure": (90_000, 110_000),
        "ambient": (290, 296),
        "gas": (340, 360),
    }
    return Problem(Space(inputs), Surface(), f, budget=70)


def wing_weight() -> Problem:
    """The weight of a light aircraft's wing, from ten inputs; the whole surface."""

    def f(x: np.ndarray) -> np.ndarray:
        area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = np.moveaxis(
            x, -1, 0
        )
        cosine = np.cos(np.radians(sweep))
        shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
        duty = fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
        return 0.036 * area**0.758 * shape * duty + area * paint

    inputs = {
        "area": (150, 200),
        "fuel": (220, 300),
        "aspect": (6, 10),
        "sweep": (-10, 10),
        "pressure": (16, 45),
        "taper": (0.5, 1),
        "thickness": (0.08, 0.18),
        "load": (2.5, 6),
        "gross": (1700, 2500),
        "paint": (0.025, 0.08),
    }
    return Problem(Space(inputs), Surface(), f, budget=100)


def cube(dim: int, low: float, high: float) -> Space:
    """Inputs ``x1``, ``x2``, ... with the same bounds."""
    return Space({f"x{k + 1}": (low, high) for k in range(dim)})
