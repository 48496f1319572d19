"""The allowed points when constraints cut the cube."""

from functools import cached_property

import numpy as np
import scipy

from seqdesign._errors import InputError
from seqdesign.space._constraints import Constraints
from seqdesign.space._domain import Domain, shifted_sobol
from seqdesign.space._inputs import nearest

_POOL = 2048
_TRIES = 2**17
# A region with a smaller share of the cube is sampled by walking, not by rejection.
_COMMON = 0.02
_BISECTIONS = 24


class ConstrainedDomain(Domain):
    """A region that has no list of its points. One that is too thin to sample is refused."""

    constraints: Constraints
    listed = None

    def __init__(self, whole: Domain, constraints: Constraints) -> None:
        super().__init__(whole.axes, whole.copula, constraints)
        rng = np.random.default_rng(0)
        directions = np.vstack([np.eye(self.dim), rng.standard_normal((self.dim, self.dim))])
        self.corners = constraints.corners(np.vstack([directions, -directions]))
        if constraints.E[:, self.is_integer].any():
            raise InputError(
                "An equality can involve whole-number inputs only if every input is one, and "
                "there are at most a million combinations. List the allowed points as candidates."
            )
        self._share = len(self._reject(_POOL, rng)) / _POOL
        if self._share >= _COMMON:
            self._pool: np.ndarray = self.sample(_POOL, rng)
        else:
            seeds = self._seeds(rng)
            self._pool = self._walk(seeds, seeds, rng, moves=40 + 20 * self.dim)

    def allows(self, points: np.ndarray) -> np.ndarray:
        inside = np.asarray((np.abs(points - 0.5) <= 0.5 + 1e-12).all(axis=1))
        inside[inside] = self.constraints.contains(points[inside])
        return inside

    covers = allows

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        if self._share < _COMMON:
            starts = self._pool[np.resize(rng.permutation(_POOL), n)]
            return self._walk(starts, self._pool, rng, moves=12)
        found = self._reject(int(1.2 * n / self._share) + 64, rng)
        while len(found) < n:
            found = np.vstack([found, self._reject(int(n / self._share), rng)])
        return found[:n]

    def snap(self, points: np.ndarray) -> np.ndarray:
        """Allowed points near these: those outside are drawn towards the nearest one inside."""
        points = self.constraints.onto_equalities(super().snap(points))
        rows = ~self.allows(points)
        if rows.any():
            outside, inside = points[rows], self._pool[self._anchors.query(points[rows])[1]]
            for _ in range(_BISECTIONS):
                middle = self.rounded((inside + outside) / 2)
                is_allowed = self.allows(middle)
                inside[is_allowed], outside[~is_allowed] = middle[is_allowed], middle[~is_allowed]
            points[rows] = inside
        return points.clip(0, 1)

    @cached_property
    def _anchors(self) -> "scipy.spatial.KDTree":
        return scipy.spatial.KDTree(self._pool)

    def _reject(self, tries: int, rng: np.random.Generator) -> np.ndarray:
        points = self.spread(shifted_sobol(self.dim, tries, rng))
        return points[self.allows(points)]

    def _seeds(self, rng: np.random.Generator) -> np.ndarray:
        """Allowed points that span a small region, to start walking from."""
        if not self.is_uniform:
            raise InputError(
                f"The constraints leave under {_COMMON:.0%} of the inputs' distribution. "
                "Truncate the distributions instead, or list candidates."
            )
        mixed = rng.dirichlet(np.full(len(self.corners), 0.5), _POOL) @ self.corners
        mixed = self.constraints.onto_equalities(self.rounded(mixed))
        seeds = mixed[self.allows(mixed)]
        if self.constraints.tests and not len(self.constraints.E):
            seeds = np.vstack([seeds, self._reject(_TRIES, rng)])
        if len(np.unique(seeds.round(9), axis=0)) < self.dim + 4:
            raise InputError(
                "The region is empty, a single point, or too thin to sample: "
                f"{len(seeds)} of the points tried meet the constraints. Widen it, "
                "narrow the bounds around it, or list its points as candidates."
            )
        return seeds[np.resize(rng.permutation(len(seeds)), _POOL)]

    def _walk(
        self, points: np.ndarray, guides: np.ndarray, rng: np.random.Generator, moves: int
    ) -> np.ndarray:
        """Move ``points``, in place, by the difference of two ``guides`` where that stays inside.

        Such steps take the region's shape and keep to its equalities, and they leave the uniform
        distribution unchanged (ter Braak, 2006).
        """
        for _ in range(moves):
            first, second = guides[rng.integers(len(guides), size=(2, len(points)))]
            length = np.exp(rng.uniform(-np.log(2 * self.dim), 0.2, (len(points), 1)))
            step = length * (first - second)
            whole = np.round(step * self.steps + rng.uniform(-0.5, 0.5, step.shape))
            step = np.where(self.is_integer, whole / np.maximum(self.steps, 1), step)
            tried = points + step
            for column, grid in self.grids.items():  # Uneven values are stepped through by rank.
                own, up, down = (nearest(grid, at[:, column]) for at in (points, first, second))
                rank = own + up - down
                is_on_grid = (rank >= 0) & (rank < len(grid))
                tried[:, column] = np.where(is_on_grid, grid.take(rank, mode="clip"), 2)
            tried = self.constraints.onto_equalities(tried)
            is_allowed = self.allows(tried)
            points[is_allowed] = tried[is_allowed]
        return points.clip(0, 1)
