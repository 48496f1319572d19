"""The problems of ``trust.py``, in two halves that were fixed before any tuning.

The rough ones are functions of ``... x d`` points in the unit cube. A simulator that writes a
sentinel, a glitch or a rounded number is scored against the function that it spoils.
"""

import re
import subprocess
import tempfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import DATA
from scipy import stats

import seqdesign as sd

Function = Callable[[np.ndarray], np.ndarray]

TEST_POINTS = 2**15
NETLIST = DATA.parent / "cases" / "amplifier" / "amp.cir.tmpl"


@dataclass(frozen=True)
class Case:
    """A question, and its true answer: values at test points, or else a failure probability.

    Attributes:
        options: Further arguments of the study.
        repeats: How many of the starting runs are made twice.
    """

    space: sd.Space
    goal: Any
    budget: int
    simulate: Callable[..., Any]
    points: Any = None
    truth: Any = None
    options: dict[str, Any] = field(default_factory=dict)
    repeats: int = 0


def contour(dim: int, level: float, budget: int, f: Function, spoil: Any = None) -> Case:
    """``f`` takes the inputs one by one. ``spoil`` takes a point and its value."""
    points = stats.qmc.Sobol(dim, rng=1).random(TEST_POINTS)
    space = sd.Space({f"x{k}": (0, 1) for k in range(dim)})

    def simulate(x: np.ndarray) -> float:
        return float(spoil(x, f(*x)) if spoil else f(*x))

    return Case(space, sd.Contour(level), budget, simulate, points, f(*points.T))


def luck(x: np.ndarray) -> float:
    """A uniform number that the point decides."""
    return np.random.default_rng(zlib.crc32(np.asarray(x, float).tobytes())).random()


def hills(a: Any, b: Any) -> Any:
    return np.sin(4 * a + 1) * np.cos(3 * b) + 0.8 * a + 0.5 * b


def saddle(a: Any, b: Any) -> Any:
    return np.cos(5 * a * b + 0.5) + 1.5 * (a - 0.3) ** 2 - 0.6 * np.sin(3 * b)


def three(a: Any, b: Any, c: Any) -> Any:
    return np.sin(3 * a) + b * np.exp(c) - 0.8 * a * c + 0.3 * np.cos(4 * b)


def other_three(a: Any, b: Any, c: Any) -> Any:
    return (1 + a) / (0.6 + b) + np.sin(2.5 * c + a) - 0.7 * b * c


def five(*x: Any) -> Any:
    return x[0] + 0.8 * x[1] ** 2 + np.sin(2 * x[2]) * (1 + x[3]) / 2 + 0.3 * x[4] * x[0]


def other_five(*x: Any) -> Any:
    return np.sqrt(1 + 2 * x[0] + x[1] * x[2]) + 0.7 * np.cos(2 * x[3]) + 0.4 * x[4] * x[1]


