"""Categories beside SMT and BoTorch, and a failure probability with correlated inputs.

The problems were split into two halves before any tuning. Only the half for reporting is judged;
set SEQDESIGN_HALF=tune to see the other.
"""

import contextlib
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import MixedSingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood
from harness import HALF, count, main, show, target, timed
from scipy import stats

import seqdesign as sd

SMT_KERNELS = ("GOWER", "CONT_RELAX", "EXP_HOMO_HSPHERE", "HOMO_HSPHERE")
Predictor = Callable[[np.ndarray], np.ndarray]


class Case(NamedTuple):
    """``function`` takes the number of each category, and then the other inputs from 0 to 1."""

    categories: tuple[int, ...]
    reals: int
    runs: int
    function: Callable[..., Any]

    @property
    def space(self) -> sd.Space:
        listed = {
            f"c{k}": sd.Choice(range(n), ordered=False) for k, n in enumerate(self.categories)
        }
        return sd.Space(listed | {f"x{k}": (0, 1) for k in range(self.reals)})

    def __call__(self, points: np.ndarray) -> np.ndarray:
        split = len(self.categories)
        return self.function(*points.T[:split].astype(int), *points.T[split:])


def cantilever(section: Any, length: Any, area: Any) -> Any:
    """The deflection of a beam with one of twelve sections, as SMT defines it."""
    from smt.problems import MixedCantileverBeam

    return MixedCantileverBeam()(np.column_stack([section, 10 + 10 * length, 1 + area])).ravel()


def borehole(kind: Any, *x: Any) -> Any:
    """Six kinds of well, in no useful order, as in Zhang et al. (2020)."""
    radius, lower = np.array([[0.1, 0.05, 0.15, 0.05, 0.15, 0.1], [820, 700, 700, 820, 820, 700]])[
        :, kind
    ]
    upper, length, conductivity = 990 + 120 * x[0], 1120 + 560 * x[1], 9855 + 2190 * x[2]
    spread = np.log(25_000 / radius)
    resistance = 1 + 2 * length * 89_000 / (spread * radius**2 * conductivity) + 1000
    return 2 * np.pi * 89_000 * (upper - lower) / (spread * resistance)


def waves(shape: Any, coat: Any, a: Any, b: Any) -> Any:
    """Two categories that change an output's shape, and not only its size."""
    phase, tilt = np.array([0.0, 2.2, 0.3, 2.6])[shape], np.array([1.0, -0.6, 0.7])[coat]
    return np.sin(5 * a + phase) + 2 * tilt * (b - 0.4) ** 2 + 0.5 * tilt * a


def cosines(kind: Any, x: Any) -> Any:
    """Two families of curves that mirror each other, after Roustant et al. (2020)."""
    kind = np.array([3, 11, 7, 1, 13, 5, 9, 2, 12, 6, 10, 4, 8])[kind]
    return np.cos(3.5 * np.pi * x + (kind > 9) * np.pi * (0.4 + kind / 15) - kind / 20)


def branins(first: Any, second: Any, a: Any, b: Any) -> Any:
    base = sd.problems.get("branin").truth(np.column_stack([15 * a - 5, 15 * b])) / 50
    return np.array([1.0, 0.4, -0.75])[first] * base + np.array([0, 3.0, 1.4])[second] * a


def circuit(part: Any, *x: Any) -> Any:
    problem, levels = sd.problems.get("otl-circuit"), np.array([0.6, 0, 1, 0.2, 0.8])[part]
    unit = np.column_stack([x[0], x[1], levels, x[2], 1 - levels**2, np.full(len(part), 0.5)])
    return problem.truth(problem.space.from_unit(unit))


HALVES = {
    "tune": {
        "cosines": Case((13,), 1, 78, cosines),
        "branins": Case((3, 3), 2, 60, branins),
        "circuit": Case((5,), 3, 40, circuit),
    },
    "report": {
        "cantilever": Case((12,), 2, 60, cantilever),
        "borehole": Case((6,), 3, 42, borehole),
        "waves": Case((4, 3), 2, 60, waves),
    },
}


def study(case: Case, X: np.ndarray, y: np.ndarray) -> Predictor:
    """All that a study does: it chooses a kernel and a transform, and checks its intervals."""
    told = sd.Study(case.space, seed=0)
    told.tell(case.space.frame(X).assign(y=y))
    emulator = told.evidence.emulator
    return lambda points: emulator.median(case.space.to_unit(points))


