"""Simulators and data sets whose output is a curve or a field, with runs to fit and to test."""

import os
import shutil
import subprocess
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from harness import data
from scipy.integrate import solve_ivp
from scipy.stats import qmc

import seqdesign as sd

_TESTS = 100


class Case(NamedTuple):
    """Each table has the inputs, and a curve in each cell of the column ``y``."""

    inputs: dict[str, Any]
    train: pd.DataFrame
    test: pd.DataFrame


def epidemic(contact: float, recovery: float, latency: float, seeded: float) -> pd.Series:
    def rates(t: float, state: np.ndarray) -> list[float]:
        s, e, i = state
        return [-contact * s * i, contact * s * i - e / latency, e / latency - recovery * i]

    days = np.linspace(0, 150, 151)
    found = solve_ivp(rates, (0, 150), [1, 10**seeded, 0], t_eval=days, rtol=1e-8, atol=1e-12)
    return pd.Series(found.y[2], days)


def resonance(mass: float, spring: float, damper: float, absorber: float) -> pd.Series:
    w = np.linspace(0.2, 4, 400)
    added = absorber * w**2 * (9 + 0.6j * w) / (9 - w**2 + 0.6j * w)
    return pd.Series(1 / np.abs(spring - mass * w**2 + 1j * damper * w - added), w)


def plate(east: float, north: float, width: float, cooling: float, power: float) -> np.ndarray:
    """The steady temperature of a plate with a hot spot, by a sine series."""
    grid, k = np.linspace(0, 1, 24), np.pi * np.arange(1, 30)
    squares = k[:, None] ** 2 + k**2
    modes = np.outer(np.sin(k * east), np.sin(k * north)) * np.exp(-squares * width**2 / 2)
    sines = np.sin(np.outer(grid, k))
    return 20 + 4 * power * sines @ (modes / (squares + cooling)) @ sines.T


def spill(mass: float, diffusion: float, place: float, delay: float) -> pd.Series:
    """Bliznyuk and others' (2008) two spills of a pollutant, seen at one place."""
    t = np.linspace(0.3, 60, 200)

    def one(distance: float, age: np.ndarray) -> np.ndarray:
        return mass / np.sqrt(diffusion * age) * np.exp(-(distance**2) / (4 * diffusion * age))

    return pd.Series(one(1, t) + one(1 - place, np.maximum(t - delay, 1e-9)), t)


def shock(left: float, right: float, viscosity: float, start: float) -> pd.Series:
    """Burgers' equation at time 0.4, by finite volumes."""
    x = np.linspace(0, 1, 300)
    u, dx = np.where(x < start, left + 0.1 * np.sin(8 * x), right), x[1]
    for _ in range(2000):
        flux = u[:-1] ** 2 / 2 - viscosity * np.diff(u) / dx
        u[1:-1] -= 0.4 / 2000 * np.diff(flux) / dx
    return pd.Series(u, x)


def spice(circuit: str, analysis: str, vector: str) -> pd.Series:
    with TemporaryDirectory() as folder:
        control = f".control\n{analysis}\nwrdata out.txt {vector}\nquit\n.endc\n.end\n"
        Path(folder, "in.cir").write_text(f"circuit\n{circuit}\n{control}")
        subprocess.run(["ngspice", "-b", "in.cir"], cwd=folder, check=True, capture_output=True)
        axis, values = np.loadtxt(Path(folder, "out.txt")).T
    return pd.Series(values, axis)


def ringing(r: float, henry: float, farad: float, load: float) -> pd.Series:
    circuit = f"v1 a 0 pulse(0 1 0 1u)\nr1 a b {r}\nl1 b c {henry}m\nc1 c 0 {farad}u\nr2 c 0 {load}"
    return spice(circuit, "tran 5u 2m", "v(c)")


def clamp(r: float, henry: float, farad: float, zener: float, supply: float) -> pd.Series:
    """The step response of a filter whose overshoot a Zener diode clips."""
    circuit = (
        f"v1 a 0 pulse(0 {supply} 0 1u)\nr1 a b {r}\nl1 b c {henry}m\nc1 c 0 {farad}u\n"
        f"r2 c 0 500\nd1 0 c z\n.model z d(bv={zener} rs=2)"
    )
    return spice(circuit, "tran 5u 1.5m", "v(c)")


