"""Problems of SimOpt (Eckman, Henderson and Shashaani, 2023), and the peers that solve them.

The boxes, halves, budget and seeds were fixed before any tuning. Every objective is minimised.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
import torch
from scipy.stats import qmc

import seqdesign as sd

BUDGET, SEEDS = 1000, range(8)
Rng = np.random.Generator


@dataclass(frozen=True)
class Case:
    """``checks`` runs judge an answer. ``best`` is the optimum, if it is known."""

    source: str
    box: tuple[tuple[float, float], ...]
    checks: int
    is_whole: bool = False
    best: float | None = None

    def problem(self, budget: int = BUDGET) -> Any:
        """SimOpt's own, held to the box."""
        module, name = self.source.split(".")
        own, case = getattr(import_module(f"simopt.models.{module}"), name), self
        low, high = zip(*self.box, strict=True)

        class Boxed(own):
            lower_bounds, upper_bounds = low, high

            def vector_to_factor_dict(self, vector: tuple) -> dict:
                return super().vector_to_factor_dict(case.allowed(vector))

        # Its own start, moved off the faces, where Nelder-Mead cannot lay out a simplex.
        inside = np.quantile([low, high], [0.1, 0.9], axis=0)
        start = self.allowed(np.clip(own().factors["initial_solution"], *inside))
        return Boxed(fixed_factors={"budget": budget, "initial_solution": start})

    def allowed(self, x: Any) -> tuple:
        x = np.clip(x, *np.transpose(self.box))
        return tuple((x.round().astype(int) if self.is_whole else x).tolist())

    @cached_property
    def _own(self) -> Any:
        return self.problem()

    @property
    def limits(self) -> int:
        return self._own.n_stochastic_constraints

    def run(self, x: Any, rng: Rng) -> np.ndarray:
        """The objective, and then each quantity whose mean must not be above zero."""
        from mrg32k3a.mrg32k3a import MRG32k3a

        problem, x = self._own, self.allowed(x)
        seeds = rng.integers(1, 2**31, (problem.model.n_rngs, 6)).tolist()
        rngs = [MRG32k3a(tuple(seed)) for seed in seeds]
        problem.model.factors.update(problem.vector_to_factor_dict(x))
        problem.model.before_replicate(rngs)
        problem.before_replicate(rngs)
        found = problem.replicate(x)
        limits = [each.value() for each in found.stochastic_constraints or ()]
        return np.array([-problem.minmax[0] * found.objectives[0].value(), *limits], dtype=float)

    def value(self, x: Any) -> float:
        """On the same streams for every answer. It is infinite if a limit is clearly broken."""
        runs = np.array([self.run(x, np.random.default_rng([99, k])) for k in range(self.checks)])
        mean, error = runs.mean(axis=0), runs.std(axis=0) / self.checks**0.5
        return np.inf if (mean[1:] > error[1:]).any() else float(mean[0])


HALVES = {
    "tune": {
        "newsvendor": Case("cntnv.CntNVMaxProfit", ((0, 1),), 10_000),
        "(s, S) inventory": Case("sscont.SSContMinCost", ((0, 1500), (10, 1500)), 1500),
        "facility sizing": Case("facilitysizing.FacilitySizingTotalCost", ((100, 400),) * 3, 10_000, best=577.05),
        "revenue management": Case("rmitd.RMITDMaxRevenue", ((80, 200), (30, 80), (0, 30)), 10_000, True),
        "activity network": Case("san.SANLongestPath", ((0.2, 8),) * 13, 4000),
    },
    "report": {
        "M/M/1 queue": Case("mm1queue.MM1MinMeanSojournTime", ((1.6, 6),), 300),
        "gamma likelihood": Case("paramesti.ParamEstiMaxLogLik", ((0.1, 10), (0.1, 10)), 10_000),
        "iron ore": Case("ironore.IronOreMaxRevCnt", ((20, 160),) * 3, 600),
        "dual sourcing": Case("dualsourcing.DualSourcingMinCost", ((20, 80), (40, 140)), 200, True),
        "contamination": Case("contam.ContaminationTotalCostCont", ((0, 1),) * 5, 5000),
        "chess matching": Case("chessmm.ChessAvgDifference", ((0, 600),), 200),
    },
}  # fmt: skip


def ours(case: Case, seed: int, budget: int, **options: Any) -> tuple:
    kind = sd.Integer if case.is_whole else sd.Real
    space = sd.Space({f"x{k}": kind(*ends) for k, ends in enumerate(case.box)})
    limits = {f"limit{k}": (None, 0) for k in range(case.limits)}
    goal = sd.Minimum("value", constraints=limits)
    study = sd.Study(space, goal, budget, seed=seed, noisy=True, **options)
    with warnings.catch_warnings(action="ignore"):
        study.run(lambda x, rng: dict(zip(["value", *limits], case.run(x, rng), strict=True)))
    return tuple(study.estimate().point.values())


