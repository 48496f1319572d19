"""What does the whole surface look like?"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from seqdesign.analysis import Population
from seqdesign.figures import (
    Section,
    StudyView,
    convergence_section,
    plot_surface,
    plot_uncertainty,
    sliced_section,
)
from seqdesign.goals._answer import Answer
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
from seqdesign.goals._plan import Plan, even_population, sized
from seqdesign.space import Space
from seqdesign.surrogates import Evidence, Target

_POINTS = 4096


@dataclass(frozen=True, repr=False)
class SurfaceEstimate(Answer):
    """How well the surface is known, in the output's units. `Study.predict` gives the surface.

    Attributes:
        rmse: The root mean squared error that the model expects over the space.
        largest_sd: The standard deviation of the prediction where it is least sure.
        range: The lowest and highest prediction.
        noise_sd: The smallest and largest standard deviation of one run; None if not noisy.
        points: The number of distinct points run.
        summary: The answer in a sentence, and then the ``caveats``.
    """

    output: str
    rmse: float
    largest_sd: float
    range: tuple[float, float]
    noise_sd: tuple[float, float] | None
    points: int
    summary: str
    caveats: tuple[str, ...] = ()


@dataclass(frozen=True)
class SurfaceError:
    """The root mean squared and the largest error of the prediction, over the space."""

    rmse: float
    largest: float


@dataclass(frozen=True)
class Surface(Goal[SurfaceEstimate, SurfaceError]):
    """Predict the output, or the mean of a noisy one, well everywhere.

    Args:
        output: Which output, if the simulator has more than one.
        quantile: With noise, ask about this quantile of one run, such as 0.95, and not the mean.
        accuracy: Stop once the expected root mean squared error, in the output's units, stays
            below this.
        patience: For how many steps in a row it must.
        environment: The inputs that nature chooses. The goal is then about the others, and about
            the mean over these, or its ``quantile``.
    """

    kind: ClassVar[str] = "surface"
    measure: ClassVar[str] = "rmse"
    scored_points: ClassVar[int] = _POINTS

    output: str | None = None
    _: KW_ONLY
    quantile: float | None = None
    accuracy: float | None = None
    patience: int = 3
    environment: Sequence[str] | None = None

    def __post_init__(self) -> None:
        check_output(self.output)
        check_quantile(self)
        check_environment(self)
        check_stopping_rules(self, "accuracy")

    @property
    def named_environment(self) -> Sequence[str]:
        return self.environment or ()

    def plan(self, space: Space, noisy: bool) -> Plan:
        plan = Plan("imse", {self.output: Target()}, integration=self._integration)
        return for_quantile(plan, self.quantile, space, noisy)

    def identity(self) -> dict[str, Any]:
        return {"quantile": self.quantile} | stored_environment(self)

    def sections(self, study: StudyView) -> list[Section]:
        text = "The prediction, with the points run."
        surface = sliced_section("Surface", text, plot_surface, study)
        if study.space.dim > 1:
            surface = replace(surface, plots=[*surface.plots, plot_uncertainty])
        progress = "The root mean squared error that the model expects over the space."
        return [surface, convergence_section(progress)]

    def _integration(self, evidence: Evidence) -> Population:
        even, emulator = even_population(evidence), evidence.emulator
        if emulator.scale.transform == "none":
            return even
        # These weights turn variances back into the user's units.
        log_slope = emulator.scale.log_slope(emulator.mean(even.points))
        weights = np.exp(2 * (log_slope.min() - log_slope))
        return replace(even, weights=weights / weights.sum())

    def estimate(self, evidence: Evidence) -> SurfaceEstimate:
        predicted = evidence.emulator.predict(_sample(evidence))
        rmse, points = _rms(predicted.sd), len(np.unique(evidence.X, axis=0))
        low, high = _extremes(predicted.value)
        summary = (
            f"{evidence.subject} ranges from {low:.4g} to {high:.4g}, and is known to about "
            f"±{rmse:.2g} (root mean squared error), judging from {len(evidence.y)} runs at "
            f"{points} points."
        )
        noise = None if predicted.noise_sd is None else _extremes(predicted.noise_sd)
        largest = float(predicted.sd.max())
        return SurfaceEstimate(evidence.output, rmse, largest, (low, high), noise, points, summary)

    def score(self, evidence: Evidence, truth: Truth) -> SurfaceError:
        points = _sample(evidence)
        error = evidence.emulator.predict(points).value - truth[evidence.output](points)
        return SurfaceError(_rms(error), float(np.abs(error).max()))

    def progress(self, evidence: Evidence, before: Evidence | None) -> dict[str, float]:
        return {"rmse": _expected_error(evidence)}

    def stop_reason(self, steps: Sequence[Evidence]) -> str | None:
        if self.accuracy is None or len(steps) < self.patience:
            return None
        for k in range(-1, -self.patience - 1, -1):
            if not np.ptp(steps[k].y) or _expected_error(steps[k]) >= self.accuracy:
                return None
        return f"The expected error stayed below {self.accuracy:g} for {self.patience} steps."


def _expected_error(evidence: Evidence) -> float:
    return _rms(evidence.emulator.predict(_sample(evidence)).sd)


def _sample(evidence: Evidence) -> np.ndarray:
    return evidence.space.domain.sample(sized(evidence.space, _POINTS), evidence.rng())


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _extremes(values: np.ndarray) -> tuple[float, float]:
    return float(values.min()), float(values.max())
