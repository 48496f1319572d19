"""The best design by the models alone, where no run can show it: it is safe by their errors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import stdtrit

from seqdesign.analysis import Found, Function, least_within, nearby
from seqdesign.goals._optimisation import Optimisation
from seqdesign.quantities import Event, Interval, Quantity

# A search starts from a sample of this size for each input, and the designs of the last runs.
_SAMPLE, _RECENT, _NEARBY = 8, 8, 8
# The answer's search is this many times as wide, and descends from so many points.
_THOROUGH, _TRIES = 6, 2
# At one step in so many, a second descent looks elsewhere.
_ELSEWHERE = 3
# A limit takes a share of the doubt that is allowed if it is within so many of its errors.
_NEAR = 4.0


class DesignSearch(Optimisation):
    """An optimisation of the models alone, for an answer that no run can show."""

    @cached_property
    def hopeful(self) -> Found:
        """The best design if the models are right."""
        tries = 1 + (len(self.evidence.y) % _ELSEWHERE == 0)
        return self.solved(self._pool(1, self.evidence.step_rng()), tries=tries)

    @cached_property
    def safe(self) -> Found:
        """The best design that meets its limits with ``confidence``."""
        point = self.hopeful.point
        return self.solved(point, self.errors(point)) if self.limits.intervals else self.hopeful

    def thorough(self) -> np.ndarray:
        """The design of `safe`, from a wider search of the coarse quantities."""
        limits = [each._replace(quantity=each.quantity.coarse) for each in self.limits.intervals]
        coarse = replace(self, objective=self.objective.coarse, limits=Event(limits))
        pool = np.vstack([coarse.safe.point, self._pool(_THOROUGH, self.evidence.rng())])
        return coarse.solved(pool, coarse.errors(pool[0]), tries=_TRIES, caution=1).point

    def shortlist(self) -> np.ndarray:
        """The designs among which to look for a better one."""
        best, domain = np.stack([self.hopeful.point, self.safe.point]), self.domain
        rng = self.evidence.step_rng()
        return np.vstack(
            [best, nearby(best, _NEARBY, domain, rng), domain.sample(_SAMPLE * domain.dim, rng)]
        )

    def errors(self, point: np.ndarray) -> float:
        """By how many of its errors each limit must hold, for all those near ``point`` to."""
        near = np.less(self.limits.z_scores(point[None]), _NEAR).sum()
        return float(stdtrit(self.degrees_of_freedom, self.confidence ** (1 / max(near, 1))))

    def solved(
        self,
        pool: np.ndarray,
        errors: float = 0.0,
        margins: Mapping[int, float] | None = None,
        tries: int = 1,
        caution: float = 0.0,
    ) -> Found:
        """The best design, by descents from one design or from the best ``tries`` of a ``pool``.

        Args:
            errors: Each limit must hold by so many of its errors.
            margins: By the number of a limit, the margin that it must hold by instead.
            caution: So many of its errors count against the value, where it is not yet descended.
        """
        limits, fixed = self.limits.intervals, margins or {}
        quantities = [self.objective, *(each.quantity for each in limits)]

        def in_errors(factor: float, quantity: Quantity, points: np.ndarray) -> Any:
            return factor and factor * np.nan_to_num(quantity.moments(points)[1])

        def offsets(points: np.ndarray) -> np.ndarray:
            """What is added to the value, and then to each margin."""
            needed = [
                fixed[k] if k in fixed else in_errors(errors, each.quantity, points)
                for k, each in enumerate(limits)
            ]
            added = in_errors(caution, self.objective, points), *(-margin for margin in needed)
            return np.column_stack(np.broadcast_arrays(*added))

        def table(means: Sequence[Function], added: np.ndarray, points: np.ndarray) -> np.ndarray:
            value, *others = (mean(points) for mean in means)
            return (
                np.column_stack([self.sign * value, *map(Interval.margin, limits, others)]) + added
            )

        def anywhere(points: np.ndarray) -> np.ndarray:
            return table([each.mean for each in quantities], offsets(points), points)

        def near(point: np.ndarray) -> Function:
            return partial(table, [each.near(point) for each in quantities], offsets(point[None]))

        return least_within(anywhere, near, self.domain, np.atleast_2d(pool), tries)

    def _pool(self, times: int, rng: np.random.Generator) -> np.ndarray:
        domain = self.domain
        times *= 1 if self.evidence.space.has_environment else _THOROUGH
        recent = domain.snap(self.evidence.X[-times * _RECENT :])
        return np.vstack([recent, domain.sample(times * _SAMPLE * domain.dim, rng)])
