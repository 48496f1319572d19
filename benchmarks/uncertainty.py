"""Reliable designs, cheap versions and fragility curves, beside OpenTURNS, Dakota and SMT.

The problems and seeds were fixed before tuning. SEQDESIGN_HALF=tune runs those that were tuned on.
"""

import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import uncertain_peers as peers
from harness import HALF, count, main, show, target, timed
from scipy import stats
from scipy.special import ndtr, ndtri
from uncertain_cases import COARSE_COST, DESIGNS, SEEDS, VERSIONS, Design, Versions

import seqdesign as sd


def seeds() -> range:
    return SEEDS[HALF][: count(3)]


@cache
def _scores(dim: int, power: int) -> np.ndarray:
    return ndtri(stats.qmc.Sobol(dim, rng=1).random_base2(power).clip(1e-12))


class Truth:
    """A problem's true margins, at so many fixed draws of all that is left to chance."""

    def __init__(self, case: Design, power: int) -> None:
        self.case, names = case, [*case.environment, *case.controls]
        scores = _scores(len(names), power)
        self.errors, self.drawn = dict(zip(names, scores.T, strict=True)), {}
        if case.environment:
            space = sd.Space(case.environment, correlation=case.correlation)
            values = space.from_unit(space.domain.at_scores(scores[:, : space.dim]))
            self.drawn = dict(zip(case.environment, values.T, strict=True))

    def margins(self, point: Any) -> np.ndarray:
        each = zip(self.case.controls, point, strict=True)
        built = {n: x + self.case.sd(n, x) * self.errors[n] for n, x in each}
        return np.array([*self.case.margins(**built, **self.drawn).values()])

    def risk(self, point: Any) -> float:
        """The worst limit's probability of failing, over its target."""
        return float((self.margins(point) < 0).mean(axis=1).max() / self.case.target)

    def optimum(self, start: np.ndarray) -> Any:
        case = self.case

        def quantiles(x: np.ndarray) -> np.ndarray:
            values = self.margins(x)
            near = ndtr(np.linspace(-0.05, 0.05, 9) - case.index)
            return np.quantile(values, near, axis=1).mean(axis=0) / values.std(axis=1)

        return case.solved(lambda _: quantiles, start, 1e-6)


@cache
def least_cost(name: str) -> float:
    """By SLSQP on quantiles of a million draws, from the best of rough descents."""
    case = DESIGNS[HALF][name]
    rough, starts = Truth(case, 13), np.random.default_rng(0).random((8, len(case.controls)))
    found = [rough.optimum(case.placed(start)) for start in starts]
    start = min((x for x in found if rough.risk(x) < 1.5), key=case.value)
    return case.value(Truth(case, 20).optimum(start))


def study_of(case: Design, seed: int, budget: int | None = None) -> sd.Study:
    space = sd.Space(
        case.controls | case.environment, case.constraints, correlation=case.correlation
    )
    middle = space.by_name(space.from_unit(np.full(space.dim, 0.5)))
    limits = dict.fromkeys(case.margins(**middle), sd.Limit(low=0, probability=1 - case.target))
    goal = sd.Minimum("cost", constraints=limits, environment=[*case.environment])
    return sd.Study(space, goal, budget or case.budget, seed=seed, formulas={"cost": case.cost})


def designed(name: str, seed: int, budget: int | None = None) -> dict[str, Any]:
    """One study's excess cost and risk, and its time over that of a `Failure` study."""
    case = DESIGNS[HALF][name]
    study = study_of(case, seed, budget)
    first = next(iter(study.goal.constraints))
    space = sd.Space(dict(study.space.inputs), correlation=case.correlation)
    plain = sd.Study(space, sd.Failure(below=0, output=first), study.budget, seed=seed)
    with warnings.catch_warnings(action="ignore"):
        found, seconds = timed(lambda: study.run(case.margins).estimate())
        other = timed(lambda: plain.run(case.margins).estimate())[1]
    point = [found.point[n] for n in case.controls]
    excess, risk = case.value(point) / least_cost(name) - 1, _truth(name).risk(point)
    is_good = excess <= 0.01 and risk <= 1.05
    return {
        "excess": excess,
        "risk": risk,
        "good": is_good,
        "seconds": seconds,
        "ratio": seconds / other,
    }


@cache
def _truth(name: str) -> Truth:
    return Truth(DESIGNS[HALF][name], 21)


def designs(quick: bool) -> None:
    """The cost above the true optimum's, and the true probability of failing over its target."""
    rows = {}
    for name, case in [*DESIGNS[HALF].items()][: 1 if quick else None]:
        table = pd.DataFrame(designed(name, seed, 12 if quick else None) for seed in seeds())
        middle = table.median()
        rows[name, "seqdesign"] = [case.budget, middle.excess, middle.risk]
        target(f"{name}: share within 1% and 1.05", table.good.mean(), 0.9)
        target(f"{name}: time over a Failure study's", middle.ratio, high=5)
        for peer, solve in {} if quick else peers.DESIGNERS.items():
            if found := solve(case):
                excess = round(case.value(found[0]) / least_cost(name) - 1, 5) + 0.0
                rows[name, peer] = [found[1], excess, _truth(name).risk(found[0])]
    table = pd.DataFrame(rows, ["runs", "excess", "risk"]).T
    show(table.rename_axis(["problem", "tool"]), ["excess"])


