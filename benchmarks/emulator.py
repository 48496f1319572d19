"""The model as an emulator: beside SMT and BoTorch, with gradients, on a step, and its indices."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import stock
import torch
from harness import count, main, show, target, timed

import seqdesign as sd

Bounds = tuple[np.ndarray, np.ndarray, np.ndarray]
Predictor = Callable[[np.ndarray], Bounds]

BOREHOLE_BOX = {
    "rw": (0.05, 0.15),
    "r": (100, 50_000),
    "tu": (63_070, 115_600),
    "hu": (990, 1110),
    "tl": (63.1, 116),
    "hl": (700, 820),
    "length": (1120, 1680),
    "kw": (9855, 12_045),
}


def on_unit_cube(name: str) -> tuple[sd.Space, Callable[[np.ndarray], np.ndarray]]:
    """A test function over its usual box."""
    problem = sd.problems.get(name)
    box = sd.Space(BOREHOLE_BOX) if name == "borehole" else problem.space
    return sd.Space(dict.fromkeys(box.names, (0, 1))), lambda u: problem.truth(box.from_unit(u))


def told(space: sd.Space, table: pd.DataFrame, **options: object) -> sd.Study:
    """A study that has been told a table, and has fitted its model."""
    study = sd.Study(space, seed=0, **options)
    study.tell(table)
    assert study.model is not None
    return study


def fit_study(space: sd.Space, runs: pd.DataFrame, **options: object) -> Predictor:
    study = told(space, runs, **options)
    return lambda X: tuple(study.predict(X)[["y", "y_lower", "y_upper"]].to_numpy().T)


def fit_torch(fit: Callable, space: sd.Space, runs: pd.DataFrame) -> Predictor:
    model = fit(*(torch.tensor(runs[names].to_numpy()) for names in (list(space.names), ["y"])))

    @torch.no_grad()
    def predict(X: np.ndarray) -> Bounds:
        posterior = model.posterior(torch.tensor(X).unsqueeze(-2))
        return normal(posterior.mean.numpy(), posterior.variance.numpy())

    return predict


def fit_smt(space: sd.Space, runs: pd.DataFrame) -> Predictor:
    from smt.surrogate_models import KRG

    model = KRG(print_global=False)
    model.set_training_values(runs[list(space.names)].to_numpy(), runs.y.to_numpy())
    model.train()
    return lambda X: normal(model.predict_values(X), model.predict_variances(X))


def in_logs(fit: Callable, space: sd.Space, runs: pd.DataFrame) -> Predictor:
    """A peer that is given the log of the output, which a study would try by itself."""
    predict = fit(space, runs.assign(y=np.log(runs.y)))
    return lambda X: tuple(np.exp(predict(X)))


def normal(mean: np.ndarray, variance: np.ndarray) -> Bounds:
    mean, half = mean.ravel(), 1.96 * np.sqrt(variance.ravel())
    return mean, mean - half, mean + half


def assess(fit: Callable, space: sd.Space, runs: pd.DataFrame, f: Callable) -> dict[str, float]:
    """The test RMSE as a percentage of the output's spread, the coverage, and the fit's seconds."""
    X = np.random.default_rng(0).random((2000, space.dim))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        predict, seconds = timed(fit, space, runs)
        (mean, low, high), y = predict(X), f(X)
    rmse = 100 * np.sqrt(np.mean((mean - y) ** 2)) / y.std()
    return {"rmse": rmse, "coverage": np.mean((low <= y) & (y <= high)), "seconds": seconds}


def runs_of(space: sd.Space, f: Callable, n: int, seed: int) -> pd.DataFrame:
    points = sd.design(space, n, seed=seed)
    return points.assign(y=f(points.to_numpy()))


def means(rows: list[dict], by: list[str]) -> pd.DataFrame:
    groups = pd.DataFrame(rows).groupby(by, sort=False)
    table = groups.mean().assign(median=groups.rmse.median())
    print(table.to_string(float_format="{:.3g}".format), flush=True)
    return table


def accuracy(quick: bool) -> None:
    """Ten runs an input on a maximin Latin hypercube; each peer also on the log."""
    fits = {
        "study": fit_study,
        "Kriging": partial(fit_torch, lambda X, Y: sd.models.Kriging(X, Y).fit()),
        "SingleTaskGP": partial(fit_torch, stock.fit),
        "KRG": fit_smt,
    }
    fits |= {f"{peer}, log": partial(in_logs, fits[peer]) for peer in ("SingleTaskGP", "KRG")}
    rows = []
    for name in ["otl-circuit"] if quick else ["borehole", "otl-circuit", "piston", "wing-weight"]:
        space, f = on_unit_cube(name)
        for seed in range(count(3)):
            runs = runs_of(space, f, 10 * space.dim, seed)
            rows += [
                {"function": name, "model": model, **assess(fit, space, runs, f)}
                for model, fit in fits.items()
            ]
    table = means(rows, ["function", "model"])
    tools = table.drop("Kriging", level="model").reset_index().drop(columns="median")
    tools["model"] = tools.model.str.removesuffix(", log")
    best = tools.loc[tools.groupby(["function", "model"], sort=False).rmse.idxmin()]
    show(best.set_index(["function", "model"]).rename(columns={"rmse": "error"}), ["coverage"])
    ours = table.xs("study", level="model")
    peers = table.drop(["study", "Kriging"], level="model").groupby("function", sort=False).min()
    target("functions on which no peer is more accurate", (ours.rmse <= peers.rmse).sum(), low=3)
    target("times faster than the faster peer, at worst", (peers.seconds / ours.seconds).min(), 1)
    target("coverage, at worst", ours.coverage.min(), low=0.85)


def sobol(quick: bool) -> None:
    """Ishigami's indices from 150 runs of a maximin Latin hypercube, ten seeds."""
    space, f = on_unit_cube("ishigami")
    a, b = 7, 0.1
    first = np.array([(1 + b * np.pi**4 / 5) ** 2 / 2, a**2 / 8, 0])
    joint = 8 * b**2 * np.pi**8 / 225
    exact = np.array([first, first + np.array([joint, 0, joint])]).T / (first.sum() + joint)
    errors, covered = [], []
    for seed in range(1 if quick else 10):
        table = told(space, runs_of(space, f, 150, seed)).sensitivity().indices
        value, low, high = (table[[f"first{s}", f"total{s}"]] for s in ("", "_lower", "_upper"))
        errors.append(np.abs(value.to_numpy() - exact).max())
        covered.append((low.to_numpy() <= exact) & (exact <= high.to_numpy()))
    print(f"the intervals cover {np.mean(covered):.0%}")
    target("largest error", max(errors), high=0.03)


