"""The problems of ``outcomes.py``, in two halves that were fixed before any tuning.

Each is a contour of the mean from 300 runs. As a script it runs one half, and prints a line of JSON
for each study. It uses only what every release offers, so that it can run on another commit.

    python benchmarks/stochastic.py HALF FIRST_SEED SEEDS [PROBLEM...]
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
from harness import timed
from scipy import special, stats

import seqdesign as sd

BUDGET, TEST_POINTS = 300, 2048
Rng = np.random.Generator


@dataclass(frozen=True)
class Case:
    """``mean`` takes the inputs, each from 0 to 1. ``run`` takes a generator, the mean, and them."""

    kind: str
    dim: int
    level: float
    mean: Callable[..., Any]
    run: Callable[..., float]


def hills(a: Any, b: Any) -> Any:
    return np.sin(5 * a) * np.cos(3 * b) + a


def ring(a: Any, b: Any) -> Any:
    return 2 * np.exp(-6 * ((a - 0.45) ** 2 + 1.5 * (b - 0.55) ** 2)) - 1


def valley(a: Any, b: Any) -> Any:
    return 2.5 * (b - 0.5 - 0.25 * np.sin(6 * a))


def peaks(a: Any, b: Any) -> Any:
    first = np.exp(-14 * ((a - 0.25) ** 2 + (b - 0.3) ** 2))
    return 2 * first + 2.4 * np.exp(-10 * ((a - 0.8) ** 2 + (b - 0.75) ** 2)) - 1


def saddle(a: Any, b: Any, c: Any) -> Any:
    return 4 * (a - 0.4) * (b - 0.6) + 1.6 * c**2 - 0.5


def ramp(a: Any, b: Any, c: Any) -> Any:
    return 1.5 * np.sqrt(a + 0.05) + np.sin(3 * b) * c - 1.4


def bernoulli(rng: Rng, mean: float, *x: float) -> float:
    return rng.random() < mean


def overdispersed(size: float) -> Callable[..., float]:
    return lambda rng, mean, *x: rng.negative_binomial(size, size / (size + mean))


def lognormal(sigma: float) -> Callable[..., float]:
    return lambda rng, mean, *x: mean * rng.lognormal(-(sigma**2) / 2, sigma)


def simopt(
    module: str, name: str, response: str, factors: Callable[..., dict]
) -> Callable[..., float]:
    """One replication of a model from simoptlib."""

    def run(rng: Rng, mean: float, *x: float) -> float:
        from mrg32k3a.mrg32k3a import MRG32k3a

        model = getattr(import_module(f"simopt.models.{module}"), name)(factors(*x))
        seeds = rng.integers(1, 2**31, (model.n_rngs, 6)).tolist()
        model.before_replicate([MRG32k3a(tuple(seed)) for seed in seeds])
        return model.replicate()[0][response]

    return run


def on_a_grid(mean: Callable[[float, float], float]) -> Callable[..., Any]:
    """A mean that takes simulation, with common random numbers, and a spline between."""
    from scipy.interpolate import RectBivariateSpline

    grid, splines = np.linspace(0, 1, 9), []

    def interpolated(a: Any, b: Any) -> Any:
        if not splines:
            splines.append(
                RectBivariateSpline(grid, grid, [[mean(u, v) for v in grid] for u in grid])
            )
        return splines[0].ev(a, b)

    return interpolated


def sojourn(a: float, b: float) -> float:
    """Of customers 21 to 70 at one server, by Lindley's recursion."""
    rng, wait, total = np.random.default_rng(0), 0.0, 0.0
    for customer in range(70):
        service, gap = rng.standard_exponential((2, 40_000)) / [[2.2 + 1.8 * b], [1 + a]]
        total += (customer >= 20) * np.mean(wait + service) / 50
        wait = np.maximum(wait + service - gap, 0)
    return total


def arc_means(a: float, b: float) -> tuple[float, ...]:
    return tuple(
        0.3 + 3 * a if k in (0, 3, 8) else 0.3 + 3 * b if k in (5, 7, 10) else 0.5
        for k in range(13)
    )


def longest_path(a: float, b: float) -> float:
    arcs = [(1, 2), (1, 3), (2, 3), (2, 4), (2, 6), (3, 6), (4, 5), (4, 7), (5, 6), (5, 8), (6, 9), (7, 8), (8, 9)]  # fmt: skip
    rng, reached = np.random.default_rng(0), np.zeros((10, 200_000))
    for (start, end), mean in zip(arcs, arc_means(a, b), strict=True):
        reached[end] = np.maximum(reached[end], reached[start] + rng.exponential(mean, 200_000))
    return reached[9].mean()


def newsvendor(a: Any, b: Any) -> dict:
    return {"order_quantity": 0.05 + 0.45 * a, "Burr_k": 8 + 22 * b}


def stockout(a: Any, b: Any) -> Any:
    order, k = newsvendor(a, b).values()
    return (1 + order**2) ** -k


def profit(a: Any, b: Any) -> Any:
    order, k = newsvendor(a, b).values()
    return 8 * order * special.hyp2f1(0.5, k, 1.5, -(order**2)) - 4 * order


