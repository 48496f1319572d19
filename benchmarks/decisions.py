"""Decisions from noisy simulators: how sure they are, how often right, and SimOpt's problems.

The problems and seeds were fixed before tuning. SEQDESIGN_HALF=tune runs those that were tuned on.
"""

import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import simopt_cases
from harness import HALF, count, main, show, target, timed
from scipy.stats import gamma, norm

import seqdesign as sd

Rng = np.random.Generator
IS_TUNING = HALF == "tune"
FIRST_SEED = 0 if IS_TUNING else 1000


class Trial(NamedTuple):
    """A study, and its truth at rows of points: the objective, and whether the limits hold."""

    study: sd.Study
    simulate: Callable[..., Any]
    value: Callable[..., Any]
    holds: Callable[..., Any] = lambda *x: True


def layouts(size: int) -> sd.Space:
    return sd.Space({"k": sd.Choice(list(range(size)), ordered=False)})


def close_layouts(seed: int, rng: Rng) -> Trial:
    """Unrelated alternatives, too close for the budget."""
    means = rng.normal(0, 0.3, 12) if IS_TUNING else rng.permutation(16) * 0.08
    study = sd.Study(layouts(len(means)), sd.Minimum(), 200, seed=seed, noisy=True)
    return Trial(study, lambda k, rng: means[int(k[0])] + rng.normal(), lambda k: means[k])


def skewed_until_sure(seed: int, rng: Rng) -> Trial:
    """Skewed noise that differs by alternative, and a study that stops itself."""
    means, shape = rng.uniform(2, 4, 8), rng.uniform(3, 12, 8) * (1 if IS_TUNING else 0.7)
    study = sd.Study(layouts(8), sd.Minimum(within=0.2), 2000, seed=seed, noisy=True)
    return Trial(
        study,
        lambda k, rng: rng.gamma(shape[int(k[0])], (means / shape)[int(k[0])]),
        lambda k: means[k],
    )


def bumpy_levels(seed: int, rng: Rng) -> Trial:
    """Ordered alternatives, each a little off a smooth curve."""
    k = np.arange(30)
    means = ((k - rng.uniform(8, 22)) / 8) ** 2 if IS_TUNING else np.sin(k / 5 + rng.uniform(0, 6))
    means = means + rng.normal(0, 0.12, 30)
    study = sd.Study(
        sd.Space({"k": sd.Integer(0, 29)}), sd.Minimum(within=0.05), 400, seed=seed, noisy=True
    )
    return Trial(study, lambda k, rng: means[int(k[0])] + rng.normal(), lambda k: means[k])


def many_near_the_limit(seed: int, rng: Rng) -> Trial:
    """The cheap alternatives all just break the limit, so one will look safe by luck."""
    size = 20 if IS_TUNING else 25
    waits = 2 + np.abs(rng.normal(0, 0.05, size))
    waits[-5:] -= rng.uniform(0.3, 1.5, 5)
    goal = sd.Minimum("cost", constraints={"wait": (None, 2)})
    study = sd.Study(layouts(size), goal, 400, seed=seed, noisy=True)

    def simulate(k: np.ndarray, rng: Rng) -> dict[str, float]:
        return {"cost": k[0] + 0.1 * rng.normal(), "wait": waits[int(k[0])] + 0.7 * rng.normal()}

    return Trial(study, simulate, lambda k: k, lambda k: waits[k] <= 2)


def service_level(seed: int, rng: Rng) -> Trial:
    """The fewest servers with which nine runs in ten are in time."""
    load, shape = rng.uniform(8, 30), 4 if IS_TUNING else 2.5
    goal = sd.Minimum("cost", constraints={"wait": sd.Limit(high=2, probability=0.9)})
    space = sd.Space({"k": sd.Integer(2, 40)})
    study = sd.Study(space, goal, 300, seed=seed, noisy=True, formulas={"cost": "3 * k"})
    return Trial(
        study,
        lambda k, rng: rng.gamma(shape, (load / k[0]) ** 1.5 / shape),
        lambda k: 3 * k,
        lambda k: gamma.cdf(2, shape, scale=(load / k) ** 1.5 / shape) >= 0.9,
    )


