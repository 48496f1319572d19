"""Noisy simulators: a public data set, and speed beside the peers."""

import contextlib
import io
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import stock
import torch
from botorch.acquisition import qNegIntegratedPosteriorVariance
from harness import data, main, peak_gigabytes, show, target, timed

import seqdesign as sd
from seqdesign.models import StochasticKriging

Predictor = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def fit_ours(X: np.ndarray, y: np.ndarray) -> Predictor:
    """The default model, as a function that gives the mean and variance of a new run."""
    model = StochasticKriging(torch.tensor(X), torch.tensor(y[:, None])).fit()

    def predict(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        posterior = model.posterior(torch.tensor(points), observation_noise=True)
        return posterior.mean.numpy()[:, 0], posterior.variance.numpy()[:, 0]

    return predict


def hetgp(X: np.ndarray, y: np.ndarray, **options: Any) -> Any:
    """hetGPy's model, with Matérn 5/2 and 100 iterations."""
    from hetgpy import hetGP

    model = hetGP()
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        model.mleHetGP(X=X, Z=y, covtype="Matern5_2", maxit=100, **options)
    return model


def fit_peer(X: np.ndarray, y: np.ndarray) -> Predictor:
    """As `fit_ours`, by hetGPy on scaled data. Its own bounds on the lengths are too tight."""
    low, span, ones = X.min(axis=0), np.ptp(X, axis=0), np.ones(X.shape[1])
    model = hetgp((X - low) / span, (y - y.mean()) / y.std(), lower=0.01 * ones, upper=10 * ones)

    def predict(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = model.predict(x=(points - low) / span)
        return y.mean() + y.std() * found["mean"], y.var() * (found["sd2"] + found["nugs"])

    return predict


def held_out(fit: Callable, splits: list[tuple[np.ndarray, np.ndarray]]) -> pd.Series:
    """Score, RMSE and coverage over the test rows of all splits; the last column is the output."""
    errors, variances, seconds = [], [], 0.0
    for train, test in splits:
        predict, took = timed(fit, train[:, :-1], train[:, -1])
        mean, variance = predict(test[:, :-1])
        errors, variances = [*errors, test[:, -1] - mean], [*variances, variance]
        seconds += took
    squared, variance = np.concatenate(errors) ** 2, np.concatenate(variances)
    figures = {
        "score": np.mean(-squared / variance - np.log(variance)),
        "rmse": np.sqrt(squared.mean()),
        "coverage": np.mean(squared <= 1.96**2 * variance),
        "seconds": seconds,
    }
    print(fit.__name__, ", ".join(f"{name} {v:.4g}" for name, v in figures.items()), flush=True)
    return pd.Series(figures)


def ato(quick: bool) -> None:
    """Assemble-to-order: 5,594 runs at 1,000 points, tested on 10,000 others."""
    if data("ato-train.csv"):
        train, test = (pd.read_csv(data(f"ato-{k}.csv")).to_numpy() for k in ("train", "test"))
        ours = held_out(fit_ours, [(train[: 300 if quick else None], test)])
        target("score", ours.score, low=-3.85)
        target("RMSE", ours.rmse, high=4.45)
        target("coverage", ours.coverage, 0.92, 0.98)
        target("peak GB", peak_gigabytes(), high=2)
        if not quick:
            peer = held_out(fit_peer, [(train, test)])
            table = pd.DataFrame({"`StochasticKriging`": ours, "hetGPy": peer}).T
            show(table.rename(columns={"rmse": "RMSE"}).rename_axis("model"), ["coverage"])
            target("times faster than hetGPy", peer.seconds / ours.seconds, low=10)


def best_of(repeats: int, function: Callable[[], object]) -> float:
    """The least seconds of several calls."""
    return min(timed(function)[1] for _ in range(repeats))


def imse(quick: bool) -> None:
    """Build the criterion and score 256 candidates; 100 runs, 4 inputs, 512 integration points."""
    rng = np.random.default_rng(0)
    X, U, candidates = (torch.tensor(rng.random((n, 4))) for n in (100, 512, 8 if quick else 256))
    Y = X.sum(-1, keepdim=True).mul(3).sin() + torch.tensor(rng.normal(0, 0.1, (100, 1)))
    ours, theirs = StochasticKriging(X, Y).fit(), stock.fit(X, Y, noisy=True)
    with torch.no_grad():
        peer = best_of(3, lambda: qNegIntegratedPosteriorVariance(theirs, U)(candidates[:, None]))
        own = best_of(3, lambda: sd.criteria.IMSE(ours, U)(candidates[:, None]))
        mixed = best_of(3, lambda: sd.criteria.IMSE(theirs, U)(candidates[:, None]))
    print(f"stock {peer:.3g} s; IMSE {own:.3g} s; IMSE on the stock model {mixed:.3g} s")
    target("times faster than qNegIntegratedPosteriorVariance", peer / own, low=100)


def replicates(quick: bool) -> None:
    """Fit 200 points in 3 inputs with 10 runs each, and with 100; summed over five data sets."""
    seconds = {10: 0.0, 100: 0.0}
    for seed, count in product(range(1 if quick else 5), seconds):
        rng = np.random.default_rng(seed)
        X = rng.random((200, 3)).repeat(count, axis=0)
        y = rng.normal(np.sin(4 * X).sum(axis=1), 0.1 + X[:, 0])
        seconds[count] += best_of(3, partial(fit_ours, X, y))
    print(f"{seconds[10]:.2f} s and {seconds[100]:.2f} s")
    target("cost of ten times the replicates", seconds[100] / seconds[10], high=1.5)


def peer_loop(problem: sd.problems.Problem, start: pd.DataFrame, seed: int) -> tuple[float, int]:
    """hetGPy's look-ahead loop at its default horizon of 2, with a fresh fit every 25 runs."""
    from hetgpy.IMSE import IMSPE_optim

    space, rng = problem.space, np.random.default_rng(seed)
    X, y = space.to_unit(start[list(space.names)].to_numpy()), start.y.to_numpy()
    model = hetgp(X, y)
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        while len(y) < 500:
            x = np.atleast_2d(IMSPE_optim(model, h=2, seed=seed)["par"])
            X, y = np.vstack([X, x]), np.append(y, problem(space.from_unit(x[0]), rng))
            model.update(Xnew=x, Znew=y[-1:], ginit=model.g * 1.01)
            if len(y) % 25 == 0:
                fresh = hetgp(X, y)
                model = fresh if fresh.ll > model.ll else model
    points = np.linspace(0, 1, 1000)[:, None]
    error = model.predict(x=points)["mean"] - problem.truth(space.from_unit(points))
    return float(np.sqrt(np.mean(error**2))), len(model.X0)


def lookahead(quick: bool) -> None:
    """500 calls on a continuous space, the study deciding the replication."""
    rows, cases = [], [*product(range(2), ["1.1"]), *product(range(5), ["2.1"])]
    for seed, example in cases[: 1 if quick else None]:
        problem = sd.problems.get(f"chen-zhou-{example}")
        study = sd.Study(problem.space, problem.goal, 50 if quick else 500, 10, seed, noisy=True)
        seconds = timed(study.run, problem, False)[1]
        rows.append(
            (example, "seqdesign", study.score(problem).rmse, study.estimate().points, seconds)
        )
        if not quick:
            found, seconds = timed(peer_loop, problem, study.runs[:20], seed)
            rows.append((example, "hetGPy", *found, seconds))
            print(*rows[-2:], flush=True)
    table = pd.DataFrame(rows, columns=["example", "loop", "rmse", "points", "seconds"])
    means = table.groupby(["loop", "example"]).mean()
    print(means.round(3).to_string())
    if not quick:
        ratios = means.loc["hetGPy"] / means.loc["seqdesign"]
        target("times faster than hetGPy, at least", ratios.seconds.min(), low=5)
        target("its error over ours, at least", ratios.rmse.min(), low=1)


if __name__ == "__main__":
    main(
        {
            "ato": ato,
            "imse": imse,
            "replicates": replicates,
            "lookahead": lookahead,
        }
    )
