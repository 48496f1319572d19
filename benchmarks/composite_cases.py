"""The problems of ``composite.py``: questions about a formula of a simulator's outputs.

The problems, budgets, seeds and halves were fixed before any tuning. To run one::

    case = CASES["amplifier"]()
    study = case.study(seed=0, composite=True).run(case.simulate)
    print(case.error(study))
"""

import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from curve_cases import spice
from scipy import optimize, signal, stats
from solvers import TEST_POINTS, remembered, scaled
from torch import Tensor

import seqdesign as sd

SEEDS = 4

# From ``m x d`` points, in the inputs' units, to their ``m x p`` outputs.
Model = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Case:
    """A question, with what a study needs and what scores its answer.

    Attributes:
        formula: What the goal is about, from ``... x p`` outputs. It is written apart from
            ``formulas``, for the peers and the truth. A failure is a value above zero.
        closed_form: The simulator for many points at once, if there is such a thing.
    """

    name: str
    space: sd.Space
    goal: Any
    formulas: dict[str, str]
    simulate: Callable[[np.ndarray], dict[str, Any]]
    budget: int
    formula: Callable[[Tensor], Tensor]
    closed_form: Model | None = None

    def study(self, seed: int, **options: Any) -> sd.Study:
        """A study that has made no runs yet."""
        return sd.Study(
            self.space, self.goal, self.budget, seed=seed, formulas=self.formulas, **options
        )

    def error(self, study: sd.Study, answer: Any = None) -> float:
        """How wrong the study is. Give its estimate as ``answer`` if that is at hand."""
        raise NotImplementedError

    def outputs(self, points: np.ndarray) -> np.ndarray:
        """Run the simulator at ``m`` points. Each row has all its numbers and curves end to end."""
        runs = (self.simulate(point).values() for point in points)
        return np.array([np.concatenate([np.ravel(each) for each in run]) for run in runs])

    def values(self, points: np.ndarray, model: Model | None = None) -> np.ndarray:
        """The formula of a model's outputs at ``m`` points, or else of the true ones."""
        model = model or self.closed_form or self.outputs
        blocks = (model(points[k : k + 1024]) for k in range(0, len(points), 1024))
        return np.concatenate([self.formula(torch.as_tensor(y)).numpy() for y in blocks])


@dataclass(frozen=True, kw_only=True)
class Contour(Case):
    """The error is the share of the test points that are put on the wrong side of the level."""

    level: float
    tests: int = TEST_POINTS

    def draws(self, n: int, seed: int = 1) -> np.ndarray:
        """Points that fill the space."""
        return self.space.from_unit(stats.qmc.Sobol(len(self.space.names), rng=seed).random(n))

    def error(self, study: sd.Study, answer: Any = None) -> float:
        points = self.draws(self.tests)
        if isinstance(self.goal, sd.Region):
            return self.error_of((answer or study.estimate()).probability(points) < 0.5)
        return self.error_of(study.predict(points)[self.goal.output].to_numpy() > self.level)

    def error_of(self, is_above: np.ndarray) -> float:
        truth = remembered(f"composite-{self.name}", lambda: self.values(self.draws(self.tests)))
        return float(np.mean(is_above != (truth > self.level)))


@dataclass(frozen=True, kw_only=True)
class Tail(Case):
    """The error is that of the failure probability, as a share of the true one.

    Attributes:
        of_scores: The inputs, from ``m x d`` independent normal scores.
    """

    of_scores: Callable[[np.ndarray], np.ndarray]
    tests: int
    level: float = 0.0

    def draws(self, n: int, seed: int = 1) -> np.ndarray:
        """Points from the inputs' distribution."""
        return self.of_scores(normal_scores(n, len(self.space.names), seed))

    def probability(self, model: Model | None = None) -> float:
        """That of failure, by a model of the outputs or else in truth."""
        return float(np.mean(self.values(self.draws(self.tests), model) > self.level))

    def error(self, study: sd.Study, answer: Any = None) -> float:
        return self.error_of((answer or study.estimate()).value)

    def error_of(self, probability: float) -> float:
        return float(abs(probability / remembered(f"composite-{self.name}", self.probability) - 1))


