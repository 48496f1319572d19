"""The allowed points, as seen on the unit cube: by column, and in no units."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import numpy as np
import scipy

from seqdesign.space._constraints import Constraints
from seqdesign.space._distribution import Distribution
from seqdesign.space._inputs import Input, nearest
from seqdesign.space._reading import ROUNDED
from seqdesign.space._scattered import Scattered

# Closer than this on the unit cube, two points are one: to the models, the search and the planner.
SAME_POINT = 1e-7
# Shares that should sum to one are often written to three decimals.
_NEARLY_EQUAL = 2e-3
_MAX_LISTED_LATTICE = 20_000
_MAX_HULL_DIMENSION = 3


@dataclass(eq=False, repr=False)
class Domain:
    """Where runs may go, on the unit cube."""

    axes: Sequence[Input]  # The inputs that vary.
    copula: np.ndarray | None = None  # The Cholesky factor of the scores' correlations.
    constraints: Constraints | None = None
    candidates: np.ndarray | None = None  # The only points allowed, if there is such a list.
    counts: np.ndarray | None = None  # How often each candidate came, if not all alike.

    def __post_init__(self) -> None:
        kinds = dict(enumerate(self.axes))
        self.dim = len(kinds)
        # For each input, the gaps between its values; 0 if it is real.
        self.steps = np.array([kind._steps for kind in self.axes])
        self.is_integer = self.steps > 0
        self.is_scored = np.array([kind.is_scored for kind in self.axes])
        # By column: the distributions; the values whose steps are uneven; the categories' counts.
        self.laws = {k: v for k, v in kinds.items() if isinstance(v, Distribution | Scattered)}
        self.grids = {k: v._to_unit(v._listed) for k, v in kinds.items() if v._listed is not None}
        self.categories = {k: v._steps + 1 for k, v in kinds.items() if v._is_category}

    @property
    def is_uniform(self) -> bool:
        """Whether no distribution or correlation favours part of the cube. :meta private:"""
        return not self.laws and self.copula is None

    @cached_property
    def is_dependent(self) -> bool:
        """Whether some inputs say anything of others. :meta private:"""
        if self.candidates is None or self.dim == 1:
            return self.copula is not None or self.constraints is not None
        combinations = math.prod(len(np.unique(column)) for column in self.candidates.T)
        return self.counts is not None or combinations > len(self.candidates)

    @property
    def size(self) -> float:
        """How many points are allowed; infinite if any input varies continuously.

        :meta private:
        """
        if self.candidates is not None:
            return len(self.candidates)
        return math.prod(float(k + 1) if k else math.inf for k in self.steps)

    @cached_property
    def listed(self) -> np.ndarray | None:
        """Every allowed point, if there are candidates or few enough whole-number points."""
        if self.candidates is not None or self.size > _MAX_LISTED_LATTICE:
            return self.candidates
        return self.lattice()

    def lattice(self) -> np.ndarray:
        """Every combination of the inputs' values. :meta private:"""
        axes = [self.values_of(column) for column in range(self.dim)]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, self.dim)

    def values_of(self, column: int) -> np.ndarray:
        """The unit values that an input takes, if it is not continuous. :meta private:"""
        if column in self.grids:
            return self.grids[column]
        return np.arange(self.steps[column] + 1) / self.steps[column]

    def neighbours(self, point: np.ndarray) -> np.ndarray:
        """``point`` with one input a step up or down, or in another category. :meta private:"""
        found = []
        for sign, column in product((1, -1), np.flatnonzero(self.is_integer).tolist()):
            values = point[column : column + 1] + sign / self.steps[column]
            if column in self.categories:
                values = self.values_of(column)[: None if sign > 0 else 0]
            elif (grid := self.grids.get(column)) is not None:
                values = grid.take([nearest(grid, point[column]) + sign], mode="clip")
            found.append(np.where(np.arange(self.dim) == column, values[:, None], point))
        return self.snap(np.vstack(found))

    @cached_property
    def equally_likely(self) -> np.ndarray | None:
        """`listed`, unless distributions make some of its points likelier than others.

        A candidate that came several times is there that often.

        :meta private:
        """
        if self.candidates is not None and self.counts is not None:
            return self.candidates.repeat(self.counts, axis=0)
        return self.listed if self.is_uniform else self.candidates

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """``n`` allowed points, spread as the inputs are; or all of them if there are no more."""
        listed = self.equally_likely
        if listed is None:
            return self.spread(shifted_sobol(self.dim, n, rng))
        return listed if len(listed) <= n else listed[rng.choice(len(listed), n, replace=False)]

    def spread(self, uniform: np.ndarray) -> np.ndarray:
        """Map uniform numbers to points, in proportion to the inputs' distributions.

        :meta private:
        """
        scores = uniform if self.is_uniform else scipy.special.ndtri(uniform.clip(1e-12, 1 - 1e-12))
        return self._place(uniform, scores) if self.copula is None else self.at_scores(scores)

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        """From independent standard normal numbers to points that follow the inputs' law."""
        scores = scores if self.copula is None else scores @ self.copula.T
        return self._place(scipy.special.ndtr(scores), scores)

    def marginal(self, column: int, scores: np.ndarray) -> np.ndarray:
        """One input's quantiles with these standard normal scores. :meta private:"""
        if column in self.laws:
            return self.laws[column].at_scores(scores)
        uniform = scipy.special.ndtr(scores)
        return self._even(uniform[..., None].repeat(self.dim, axis=-1))[..., column]

    def widen(self, points: np.ndarray, factor: float) -> np.ndarray:
        """Move points ``factor`` times as far out along the unbounded inputs. :meta private:"""
        return self.snap(np.where(self.is_scored, 0.5 + factor * (points - 0.5), points))

    def _place(self, uniform: np.ndarray, scores: np.ndarray) -> np.ndarray:
        points = self._even(uniform)
        for column, law in self.laws.items():
            points[..., column] = law.at_scores(scores[..., column])
        return points

    def _even(self, uniform: np.ndarray) -> np.ndarray:
        if not self.is_integer.any():
            return uniform.copy()
        whole = np.minimum(np.floor(uniform * (self.steps + 1)), self.steps)
        points = np.where(self.is_integer, whole / np.maximum(self.steps, 1), uniform)
        for column, grid in self.grids.items():
            points[..., column] = grid[whole[..., column].astype(int)]
        return points

    def admits_told(self, points: np.ndarray) -> np.ndarray:
        """Whether points of the cube meet the constraints and are candidates, rounding apart.

        :meta private:
        """
        if self.candidates is not None:
            return self._tree.query(points, p=np.inf)[0] <= ROUNDED
        if self.constraints:
            return self.constraints.contains(points, ROUNDED, _NEARLY_EQUAL)
        return self.allows(points)

    def allows(self, points: np.ndarray) -> np.ndarray:
        """Whether each point meets the constraints. One that is to be snapped to a list does."""
        return np.ones(len(points), dtype=bool)

    def snap(self, points: np.ndarray) -> np.ndarray:
        """The nearest allowed points."""
        if self.candidates is not None:
            return self.candidates[self.nearest_candidate(points)]
        return self.rounded(np.clip(points, 0, 1))

    def rounded(self, points: np.ndarray) -> np.ndarray:
        """Points with each input at the nearest value that it can take. :meta private:"""
        whole = np.round(points * self.steps) / np.maximum(self.steps, 1)
        rounded = np.where(self.is_integer, whole, points)
        for column, grid in self.grids.items():
            rounded[..., column] = grid[nearest(grid, points[..., column])]
        for column, law in self.laws.items():
            rounded[..., column] = law.snap(rounded[..., column])
        return rounded

    def nearest_candidate(self, points: np.ndarray) -> np.ndarray:
        """For each point, the row of the nearest candidate. :meta private:"""
        return self._tree.query(points)[1]

    def covers(self, points: np.ndarray) -> np.ndarray:
        """Whether points lie in the cube and, up to three inputs, in the candidates' hull.

        :meta private:
        """
        inside = np.asarray(((points >= 0) & (points <= 1)).all(axis=-1))
        if self.candidates is None:
            return inside
        inside &= (points >= self.candidates.min(axis=0) - 1e-9).all(axis=-1)
        inside &= (points <= self.candidates.max(axis=0) + 1e-9).all(axis=-1)
        if self.constraints:
            inside[inside] = self.constraints.contains(points[inside], ROUNDED)
        if self._hull:
            inside &= self._hull.find_simplex(points, tol=1e-9) >= 0
        return inside

    @cached_property
    def _tree(self) -> "scipy.spatial.KDTree":
        return scipy.spatial.KDTree(self.candidates)

    @cached_property
    def _hull(self) -> "scipy.spatial.Delaunay | None":
        """The candidates' hull, if it is cheap to find and has a volume."""
        is_flat = self.constraints and len(self.constraints.E)
        if self.candidates is not None and 2 <= self.dim <= _MAX_HULL_DIMENSION and not is_flat:
            with suppress(scipy.spatial.QhullError):  # They lie in a line or a plane.
                corners = scipy.spatial.ConvexHull(self.candidates).vertices
                return scipy.spatial.Delaunay(self.candidates[corners])
        return None


class Given(Domain):
    """The law of the inputs of ``whole`` once some are set. ``place`` is its `at_scores`."""

    is_uniform, listed = False, None

    def __init__(self, whole: Domain, place: Callable[[np.ndarray], np.ndarray]) -> None:
        super().__init__(whole.axes)
        self._given = place

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        return self._given(scores)

    def spread(self, uniform: np.ndarray) -> np.ndarray:
        return self._given(scipy.special.ndtri(uniform.clip(1e-12, 1 - 1e-12)))


def shifted_sobol(dim: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """``n`` even points. A random shift of one net is far cheaper than a new scrambling."""
    points = _sobol(dim, math.ceil(math.log2(n)))[:n] + rng.random(dim)
    return points - (points >= 1)


@lru_cache(maxsize=16)
def _sobol(dim: int, power: int) -> np.ndarray:
    return scipy.stats.qmc.Sobol(dim, rng=0).random_base2(power)