def gradients(quick: bool) -> None:
    """Three runs an input (twelve for Branin), with and without gradients, ten seeds."""
    rows = []
    for name in ["branin"] if quick else ["branin", "borehole", "otl-circuit", "piston"]:
        space, f = on_unit_cube(name)
        for seed in range(1 if quick else 10):
            runs = runs_of(space, f, max(3 * space.dim, 12), seed)
            X, steps = runs[list(space.names)].to_numpy(), 1e-6 * np.eye(space.dim)
            slopes = {
                f"dy/d{x}": (f(X + h) - f(X - h)) / 2e-6
                for x, h in zip(space.names, steps, strict=True)
            }
            for label, table in (("without", runs), ("with", runs.assign(**slopes))):
                rows += [{"function": name, "slopes": label, **assess(fit_study, space, table, f)}]
    rmse = means(rows, ["function", "slopes"]).rmse.unstack()
    target("error with over without, at worst", (rmse["with"] / rmse.without).max(), high=1)


def step(quick: bool) -> None:
    """A staircase in three inputs, from 90 runs, ten seeds. It needs seqdesign-bart."""
    space = sd.Space(dict.fromkeys("abc", (0, 1)))

    def f(X: np.ndarray) -> np.ndarray:
        return np.floor(3 * X[:, 0]) + 2.0 * (X[:, 1] > 0.6) * (X[:, 2] > 0.3)

    fits = {"kriging": fit_study, "bart": partial(fit_study, model="bart")}
    rows = [
        {"model": model, **assess(fit, space, runs_of(space, f, 90, seed), f)}
        for seed in range(1 if quick else 10)
        for model, fit in fits.items()
    ]
    rmse = means(rows, ["model"]).rmse
    target("BART's error over kriging's", rmse.bart / rmse.kriging, high=1)


if __name__ == "__main__":
    main({"accuracy": accuracy, "sobol": sobol, "gradients": gradients, "step": step})
