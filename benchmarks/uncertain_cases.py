"""Published problems of reliable design and of several fidelities, in a half each to tune on."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr

import seqdesign as sd
from seqdesign.space import Formulas

SEEDS = {"tune": range(10), "report": range(1000, 1010)}


class Design(NamedTuple):
    """Minimise ``cost`` while each of ``margins`` is positive with probability ``ndtr(index)``."""

    controls: dict[str, sd.Real]
    environment: dict[str, Any]
    cost: str
    margins: Callable[..., dict[str, Any]]
    index: float
    budget: int
    correlation: dict[tuple[str, str], float] | None = None
    constraints: tuple[str, ...] = ()

    @property
    def target(self) -> float:
        return float(ndtr(-self.index))

    def sd(self, name: str, chosen: float) -> float:
        """That of a control's scatter."""
        given = self.controls[name].scatter or 0.0
        return chosen * float(given[:-1]) / 100 if isinstance(given, str) else given

    def placed(self, unit: np.ndarray) -> np.ndarray:
        low, high = np.array([(kind.low, kind.high) for kind in self.controls.values()]).T
        return low + unit * (high - low)

    def value(self, point: Any) -> float:
        """The cost of a design: its mean over the scatter, by the least rule that is exact here."""
        steps = np.diag([self.sd(*each) for each in zip(self.controls, point, strict=True)])
        around = np.asarray(point) + len(steps) ** 0.5 * np.vstack([steps, -steps])
        formulas = Formulas({"cost": self.cost}, sd.Space(dict.fromkeys(self.controls, (0, 1))))
        return float(formulas.evaluate("cost", around, {}.__getitem__).mean())

    def slack(self, point: Any) -> list[float]:
        """How far inside any constraint it is. The only one keeps the second below the first."""
        return [point[0] / point[1] - 1 for _ in self.constraints]

    def solved(self, near: Callable[[tuple], Any], start: np.ndarray, tol: float) -> np.ndarray:
        """The cheapest design near ``start`` with no negative margin, by SLSQP.

        ``near(design)`` is a function that gives the margins there, and is right in its slopes.
        """
        low, high = self.placed(0 * start), self.placed(0 * start + 1)
        near = cache(near)

        def margins(unit: np.ndarray, about: np.ndarray) -> np.ndarray:
            design = self.placed(unit)
            return np.append(near(tuple(self.placed(about)))(design), self.slack(design))

        found = optimize.minimize(
            lambda unit: self.value(self.placed(unit)) / self.value(start),
            (start - low) / (high - low),
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints={
                "type": "ineq",
                "fun": lambda unit: margins(unit, unit),
                "jac": lambda unit: np.atleast_2d(
                    optimize.approx_fprime(unit, margins, 1e-4, unit)
                ),
            },
            options={"ftol": tol, "maxiter": 60},
        )
        return self.placed(found.x)


