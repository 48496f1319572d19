"""The central composite discrepancy, and the switching algorithm (Chuang and Hung, 2010).

About each of many centres, the region falls into orthants. The discrepancy compares the share of
the design in each orthant with the share of the region, or of its weight.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy.stats import rankdata

from seqdesign._errors import InputError, positive_number
from seqdesign.criteria import orthant_codes
from seqdesign.search import is_taken
from seqdesign.space import Space

Weight = Callable[[np.ndarray], Any]

REFERENCE = 2048

_MAX_POINTS = 1000
_KEPT_ORTHANTS = 256
_RESTART_WORK = 3e6


class Orthants:
    """Which cell each of ``points`` is in about each centre, and each cell's share of ``weights``.

    The weights belong to the first points, which stand for the region.

    A cell is an orthant about one centre. Only those that hold a point can add to a discrepancy.
    If a centre has more than 256 of them, which takes nine inputs or more, a random 256 stand for
    the rest.
    """

    def __init__(self, centres: np.ndarray, points: np.ndarray, weights: np.ndarray) -> None:
        tensors = (torch.tensor(part, device="cpu") for part in (centres, points))
        ranks = rankdata(orthant_codes(*tensors).numpy(), "dense", axis=1).astype(int)
        occupied = ranks.max(axis=1, keepdims=True)
        kept = min(occupied.max(), _KEPT_ORTHANTS)
        labels = np.minimum(ranks - 1, kept)
        # One row a point. A centre's last cell gathers the orthants left out, and counts nothing.
        self.cells = (labels + (kept + 1) * np.arange(len(centres))[:, None]).T.copy()
        self.stands_for = np.maximum(occupied / kept, 1) * (np.arange(kept + 1) < kept)
        self.target = self._totals(self.cells[: len(weights)], weights)

    def excess(self, rows: np.ndarray) -> np.ndarray:
        """``centres x cells``: the share of the design at these rows, less the target."""
        return self._totals(self.cells[rows], np.full(len(rows), 1 / len(rows))) - self.target

    def loss(self, excess: np.ndarray, p: float) -> np.ndarray:
        """Each cell's part in the sum of ``p``-th powers."""
        return self.stands_for * np.abs(excess) ** p

    def _totals(self, cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
        totals = np.bincount(cells.ravel(), weights.repeat(cells.shape[1]), self.stands_for.size)
        return totals.reshape(self.stands_for.shape)


def uniform(
    space: Space,
    n: int,
    rng: np.random.Generator,
    existing: np.ndarray,
    p: float = 2,
    weight: Weight | None = None,
) -> np.ndarray:
    """The least central composite discrepancy, by switching points with candidates.

    ``weight`` is a function of ``x``, in the user's units, in proportion to which points gather.
    """
    p = positive_number("p", p)
    if n + len(existing) > _MAX_POINTS:
        raise InputError(f'This design takes at most {_MAX_POINTS} points in all. Try "sobol".')
    pool = space.domain.sample(REFERENCE, rng)
    members = np.vstack([pool, existing])
    orthants = Orthants(pool, members, reference_weights(space, pool, weight))
    fixed = len(pool) + np.arange(len(existing))
    is_open = ~is_taken(members, existing)
    restarts = int(np.clip(_RESTART_WORK / (n * len(pool) ** 2), 1, 100))
    starts = [rng.choice(np.flatnonzero(is_open), n, replace=False) for _ in range(restarts)]
    tries = [_switch(orthants, np.append(rows, fixed), n, is_open, p) for rows in starts]
    return pool[min(tries, key=lambda rows: orthants.loss(orthants.excess(rows), p).sum())[:n]]


def reference_weights(space: Space, points: np.ndarray, weight: Weight | None) -> np.ndarray:
    """The share of each of the unit points that stand for the region."""
    if weight is None:
        return np.full(len(points), 1 / len(points))
    if not callable(weight):
        raise InputError(f"weight must be a function of x, not {weight!r}.")
    weights = np.array(
        list(map(space.taking_array(weight), space.from_unit(points))), dtype=float
    ).reshape(-1)
    if not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
        raise InputError("weight must give finite numbers, none negative and not all zero.")
    return weights / weights.sum()


def _switch(
    orthants: Orthants, rows: np.ndarray, n: int, is_open: np.ndarray, p: float
) -> np.ndarray:
    """Replace each of the first ``n`` rows in turn by the best candidate, until none changes.

    Taking a point out, or putting one in, changes one cell about each centre. So one table of the
    cells' changes scores every candidate.
    """
    excess, share = orthants.excess(rows), 1 / len(rows)
    unchanged, turn = 0, 0
    while unchanged < n:
        excess.reshape(-1)[orthants.cells[rows[turn]]] -= share
        change = orthants.loss(excess + share, p) - orthants.loss(excess, p)
        cost = change.take(orthants.cells).sum(axis=1)
        staying = cost[rows[turn]]
        cost[rows] = cost[~is_open] = np.inf
        unchanged += 1
        if cost.min() < staying - 1e-12:
            rows[turn], unchanged = cost.argmin(), 1
        excess.reshape(-1)[orthants.cells[rows[turn]]] += share
        turn = (turn + 1) % n
    return rows