def _discharge(model: str, cell: str, changes: dict[str, float]) -> pd.Series:
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    values = pybamm.ParameterValues(cell)
    values.update(changes)
    solution = pybamm.Simulation(getattr(pybamm.lithium_ion, model)(), parameter_values=values)
    solution = solution.solve([0, 20_000], t_interp=np.linspace(0, 20_000, 1001))
    return pd.Series(solution["Voltage [V]"].entries, solution.t)


def small_cell(amps: float, radius: float, kelvin: float) -> pd.Series:
    names = "Current function [A]", "Negative particle radius [m]", "Ambient temperature [K]"
    return _discharge("SPM", "Marquis2019", dict(zip(names, (amps, radius, kelvin), strict=True)))


def battery(amps: float, anode: float, radius: float, porosity: float, kelvin: float) -> pd.Series:
    changes = {
        "Current function [A]": amps,
        "Negative electrode thickness [m]": anode,
        "Positive particle radius [m]": radius,
        "Positive electrode porosity": porosity,
        "Ambient temperature [K]": kelvin,
    }
    return _discharge("SPMe", "Chen2020", changes)


# Each with the ranges of its arguments, and the number of runs to fit.
SIMULATORS: dict[Callable[..., Any], tuple[list[tuple[float, float]], int]] = {
    epidemic: ([(0.3, 0.8), (0.07, 0.2), (2, 6), (-4, -2)], 50),
    resonance: ([(0.8, 1.2), (1, 3), (0.08, 0.3), (0.02, 0.2)], 50),
    plate: ([(0.3, 0.7), (0.3, 0.7), (0.06, 0.15), (0, 40), (50, 150)], 60),
    ringing: ([(5, 25), (0.8, 1.6), (2, 5), (200, 1000)], 50),
    small_cell: ([(0.4, 1.4), (5e-6, 15e-6), (283, 313)], 30),
    spill: ([(7, 13), (0.02, 0.12), (0.01, 3), (30.01, 30.295)], 50),
    shock: ([(0.8, 1.3), (0.1, 0.4), (0.002, 0.01), (0.2, 0.4)], 50),
    clamp: ([(4, 15), (0.8, 1.5), (2, 4), (5.2, 7), (4, 5)], 60),
    battery: ([(3, 9), (70e-6, 100e-6), (3e-6, 8e-6), (0.28, 0.38), (283, 313)], 50),
}
HALVES = {
    "tune": ["humanity", "matter_power", "epidemic", "resonance", "plate", "ringing", "small_cell"],
    "report": ["flyer_plate", "spill", "shock", "clamp", "battery"],
}


def case(name: str, quick: bool) -> Case | None:
    """None, with a message, if its data or its solver is not here."""
    function = next((f for f in SIMULATORS if f.__name__ == name), None)
    if function is None:
        path = data(f"{name}.csv")
        return path and _of_table(pd.read_csv(path))
    if function in (ringing, clamp) and not shutil.which("ngspice"):
        return print("skipped: ngspice is not installed")
    if function in (small_cell, battery) and not find_spec("pybamm"):
        return print("skipped: pybamm is not installed")
    ranges, runs = SIMULATORS[function]
    inputs = dict(zip(function.__code__.co_varnames, ranges, strict=False))

    def table(unit: np.ndarray) -> pd.DataFrame:
        points = pd.DataFrame(qmc.scale(unit, *np.transpose(ranges)), columns=list(inputs))
        return points.assign(y=[function(*row) for row in points.to_numpy().tolist()])

    design = qmc.LatinHypercube(len(ranges), optimization="random-cd", rng=0)
    tests = np.random.default_rng(1).random((3 if quick else _TESTS, len(ranges)))
    return Case(inputs, table(design.random(12 if quick else runs)), table(tests))


def _of_table(table: pd.DataFrame) -> Case:
    values = table.filter(regex=r"\[|^shot")
    is_train = table.pop("use") == "train" if "use" in table else table.index < 100
    table = table.drop(columns=values.columns)
    inputs: dict[str, Any] = {name: (x.min(), x.max()) for name, x in table.items()}
    if "fine" in inputs:
        inputs["fine"] = sd.Fidelity({0: 0.1, 1: 1})
    table["y"] = list(values.to_numpy())
    return Case(inputs, table[is_train], table[~is_train])
