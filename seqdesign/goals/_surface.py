"""What does the whole surface look like?"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from seqdesign.analysis import Population
from seqdesign.figures import (
    Section,
    StudyView,
    answers_section,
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
from seqdesign.quantities import Evidence
from seqdesign.selection import Target
from seqdesign.space import Space

_POINTS = 4096
# A curve is judged at so many points, or at fewer if that would be more values than this.
_CURVE_POINTS, _CURVE_VALUES = 256, 2**21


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
    """Predict the output, or the mean of a noisy one, well everywhere. It may be a curve.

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
    is_verified: ClassVar[bool] = True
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
        plan = Plan(
            "imse",
            {self.output: Target(may_be_curve=self.quantile is None)},
            integration=self._integration,
        )
        return for_quantile(plan, self.quantile, space, noisy)

    def identity(self) -> dict[str, Any]:
        return {"quantile": self.quantile} | stored_environment(self)

    def sections(self, study: StudyView) -> list[Section]:
        text = "The prediction, with the points run."
        text += " Each curve is shown by its mean." * bool(study.evidence.curves)
        surface = sliced_section("Surface", text, plot_surface, study)
        if study.space.dim > 1:
            surface = replace(surface, plots=[*surface.plots, plot_uncertainty])
        progress = "The root mean squared error that the model expects over the space."
        steps = answers_section("rmse", lambda e: (_expected_error(e), (np.nan, np.nan)))
        return [surface, replace(steps, text=progress)]

    def _integration(self, evidence: Evidence) -> Population:
        even, emulator = even_population(evidence), evidence.emulator
        if emulator.scale.transform == "none":
            return even
        # These weights turn variances back into the user's units.
        log_slope = emulator.scale.log_slope(emulator.mean(even.points))
        weights = np.exp(2 * (log_slope.min() - log_slope))
        return replace(even, weights=weights / weights.sum())

    def estimate(self, evidence: Evidence) -> SurfaceEstimate:
        (value, sd, noise_sd), curve = _predicted(evidence), evidence.curve_of(evidence.output)
        rmse, points = _rms(sd), len(np.unique(evidence.X, axis=0))
        low, high = _extremes(value)
        kind = "field" if value.ndim > 2 else "curve"
        subject = f"The {'mean ' * evidence.noisy}{kind} {curve}" if curve else evidence.subject
        summary = (
            f"{subject} ranges from {evidence.shown(low)} to {evidence.shown(high)}, "
            "and is known to about "
            f"±{rmse:.2g} (root mean squared error), judging from {len(evidence.y)} runs at "
            f"{points} points."
        )
        noise, name = None if noise_sd is None else _extremes(noise_sd), curve or evidence.output
        return SurfaceEstimate(name, rmse, _extremes(sd)[1], (low, high), noise, points, summary)

    def score(self, evidence: Evidence, truth: Truth) -> SurfaceError:
        points, value = _sample(evidence), _predicted(evidence)[0]
        error = value - truth[evidence.output](points).reshape(value.shape)
        return SurfaceError(_rms(error), _extremes(np.abs(error))[1])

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
    return _rms(_predicted(evidence)[1])


def _predicted(evidence: Evidence) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Over the space: the prediction, its error, and that of one run. A curve stops at its end."""
    if (name := evidence.curve_of(evidence.output)) is None:
        number = evidence.emulator.predict(_sample(evidence))
        return number.value, number.sd, number.noise_sd
    curve = evidence.curves[name].predict(evidence.usual(_sample(evidence)))
    is_past = False if curve.end is None else curve.axis > curve.end[:, None]
    return (
        np.where(is_past, np.nan, curve.mean),
        np.where(is_past, np.nan, curve.sd),
        curve.noise_sd,
    )


def _sample(evidence: Evidence) -> np.ndarray:
    count = sized(evidence.space, _POINTS)
    for curve in evidence.curves.values():
        count = int(np.clip(_CURVE_VALUES // len(curve.axis), 16, _CURVE_POINTS))
    return evidence.space.domain.sample(count, evidence.rng())


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(np.square(values))))


def _extremes(values: np.ndarray) -> tuple[float, float]:
    return float(np.nanmin(values)), float(np.nanmax(values))
