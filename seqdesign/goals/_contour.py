"""Where does the output cross a level?"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from seqdesign._errors import InputError, finite_number
from seqdesign.analysis import Population
from seqdesign.criteria import LogMultiContourEI
from seqdesign.figures import (
    Section,
    StudyView,
    answers_section,
    draw_contour,
    sliced_section,
)
from seqdesign.goals import _blind_spots
from seqdesign.goals._contour_estimate import (
    ContourError,
    ContourEstimate,
    MultiContourEstimate,
    contour_change,
    contour_error,
    estimate_contour,
    is_crossed,
    misclassified,
    not_crossed,
)
from seqdesign.goals._goal import (
    Goal,
    Truth,
    check_environment,
    check_output,
    check_quantile,
    check_stopping_rules,
    for_quantile,
    stored_environment,
)
from seqdesign.goals._plan import Plan, Supplier, sized
from seqdesign.goals._stopping import has_held, largest
from seqdesign.quantities import Evidence
from seqdesign.selection import Target
from seqdesign.space import Space

_SAMPLED = 4096
_IN_DOUBT = 192


@dataclass(frozen=True)
class Contour(Goal[ContourEstimate | MultiContourEstimate, ContourError]):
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

    kind: ClassVar[str] = "contour"
    is_verified: ClassVar[bool] = True
    measure: ClassVar[str] = "misclassified"
    # Of `error`; and of the sample from which those in doubt are picked, and how many are.
    scored_points: ClassVar[int] = 2**15
    integrated: ClassVar[tuple[int, int]] = _SAMPLED, _IN_DOUBT

    level: float | Sequence[float]
    output: str | None = None
    _: KW_ONLY
    quantile: float | None = None
    min_improvement: float | None = None
    min_change: float | None = None
    patience: int = 3
    environment: Sequence[str] | None = None

    def __post_init__(self) -> None:
        check_output(self.output)
        check_quantile(self)
        check_environment(self)
        given = np.array(self.level, dtype=object, ndmin=1)
        levels = tuple(sorted({finite_number("level", level) for level in given}))
        if not levels:
            raise InputError("level is empty. Give a number, or several.")
        object.__setattr__(self, "level", levels if len(levels) > 1 else levels[0])
        check_stopping_rules(self, "min_improvement", "min_change")

    @property
    def levels(self) -> tuple[float, ...]:
        """The levels in increasing order, also when there is one."""
        return tuple(np.atleast_1d(self.level).tolist())

    @property
    def named_environment(self) -> Sequence[str]:
        return self.environment or ()

    def plan(self, space: Space, noisy: bool) -> Plan:
        arguments: dict[str, Supplier] = {
            "levels": lambda e: e.emulator.tensor(e.emulator.scale.to_model(self.levels))
        }
        if len(self.levels) == 1:
            arguments["level"] = lambda e: e.emulator.scale.to_model(self.levels).item()
        plan = Plan(
            "sur",
            {self.output: Target(self.levels)},
            arguments,
            integration=self._integration,
            shortlist=self._shortlist,
            is_lost=self._is_lost,
            blind_spots=self._blind_spots,
        )
        return for_quantile(plan, self.quantile, space, noisy)

    def caveats(self, evidence: Evidence) -> list[str]:
        missed = [level for level in self.levels if not is_crossed(evidence, level)]
        return [not_crossed(evidence, level) for level in missed]

    def sections(self, study: StudyView) -> list[Section]:
        band = "Each side of a level has its own colour. In the grey band, the side is in doubt."
        plot, level = partial(draw_contour, levels=self.levels), self.levels[len(self.levels) // 2]

        def share(evidence: Evidence) -> tuple[float, tuple[float, float]]:
            if evidence is study.evidence:
                whole = evidence.once(self.estimate)
                found = getattr(whole, "contours", [whole])[len(self.levels) // 2]
                return found.volume, found.volume_interval
            emulator, rng = evidence.emulator, evidence.rng()
            population = Population.of(
                evidence.space.domain, sized(evidence.space, 2 * _SAMPLED), rng
            )
            target = emulator.scale.to_model([level]).item()
            return population.probability_beyond(emulator, target, 1, rng)

        progress = answers_section(f"share of the space above {level:g}", share)
        return [sliced_section("Contour", band, plot, study), progress]

    def identity(self) -> dict[str, Any]:
        return {"level": self.level, "quantile": self.quantile} | stored_environment(self)

    def estimate(self, evidence: Evidence) -> ContourEstimate | MultiContourEstimate:
        contours = tuple(estimate_contour(evidence, level) for level in self.levels)
        if len(contours) == 1:
            return contours[0]
        return MultiContourEstimate(contours, " ".join(contour.summary for contour in contours))

    def score(self, evidence: Evidence, truth: Truth) -> ContourError:
        return contour_error(evidence, self.levels, truth[evidence.output])

    def error(self, evidence: Evidence, truth: Truth) -> float:
        return misclassified(evidence, self.levels, truth[evidence.output], self.scored_points)

    def _integration(self, evidence: Evidence) -> Population:
        emulator, rng = evidence.emulator, evidence.step_rng()
        population = Population.of(evidence.space.domain, sized(evidence.space, _SAMPLED), rng)
        count = max(sized(evidence.space, _IN_DOUBT), _IN_DOUBT // 3)
        return population.in_doubt(emulator, emulator.scale.to_model(self.levels), count, rng)

    def _shortlist(self, evidence: Evidence) -> np.ndarray | None:
        # With distributions, most of the cube is too unlikely to matter.
        is_cheap = evidence.space.domain.is_uniform and not evidence.space.has_environment
        return None if is_cheap else evidence.once(self._integration).points

    def _blind_spots(self, evidence: Evidence, taken: np.ndarray) -> np.ndarray:
        emulator = evidence.emulator
        sample = evidence.space.domain.sample(_blind_spots.SAMPLE, evidence.step_rng())
        mean, sd = emulator.moments(sample)
        gap = np.abs(mean[:, None] - emulator.scale.to_model(self.levels)).min(axis=1)
        return _blind_spots.of_a_set(evidence, sample, ndtr(-gap / sd), taken)

    def _is_lost(self, evidence: Evidence) -> bool:
        return not any(is_crossed(evidence, level) for level in self.levels)

    def progress(self, evidence: Evidence, before: Evidence | None) -> dict[str, float]:
        m1, m2, m3 = (
            [np.nan] * 3 if before is None else contour_change(evidence, before, self.levels)
        )
        return {"improvement": self._improvement(evidence), "change": m2, "m1": m1, "m3": m3}

    def stop_reason(self, steps: Sequence[Evidence]) -> str | None:
        if len(steps) <= self.patience or not (self.min_improvement or self.min_change):
            return None
        recent = range(-1, -self.patience - 1, -1)
        if self.caveats(steps[-self.patience]):
            return None
        held = f"for {self.patience} steps"
        if self.min_improvement and has_held(
            steps, self.patience, lambda step: self._improvement(step) < (self.min_improvement or 0)
        ):
            return f"The largest expected improvement stayed below {self.min_improvement:g} {held}."
        if self.min_change and all(
            contour_change(steps[k], steps[k - 1], self.levels)[1] < self.min_change for k in recent
        ):
            return f"The contour moved by less than {self.min_change:g} {held}."
        return None

    def _improvement(self, evidence: Evidence) -> float:
        emulator = evidence.emulator
        levels = emulator.scale.to_model(self.levels).tolist()
        return largest(LogMultiContourEI(emulator.model, levels), evidence)[1]
