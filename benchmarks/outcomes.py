"""Noise that is not normal: contours, held-out data, and a quantile.

The contours are in stochastic.py. Only the half for reporting is judged; set SEQDESIGN_HALF=tune to
see the other, on other seeds. Four of them need simoptlib.
"""

import contextlib
import io
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from itertools import product

import numpy as np
import pandas as pd
from harness import HALF, count, data, main, show, target, timed
from stochastic import HALVES, trial

import seqdesign as sd

FIRST_SEED = 100 * (HALF == "report")

Split = tuple[np.ndarray, np.ndarray]
Moments = tuple[np.ndarray, np.ndarray]


def contours(quick: bool) -> None:
    """Twelve contours from 300 runs."""
    if quick:
        return target("misclassified", trial(HALVES["tune"]["probit ring"], 0)["error"])
    names = [name for name in HALVES[HALF] if find_spec("simopt") or "simopt" not in name]
    seeds = range(FIRST_SEED, FIRST_SEED + count(3))
    with warnings.catch_warnings(action="ignore"):
        found = pd.DataFrame(trial(HALVES[HALF][name], seed) for name in names for seed in seeds)
    names = {"error": "error", "coverage": "points covered", "named": "kind named"}
    kinds = found.groupby("kind", sort=False)[[*names]].mean().rename(columns=names)
    show(kinds.rename_axis("noise"), kinds.columns)
    target("least coverage of a kind", kinds["points covered"].min(), low=0.88)


def ours(train: np.ndarray, points: np.ndarray, box: np.ndarray) -> Moments:
    """The mean and variance of a new run, from a study that is told only that there is noise."""
    names = [f"x{k}" for k in range(points.shape[1])]
    study = sd.Study(sd.Space(dict(zip(names, map(tuple, box.T), strict=True))), noisy=True, seed=0)
    study.tell(pd.DataFrame(train, columns=[*names, "y"]))
    found = study.predict(points)
    return found.y.to_numpy(), (found.y_sd**2 + found.y_noise_sd**2).to_numpy()


def peer(
    kernel: str,
    is_scaled: bool,
    is_wide: bool,
    train: np.ndarray,
    points: np.ndarray,
    box: np.ndarray,
) -> Moments:
    """The same from hetGPy: on scaled data or not, and with wide bounds or its own."""
    from hetgpy import hetGP

    X, y, span, model = train[:, :-1], train[:, -1], box[1] - box[0], hetGP()
    low, unit, centre, size = (box[0], span, y.mean(), y.std()) if is_scaled else (0, 1, 0, 1)
    reach = (span / unit) ** (2 if kernel == "Gaussian" else 1)
    bounds = {"lower": 0.01 * reach, "upper": 10 * reach} if is_wide else {}
    with contextlib.redirect_stdout(io.StringIO()):
        model.mleHetGP((X - low) / unit, (y - centre) / size, covtype=kernel, maxit=500, **bounds)
    found = model.predict(x=(points - low) / unit)
    return centre + size * found["mean"], size**2 * (found["sd2"] + found["nugs"])


def score(fit: Callable[..., Moments], splits: list[Split]) -> float:
    """The mean of -(y - m)^2 / v - log v over the test rows. The last column is the output."""
    found = []
    for train, test in splits:
        inputs = np.vstack([train, test])[:, :-1]
        with warnings.catch_warnings(action="ignore"):
            mean, variance = fit(train, test[:, :-1], np.array([inputs.min(0), inputs.max(0)]))
        found.append(-((test[:, -1] - mean) ** 2) / variance - np.log(variance))
    return float(np.concatenate(found).mean())


def lead(name: str, splits: list[Split], quick: bool) -> float:
    """Our score less hetGPy's, at whichever of twelve settings does best on the test rows."""
    own, theirs = score(ours, splits[:1] if quick else splits), {}
    for settings in product(["Gaussian", "Matern5_2", "Matern3_2"], *[[True, False]] * 2):
        if not quick:
            with contextlib.suppress(np.linalg.LinAlgError, ValueError):
                theirs[settings] = np.nan_to_num(
                    score(partial(peer, *settings), splits), nan=-np.inf
                )
    best = max(theirs, key=theirs.__getitem__, default=None)
    print(f"{name}: {own:.3f}; hetGPy {theirs.get(best, np.nan):.3f} with {best}", flush=True)
    return own - theirs.get(best, np.nan)


def folds(rows: np.ndarray, fold: np.ndarray) -> list[Split]:
    return [(rows[fold != k], rows[fold == k]) for k in np.unique(fold)]


def sir(quick: bool) -> None:
    """Six counts from an epidemic, on the file's own split."""
    if path := data("sir_stochastic.csv"):
        table, leads = pd.read_csv(path), []
        for output in table.columns[3 : 4 if quick else 9]:
            rows = table[[*table.columns[:3], output]].to_numpy()
            is_train = table.split.to_numpy() == "training"
            leads.append(lead(output, [(rows[is_train], rows[~is_train])], quick))
        target("mean lead over hetGPy", np.mean(leads), low=0)


def bfs(quick: bool) -> None:
    """The log of a Bayes factor on the inputs' logs, in five folds by point."""
    if path := data("bfs_gamma.csv"):
        table = pd.read_csv(path)
        point = table.groupby(["beta", "alpha"], sort=False).ngroup().to_numpy()
        rows = np.log(table[["beta", "alpha", "bf"]].to_numpy())
        target("lead over hetGPy", lead("log bf", folds(rows, point % 5), quick), low=0)


def mcycle(quick: bool) -> None:
    """The motorcycle data, in ten folds by row number."""
    if path := data("mcycle.csv"):
        rows = pd.read_csv(path).to_numpy()
        target(
            "our score less hetGPy's",
            lead("accel", folds(rows, np.arange(len(rows)) % 10), quick),
            low=0,
        )


def percentile(quick: bool) -> None:
    """Where the 0.95 quantile of a customer's time in an M/M/1 queue is 6, from 2,000 runs."""
    queue, rows = sd.problems.get("mm1-customer"), []
    truth = 1 - np.log(20) / 6
    for seed in range(FIRST_SEED, FIRST_SEED + (1 if quick else 20)):
        study = sd.Study(queue.space, queue.goal, 200 if quick else 2000, seed=seed, noisy=True)
        with warnings.catch_warnings(action="ignore"):
            seconds = timed(study.run, queue, False)[1]
        found, share = study.estimate(), (0.9 - truth) / 0.6
        low, high = found.volume_interval
        miss = np.abs(found.points.rate - truth).max() / 0.6 if len(found.points) else 1.0
        rows.append((miss, low <= share <= high, high - low, seconds))
    table = pd.DataFrame(rows, columns=["miss", "covered", "width", "seconds"])
    print(table.astype(float).describe().to_string(float_format="%.3g"))
    target("median miss, as a share of the range", table.miss.median(), high=0.03)


if __name__ == "__main__":
    main({part.__name__: part for part in (contours, sir, bfs, mcycle, percentile)})
