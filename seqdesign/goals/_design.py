"""The best design by the models alone, where no run can show it: it is safe by their errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from seqdesign.analysis import Found, Function, least_within, nearby
from seqdesign.goals import _limits
from seqdesign.goals._decision import degrees_of_freedom
from seqdesign.quantities import Evidence

# A search starts from a sample of this size for each input, and the designs of the last runs.
_SAMPLE, _RECENT, _NEARBY = 8, 8, 8
# The answer's search is this many times as wide, and descends from so many points.
_THOROUGH, _TRIES = 6, 2
# At one step in so many, a second descent looks elsewhere.
_ELSEWHERE = 3
# A limit takes a share of the doubt that is allowed if it is within so many of its errors.
_NEAR = 4.0


@dataclass(frozen=True)
class Design:
    """The search for the least of the main output times ``sign``, within ``constraints``."""

    sign: int
    constraints: _limits.Bounds | None
    confidence: float

    def hopeful(self, evidence: Evidence) -> Found:
        """The best if the models are right."""
        return evidence.once(self._hopeful)

    def _hopeful(self, evidence: Evidence) -> Found:
        return self.solved(
            evidence,
            self._pool(evidence, 1, evidence.step_rng()),
            1 + (len(evidence.y) % _ELSEWHERE == 0),
        )

    def safe(self, evidence: Evidence, is_thorough: bool = False) -> Found:
        """The best that meets its limits with ``confidence``."""
        return evidence.once(self._thorough if is_thorough else self._quick)

    def _quick(self, evidence: Evidence) -> Found:
        found = self.hopeful(evidence)
        errors = self.errors(evidence, found.point)
        return self.solved(evidence, found.point[None], 1, errors) if self.constraints else found

    def _thorough(self, evidence: Evidence) -> Found:
        quick = self.safe(evidence).point
        pool = np.vstack([quick, self._pool(evidence, _THOROUGH, evidence.rng())])
        return self.solved(evidence, pool, _TRIES, self.errors(evidence, quick), caution=1.0)

    def shortlist(self, evidence: Evidence) -> np.ndarray:
        """The designs among which to look for a better one."""
        best = np.stack([self.hopeful(evidence).point, self.safe(evidence).point])
        domain, rng = evidence.space.domain, evidence.step_rng()
        return np.vstack(
            [best, nearby(best, _NEARBY, domain, rng), domain.sample(_SAMPLE * domain.dim, rng)]
        )

    def errors(self, evidence: Evidence, point: np.ndarray) -> float:
        """By how many of its errors each limit must hold, for all those near ``point`` to."""
        limits = _limits.held(self.constraints, evidence)
        moments = ((each, *each.emulator.moments(point[None])) for each in limits)
        near = sum(each.margin(mean).item() < _NEAR * sd.item() for each, mean, sd in moments)
        return float(stdtrit(degrees_of_freedom(evidence), self.confidence ** (1 / max(near, 1))))

    def solved(
        self,
        evidence: Evidence,
        pool: np.ndarray,
        tries: int,
        errors: float = 0.0,
        margins: Sequence[float | None] = (),
        caution: float = 0.0,
    ) -> Found:
        """From the best ``tries`` of ``pool``.

        Args:
            errors: Each limit must hold by so many of its errors, unless ``margins`` has its own.
            caution: So many of its errors count against the value, where it is not yet descended.
        """
        limits, main = _limits.held(self.constraints, evidence), evidence.emulator
        given = margins or [None] * len(limits)

        def needed(points: np.ndarray) -> list[np.ndarray]:
            return [
                errors * each.emulator.moments(points)[1]
                if own is None and errors
                else np.array(own or 0)
                for each, own in zip(limits, given, strict=True)
            ]

        def doubt(points: np.ndarray) -> np.ndarray:
            return caution * main.moments(points)[1] if caution else np.zeros(1)

        def table(
            means: Sequence[Function], points: np.ndarray, *offsets: np.ndarray
        ) -> np.ndarray:
            value, *others = (mean(points) for mean in means)
            found = [self.sign * value, *map(_limits.OutputConstraint.margin, limits, others)]
            return np.column_stack(
                [v + np.nan_to_num(s) for v, s in zip(found, offsets, strict=True)]
            )

        emulators = [main, *(each.emulator for each in limits)]

        def anywhere(points: np.ndarray) -> np.ndarray:
            means = [each.mean for each in emulators]
            return table(means, points, doubt(points), *(-v for v in needed(points)))

        def near(point: np.ndarray) -> Function:
            means = [each.near(point) for each in emulators]
            offsets = doubt(point[None]), *(-v for v in needed(point[None]))
            return lambda points: table(means, points, *offsets)

        return least_within(anywhere, near, evidence.space.domain, pool, tries)

    def _pool(self, evidence: Evidence, times: int, rng: np.random.Generator) -> np.ndarray:
        domain = evidence.space.domain
        times *= 1 if evidence.space.has_environment else _THOROUGH
        recent = domain.snap(evidence.X[-times * _RECENT :])
        return np.vstack([recent, domain.sample(times * _SAMPLE * domain.dim, rng)])