class Minimum(Case):
    """The error is the regret: the true value at the answer's point, less the least there is."""

    def error(self, study: sd.Study, answer: Any = None) -> float:
        point = (answer or study.estimate()).point
        return self.error_of(np.array([point[name] for name in self.space.names]))

    def error_of(self, point: np.ndarray) -> float:
        bounds = self.space.from_unit(np.outer([0, 1], np.ones(len(point)))).T
        least = remembered(f"composite-{self.name}", lambda: self.values(self.argmin(bounds)[None]))
        return float(self.values(point[None])[0] - least[0])

    def argmin(self, bounds: np.ndarray, model: Model | None = None) -> np.ndarray:
        """The best point within ``d x 2`` bounds, by a model of the outputs or else in truth."""
        return optimize.differential_evolution(
            lambda points: self.values(points.T, model),
            bounds,
            maxiter=400,
            popsize=10,
            tol=1e-7,
            rng=0,
            polish=False,
            updating="deferred",
            vectorized=True,
        ).x


@dataclass(frozen=True, kw_only=True)
class Centring(Case):
    """The error is the true scrap of the design that is chosen.

    Attributes:
        start: Every part's nominal value.
        scatter: Each part's standard deviation, as a share of its value.
        trimmed: The places of the parts that may be moved, by up to the share ``reach``.
    """

    start: np.ndarray
    scatter: np.ndarray
    trimmed: list[int]
    reach: float

    def built(self, trims: np.ndarray, n: int, seed: int = 1) -> np.ndarray:
        """The parts of ``n`` products, if the trimmed ones are meant to be ``trims``."""
        centre = self.start.copy()
        centre[self.trimmed] = trims
        return centre * (1 + self.scatter * normal_scores(n, len(centre), seed))

    def error(self, study: sd.Study, answer: Any = None) -> float:
        point = (answer or study.estimate()).point
        return self.error_of(np.array([point[self.space.names[k]] for k in self.trimmed]))

    def error_of(self, trims: np.ndarray) -> float:
        return float(np.mean(self.values(self.built(trims, 2**16)) > 0))


def normal_scores(n: int, dim: int, seed: int) -> np.ndarray:
    return stats.qmc.MultivariateNormalQMC(np.zeros(dim), rng=seed).random(n)


def cube(dim: int) -> sd.Space:
    return sd.Space({f"x{k}": (0, 1) for k in range(dim)})


def squared_misfit(measured: dict[str, float], errors: np.ndarray) -> dict[str, Any]:
    """The goal and both forms of the formula, for a least-squares fit."""
    pairs = zip(measured.items(), errors.tolist(), strict=True)
    text = " + ".join(f"(({name} - {value}) / {error})^2" for (name, value), error in pairs)
    data, scale = torch.tensor(np.array([*measured.values()])), torch.tensor(errors)
    return {
        "goal": sd.Minimum("misfit"),
        "formulas": {"misfit": text},
        "formula": lambda y: ((y - data) / scale).square().sum(-1),
    }


def settling_time(times: np.ndarray, final: float, band: float, y: Tensor) -> Tensor:
    """When each of ``m`` responses last enters the band about its final value, or infinity."""
    excess = (y - final).abs() - band
    last = ((excess > 0) * torch.arange(len(times))).amax(-1, keepdim=True)
    before, after = excess.gather(-1, last), excess.gather(-1, (last + 1).clamp(max=len(times) - 1))
    return ((last + before / (before - after)) * times[1]).squeeze(-1)


# Active filters in ngspice. A Sallen-Key stage has six parts: two resistors and two capacitors
# that set its poles, and two resistors that set its gain.

HERTZ = np.arange(10.0, 1301, 10)
SPECIFICATIONS = {
    "ripple": (None, 1),
    "gain": (4.115, 4.165),
    "edge": (-1.5, None),
    "stop": (None, -42.4),
}
MEASURES = {
    "ripple": "max(passband) - min(passband)",
    "gain": "at(passband, 10)",
    "edge": "at(skirt, 1000) - gain",
    "stop": "at(skirt, 1300) - gain",
}
PARTS = [f"{part}{k}" for k in range(1, 6) for part in ("ra", "rb", "ca", "cb", "rf", "rg")]
SCATTER = np.tile([0.01, 0.01, 0.02, 0.02, 0.01, 0.01], 5) / 3  # A tolerance is three sd.