# fmt: off
ROUGH: dict[str, dict[str, Callable[[], Case]]] = {
    "tune": {
        "floor": lambda: contour(3, 0.05, 50, lambda *x: np.maximum(three(*x) - 1.4, 0)),
        "mostly floor": lambda: contour(2, 0, 40, lambda a, b: np.maximum(hills(a, b) - 1.25, 0)),
        "ceiling": lambda: contour(5, 98, 70, lambda *x: np.minimum(60 * five(*x), 100)),
        "diverges": lambda: contour(2, 0.6, 40, hills, lambda x, y: 1e20 if x[0] + x[1] > 1.55 else y),
        "coded": lambda: contour(3, 1.3, 50, three, lambda x, y: -999 if x[1] < 0.35 * x[2] else y),
        "glitches": lambda: contour(2, 0.6, 50, hills, lambda x, y: y + 30 * (luck(x) < 1 / 16)),
        "small glitches": lambda: contour(3, 1.3, 60, three, lambda x, y: y * (0.4 if luck(x) < 0.05 else 1)),
        "rounded": lambda: contour(3, 1.35, 60, three, lambda x, y: round(y, 1)),
        "jump": lambda: contour(2, 1, 50, lambda a, b: hills(a, b) + 1.5 * (b > 0.75 - 0.5 * a**2)),
        "jump aside": lambda: contour(3, 1.2, 60, lambda a, b, c: three(a, b, c) + 6 * (a + b + c > 2.2)),
        "front": lambda: contour(2, 0.5, 45, lambda a, b: np.tanh(25 * (b - 0.5 - 0.2 * np.sin(5 * a))) + 0.4 * a),
        "cliff": lambda: contour(3, 1.2, 60, lambda a, b, c: three(a, b, c) - 8 * (1 - np.exp(-15 * np.maximum(b + 0.5 * a - 1.15, 0)))),
        "kink": lambda: contour(2, 0.4, 40, lambda a, b: np.minimum(hills(a, b), 3 - 3 * a - b**2)),
        "kinks": lambda: contour(4, 0.9, 60, lambda a, b, c, d: np.abs(a + b - 1) + np.maximum(c, d**2) + 0.2 * a),
    },
    "report": {
        "dead band": lambda: contour(2, 0.1, 40, lambda a, b: 20 * np.maximum(saddle(a, b) - 0.2, 0)),
        "rarely wet": lambda: contour(3, 0, 50, lambda *x: np.maximum(other_three(*x) - 2.95, 0) ** 1.5),
        "saturated": lambda: contour(5, 2.25, 70, lambda *x: np.clip(other_five(*x), 1.5, 2.3)),
        "overflow": lambda: contour(3, 2, 50, other_three, lambda x, y: 1e30 if x[0] * x[2] > 0.6 else y),
        "minus nines": lambda: contour(2, 0, 40, saddle, lambda x, y: -9999 if np.hypot(x[0] - 0.1, x[1] - 0.2) < 0.22 else y),
        "mistyped": lambda: contour(3, 2, 60, other_three, lambda x, y: y * (10 if luck(x) < 1 / 16 else 1)),
        "unconverged": lambda: contour(2, 0, 45, saddle, lambda x, y: y - (2 + 40 * luck(x)) * (luck(x) < 0.06)),
        "whole numbers": lambda: contour(2, 2.5, 50, lambda a, b: 12 * saddle(a, b), lambda x, y: round(y)),
        "two digits": lambda: contour(5, 20.5, 70, lambda *x: 10 * other_five(*x), lambda x, y: float(f"{y:.2g}")),
        "switch": lambda: contour(2, 0.1, 50, lambda a, b: np.where(np.hypot(a - 0.9, b - 0.1) < 0.45, -1 - b, saddle(a, b))),
        "step": lambda: contour(4, 2.6, 70, lambda a, b, c, d: other_three(a, b, c) + 0.3 * d + 1.2 * (d + 0.4 * b > 0.85)),
        "shock": lambda: contour(3, 1, 60, lambda a, b, c: 2 / (1 + np.exp(-40 * (a - 0.3 - 0.4 * b * c))) + 0.3 * c),
        "stall": lambda: contour(2, 0.9, 40, lambda a, b: (0.3 + 1.5 * a + 0.2 * np.sin(3 * b)) * (1 - 0.7 / (1 + np.exp(-70 * (a - 0.7 - 0.2 * b**2))))),
        "two modes": lambda: contour(3, 2.1, 55, lambda a, b, c: np.maximum(other_three(a, b, c), 4 * b + c**2 - 1.6)),
    },
}
# fmt: on

# Where otbenchmark's own value is off by more than a study resolves.
CORRECTED = {28: 1.4533e-7, 38: 8.059e-3, 53: 3.1320e-2, 54: 9.906e-4, 60: 4.484e-2, 89: 5.471e-3}
CORRECTED |= {91: 6.998e-4, 107: 2.8665e-7, 111: 8.035e-7}
RELIABILITY = {"tune": (8, 22, 25, 31, 35, 53, 57, 91), "report": (14, 24, 28, 33, 38, 60, 75, 89)}
FUNCTIONS = {
    "tune": ("Franke1", "Ishigami", "Borehole", "LimNonPoly", "Friedman6D", "DetteCurved"),
    "report": ("Cheng2D", "OTLCircuit", "Piston", "WingWeight", "Alemazkoor2D", "DetteExp"),
}


def reliability(number: int) -> Case:
    """A problem of otbenchmark (Baudin and others), whose inputs are independent."""
    import openturns as ot

    ot.ComposedDistribution = ot.JointDistribution  # The name that otbenchmark 0.2.1 uses.
    import otbenchmark

    problem = getattr(otbenchmark, f"ReliabilityProblem{number}")()
    event = problem.getEvent()
    joint, f = event.getAntecedent().getDistribution(), event.getFunction()
    laws = {f"x{k}": _in_scipy(joint.getMarginal(k)) for k in range(joint.getDimension())}
    budget = 150 if len(laws) > 10 else 40 + 5 * len(laws)
    truth = CORRECTED.get(number, problem.getProbability())
    goal = sd.Failure(below=event.getThreshold())
    return Case(sd.Space(laws), goal, budget, lambda x: f(x)[0], truth=truth)