def three_limits(a: Any, b: Any) -> dict[str, Any]:
    """Youn and Choi (2004)."""
    return {
        "first": a * a * b / 20 - 1,
        "second": (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120 - 1,
        "third": 80 / (a * a + 8 * b + 5) - 1,
    }


def quartic(a: Any, b: Any) -> dict[str, Any]:
    """The same with a far more curved second limit (Lee, Choi, Du and Gorsich, 2008)."""
    along, across = 0.9063 * a + 0.4226 * b - 6, 0.4226 * a - 0.9063 * b
    return three_limits(a, b) | {"second": 1 - along**2 - along**3 + 0.6 * along**4 - across}


def waves(a: Any, b: Any) -> dict[str, Any]:
    """Lee and Jung (2008)."""
    return {"first": -a * np.sin(4 * a) - 1.1 * b * np.sin(2 * b), "second": a + b - 3}


def buckling(b: Any, h: Any, k: Any, E: Any, L: Any) -> dict[str, Any]:
    """Moustapha, Sudret, Bourinet and Guillaume (2016)."""
    return {"load": k * np.pi**2 * E * b * h**3 / (12 * L**2) - 1.4622e6}


def cantilever(w: Any, t: Any, R: Any, E: Any, X: Any, Y: Any) -> dict[str, Any]:
    """Wu, Shin, Sues and Cesare (2001)."""
    sag = 4e6 / (E * w * t) * np.hypot(Y / t**2, X / w**2)
    return {"stress": 1 - 600 * (Y / t + X / w) / (w * t * R), "sag": 1 - sag / 2.2535}


def short_column(b: Any, h: Any, P: Any, M: Any, Y: Any) -> dict[str, Any]:
    """Kuschel and Rackwitz (1997)."""
    return {"strength": 1 - 4 * M / (b * h**2 * Y) - (P / (b * h * Y)) ** 2}


def product(a: Any, b: Any, load: Any, size: Any) -> dict[str, Any]:
    """Aoues and Chateauneuf (2010)."""
    return {"strength": a * b * size**2 / 5 - load}


def bracket(w: Any, v: Any, t: Any, P: Any, E: Any, f: Any, rho: Any, L: Any) -> dict[str, Any]:
    """Chateauneuf and Aoues (2008), in metres, with limits as shares of the capacities."""
    own = rho * 9.81 * v * t * L
    stress = 6 * (P * L / 3 + own * L / 18) / (v * t**2)
    critical = np.pi**2 * E * t * w**3 / (12 * (2 * L / (3 * np.sin(np.pi / 3))) ** 2)
    return {"bending": 1 - stress / f, "buckling": 1 - (3 * P + 1.5 * own) / critical}


def roof(steel: Any, concrete: Any, q: Any, span: Any, Es: Any, Ec: Any) -> dict[str, Any]:
    """Rashki, Miri and Azhdary Moghaddam (2014)."""
    return {"sag": 0.03 - q * span**2 / 2 * (3.81 / (concrete * Ec) + 1.13 / (steel * Es))}


def weld(h: Any, seam: Any, t: Any, b: Any) -> dict[str, Any]:
    """Lee and Lee (2005), in millimetres, with ranges that keep clear of zero."""
    load, arm, E, G = 2.6688e4, 355.6, 2.0685e5, 8.274e4
    direct, radius = load / (2**0.5 * h * seam), np.hypot(seam, h + t) / 2
    twist = direct * (arm + seam / 2) * radius / (seam**2 / 12 + (h + t) ** 2 / 4)
    shear = np.sqrt(direct**2 + direct * twist * seam / radius + twist**2)
    critical = (
        4.013 * t * b**3 * (E * G) ** 0.5 / (6 * arm**2) * (1 - t / (4 * arm) * (E / G) ** 0.5)
    )
    return {
        "shear": 1 - shear / 93.77,
        "bending": 1 - 6 * load * arm / (t**2 * b * 206.85),
        "fit": 1 - h / b,
        "sag": 1 - 4 * load * arm**3 / (E * t**3 * b * 6.35),
        "buckling": critical / load - 1,
    }


def spring(wire: Any, coil: Any, turns: Any) -> dict[str, Any]:
    """Arora (1989). The scatter is our own."""
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil - wire) * wire**3) + 1 / (5108 * wire**2)
    return {
        "travel": coil**3 * turns / (71785 * wire**4) - 1,
        "shear": 1 - shear,
        "surge": 140.45 * wire / (coil**2 * turns) - 1,
    }


def _law(name: str, mean: float, cv: float) -> Any:
    return sd.distribution(name, mean=mean, cv=cv)


_LOGNORMALS = {"k": (0.6, 0.1), "E": (1e4, 0.05), "L": (3000, 0.01)}
DESIGNS = {
    "tune": {
        "three limits": Design(
            dict.fromkeys("ab", sd.Real(1, 9, scatter=0.3)), {}, "a + b", three_limits, 3, 30
        ),
        "buckling": Design(
            dict.fromkeys("bh", sd.Real(150, 350)),
            {name: _law("lognormal", *moments) for name, moments in _LOGNORMALS.items()},
            "b * h",
            buckling,
            1.644854,
            30,
            constraints=("h - b <= 0",),
        ),
        "waves": Design(
            {"a": sd.Real(0, 3.7, scatter=0.1), "b": sd.Real(0, 4, scatter=0.1)},
            {},
            "(a - 3.7) ** 2 + (b - 4) ** 2",
            waves,
            2,
            30,
        ),
        "cantilever": Design(
            dict.fromkeys("wt", sd.Real(1, 4)),
            {
                "R": stats.norm(4e4, 2000),
                "E": stats.norm(2.9e7, 1.45e6),
                "X": stats.norm(500, 100),
                "Y": stats.norm(1000, 100),
            },
            "w * t",
            cantilever,
            3,
            72,
        ),
        "quartic": Design(
            dict.fromkeys("ab", sd.Real(1, 9, scatter=0.3)), {}, "a + b", quartic, 2, 30
        ),
        "short column": Design(
            {"b": sd.Real(5, 15), "h": sd.Real(15, 25)},
            {"P": stats.norm(500, 100), "M": stats.norm(2000, 400), "Y": _law("lognormal", 5, 0.1)},
            "b * h",
            short_column,
            2.5,
            30,
            {("P", "M"): 0.5},
        ),
        "product": Design(
            dict.fromkeys("ab", sd.Real(1, 15)),
            {"load": stats.norm(5, 1.5), "size": stats.norm(3, 0.9)},
            "a ** 2 + b ** 2",
            product,
            2.326348,
            48,
        ),
        "bracket": Design(
            dict.fromkeys("wvt", sd.Real(0.05, 0.3, scatter="5%")),
            {
                "P": _law("gumbel", 1e5, 0.15),
                "E": _law("gumbel", 2e11, 0.08),
                "f": _law("lognormal", 2.25e8, 0.08),
                "rho": _law("weibull", 7860, 0.1),
                "L": stats.norm(5, 0.25),
            },
            "39300 * t * (0.7698 * w + v)",
            bracket,
            2,
            96,
        ),
    },
    "report": {
        "roof": Design(
            {
                "steel": sd.Real(6e-4, 1.2e-3, scatter=5.9852e-5),
                "concrete": sd.Real(0.018, 0.063, scatter=0.0048),
            },
            {
                "q": stats.norm(2e4, 1400),
                "span": stats.norm(12, 0.12),
                "Es": stats.norm(1e11, 6e9),
                "Ec": stats.norm(2e10, 1.2e9),
            },
            "20224 * steel + 364 * concrete",
            roof,
            3,
            72,
        ),
        "weld": Design(
            {
                "h": sd.Real(3.175, 10, scatter=0.1693),
                "seam": sd.Real(15, 254, scatter=0.1693),
                "t": sd.Real(200, 220, scatter=0.0107),
                "b": sd.Real(3.175, 10, scatter=0.0107),
            },
            {},
            "6.74135e-5 * h ** 2 * seam + 2.93585e-6 * t * b * (355.6 + seam)",
            weld,
            3,
            48,
        ),
        "spring": Design(
            {
                "wire": sd.Real(0.05, 0.1, scatter="1%"),
                "coil": sd.Real(0.25, 1.3, scatter="1%"),
                "turns": sd.Real(2, 15, scatter="1%"),
            },
            {},
            "(turns + 2) * coil * wire ** 2",
            spring,
            3,
            36,
        ),
    },
}