def chebyshev(stages: int) -> np.ndarray:
    """The parts of a low-pass with 0.1 dB of ripple up to 1 kHz, and a gain of 1.1 a stage."""
    poles = signal.cheby1(2 * stages, 0.1, 2e3 * np.pi, analog=True, output="zpk")[1]
    parts = []
    for pole in sorted(poles[poles.imag > 0], key=abs):
        damping = -pole.real / abs(pole)
        root_of_ratio, mean = (damping + np.sqrt(damping**2 + 0.2)) / 2, 1 / (1e4 * abs(pole))
        parts += [1e4, 1e4, mean / root_of_ratio, mean * root_of_ratio, 1e3, 1e4]
    return np.array(parts)


def decibels_by_ngspice(parts: np.ndarray, hertz: np.ndarray) -> pd.Series:
    lines = ["vin n0 0 ac 1"]
    for k, (ra, rb, ca, cb, rf, rg) in enumerate(parts.reshape(-1, 6).tolist(), 1):
        lines += [f"ra{k} n{k - 1} mid{k} {ra}", f"rb{k} mid{k} plus{k} {rb}"]
        lines += [f"ca{k} mid{k} n{k} {ca}", f"cb{k} plus{k} 0 {cb}"]
        lines += [f"rf{k} n{k} minus{k} {rf}", f"rg{k} minus{k} 0 {rg}"]
        lines += [f"e{k} n{k} 0 plus{k} minus{k} 1e9"]
    sweep = f"set numdgt=12\nac lin {len(hertz)} {hertz[0]} {hertz[-1]}"
    return spice("\n".join(lines), sweep, f"vdb(n{len(parts) // 6})").set_axis(hertz)


def decibels(parts: np.ndarray, hertz: np.ndarray) -> np.ndarray:
    """The same response in closed form, for each row of parts."""
    squared, power = (2 * np.pi * hertz) ** 2, 1.0
    for ra, rb, ca, cb, rf, rg in parts.T.reshape(-1, 6, len(parts), 1):
        first, second = (ra + rb) * cb - ra * ca * rf / rg, ra * rb * ca * cb
        power = power * (1 + rf / rg) ** 2 / ((1 - second * squared) ** 2 + first**2 * squared)
    return 10 * np.log10(power)


def response(parts: np.ndarray) -> dict[str, pd.Series]:
    """The tenth-order filter. A formula reduces a whole curve, so the passband is one by itself."""
    found = decibels_by_ngspice(parts, HERTZ)
    return {"passband": found.loc[:900], "skirt": found.loc[910:]}


def worst_breach(y: Tensor) -> Tensor:
    """By how far the specifications are broken, each weighted by roughly how little it varies."""
    gain, ripple = y[..., 0], y[..., :90].amax(-1) - y[..., :90].amin(-1)
    edge, stop = y[..., 99] - gain, y[..., 129] - gain
    breaches = ripple - 1, 30 * ((gain - 4.14).abs() - 0.025), (-1.5 - edge) / 2, stop + 42.4
    return torch.stack(breaches).amax(0)


def _toleranced(nominal: np.ndarray) -> dict[str, Any]:
    return dict(zip(PARTS, map(stats.norm, nominal, nominal * SCATTER), strict=True))


def scrap() -> Case:
    """The share of tenth-order filters, each with 30 toleranced parts, that break a limit."""
    nominal = chebyshev(5)
    above = {name: high for name, (_, high) in SPECIFICATIONS.items() if high is not None}
    below = {name: low for name, (low, _) in SPECIFICATIONS.items() if low is not None}
    return Tail(
        "scrap",
        sd.Space(_toleranced(nominal)),
        sd.Failure(above=above, below=below),
        MEASURES,
        response,
        45,
        worst_breach,
        partial(decibels, hertz=HERTZ),
        of_scores=lambda scores: nominal * (1 + SCATTER * scores),
        tests=2**18,
    )


