"""Curves and fields: errors and bands beside SMT, surmise and scikit-learn; cost; calibration."""

import contextlib
import io
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
from calibration_cases import KINDS, REALITIES, calibration_study
from curve_cases import HALVES, Case, case
from harness import HALF, count, main, show, target, timed
from scipy.interpolate import PchipInterpolator
from scipy.stats import qmc
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

import seqdesign as sd

Peer = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_PLACES, _KEPT, _MOST_COMPONENTS = 300, 0.9999, 25


def by_components(predict: Peer) -> Peer:
    def peer(X: np.ndarray, Y: np.ndarray, at: np.ndarray) -> np.ndarray:
        basis = PCA(min(PCA(_KEPT).fit(Y).n_components_, _MOST_COMPONENTS), svd_solver="full")
        scores = [predict(X, y, at) for y in basis.fit_transform(Y).T]
        return basis.inverse_transform(np.column_stack(scores))

    return peer


def scikit_learn(X: np.ndarray, y: np.ndarray, at: np.ndarray) -> np.ndarray:
    shape = Matern(np.ones(X.shape[1]), (1e-2, 1e3), nu=2.5)
    kernel = ConstantKernel() * shape + WhiteKernel(1e-4, (1e-10, 1))
    model = GaussianProcessRegressor(
        kernel, normalize_y=True, n_restarts_optimizer=2, random_state=0
    )
    return model.fit(X, y).predict(at)


def smt(X: np.ndarray, y: np.ndarray, at: np.ndarray) -> np.ndarray:
    from smt.surrogate_models import KRG

    model = KRG(corr="matern52", n_start=3, print_global=False)
    model.set_training_values(X, y)
    model.train()
    return model.predict_values(at).ravel()


def surmise(X: np.ndarray, Y: np.ndarray, at: np.ndarray, method: str) -> np.ndarray:
    from surmise import set_RNG
    from surmise.emulation import emulator

    varies, found = np.ptp(Y, axis=0) > 1e-9 * np.ptp(Y), np.tile(Y[0], (len(at), 1))
    places = np.arange(float(varies.sum()))[:, None]
    set_RNG(np.random.default_rng(0))
    with contextlib.redirect_stdout(io.StringIO()):
        model = emulator(x=places, theta=X, f=Y[:, varies].T, method=method)
    found[:, varies] = model.predict(x=places, theta=at).mean().T
    return found


def on(axis: np.ndarray, curves: pd.Series) -> np.ndarray:
    """Runs by places, by cubics between a run's own steps. Past its end a curve stays level."""
    return np.array(
        [
            PchipInterpolator(y.index, y)(axis.clip(y.index[0], y.index[-1]))
            if isinstance(y, pd.Series)
            else y.ravel()
            for y in curves
        ]
    )


def errors_of(
    name: str, given: Case, quick: bool, has_peers: bool
) -> tuple[dict[str, float], float]:
    """Each tool's error at the test runs' own steps, and the share there that our band covers.

    A step counts by its length.
    """
    study = sd.Study(space := sd.Space(given.inputs), sd.Surface("y"), seed=0)
    study.tell(given.train)
    ours = study.curves(points := given.test.drop(columns="y"))
    axis, first = ours.axis, given.train.y.iloc[0]
    if isinstance(first, pd.Series) and not np.array_equal(axis, first.index):
        axis = np.linspace(axis[0], axis[-1], _PLACES)
    tests = [y if isinstance(y, pd.Series) else pd.Series(y.ravel()) for y in given.test.y]
    truth = np.concatenate(tests)
    weights = np.concatenate([np.gradient(y.index.to_numpy(float)) for y in tests])

    def at_tests(places: np.ndarray, rows: np.ndarray) -> np.ndarray:
        each = zip(tests, rows, strict=True)
        return np.concatenate([np.interp(y.index, places, row.ravel()) for y, row in each])

    def error(gaps: np.ndarray) -> float:
        if name == "matter_power":
            return 100 * np.abs(10**gaps - 1).mean()
        return np.sqrt(np.average(gaps**2, weights=weights))

    peers: dict[str, Peer] = {"scikit-learn": by_components(scikit_learn)}
    if not quick:
        peers["SMT"] = by_components(smt)
    for method in ("PCGP", "PCGPwM") if not quick and find_spec("surmise") else ():
        peers[f"surmise {method}"] = partial(surmise, method=method)
    peers = peers if has_peers else {}
    X, at = space.unit_points(given.train.drop(columns="y")), space.unit_points(points)
    mean, lower, upper = (at_tests(ours.axis, v) for v in (ours.mean, ours.lower, ours.upper))
    with warnings.catch_warnings(action="ignore"):
        found = {n: at_tests(axis, f(X, on(axis, given.train.y), at)) for n, f in peers.items()}
    slack = 1e-9 * np.ptp(truth)
    covered = np.average((lower - slack <= truth) & (truth <= upper + slack), weights=weights)
    return {tool: error(y - truth) for tool, y in ({"seqdesign": mean} | found).items()}, covered


