"""Where a function on the unit cube equals a level."""

from collections.abc import Callable, Sequence

import numpy as np
from contourpy import LineType, contour_generator
from scipy.optimize.elementwise import find_root
from scipy.spatial import KDTree

from seqdesign.space import Domain

Function = Callable[[np.ndarray], np.ndarray]


def unit_grid(size: int) -> np.ndarray:
    """A ``size x size x 2`` grid on the unit square; the first input runs along the columns."""
    axis = np.linspace(0, 1, size)
    return np.stack(np.meshgrid(axis, axis), axis=-1)


def contour_lines(f: Function, level: float, domain: Domain, size: int) -> list[np.ndarray]:
    """The contour of a function of two inputs, as ``k x 2`` lines whose vertices are on it."""
    grid = unit_grid(size)
    inside = domain.covers(grid.reshape(-1, 2)).reshape(size, size)
    values = np.full((size, size), np.nan)
    values[inside] = f(grid[inside])
    tracer = contour_generator(
        grid[..., 0], grid[..., 1], np.ma.masked_invalid(values), line_type=LineType.Separate
    )
    lines = [np.asarray(line) for line in tracer.lines(level)]
    if not lines:
        return []
    # Each vertex was interpolated along an edge of the grid; solve on that edge instead.
    vertices = np.vstack(lines)
    cells = np.round(vertices * (size - 1), 9)
    exact = _crossings(f, level, np.floor(cells) / (size - 1), np.ceil(cells) / (size - 1))
    vertices = np.where(np.isnan(exact), vertices, exact)
    return np.split(vertices, np.cumsum([len(line) for line in lines])[:-1])


def level_points(
    f: Function, level: float, sample: np.ndarray, count: int, held: Sequence[int] = ()
) -> np.ndarray:
    """Up to ``count`` points on the contour, in any dimension.

    Each is found between a point of ``sample`` and its nearest neighbour across the level that
    has the same values in the columns ``held``.
    """
    values = f(sample)
    fewer, more = sorted((sample[values > level], sample[values <= level]), key=len)
    if not len(fewer):
        return sample[:0]
    apart = np.where(np.isin(range(sample.shape[1]), held), 1e6, 1)
    # Both sides look for a neighbour, so that a small region still gets many points.
    pairs = [
        np.hstack([side, other[KDTree(other * apart).query(side * apart, eps=0.5)[1]]])
        for side, other in ((fewer[: 4 * count], more), (more[: 4 * count], fewer))
    ]
    start, end = np.hsplit(np.vstack(pairs), 2)
    is_alike = (start == end)[:, list(held)].all(axis=1)
    if not len(start := start[is_alike]):
        return start
    end = end[is_alike]
    closest = np.argsort(np.square(start - end).sum(axis=1), kind="stable")[:count]
    points = _crossings(f, level, start[closest], end[closest])
    return np.unique(points[~np.isnan(points).any(axis=1)].round(14), axis=0)


def _crossings(f: Function, level: float, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The point on each segment where ``f`` equals ``level``, or NaN if it does not cross."""

    def along(share: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return start[rows] + share[:, None] * (end[rows] - start[rows])

    rows = np.arange(len(start))
    with np.errstate(all="ignore"):
        root = find_root(
            lambda share, rows: f(along(share, rows.astype(int))) - level,
            (np.zeros(len(rows)), np.ones(len(rows))),
            args=(rows,),
            tolerances={"xatol": 1e-9},
        )
    return along(np.where(root.success, root.x, np.nan), rows)