def centring() -> Case:
    """Five of that filter's capacitors were rounded to stock values. Each may be moved by 3%."""
    start, trimmed, reach = chebyshev(5), [3, 9, 15, 21, 27], 0.03
    start[trimmed] *= [1.015, 0.985, 1.01, 0.99, 1.015]
    inputs = _toleranced(start)
    for k in trimmed:
        ends = start[k] * (1 - reach), start[k] * (1 + reach)
        inputs[PARTS[k]] = sd.Real(*ends, scatter=f"{100 * SCATTER[k]:.4f}%")
    return Centring(
        "centring",
        sd.Space(inputs),
        sd.Yield(SPECIFICATIONS),
        MEASURES,
        response,
        60,
        worst_breach,
        partial(decibels, hertz=HERTZ),
        start=start,
        scatter=SCATTER,
        trimmed=trimmed,
        reach=reach,
    )


def mask() -> Case:
    """The six capacitors of a sixth-order filter that is flat to 1 kHz and 30 dB down at 1.5."""
    hertz, gain = np.arange(50.0, 1501, 50), 60 * np.log10(1.1)
    nominal, capacitors = chebyshev(3), [2, 3, 8, 9, 14, 15]

    def parts(points: np.ndarray) -> np.ndarray:
        found = np.tile(nominal, (len(points), 1))
        found[:, capacitors] *= scaled(points, *[(0.75, 1.2), (0.85, 1.3)] * 3)
        return found

    def simulate(x: np.ndarray) -> dict[str, Any]:
        found = decibels_by_ngspice(parts(x[None])[0], hertz) - gain
        return {"passband": found.loc[:1000], "stop": found.loc[1500]}

    return Minimum(
        "mask",
        cube(6),
        sd.Minimum("breach"),
        {"breach": "max(max(abs(passband)), (stop + 30) / 10)"},
        simulate,
        40,
        lambda y: torch.maximum(y[..., :-1].abs().amax(-1), (y[..., -1] + 30) / 10),
        lambda points: decibels(parts(points), hertz[[*range(20), -1]]) - gain,
    )


FOLLOWER = """.model n nmos level=1 vto=0.7 kp=110u lambda=0.02
.model p pmos level=1 vto=-0.7 kp=50u lambda=0.02
vdd vdd 0 5
vin in 0 pulse(2.3 2.7 0 1n)
ibias vdd bias {0}u
m8 bias bias 0 0 n w=10u l=2u
m5 tail bias 0 0 n w=10u l=2u
m1 left out tail 0 n w=20u l=2u
m2 right in tail 0 n w=20u l=2u
m3 left left vdd vdd p w=20u l=2u
m4 right left vdd vdd p w=20u l=2u
m6 out right vdd vdd p w={4}u l=2u
m7 out bias 0 0 n w={5}u l=2u
rz right zero {1}
cc zero out {2}p
cl out 0 {3}p"""


def amplifier() -> Case:
    """Where a two-stage CMOS follower settles to 2% of a step within 120 nanoseconds."""
    times = np.arange(0.0, 601, 2)

    def simulate(x: np.ndarray) -> dict[str, pd.Series]:
        *values, width = scaled(x, (15, 40), (100, 1500), (1, 3), (4, 12), (15, 40))
        circuit = FOLLOWER.format(*values, 4 * width, width)
        return {"volts": spice(circuit, "tran 2n 600n\nlinearize", "v(out)").set_axis(times)}

    return Contour(
        "amplifier",
        cube(5),
        sd.Contour(120, output="settling"),
        {"settling": "last_crossing(abs(volts - 2.7), 0.008)"},
        simulate,
        60,
        partial(settling_time, times, 2.7, 0.008),
        level=120,
    )


# A shear frame of six storeys in OpenSees, each of 100 tonnes and about 200 MN/m.


