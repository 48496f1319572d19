"""Contours of solvers that others wrote, from 15 runs an input.

Four are read from the folder ``cases/solvers`` beside the data, with their true outputs. Of the
four that are set up here, two are for tuning and two for reporting.
"""

import runpy
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import DATA
from rough import Case
from scipy import stats

import seqdesign as sd

GIVEN = DATA.parent / "cases" / "solvers"
NEEDED = ("wntr", "neuralfoil", "pandapower", "pyswmm", "cantera", "CoolProp", "pvlib")
TEST_POINTS = 4096


def scaled(u: np.ndarray, *ranges: tuple[float, float]) -> np.ndarray:
    low, high = np.array(ranges).T
    return low + (high - low) * u


@cache
def _hydrogen() -> Any:
    import cantera

    return cantera.Solution("h2o2.yaml", transport_model=None)


def ignition(u: np.ndarray) -> float:
    """Cantera: the kelvins of hydrogen and air after a while in a closed vessel."""
    import cantera

    kelvins, bars, richness, log_time = scaled(u, (880, 1100), (0.6, 4), (0.3, 1.2), (-3.8, -2.6))
    gas = _hydrogen()
    gas.TP = kelvins, 1e5 * bars
    gas.set_equivalence_ratio(richness, "H2", "O2:1, N2:3.76")
    reactor = cantera.IdealGasReactor(gas, clone=False)
    cantera.ReactorNet([reactor]).advance(10**log_time)
    return float(reactor.T)


def heat_pump(u: np.ndarray) -> float:
    """CoolProp: the heat over the work of a carbon dioxide cycle, near its critical point."""
    from CoolProp.CoolProp import PropsSI

    cold, bars, outlet, superheat, efficiency = scaled(
        u, (255, 283), (75, 120), (295, 322), (1, 15), (0.6, 0.85)
    )
    low, high = PropsSI("P", "T", cold, "Q", 1, "CO2"), 1e5 * bars
    enthalpy, entropy = PropsSI(["H", "S"], "T", cold + superheat, "P", low, "CO2")
    work = (PropsSI("H", "P", high, "S", entropy, "CO2") - enthalpy) / efficiency
    return float((enthalpy + work - PropsSI("H", "P", high, "T", outlet, "CO2")) / work)


def solar(u: np.ndarray) -> float:
    """pvlib: the kilowatts from a row of panels that its neighbour shades, through an inverter."""
    from pvlib import inverter, irradiance, pvsystem, shading, temperature

    zenith, azimuth, tilt, pitch, beam = scaled(
        u, (20, 82), (100, 260), (10, 55), (2.4, 5), (300, 1000)
    )
    sky = beam * np.cos(np.radians(zenith)) + 90
    light = irradiance.get_total_irradiance(tilt, 180, zenith, azimuth, beam, sky, 90)
    shade = shading.shaded_fraction1d(zenith, azimuth, 90, tilt, collector_width=2, pitch=pitch)
    direct = light["poa_direct"] * (1 - shading.direct_martinez(1, 1, shade, 3 * (shade > 0), 6))
    total = direct + light["poa_diffuse"]
    power = pvsystem.pvwatts_dc(total, temperature.faiman(total, 20), 10, -0.004)
    return float(inverter.pvwatts(power, 7.5))


def dispatch(u: np.ndarray) -> float:
    """HiGHS: the least hourly cost of serving a ring of three towns over lines that fill up."""
    from scipy.optimize import linprog

    *loads, line, wind, gas = scaled(u, (20, 90), (20, 90), (40, 140), (15, 60), (0, 90), (40, 90))
    plants, ring = np.eye(3), np.eye(3) - np.roll(np.eye(3), 1, axis=0)
    balance = np.block([[plants, plants, -ring], [np.zeros(6), np.ones(3)]])
    bounds = [(0, 150), (0, wind), (0, 70), *[(0, None)] * 3, *[(-line, line)] * 3]
    prices = [22, 0, gas, 300, 300, 300, 0, 0, 0]
    return float(linprog(prices, A_eq=balance, b_eq=[*loads, 0], bounds=bounds).fun)


OWN = {"tune": {heat_pump: 5, dispatch: 6}, "report": {ignition: 4, solar: 5}}


def _case(solver: Callable[[np.ndarray], float], dim: int, level: float, truth: Any) -> Case:
    points = stats.qmc.Sobol(dim, seed=1).random(len(truth))
    space = sd.Space({f"x{k}": (0, 1) for k in range(dim)})
    return Case(space, sd.Contour(level), 15 * dim, solver, points, truth)


def given(name: str) -> Case:
    found = runpy.run_path(str(GIVEN / "solvers.py"))
    return _case(found[name], *found["CONTOURS"][found[name]], np.load(GIVEN / f"{name}.npy"))


def remembered(name: str, compute: Callable[[], Any]) -> np.ndarray:
    """A truth that is slow to compute. It is kept in the temporary folder."""
    path = Path(tempfile.gettempdir(), f"seqdesign-{name}.npy")
    if not path.exists():
        np.save(path, compute())
    return np.load(path)


def own(solver: Callable[[np.ndarray], float], dim: int) -> Case:
    """The contour at the 60th percentile."""
    points = stats.qmc.Sobol(dim, seed=1).random(TEST_POINTS)
    truth = remembered(solver.__name__, lambda: [solver(u) for u in points])
    return _case(solver, dim, float(f"{np.quantile(truth, 0.6):.3g}"), truth)


def solvers(half: str) -> dict[str, Callable[[], Case]]:
    """The four that are given are in both halves, which differ in their seeds."""
    names = ("water", "airfoil", "voltage", "sewer")
    found = {name: partial(given, name) for name in names}
    return found | {f.__name__: partial(own, f, dim) for f, dim in OWN[half].items()}