# fmt: off
HALVES = {
    "tune": {
        "normal hills": Case("normal", 2, 0.6, hills, lambda r, m, a, b: r.normal(m, 0.15 + 0.5 * b)),
        "normal saddle": Case("normal", 3, 0.0, saddle, lambda r, m, *x: r.normal(m, 0.4)),
        "t3 ring": Case("heavy-tailed", 2, 0.0, ring, lambda r, m, *x: m + 0.3 * r.standard_t(3)),
        "wild valley": Case("heavy-tailed", 2, 0.2, valley, lambda r, m, *x: r.normal(m, 2 if r.random() < 0.1 else 0.25)),
        "lognormal hills": Case("positive", 2, 2.0, lambda *x: np.exp(1.2 * hills(*x)), lognormal(0.8)),
        "gamma ring": Case("positive", 2, 3.0, lambda *x: 3 + 2.5 * ring(*x), lambda r, m, *x: r.gamma(2, m / 2)),
        "poisson valley": Case("count", 2, 1.5, lambda *x: np.exp(1.3 * valley(*x)), lambda r, m, *x: r.poisson(m)),
        "clumped saddle": Case("count", 3, 4.0, lambda *x: 4 * np.exp(1.4 * saddle(*x)), overdispersed(3)),
        "logit hills": Case("pass-fail", 2, 0.5, lambda *x: special.expit(5 * hills(*x) - 3), bernoulli),
        "probit ring": Case("pass-fail", 2, 0.8, lambda *x: special.ndtr(2.5 * ring(*x) + 0.5), bernoulli),
        "simopt sojourn": Case("positive", 2, 0.7, on_a_grid(sojourn), simopt("mm1queue", "MM1Queue", "avg_sojourn_time", lambda a, b: {"lambda": 1 + a, "mu": 2.2 + 1.8 * b})),
        "simopt profit": Case("normal", 2, 0.3, profit, simopt("cntnv", "CntNV", "profit", newsvendor)),
    },
    "report": {
        "normal peaks": Case("normal", 2, 0.0, peaks, lambda r, m, *x: r.normal(m, 0.35)),
        "normal ramp": Case("normal", 3, 0.0, ramp, lambda r, m, a, b, c: r.normal(m, 0.1 + 0.5 * a)),
        "t2.5 hills": Case("heavy-tailed", 2, 0.3, hills, lambda r, m, *x: m + 0.25 * r.standard_t(2.5)),
        "t3 ramp": Case("heavy-tailed", 3, 0.1, ramp, lambda r, m, a, b, c: m + (0.15 + 0.2 * c) * r.standard_t(3)),
        "lognormal peaks": Case("positive", 2, 1.2, lambda *x: np.exp(1.3 * peaks(*x)), lognormal(0.7)),
        "lognormal valley": Case("positive", 2, 5.0, lambda *x: 10 * np.logaddexp(0, 2 * valley(*x)), lognormal(1.0)),
        "poisson peaks": Case("count", 2, 2.0, lambda *x: 1.5 * np.exp(1.8 * peaks(*x)), lambda r, m, *x: r.poisson(m)),
        "clumped ring": Case("count", 2, 5.0, lambda *x: 8 * np.logaddexp(0, 3 * ring(*x)), overdispersed(2)),
        "probit valley": Case("pass-fail", 2, 0.25, lambda *x: special.ndtr(1.8 * valley(*x)), bernoulli),
        "logit ramp": Case("pass-fail", 3, 0.6, lambda *x: special.expit(5 * ramp(*x)), bernoulli),
        "simopt network": Case("positive", 2, 9.0, on_a_grid(longest_path), simopt("san", "SAN", "longest_path_length", lambda a, b: {"arc_means": arc_means(a, b)})),
        "simopt stockout": Case("pass-fail", 2, 0.2, stockout, simopt("cntnv", "CntNV", "stockout", newsvendor)),
    },
}
# fmt: on


def study_of(case: Case, seed: int, **options: Any) -> sd.Study:
    """A finished study, which is told only that the simulator is noisy."""
    space = sd.Space({f"x{k}": (0, 1) for k in range(case.dim)})
    study = sd.Study(space, sd.Contour(case.level), BUDGET, seed=seed, noisy=True, **options)
    return study.run(lambda x, rng: float(case.run(rng, case.mean(*x), *x)), progress=False)


def trial(case: Case, seed: int) -> dict[str, Any]:
    """The misclassified share, and the share of points whose bounds hold the true mean."""
    points = stats.qmc.Sobol(case.dim, rng=1).random(TEST_POINTS)
    truth = case.mean(*points.T)
    study, running = timed(study_of, case, seed)
    found, answering = timed(study.estimate)
    predicted, (low, high) = study.predict(points), found.volume_interval
    return {
        "kind": case.kind,
        "error": np.mean((predicted.y > case.level) != (truth > case.level)),
        "coverage": np.mean((predicted.y_lower <= truth) & (truth <= predicted.y_upper)),
        "covered": float(low <= np.mean(truth > case.level) <= high),
        "width": high - low,
        "warned": float(bool(study.diagnostics().warning)),
        "named": float(study.outcome == case.kind),
        "seconds": running + answering,
    }