def _frame(stiffnesses: np.ndarray, yield_drift: float = 1.0) -> Any:
    import openseespy.opensees as ops

    ops.wipe()
    ops.logFile(os.devnull, "-noEcho")
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.node(0, 0.0)
    ops.fix(0, 1)
    for storey, stiffness in enumerate((2e8 * stiffnesses).tolist(), 1):
        ops.node(storey, 0.0, "-mass", 1e5)
        ops.uniaxialMaterial("Steel01", storey, yield_drift * stiffness, stiffness, 0.2)
        ops.element("zeroLength", storey, storey - 1, storey, "-mat", storey, "-dir", 1)
    return ops


def vibration(stiffnesses: np.ndarray) -> dict[str, float]:
    """Four frequencies, and the first mode at three floors as a share of that at the roof."""
    ops = _frame(stiffnesses)
    found = {f"f{k}": value**0.5 / (2 * np.pi) for k, value in enumerate(ops.eigen(4), 1)}
    roof = ops.nodeEigenvector(6, 1, 1)
    return found | {f"m{k}": ops.nodeEigenvector(k, 1, 1) / roof for k in (1, 2, 4)}


def modes() -> Case:
    """The six stiffnesses that best fit frequencies measured to 0.3%, and a mode to 1%."""
    exact = pd.Series(vibration(np.array([0.95, 1.1, 0.7, 1.05, 0.9, 1])))
    errors = exact.to_numpy() * np.repeat([0.003, 0.01], [4, 3])
    measured = exact + errors * np.random.default_rng(1).standard_normal(7)
    space = sd.Space({f"k{storey}": (0.5, 1.5) for storey in range(1, 7)})
    fit = squared_misfit(measured.to_dict(), errors)
    return Minimum("modes", space, simulate=vibration, budget=40, **fit)


def drift() -> Case:
    """How to share a fixed stiffness among the storeys, for the least drift in an earthquake."""
    step, seconds = 0.02, np.arange(0, 6, 0.02)
    rng, hertz = np.random.default_rng(0), np.linspace(0.5, 8, 40)
    waves = np.sin(2 * np.pi * (np.outer(seconds, hertz) + rng.random(40))).sum(1)
    ground = 0.6 * seconds * np.exp(1 - seconds) * waves

    def simulate(x: np.ndarray) -> dict[str, pd.Series]:
        shares = np.append(1, scaled(x, (0.6, 1.2), (0.5, 1.1), (0.4, 1), (0.3, 0.9), (0.2, 0.8)))
        ops = _frame(shares / shares.mean(), yield_drift=0.012)
        ops.timeSeries("Path", 1, "-dt", step, "-values", *ground)
        ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
        ops.rayleigh(1.0, 0.0, 0.0, 0.0)
        ops.test("NormDispIncr", 1e-10, 30)
        ops.analysis("Transient")
        floors = []
        for _ in seconds:
            if ops.analyze(1, step):
                raise RuntimeError(f"OpenSees did not converge at {x}.")
            floors.append([ops.nodeDisp(floor, 1) for floor in range(7)])
        return {"drift": pd.Series(1e3 * np.abs(np.diff(floors)).max(0), range(1, 7))}

    formulas = {"worst": "max(drift)"}
    return Minimum(
        "drift", cube(5), sd.Minimum("worst"), formulas, simulate, 40, lambda y: y.amax(-1)
    )


def water() -> Case:
    """Where the least pressure in EPANET's first example, over its day, is 60 metres."""
    import wntr

    town = wntr.network.WaterNetworkModel("Net1")
    town.options.quality.parameter = "NONE"

    def simulate(x: np.ndarray) -> dict[str, np.ndarray]:
        demand, roughness, level, bore, tank = scaled(
            x, (0.7, 1.9), (70, 130), (33.6, 42), (0.25, 0.5), (10, 20)
        )
        town.options.hydraulic.demand_multiplier = demand
        town.get_node("2").init_level, town.get_node("2").diameter = level, tank
        town.get_link("10").diameter = bore
        for _, pipe in town.pipes():
            pipe.roughness = roughness
        with tempfile.TemporaryDirectory() as folder:
            found = wntr.sim.EpanetSimulator(town).run_sim(str(Path(folder, "town")))
        return {"pressure": found.node["pressure"][town.junction_name_list].to_numpy(float)}

    goal, formulas = sd.Contour(60, output="least"), {"least": "min(pressure)"}
    return Contour("water", cube(5), goal, formulas, simulate, 75, lambda y: y.amin(-1), level=60)