def botorch(case: Case, X: np.ndarray, y: np.ndarray) -> Predictor:
    """It is told that there is no noise."""
    Y = torch.tensor(y[:, None])
    noise, columns = torch.full_like(Y, 1e-6 * y.var()), list(range(len(case.categories)))
    model = MixedSingleTaskGP(torch.tensor(X), Y, columns, train_Yvar=noise)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return lambda points: model.posterior(torch.tensor(points)).mean.detach().numpy().ravel()


def smt(kernel: str, case: Case, X: np.ndarray, y: np.ndarray) -> Predictor:
    """As in SMT's own examples of mixed inputs."""
    from smt.design_space import CategoricalVariable, DesignSpace, FloatVariable
    from smt.surrogate_models import KRG, MixIntKernelType

    listed = [CategoricalVariable(list(map(str, range(n)))) for n in case.categories]
    model = KRG(
        design_space=DesignSpace([*listed, *(FloatVariable(0, 1) for _ in range(case.reals))]),
        categorical_kernel=MixIntKernelType[kernel],
        hyper_opt="Cobyla",
        corr="squar_exp",
        n_start=1 if "HSPHERE" in kernel else 3,
        print_global=False,
    )
    model.set_training_values(X, y)
    with contextlib.redirect_stdout(io.StringIO()):
        model.train()
    return lambda points: model.predict_values(points).ravel()


def categories(quick: bool) -> None:
    """The test RMSE over the output's spread, and the seconds to fit; medians over seeds.

    Where the output is positive, each peer also gets its log, and keeps the better of the two.
    """
    shown = {}
    peers = {"botorch": botorch} | {f"smt {name}": partial(smt, name) for name in SMT_KERNELS}
    for name, case in list(HALVES["tune" if quick else HALF].items())[quick : 2 if quick else None]:
        test, rows = sd.design(case.space, 1024, "sobol", 99).to_numpy(float), []
        for seed in range(count(2)):
            X = sd.design(case.space, case.runs, seed=seed).to_numpy(float)
            fits = [("seqdesign", study, False)]
            for label, fit in {} if quick else peers.items():
                logs = [False, True] if (case(X) > 0).all() else [False]
                fits += [(label + ", log" * log, fit, log) for log in logs]
            for label, fit, log in fits:
                with warnings.catch_warnings(action="ignore"):
                    predict, seconds = timed(fit, case, X, np.log(case(X)) if log else case(X))
                    errors = (np.exp(predict(test)) if log else predict(test)) - case(test)
                rows.append((label, np.sqrt(np.mean(errors**2)) / case(test).std(), seconds))
        table = pd.DataFrame(rows, columns=["model", "error", "seconds"]).groupby("model").median()
        print(f"{name}\n{table.to_string(float_format='%.3g')}", flush=True)
        if not quick:
            own, others = table.loc["seqdesign"], table.drop("seqdesign")
            best = [others.error.filter(like=peer).idxmin() for peer in ("smt", "botorch")]
            names = {"seqdesign": "seqdesign", best[0]: "SMT", best[1]: "`MixedSingleTaskGP`"}
            shown[name] = table.loc[[*names]].rename(index=names)
            target("error over the best peer's", own.error / others.error.min(), high=1)
            target(
                "time over the quicker of the two", own.seconds / others.seconds[best].min(), high=1
            )
    if shown:
        show(pd.concat(shown, names=["problem", "model"]))


def correlated(quick: bool) -> None:
    """A lognormal load above a lognormal strength, with a correlation of 0.6, from 40 runs."""
    moments = {"load": (10, 3), "strength": (20, 3)}
    inputs = {n: sd.distribution("lognormal", mean=m, sd=s) for n, (m, s) in moments.items()}
    space = sd.Space(inputs, correlation={("load", "strength"): 0.6})
    variances = np.log1p([0.3**2, 0.15**2])
    gap = np.log(10 / 20) - (variances[0] - variances[1]) / 2
    truth = stats.norm.cdf(gap / np.sqrt(variances.sum() - 2 * np.log1p(0.6 * 0.3 * 0.15)))
    rows = []
    for seed in range(1 if quick else 10):
        found = sd.Study(space, sd.Failure(above=0), 12 if quick else 40, seed=seed)
        with warnings.catch_warnings(action="ignore"):
            answer = found.run(lambda load, strength: load - strength, False).estimate()
        rows.append(
            (abs(answer.value / truth - 1), answer.interval[0] <= truth <= answer.interval[1])
        )
    errors, covered = np.transpose(rows)
    print(
        f"truth {truth:.4g}; median error {np.median(errors):.2%}; {covered.sum():.0f} intervals "
        "cover it"
    )
    target("largest relative error", errors.max(), high=0.03)


if __name__ == "__main__":
    main({part.__name__: part for part in (categories, correlated)})