class Versions(NamedTuple):
    """A goal about ``fine``, whose runs cost one each, and a ``coarse`` version of it."""

    inputs: dict[str, Any]
    goal: Any
    fine: Callable[[np.ndarray], np.ndarray]
    coarse: Callable[[np.ndarray], np.ndarray]
    budget: int


def multimodal(x: np.ndarray) -> np.ndarray:
    """Marques, Lam and Willcox (2018)."""
    a, b = x.T
    return (a**2 + 4) * (b - 1) / 20 - np.sin(2.5 * a) - 2


def currin(x: np.ndarray) -> np.ndarray:
    """This, `park` and `borehole` have the coarse versions of Xiong, Qian and Wu (2013)."""
    a, b = x.T
    ratio = np.polyval([2300, 1900, 2092, 60], a) / np.polyval([100, 500, 4, 20], a)
    return -np.expm1(-0.5 / np.maximum(b, 1e-9)) * ratio


def park(x: np.ndarray) -> np.ndarray:
    a, b, c, d = x.T
    return (np.sqrt(a**2 + (b + c**2) * d) - a) / 2 + (a + 3 * d) * np.exp(1 + np.sin(c))


def borehole(x: np.ndarray, factor: float = 2 * np.pi, offset: float = 1.0) -> np.ndarray:
    rw, r, tu, hu, tl, hl, length, kw = x.T
    spread = np.log(r / rw)
    resistance = offset + 2 * length * tu / (spread * rw**2 * kw) + tu / tl
    return factor * tu * (hu - hl) / (spread * resistance)


def branin(x: np.ndarray) -> np.ndarray:
    """With the middle version of Perdikaris et al. (2017)."""
    a, b = x.T
    bowl = (b - 1.275 * a**2 / np.pi**2 + 5 * a / np.pi - 6) ** 2
    return bowl + (10 - 1.25 / np.pi) * np.cos(a) + 10


COARSE_COST = 0.05
_CORNERS = 0.05 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
VERSIONS = {
    "tune": {
        "multimodal": Versions(
            {"a": (-4, 7), "b": (-3, 8)},
            sd.Contour(0),
            multimodal,
            lambda x: multimodal(x) + np.sin(5 / 22 * (x[..., 0] + x[..., 1] / 2) + 1.25),
            40,
        ),
        "currin": Versions(
            dict.fromkeys("ab", (0, 1)),
            sd.Contour(8),
            currin,
            lambda x: np.mean([currin(x + corner) for corner in _CORNERS], axis=0),
            20,
        ),
    },
    "report": {
        "park": Versions(
            dict.fromkeys("abcd", (0, 1)),
            sd.Contour(12),
            park,
            lambda x: (
                (1 + np.sin(x.T[0]) / 10) * park(x) - 2 * x.T[0] + x.T[1] ** 2 + x.T[2] ** 2 + 0.5
            ),
            30,
        ),
        "borehole": Versions(
            dict(sd.problems.get("borehole").space.inputs),
            sd.Failure(above=150),
            borehole,
            lambda x: borehole(x, 5, 1.5),
            40,
        ),
        "branin": Versions(
            {"a": (-5, 10), "b": (0, 15)},
            sd.Contour(80),
            branin,
            lambda x: 10 * np.sqrt(branin(x - 2)) + 2 * (x.T[0] - 0.5) - 3 * (3 * x.T[1] - 1) - 1,
            24,
        ),
    },
}