def airfoil() -> Case:
    """Where a NACA section's lift is 60 times its drag in NeuralFoil, through stall."""
    import aerosandbox
    import neuralfoil

    plain, cambered = (
        aerosandbox.Airfoil(name).to_kulfan_airfoil().kulfan_parameters
        for name in ("naca0012", "naca4412")
    )

    def simulate(x: np.ndarray) -> dict[str, float]:
        angle, log_reynolds, camber, thickness, calm = scaled(
            x, (0, 16), (4.8, 6), (0, 1.5), (2 / 3, 1.5), (5, 11)
        )
        shape = {k: thickness * plain[k] + camber * (cambered[k] - plain[k]) for k in plain}
        found = neuralfoil.get_aero_from_kulfan_parameters(
            shape, angle, 10**log_reynolds, n_crit=calm, model_size="large"
        )
        return {"lift": found["CL"].item(), "drag": found["CD"].item()}

    goal, formulas = sd.Contour(60, output="ratio"), {"ratio": "lift / drag"}
    return Contour(
        "airfoil", cube(5), goal, formulas, simulate, 75, lambda y: y[..., 0] / y[..., 1], level=60
    )


def feeder() -> Case:
    """How often a bus of the IEEE 33-bus feeder sags below 0.862, under eight correlated loads."""
    import pandapower.networks

    grid, groups = pandapower.networks.case33bw(), np.repeat(np.arange(8), 4)
    variation, correlation, limit = 0.25, 0.2, 0.862

    def simulate(x: np.ndarray) -> dict[str, pd.Series]:
        grid.load["scaling"] = x[groups]
        try:
            pandapower.runpp(grid, numba=False)
        except ValueError as error:
            # Under pandas 3 it writes the voltages, and then cannot write the loads' powers.
            if "read-only" not in str(error):
                raise
        return {"volts": grid.res_bus.vm_pu.iloc[1:].copy()}

    lines = grid.line[grid.line.in_service]
    incidence = (np.eye(33)[lines.to_bus] - np.eye(33)[lines.from_bus])[:, 1:]
    ohms = ((lines.r_ohm_per_km + 1j * lines.x_ohm_per_km) * lines.length_km).to_numpy()
    impedance = np.linalg.inv(incidence.T / ohms @ incidence) / grid.bus.vn_kv[0] ** 2
    powers = (grid.load.p_mw + 1j * grid.load.q_mvar).to_numpy()

    def power_flow(points: np.ndarray) -> np.ndarray:
        """The same voltages, by fixed-point iteration."""
        drawn, volts = points[:, groups] * powers, 1.0
        for _ in range(10):
            volts = 1 - np.conj(drawn / volts) @ impedance
        return np.abs(volts)

    of_logs = np.log1p(variation**2 * (correlation + (1 - correlation) * np.eye(8)))
    variance, root, names = of_logs[0, 0], np.linalg.cholesky(of_logs), [f"g{k}" for k in range(8)]
    return Tail(
        "feeder",
        sd.Space(
            dict.fromkeys(names, stats.lognorm(variance**0.5, scale=np.exp(-variance / 2))),
            correlation=dict.fromkeys(combinations(names, 2), correlation),
        ),
        sd.Failure(below=limit, output="least"),
        {"least": "min(volts)"},
        simulate,
        40,
        lambda y: limit - y.amin(-1),
        power_flow,
        of_scores=lambda scores: np.exp(scores @ root.T - variance / 2),
        tests=2**20,
    )


