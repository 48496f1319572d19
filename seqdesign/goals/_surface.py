"""What does the whole surface look like?"""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np

from seqdesign.analysis import Population
from seqdesign.goals._answer import Answer, rounded, subject
from seqdesign.goals._built_in import BuiltIn, Test
from seqdesign.goals._goal import Scope, Truth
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
class Surface(BuiltIn[SurfaceEstimate, SurfaceError]):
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

    kind = "surface"
    is_verified = True
    measure = "rmse"
    _stored = ("quantile",)
    scored_points = _POINTS

    output: str | None = None
    _: KW_ONLY
    quantile: float | None = None
    accuracy: float | None = None
    patience: int = 3
    environment: Sequence[str] | None = None

    @cached_property
    def scope(self) -> Scope:
        return Scope(self.environment or (), quantile=self.quantile)

    def plan(self, space: Space, noisy: bool) -> Plan:
        target = Target(may_be_curve=self.quantile is None)
        return Plan("imse", {self.output: target}, integration=self._integration)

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
        what = f"The {'mean ' * evidence.noisy}{kind} {curve}" if curve else subject(evidence)
        summary = (
            f"{what} ranges from {rounded(low, evidence)} to {rounded(high, evidence)}, "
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
        return {"rmse": _rms(_predicted(evidence)[1])}

    def _stopping_tests(self) -> Iterator[tuple[str, Test]]:
        if small := self.accuracy:
            yield (
                f"The expected error stayed below {small:g}",
                lambda steps, k: _rms(_predicted(steps[k])[1]) < small,
            )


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