def _in_scipy(law: Any) -> Any:
    mean, spread, text = law.getMean()[0], law.getStandardDeviation()[0], repr(law)
    if "LogNormal" in text:
        shape = np.sqrt(np.log1p((spread / mean) ** 2))
        return stats.lognorm(shape, scale=mean * np.exp(-(shape**2) / 2))
    if "Gumbel" in text:
        scale = spread * np.sqrt(6) / np.pi
        return stats.gumbel_r(mean - np.euler_gamma * scale, scale)
    if "Uniform" in text:
        return stats.uniform(mean - 3**0.5 * spread, 12**0.5 * spread)
    return stats.expon(scale=mean) if "Exponential" in text else stats.norm(mean, spread)


def function(name: str) -> Case:
    """The contour at the 70th percentile of a function of UQTestFuns, on its inputs' quantiles."""
    import uqtestfuns

    f = getattr(uqtestfuns, name)()

    def on_cube(*x: Any) -> Any:
        laws = zip(f.prob_input.marginals, x, strict=True)
        values = f(np.column_stack([law.icdf(np.ravel(0.005 + 0.99 * u)) for law, u in laws]))
        return values.reshape(np.shape(x[0]))

    dim = f.input_dimension
    level = float(np.quantile(contour(dim, 0, 0, on_cube).truth, 0.7))
    return contour(dim, level, min(20 + 8 * dim, 60), on_cube)


def flooding(level: float) -> Case:
    """Sixty of the 200 runs of a coastal model, scored on them all."""
    table = pd.read_csv(DATA / "coastal_flooding.csv")
    inputs, area = table.drop(columns="Area"), table.Area.to_numpy()
    space = sd.Space(dict.fromkeys(inputs, (0, 1)), candidates=inputs)
    lookup = dict(zip(map(tuple, inputs.to_numpy()), area, strict=True))
    return Case(space, sd.Contour(level), 60, lambda x: lookup[tuple(x)], inputs.to_numpy(), area)


def amplifier(budget: int) -> Case:
    """Where a transistor stage gains 12 dB, by ngspice."""
    space, points, truth = _amplifier_truth()
    return Case(space, sd.Contour(12), budget, lambda x: _gains([x]).item(), points, truth)


@cache
def _amplifier_truth() -> tuple[sd.Space, np.ndarray, np.ndarray]:
    space = sd.Space({"rc": (1500, 5000), "re": (400, 1200)})
    points = space.from_unit(stats.qmc.Sobol(2, rng=1).random(2**13))
    return space, points, np.concatenate([_gains(part) for part in np.split(points, 32)])


def _gains(points: Any) -> np.ndarray:
    circuit = NETLIST.read_text().partition(".control")[0].format(rc=1e3, re=1e3)
    run = "alter Rc={}\nalter Re={}\nac lin 1 2k 2k\nprint vdb(c)\ndestroy all\n"
    script = "".join(run.format(*map(float, x)) for x in points)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "amp.cir").write_text(f"{circuit}.control\n{script}quit\n.endc\n.end\n")
        said = subprocess.run(["ngspice", "-b", "amp.cir"], cwd=folder, capture_output=True).stdout
    return np.array(re.findall(rb"vdb\(c\) = (\S+)", said), dtype=float)


def groups() -> dict[str, dict[str, Callable[[], Case]]]:
    """Every case, by the name of its group and its own."""
    found = {f"rough-{half}": cases for half, cases in ROUGH.items()}
    for half in ROUGH:
        found[f"reliability-{half}"] = {
            f"RP{n}": partial(reliability, n) for n in RELIABILITY[half]
        }
        found[f"smooth-{half}"] = {name: partial(function, name) for name in FUNCTIONS[half]}
    return found | {
        "flooding-tune": {f"{v:g}": partial(flooding, v) for v in (1.2e6, 3.1e6)},
        "flooding-report": {f"{v:g}": partial(flooding, v) for v in (1.9e6, 6.5e6)},
        "amplifier": {f"{runs} runs": partial(amplifier, runs) for runs in (20, 30)},
        "many-inputs": {"RP54": partial(reliability, 54)},
    }