def _margins(points: np.ndarray) -> np.ndarray:
    a, b, c, d, e = points.T
    stress = (1 + a) * (1 + 0.5 * c) / (1 + b) - 1.55
    sag = np.exp(0.8 * b - 0.6 * d) + 0.3 * e**2 - 1.55
    heat = np.sin(1.5 * c + d) + 0.5 * (e - a) ** 2 - 1.1
    cost = (1.1 - a) * (1.1 - c) + 0.6 * d * (1.1 - e) - 0.8
    return np.column_stack([stress, sag, heat, cost])


def margins() -> Case:
    """Where the largest of four smooth margins is zero."""
    names = ["stress", "sag", "heat", "cost"]
    return Contour(
        "margins",
        cube(5),
        sd.Contour(0, output="worst"),
        {"worst": f"max({', '.join(names)})"},
        lambda x: dict(zip(names, _margins(x[None])[0], strict=True)),
        45,
        lambda y: y.amax(-1),
        _margins,
        level=0,
        tests=2**15,
    )


def region() -> Case:
    """The same set, asked for as a `Region` of the four outputs, with no formula."""
    goal = sd.Region(dict.fromkeys(["stress", "sag", "heat", "cost"], (None, 0)))
    return replace(margins(), goal=goal, formulas={})


def _concentrations(points: np.ndarray) -> np.ndarray:
    mass, diffusion, place, delay = points.T[..., None]
    where, when = np.repeat([0, 1, 2.5], 4), np.tile([15, 30, 45, 60], 3)

    def one(distance: np.ndarray, age: np.ndarray) -> np.ndarray:
        return mass / np.sqrt(diffusion * age) * np.exp(-(distance**2) / (4 * diffusion * age))

    return one(where, when) + (when > delay) * one(where - place, np.abs(when - delay))


def spill() -> Case:
    """Bliznyuk and others' (2008) two spills, fitted to exact readings at 3 places and 4 times.

    The usual truth is the centre of the space, which some designs would run. This one is off it.
    """
    ranges = {
        "mass": (7, 13),
        "diffusion": (0.02, 0.12),
        "place": (0.01, 3),
        "delay": (30.01, 30.295),
    }

    def simulate(x: np.ndarray) -> dict[str, float]:
        return {f"c{k}": value for k, value in enumerate(_concentrations(x[None])[0].tolist())}

    fit = squared_misfit(simulate(np.array([9.4, 0.075, 1.65, 30.18])), np.ones(12))
    space = sd.Space(ranges)
    return Minimum("spill", space, simulate=simulate, budget=30, closed_form=_concentrations, **fit)


def settling() -> Case:
    """Where a damped pair of poles, with a zero and a slow tail, settles to 5% within 5 seconds."""
    times = np.linspace(0, 20, 201)

    def steps(points: np.ndarray) -> np.ndarray:
        ranges = (0.25, 0.8), (1, 2), (0, 0.4), (0, 0.1)
        damping, frequency, lead, tail = scaled(points, *ranges).T[..., None]
        decay, turn = damping * frequency, frequency * np.sqrt(1 - damping**2)
        swing = np.cos(turn * times) + (decay - lead * frequency**2) / turn * np.sin(turn * times)
        return 1 - (1 - tail) * np.exp(-decay * times) * swing - tail * np.exp(-times / 3)

    return Contour(
        "settling",
        cube(4),
        sd.Contour(5, output="settling"),
        {"settling": "last_crossing(abs(step - 1), 0.05)"},
        lambda x: {"step": pd.Series(steps(x[None])[0], times)},
        60,
        partial(settling_time, times, 1, 0.05),
        steps,
        level=5,
        tests=2**13,
    )


GROUPS = {
    "reported": [feeder, airfoil, centring, mask, drift],
    "tuning": [scrap, amplifier, water, modes],
    "closed-form": [margins, region, spill, settling],
}
CASES = {make.__name__: make for group in GROUPS.values() for make in group}
OPTIMA = "mask", "drift", "modes", "spill"
# The program or package that each needs.
NEEDS = {"feeder": "pandapower", "airfoil": "neuralfoil", "water": "wntr"}
NEEDS |= dict.fromkeys(["centring", "mask", "scrap", "amplifier"], "ngspice")
NEEDS |= dict.fromkeys(["drift", "modes"], "openseespy")
