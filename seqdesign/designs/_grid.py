"""Full and sparse grids."""

import math
from itertools import accumulate, combinations_with_replacement, count, product

import numpy as np

from seqdesign.designs._sizes import require_size
from seqdesign.space import REACH, Space


def grid(space: Space, n: int) -> np.ndarray:
    """Equally spaced values of each input, from bound to bound, in every combination."""
    lines = 2 + require_size("grid", space.dim, n, (size**space.dim for size in count(2)))
    points = np.array(list(product(np.linspace(0, 1, lines), repeat=space.dim)))
    # An unbounded input has no ends, so its grid spans three standard deviations each way.
    return np.where(space.domain.is_scored, 0.5 + (points - 0.5) * 3 / REACH, points)


def sparse_grid(space: Space, n: int) -> np.ndarray:
    """Hyperbolic cross points: grids that are fine in few inputs at a time (Smolyak, 1963).

    Level ``k`` of an input holds the odd multiples of ``2^-(k + 1)``. The design has every
    combination of levels up to some total.
    """
    dim = space.dim
    layers = (2**total * math.comb(total + dim - 1, dim - 1) for total in count())
    highest = require_size("sparse grid", dim, n, accumulate(layers))
    points: list[tuple[float, ...]] = []
    for total in range(highest + 1):
        # Each combination names an input once for every level that it is raised.
        for raised in reversed(list(combinations_with_replacement(range(dim), total))):
            sizes = (2 ** raised.count(column) for column in range(dim))
            points += product(*((np.arange(size) + 0.5) / size for size in sizes))
    return space.domain.spread(np.array(points))