def _of_simopt(module: str, name: str) -> Callable[[Case, int, int], tuple | None]:
    """A solver at its own defaults, which include common random numbers. None takes limits."""

    def solve(case: Case, seed: int, budget: int) -> tuple | None:
        from mrg32k3a.mrg32k3a import MRG32k3a

        if case.limits:
            return None
        solver = getattr(import_module(f"simopt.solvers.{module}"), name)()
        problem = case.problem(budget)
        count = problem.model.n_rngs
        rngs = [MRG32k3a(s_ss_sss_index=[seed + 3, k, 0]) for k in range(count + 3)]
        solver.solution_progenitor_rngs, solver.rng_list = rngs[:count], rngs[count:]
        with warnings.catch_warnings(action="ignore"):
            found = solver.run(problem)
        return tuple(found[found.budget <= budget].solution.iloc[-1])

    return solve


def ocba(run: Callable[[int], float], count: int, budget: int, first: int = 5) -> int:
    """The least of ``count`` means (Chen, Lin, Yücesan and Chick, 2000), one run at a time."""
    runs = [[run(k) for _ in range(first)] for k in range(count)]
    n, mean, variance = np.array([[len(r), np.mean(r), np.var(r, ddof=1)] for r in runs]).T
    while n.sum() < budget:
        best, spread = mean.argmin(), np.maximum(variance, 1e-12)
        share = spread / np.maximum(mean - mean[best], 1e-12) ** 2
        share[best] = 0
        share[best] = np.sqrt(spread[best] * (share**2 / spread).sum())
        k = (share / share.sum() * (n.sum() + 1) - n).argmax()
        runs[k].append(run(k))
        n[k], mean[k], variance[k] = len(runs[k]), np.mean(runs[k]), np.var(runs[k], ddof=1)
    return int(mean.argmin())


def _ocba_on_a_net(case: Case, seed: int, budget: int) -> tuple | None:
    """Among a Sobol' net with a point for about every 16 runs."""
    if case.limits:
        return None
    rng, net = np.random.default_rng(seed), qmc.Sobol(len(case.box), rng=seed)
    points = qmc.scale(net.random_base2(round(np.log2(budget / 16))), *np.transpose(case.box))
    return tuple(points[ocba(lambda k: case.run(points[k], rng)[0], len(points), budget)])


def _noisy_ei(case: Case, seed: int, budget: int, replications: int = 20) -> tuple:
    """BoTorch's loop, told each mean's variance. It answers with the best run that is 95% safe."""
    from botorch.acquisition import GenericMCObjective, qLogNoisyExpectedImprovement
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.sampling import SobolQMCNormalSampler
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    rng, dim, (low, high) = np.random.default_rng(seed), len(case.box), np.transpose(case.box)
    steps = budget // replications
    X = torch.quasirandom.SobolEngine(dim, True, seed).draw(min(2 * dim + 4, steps)).double()
    seen: list[np.ndarray] = []
    with warnings.catch_warnings(action="ignore"):
        while True:
            for x in low + X[len(seen) :].numpy() * (high - low):
                seen.append(np.array([case.run(x, rng) for _ in range(replications)]))
            runs = torch.tensor(np.array(seen)).nan_to_num(0)  # With no match, there is no gap.
            # Twenty equal results do not show that a point has no noise.
            variance = (runs.var(1) + runs.var(1).mean(0) / replications) / replications + 1e-8
            model = SingleTaskGP(X, runs.mean(1), variance)
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
            if len(X) >= steps:
                break
            criterion = qLogNoisyExpectedImprovement(
                model,
                X,
                SobolQMCNormalSampler(torch.Size([128])),
                GenericMCObjective(lambda Y, X=None: -Y[..., 0]),
                constraints=[lambda Y, k=k: Y[..., k + 1] for k in range(case.limits)] or None,
            )
            bounds = torch.tensor([[0.0] * dim, [1.0] * dim], dtype=X.dtype)
            new, _ = optimize_acqf(criterion, bounds, 1, 5, 256, options={"maxiter": 50})
            X = torch.cat([X, new])
    with torch.no_grad():
        there = model.posterior(X)
        safe = torch.special.ndtr(-there.mean / there.variance.sqrt())[:, 1:].prod(-1)
    row = np.lexsort((there.mean[:, 0].numpy(), -safe.clamp_max(0.95).numpy()))[0]
    return tuple(low + X[row].numpy() * (high - low))


PEERS = {
    "ASTRO-DF": _of_simopt("astrodf", "ASTRODF"),
    "Nelder-Mead": _of_simopt("neldmd", "NelderMead"),
    "OCBA": _ocba_on_a_net,
    "qLogNEI": _noisy_ei,
}