def accuracy(quick: bool) -> None:
    """The root mean squared error on new runs, and how many of their values the band covers."""
    rows, wins, published = {}, [], {"humanity": 295, "matter_power": 1.04}
    for name in ["spill"] if quick else dict.fromkeys([*published, *HALVES[HALF]]):
        if (given := case(name, quick)) is None:
            continue
        errors, covered = errors_of(name, given, quick, has_peers=name not in published)
        target(f"{name}, covered", covered, 0.9, 0.99)
        if name in published:
            target(f"{name}, error", errors["seqdesign"], high=published[name])
        else:
            wins.append(min(errors, key=errors.__getitem__) == "seqdesign")
        rows[name] = {"covered": covered, **errors}
    target("share of problems below the best peer", np.mean(wins), low=0.8)
    show(pd.DataFrame(rows).T.rename_axis("problem"), ["covered"])


def cost(quick: bool) -> None:
    """Fitting 100 runs of five inputs and predicting ten, against the same for one number."""
    space, X = sd.Space(dict.fromkeys("abcde", (0, 1))), qmc.LatinHypercube(5, rng=0).random(100)

    def decay(x: np.ndarray, t: np.ndarray) -> np.ndarray:
        return (1 + x[0]) * np.exp(-(1 + 2 * x[1]) * t) + x[2] * np.sin((3 + 3 * x[3]) * t + x[4])

    def peak(x: np.ndarray, t: np.ndarray) -> np.ndarray:
        z = (t - 0.3 - 0.4 * x[2]) / (0.03 + 0.03 * x[3])
        return (1 + x[0] * x[1]) * np.exp(-(z**2)) + 0.1 * x[4] * t

    def seconds(y: list, is_curve: bool) -> float:
        study = sd.Study(space, sd.Surface("y"), seed=0)
        study.tell(space.table(X).assign(y=y))
        return timed(study.curves if is_curve else study.predict, X[:10] * 0.9)[1]

    rows = {}
    for name, shape in {"decay": decay, "peak": peak}.items():
        took, held = {}, {}
        for length in (1000,) if quick else (1000, 10_000, 100_000):
            curves = [shape(x, np.linspace(0, 1, length)) for x in X]
            took[length] = min(seconds(curves, True) for _ in range(1 if quick else 3))
            tracemalloc.start()
            seconds(curves, True)
            held[length] = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            rows[name, length] = took[length], held[length]
        one = min(seconds([curve.mean() for curve in curves], False) for _ in range(3))
        rows[name, 1] = one, np.nan
        target(f"{name}, 1,000 values over one number", took[1000] / one, high=5)
        for what, each in ({"time": took, "memory": held} if not quick else {}).items():
            target(f"{name}, {what} of 100,000 over 10,000", each[100_000] / each[10_000], high=10)
    show(pd.DataFrame(rows, ["seconds", "MB"]).T.sort_index().rename_axis(["curve", "values"]))


def calibration(quick: bool) -> None:
    """How often the intervals hold the true inputs, and their width over that of least squares."""
    rows = []
    for name in list(REALITIES[HALF])[: 1 if quick else None]:
        for seed in range(count(6)):
            for kind in KINDS:
                study, true, exact = calibration_study(REALITIES[HALF][name], kind, seed)
                answer = study.estimate()
                low, high = np.transpose([*answer.intervals.values()])
                covered, width = (low <= true) & (true <= high), (high - low) / exact
                rows.append((kind, covered.mean(), answer.is_widened, np.log(width).mean()))
    table = pd.DataFrame(rows, columns=["case", "covered", "widened", "width"])
    table = table.groupby("case", sort=False).mean()
    show(table.assign(width=np.exp(table.width)), ["covered", "widened"])
    target("covered, at worst", table.covered.min(), low=0.8)
    target("width with a right simulator", np.exp(table.width["right"]), high=1.3)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main({"accuracy": accuracy, "cost": cost, "calibration": calibration})