def useless(case: Versions) -> Versions:
    """With a coarse version of the same size and smoothness that says nothing."""
    space = sd.Space(case.inputs)
    sample = case.fine(space.from_unit(space.domain.sample(256, np.random.default_rng(0))))
    phases = np.arange(space.dim)

    def coarse(x: np.ndarray) -> np.ndarray:
        return sample.mean() + sample.std() * np.sin(5 * space.to_unit(x) + phases).sum(-1) / 2

    return case._replace(coarse=coarse)


def error_of(case: Versions, budget: float, seed: int, has_coarse: bool) -> float:
    """The goal's own measure, at the end of a study that costs ``budget``."""
    mesh = {"mesh": sd.Fidelity({"coarse": COARSE_COST, "fine": 1})} if has_coarse else {}
    space, dim = sd.Space(case.inputs | mesh), len(case.inputs)

    def simulate(x: np.ndarray) -> Any:
        return (case.coarse if x[-1] == "coarse" else case.fine)(x[:dim].astype(float))

    study = sd.Study(space, case.goal, budget if has_coarse else round(budget), seed=seed)
    with warnings.catch_warnings(action="ignore"):
        evidence = study.run(simulate).evidence.asked
    plain = sd.Space(case.inputs)
    return case.goal.error(evidence, {"y": lambda unit: case.fine(plain.from_unit(unit))})


def errors(name: str, seed: int) -> Iterator[tuple[str, float]]:
    case = VERSIONS[HALF][name]
    yield "fine alone", error_of(case, case.budget, seed, False)
    yield "with coarse, half the cost", error_of(case, case.budget / 2, seed, True)
    yield "with useless, 1.25 the cost", error_of(useless(case), 1.25 * case.budget, seed, True)
    yield "fine alone, half the cost", error_of(case, case.budget / 2, seed, False)
    yield "SMT, half the cost", peers.smt(case, case.budget / 2, seed)


def fidelities(quick: bool) -> None:
    """The median error with a coarse version, against that of fine runs alone."""
    if quick:
        print(error_of(next(iter(VERSIONS[HALF].values())), 4, 0, True))
        return
    rows = {}
    for name in VERSIONS[HALF]:
        found = rows[name] = pd.DataFrame(dict(errors(name, seed)) for seed in seeds()).median()
        for kind in found.index[1:3]:
            target(f"{name}: {kind}, over fine alone", found[kind] / found.iloc[0], high=1)
    show(pd.DataFrame(rows).T.rename_axis("problem"), found.index)


def fragility(seed: int) -> float:
    """The largest error of a curve from 40 runs, for a drift that softens with the shaking."""
    power, spread = (1.3, 0.25) if HALF == "tune" else (1.6, 0.35)
    inputs = {"shaking": (0.1, 2), "strength": stats.lognorm(spread), "damping": stats.lognorm(0.3)}

    def drift(shaking: Any, strength: Any, damping: Any) -> Any:
        return (shaking / strength) ** power / (0.6 + 0.4 * damping) + 0.2 * np.sin(3 * shaking)

    study = sd.Study(sd.Space(inputs), sd.Failure(above=1, by="shaking"), 40, seed=seed)
    curve, z = study.run(drift).estimate().curve, _scores(2, 16).T
    true = [np.mean(drift(x, np.exp(spread * z[0]), np.exp(0.3 * z[1])) > 1) for x in curve.shaking]
    return float(np.abs(curve.value - true).max())


def truss(seed: int) -> float:
    """The error in the chance that the 23-bar truss of Blatman and Sudret sags by 0.12 m."""
    means = {"E1": 2.1e11, "E2": 2.1e11, "A1": 2e-3, "A2": 1e-3}
    inputs = {name: sd.distribution("lognormal", mean=mean, cv=0.1) for name, mean in means.items()}
    inputs |= {f"P{k}": sd.distribution("gumbel", mean=5e4, sd=7.5e3) for k in range(6)}

    def sag(x: np.ndarray) -> float:
        chords, webs = x[4:] @ [36, 100, 140, 140, 100, 36], 8**0.5 * x[4:] @ [1, 3, 5, 5, 3, 1]
        return chords / (x[0] * x[2]) + webs / (x[1] * x[3])

    study = sd.Study(sd.Space(inputs), sd.Failure(above=0.12), 55, seed=seed)
    return abs(study.run(sag).estimate().value / 1.52e-3 - 1)


def tails(quick: bool) -> None:
    """A fragility curve, and the 23-bar truss."""
    for measure, most in ((fragility, 0.02), (truss, 0.03))[: 1 if quick else 2]:
        found = [measure(seed) for seed in seeds()]
        target(
            f"{measure.__name__}: median error (worst {max(found):.3g})",
            np.median(found),
            high=most,
        )


if __name__ == "__main__":
    main({"designs": designs, "fidelities": fidelities, "tails": tails})