def curved_limit(seed: int, rng: Rng) -> Trial:
    """Two continuous inputs, and a limit that binds."""

    def level(a: Any, b: Any) -> Any:
        return (
            1 / (a + 0.3) + 1 / (b + 0.3) - 2.6
            if IS_TUNING
            else np.cos(2.5 * a) + np.exp(-2 * b) - 0.5
        )

    goal = sd.Minimum("cost", constraints={"level": (None, 0)}, within=0.08)
    study = sd.Study(sd.Space({"a": (0, 1), "b": (0, 1)}), goal, 200, seed=seed, noisy=True)

    def simulate(a: float, b: float, rng: Rng) -> dict[str, float]:
        return {"cost": a + 0.8 * b + 0.1 * rng.normal(), "level": level(a, b) + 0.3 * rng.normal()}

    return Trial(study, simulate, lambda a, b: a + 0.8 * b, lambda a, b: level(a, b) <= 0)


def shared_noise(seed: int, rng: Rng, budget: int = 150, **options: Any) -> Trial:
    """Alternatives that share nine tenths of their noise."""
    means = rng.normal(0, 0.15, 8) if IS_TUNING else rng.permutation(10) * 0.06
    options = {"common_streams": True} | options
    study = sd.Study(layouts(len(means)), sd.Minimum(), budget, seed=seed, noisy=True, **options)

    def simulate(k: np.ndarray, rng: Rng) -> float:
        return means[int(k[0])] + 0.95 * rng.normal() + 0.31 * rng.normal(size=10)[int(k[0])]

    return Trial(study, simulate, lambda k: means[k])


def shared_demand(seed: int, rng: Rng, budget: int = 100, **options: Any) -> Trial:
    """A newsvendor, whose demand is the same on one stream whatever is ordered."""
    mean, margin = rng.uniform(35, 65), 4 if IS_TUNING else 3
    options = {"common_streams": True} | options
    study = sd.Study(
        sd.Space({"a": (10, 100)}), sd.Minimum(within=0.5), budget, seed=seed, noisy=True, **options
    )

    def cost(a: Any) -> Any:
        z = (a - mean) / 12
        return a - margin * (a - 12 * (norm.pdf(z) + z * norm.cdf(z)))

    return Trial(
        study,
        lambda a, rng: a[0] - margin * min(a[0], rng.normal(mean, 12)) + 25 * rng.normal(),
        cost,
    )


KINDS = [
    close_layouts, skewed_until_sure, bumpy_levels, many_near_the_limit,
    service_level, curved_limit, shared_noise, shared_demand,
]  # fmt: skip


def outcome(kind: Callable[..., Trial], seed: int, **options: Any) -> dict[str, Any]:
    """What one study said, and what was so."""
    study, simulate, value, holds = kind(seed, np.random.default_rng([seed, 7]), **options)
    with warnings.catch_warnings(action="ignore"):
        found, seconds = timed(lambda: study.run(simulate).estimate())
    space, goal = study.space, study.goal
    grid = space.table(space.domain.sample(2**15, np.random.default_rng(0)))
    columns = [column.to_numpy() for _, column in grid.items()]
    best, at = np.where(holds(*columns), value(*columns), np.inf).min(), found.point.values()
    return {
        "kind": kind.__name__,
        "said feasible": found.probability_feasible if goal.constraints else np.nan,
        "feasible": float(holds(*at)) if goal.constraints else np.nan,
        "said best": found.probability_best,
        "best": float(holds(*at) and value(*at) <= best + (goal.within or 0)),
        "regret": value(*at) - best,
        "runs": len(study.runs),
        "seconds": seconds,
    }


def seeds(usual: int) -> range:
    return range(FIRST_SEED, FIRST_SEED + count(usual))


def sureness(quick: bool) -> None:
    """The probabilities that studies give, against how often they come true."""
    kinds = KINDS[::4] if quick else KINDS
    table = pd.DataFrame(outcome(kind, seed) for kind in kinds for seed in seeds(20))
    names = {"said best": "said best", "best": "was best"}
    names |= {"said feasible": "said feasible", "feasible": "was feasible"}
    means = table.groupby(table.kind.str.replace("_", " ").rename("problem"), sort=False)[[*names]]
    means = means.mean()
    means.loc["**Mean**"] = table[[*names]].mean()
    show(means.rename(columns=names).round(2))
    for name in ("feasible", "best"):
        gap = table[f"said {name}"].mean() - table[name].mean()
        target(f"probability_{name} less how often it is so", gap, -0.05, 0.05)


