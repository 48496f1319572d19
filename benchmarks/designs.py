"""One-shot designs beside SMT and exhaustive search."""

from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from harness import main, peak_gigabytes, show, target, timed
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist
from scipy.stats import qmc

import seqdesign as sd
from seqdesign.problems._functions import cube


def square_grid(low: float, high: float, size: int) -> np.ndarray:
    """``size^2 x 2`` points."""
    return np.stack(np.meshgrid(*[np.linspace(low, high, size)] * 2), axis=-1).reshape(-1, 2)


def latin(quick: bool) -> None:
    """Maximin Latin hypercubes beside SMT's ESE; means of five seeds."""

    def ours(n: int, dim: int, seed: int) -> np.ndarray:
        return sd.design(cube(dim, 0, 1), n, seed=seed).to_numpy()

    def ese(n: int, dim: int, seed: int) -> np.ndarray:
        from smt.sampling_methods import LHS

        return LHS(xlimits=np.array([[0.0, 1.0]] * dim), criterion="ese", seed=seed)(n)

    sizes = {}
    for n, dim in [(20, 2)] if quick else [(20, 2), (50, 5), (100, 10)]:
        rows = []
        for seed in [0, *range(5)]:
            for make in (ours,) if quick else (ours, ese):
                points, seconds = timed(make, n, dim, seed)
                rows.append((make.__name__, pdist(points).min(), seconds))
        table = pd.DataFrame(rows[2:], columns=["by", "distance", "seconds"]).groupby("by").mean()
        peer = table.loc["ours" if quick else "ese"]  # The first pair only warms up.
        target(f"{n} x {dim}: smallest distance", table.distance.ours, low=peer.distance)
        target(f"{n} x {dim}: seconds", table.seconds.ours, high=peer.seconds)
        sizes[f"{n} in {dim}"] = [
            table.distance.ours,
            peer.distance,
            *table.seconds[["ours", peer.name]],
        ]
    columns = ["smallest distance", "ESE's", "seconds", "ESE's seconds"]
    show(pd.DataFrame(sizes, columns).T.rename_axis("points and inputs"))


def minimax(quick: bool) -> None:
    """Six points in the unit square, measured on a 1001 x 1001 grid; the worst of ten seeds."""
    grid = square_grid(0, 1, 101 if quick else 1001)
    designs = [sd.design(cube(2, 0, 1), 6, "minimax", seed) for seed in range(1 if quick else 10)]
    target("covering radius", max(KDTree(d).query(grid)[0].max() for d in designs), high=0.305)


def imse(quick: bool) -> None:
    """16 points in six inputs, Gaussian kernel exp(-2 h^2), against 1,000 Latin hypercubes."""
    everywhere = qmc.Sobol(6, rng=1).random(8192)

    def error(X: np.ndarray) -> float:
        def correlate(a: np.ndarray) -> np.ndarray:
            return np.exp(-2 * (np.square(X).sum(1)[:, None] + np.square(a).sum(1) - 2 * X @ a.T))

        system = np.block([[correlate(X), np.ones((16, 1))], [np.ones(16), 0]])
        right = np.vstack([correlate(everywhere), np.ones(len(everywhere))])
        return 1 - (right * (np.linalg.inv(system) @ right)).sum(axis=0).mean()

    make = partial(sd.design, cube(6, 0, 1), 16, "imse", 0, kernel="gaussian", lengthscale=0.5)
    points, seconds = timed(make)
    random = qmc.LatinHypercube(6, rng=0)
    best = min(error(random.random(16)) for _ in range(10 if quick else 1000))
    target("IMSE", error(points.to_numpy()), high=best)
    target("seconds", seconds, high=10)


def switching(quick: bool) -> None:
    """Against exhaustive search on a 6 x 5 grid; then 50 points among 2,000 candidates."""
    grid = np.stack(np.meshgrid(np.linspace(0, 1, 6), np.linspace(0, 1, 5)), -1).reshape(-1, 2)
    space = sd.Space({"a": (0, 1), "b": (0, 1)}, candidates=grid)
    cells = np.eye(4)[(grid[:, None] > grid) @ [1, 2]].reshape(30, -1)
    for n in range(1, 3 if quick else 6):
        rows = np.array(list(combinations(range(30), n)))
        excess = sum(cells.astype(np.float32)[column] for column in rows.T) / n
        least = np.sqrt(np.square(excess - cells.mean(axis=0)).mean(axis=1).min())
        found = sd.designs.central_composite_discrepancy(space, sd.design(space, n, "uniform", 0))
        target(f"n = {n}: over the exhaustive optimum", found / least, high=1 + 1e-6)
    candidates = np.random.default_rng(0).random((200 if quick else 2000, 2))
    space = sd.Space({"a": (0, 1), "b": (0, 1)}, candidates=candidates)
    target("seconds", timed(sd.design, space, 50, "uniform", 0)[1], high=10)
    target("peak GB", peak_gigabytes(), high=1)


if __name__ == "__main__":
    main(
        {
            "switching": switching,
            "latin": latin,
            "minimax": minimax,
            "imse": imse,
        }
    )
