"""Where does the output cross a level?"""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtr

from seqdesign.analysis import Population
from seqdesign.criteria import LogMultiContourEI
from seqdesign.goals._built_in import BuiltIn, Test, largest_score
from seqdesign.goals._contour_estimate import (
    ContourError,
    ContourEstimate,
    MultiContourEstimate,
    distances,
    estimate_contour,
    is_crossed,
    misclassified,
    not_crossed,
)
from seqdesign.goals._goal import Scope, Truth
from seqdesign.goals._plan import Plan, Supplier, sized
from seqdesign.goals._rules import blind_spots, blind_spots_of_a_set, explore_while
from seqdesign.quantities import Evidence
from seqdesign.selection import Target
from seqdesign.space import Space

_SAMPLED = 4096
_IN_DOUBT = 192


@dataclass(frozen=True)
class Contour(BuiltIn[ContourEstimate | MultiContourEstimate, ContourError]):
    """Find where the output equals ``level``.

    Args:
        level: A number, or several.
        output: Which output, if the simulator has more than one.
        quantile: With noise, ask about this quantile of one run, such as 0.95, and not the mean.
        min_improvement: Stop once the largest expected improvement, as a share of the output's
            variance on the model's scale, stays below this.
        min_change: Stop once the mean distance between successive contours, on the unit cube,
            stays below this.
        patience: For how many steps in a row a rule must hold. Neither rule applies until runs
            have fallen on both sides of every level.
        environment: The inputs that nature chooses. The goal is then about the others, and about
            the mean over these, or its ``quantile``.
    """

    kind = "contour"
    is_verified = True
    measure = "misclassified"
    _stored = ("level", "quantile")
    # Of `error`; and of the sample from which those in doubt are picked, and how many are.
    scored_points = 2**15
    integrated = _SAMPLED, _IN_DOUBT

    level: float | Sequence[float]
    output: str | None = None
    _: KW_ONLY
    quantile: float | None = None
    min_improvement: float | None = None
    min_change: float | None = None
    patience: int = 3
    environment: Sequence[str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.level, tuple):
            object.__setattr__(self, "level", tuple(sorted(self.level)))

    @property
    def levels(self) -> tuple[float, ...]:
        """The levels in increasing order, also when there is one."""
        return tuple(np.atleast_1d(self.level).tolist())

    @cached_property
    def scope(self) -> Scope:
        return Scope(self.environment or (), quantile=self.quantile)

    def plan(self, space: Space, noisy: bool) -> Plan:
        arguments: dict[str, Supplier] = {"levels": lambda e: e.emulator.tensor(self._levels(e))}
        if len(self.levels) == 1:
            arguments["level"] = lambda e: self._levels(e).item()
        # The levels of a quantile say nothing of where the mean matters.
        target = Target(quantile=0.5) if self.quantile and noisy else Target(self.levels)
        # With distributions, most of the cube is too unlikely to matter.
        is_cheap = space.domain.is_uniform and not space.has_environment
        return Plan(
            "sur",
            {self.output: target},
            arguments,
            rules=[
                explore_while(self._is_lost),
                blind_spots(partial(blind_spots_of_a_set, self._wrong)),
            ],
            integration=self._integration,
            shortlist=None if is_cheap else lambda e: e.once(self._integration).points,
        )

    def caveats(self, evidence: Evidence) -> list[str]:
        missed = [level for level in self.levels if not is_crossed(evidence, level)]
        return [not_crossed(evidence, level) for level in missed]

    def estimate(self, evidence: Evidence) -> ContourEstimate | MultiContourEstimate:
        contours = tuple(estimate_contour(evidence, level) for level in self.levels)
        if len(contours) == 1:
            return contours[0]
        return MultiContourEstimate(contours, " ".join(contour.summary for contour in contours))

    def score(self, evidence: Evidence, truth: Truth) -> ContourError:
        f = truth[evidence.output]
        m1, m2, m3 = distances(evidence, self.levels, f)
        return ContourError(m1, m2, m3, misclassified(evidence, self.levels, f))

    def error(self, evidence: Evidence, truth: Truth) -> float:
        return misclassified(evidence, self.levels, truth[evidence.output], self.scored_points)

    def _levels(self, evidence: Evidence) -> np.ndarray:
        return evidence.emulator.scale.to_model(self.levels)

    def _z_score(self, evidence: Evidence, points: np.ndarray) -> np.ndarray:
        """How many standard deviations each prediction lies from the nearest level."""
        mean, sd = evidence.emulator.coarse.moments(points)
        return np.abs(mean[:, None] - self._levels(evidence)).min(axis=1) / sd

    def _wrong(self, evidence: Evidence, points: np.ndarray) -> np.ndarray:
        return ndtr(-self._z_score(evidence, points))

    def _integration(self, evidence: Evidence) -> Population:
        space, rng = evidence.space, evidence.step_rng()
        population = Population.of(space.domain, sized(space, _SAMPLED), rng)
        count = max(sized(space, _IN_DOUBT), _IN_DOUBT // 3)
        return population.in_doubt(partial(self._z_score, evidence), count, rng)

    def _is_lost(self, evidence: Evidence) -> bool:
        return not any(is_crossed(evidence, level) for level in self.levels)

    def progress(self, evidence: Evidence, before: Evidence | None) -> dict[str, float]:
        m1, m2, m3 = [np.nan] * 3 if before is None else distances(evidence, self.levels, before)
        return {"improvement": self._improvement(evidence), "change": m2, "m1": m1, "m3": m3}

    def _stopping_tests(self) -> Iterator[tuple[str, Test]]:
        if little := self.min_improvement:
            yield (
                f"The largest expected improvement stayed below {little:g}",
                lambda steps, k: (
                    not self.caveats(steps[k]) and steps[k].once(self._improvement) < little
                ),
            )
        if near := self.min_change:
            yield (
                f"The contour moved by less than {near:g}",
                lambda steps, k: (
                    len(steps) > -k
                    and not self.caveats(steps[k])
                    and distances(steps[k], self.levels, steps[k - 1])[1] < near
                ),
            )

    def _improvement(self, evidence: Evidence) -> float:
        levels = self._levels(evidence).tolist()
        return largest_score(LogMultiContourEI(evidence.emulator.model, levels), evidence)