def selections(is_ordered: bool, budget: int, seed: int) -> Iterator[tuple[bool, float]]:
    """Whether we, and then OCBA, find the best of 30 means under noise of 1; and the seconds."""
    rng = np.random.default_rng(seed)
    means = rng.permutation(30) * 0.25
    if is_ordered:  # Neighbours of the best are 0.1 worse.
        means = 0.1 * np.abs(np.arange(30) - rng.integers(5, 25)) ** 1.5
    space = sd.Space({"k": sd.Integer(0, 29)}) if is_ordered else layouts(30)
    study = sd.Study(space, sd.Minimum(), budget, seed=seed, noisy=True)
    found, seconds = timed(
        lambda: study.run(lambda k, rng: means[int(k[0])] + rng.normal()).estimate()
    )
    yield means[found.point["k"]] == 0, seconds
    # OCBA is cheap, so it gets more studies.
    picks = [simopt_cases.ocba(lambda k: means[k] + rng.normal(), 30, budget) for _ in range(5)]
    yield np.mean(means[picks] == 0), 0.0


def selection(quick: bool) -> None:
    """The best of 30 alternatives, against OCBA with five runs each to start."""
    rows = {}
    for is_ordered, budget in ((False, 900), (False, 300), (True, 900))[-1 if quick else 0 :]:
        found = np.mean([[*selections(is_ordered, budget, seed)] for seed in seeds(20)], axis=0)
        (ours, seconds), (ocba, _) = found
        name = f"{'ordered' if is_ordered else 'unrelated'}, {budget} runs"
        rows[name] = {"ours": ours, "OCBA": ocba, "our seconds": seconds}
        target(f"{name}: our lead", ours - ocba, 0)
    show(pd.DataFrame(rows).T.rename_axis("alternatives"), ["ours", "OCBA"])


def streams(quick: bool) -> None:
    """The mean regret with common streams, against that of twice as many independent runs."""
    for kind, budget in ((shared_noise, 150), (shared_demand, 100))[: 1 if quick else 2]:
        shared, apart = (
            np.mean(
                [
                    outcome(kind, seed, budget=runs, common_streams=runs == budget)["regret"]
                    for seed in seeds(40)
                ]
            )
            for runs in (budget, 2 * budget)
        )
        print(f"{kind.__name__}: {shared:.3g} from {budget} runs; {apart:.3g} from {2 * budget}")
        target(f"{kind.__name__}: excess regret", shared - apart, high=0)


def simopt(quick: bool) -> None:
    """The median optimality gap on SimOpt's problems, at equal budgets."""
    if quick or not find_spec("simopt"):
        print("skipped: it needs simoptlib, which make bench installs, and takes an hour")
        return
    solvers = {"ours": simopt_cases.ours, **simopt_cases.PEERS}
    solvers["ours on streams"] = lambda *given: simopt_cases.ours(*given, common_streams=True)
    rows, budget = {}, simopt_cases.BUDGET
    for name, case in simopt_cases.HALVES[HALF].items():
        answers = {
            n: [solve(case, s, budget) for s in simopt_cases.SEEDS] for n, solve in solvers.items()
        }
        values = pd.DataFrame(
            {n: map(case.value, found) for n, found in answers.items() if found[0]}
        )
        rows[name] = values.median() - (case.best or values.min(axis=None))
    table = pd.DataFrame(rows).T
    print(table.to_string(float_format="{:.3g}".format, na_rep=""))
    best_peer = table[list(simopt_cases.PEERS)].min(axis=1)
    for name in ("ours", "ours on streams"):
        target(
            f"{name}: share of problems below the best peer",
            (table[name] < best_peer).mean(),
            2 / 3,
        )


if __name__ == "__main__":
    main(
        {
            "sureness": sureness,
            "selection": selection,
            "streams": streams,
            "simopt": simopt,
        }
    )
