"""The goal, and its answer."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from botorch.models.model import Model
from matplotlib.axes import Axes
from scipy.special import logsumexp
from torch import Tensor

import seqdesign as sd
from seqdesign.goals import Answer, Evidence, Plan, Target, in_words
from seqdesign.report import Section, Slice, convergence_section, sliced_section
from seqdesign_calibration._comparison import Comparison, unit_settings
from seqdesign_calibration._criteria import CAUTION, DoubtNearFits, DoubtWherePlausible
from seqdesign_calibration._figures import draw_region, fit_plots
from seqdesign_calibration._measured import Measurement, experiments_of
from seqdesign_calibration._sampling import tempered

_SAMPLE, _CURVE_SAMPLE, _QUICK_SAMPLE = 4096, 768, 256
# The region is approached through a weight that falls off outside it over this much implausibility.
_SOFT_EDGE = 0.1
# On the unit cube: how near to an experiment's known inputs a run is wanted, and to a fit at most.
_NEAR_SETTING, _NEAREST = 0.02, 1e-3
_USUAL_DISCREPANCY = 0.12


@dataclass(frozen=True, repr=False, eq=False)
class CalibrationEstimate(Answer):
    """The inputs that reproduce the measurements. Those that the experiments set are left out.

    Attributes:
        point: The best fit, by input.
        predicted: The outputs there, with a curve as a Series. For a list of experiments, a list.
        intervals: For each input, its 95% posterior interval.
        posterior: Equally likely draws of the inputs, given the measurements.
        region: Points spread over the region that is not ruled out.
        share: That region's share of the space.
        summary: The answer in a sentence.
    """

    point: dict[str, float]
    predicted: Any
    intervals: dict[str, tuple[float, float]]
    posterior: pd.DataFrame
    region: pd.DataFrame
    share: float
    summary: str


@dataclass(frozen=True)
class Calibration(sd.Goal[CalibrationEstimate]):
    """Find the inputs that reproduce measured values or curves, and rule out the rest.

    A point's implausibility is the largest gap between a prediction and its measurement, in
    standard deviations of the two together (Craig, Goldstein, Seheult and Smith, 1997).

    Args:
        measured: For each output, ``(value, error)``, where the error is a standard deviation. For
            a curve the value is a Series, an array or a file of two columns. Its error may be one
            for each value, or a covariance matrix, or be followed by a correlation length. Or a
            list of such mappings, one for each experiment, with its known inputs as plain values.
        cutoff: The implausibility beyond which a point is ruled out.
        discrepancy: Whether to allow for an error of the simulator's own (Kennedy and O'Hagan,
            2001; Higdon, Gattiker, Williams and Rightley, 2008). It is taken to be about 12% of how
            much the output varies, or more if the measurements show that. Or give another share.
        folder: Where files are looked for. A study file gives its own.
    """

    kind: ClassVar[str] = "calibration"

    measured: Mapping[str, Sequence[Any]] | Sequence[Mapping[str, Any]]
    cutoff: float = 3.0
    _: KW_ONLY
    discrepancy: bool | float = False
    folder: str | os.PathLike = field(default=".", compare=False, repr=False)

    def __post_init__(self) -> None:
        self._experiments  # noqa: B018
        if not (isinstance(self.cutoff, int | float) and 0 < self.cutoff < math.inf):
            raise sd.InputError(f"cutoff must be a number above zero, not {self.cutoff!r}.")
        if not (isinstance(share := self.discrepancy, int | float) and 0 <= share <= 1):
            raise sd.InputError(f"discrepancy must be True, False or a share, not {share!r}.")

    def __str__(self) -> str:
        settings, measurements = self._experiments
        said = (
            f"{m.output} = {m.values[0]:.10g} ± {m.sd[0]:.10g}"
            if m.places is None
            else f"{len(m.values)} values of {m.output}"
            for m in measurements
        )
        where = (
            f" at {in_words(k)}" if (k := settings[m.experiment]) else "" for m in measurements
        )
        return f"Find the inputs that reproduce {'; '.join(map(str.__add__, said, where))}."

    def identity(self) -> dict[str, Any]:
        settings, measurements = self._experiments
        each = [dict(known) for known in settings]
        for one in measurements:
            each[one.experiment][one.output] = one.plain()
        found = {"measured": each[0] if isinstance(self.measured, Mapping) else each}
        return (
            found | {"cutoff": self.cutoff} | ({"discrepancy": self._share} if self._share else {})
        )

    def plan(self, space: sd.Space, noisy: bool) -> Plan:
        settings, measurements = self._experiments
        unit_settings(space, settings)
        # The errors are in the outputs' own units, so a transform would change their meaning.
        target = partial(Target, may_transform=False)
        outputs: dict[str | None, Target] = {
            m.output: target(m.values.tolist()) if m.places is None else target(may_be_curve=True)
            for m in measurements
        }
        if len(settings) > 1 or settings[0] or self.discrepancy or self._has_curves:
            return Plan(
                DoubtNearFits,
                outputs,
                {"doubts": self._doubts, "fits": self._blurred_fits},
                essential=["fits"],
                hints=lambda e: e.once(self._fits),
            )
        return Plan(
            DoubtWherePlausible,
            outputs,
            {"measurements": self._on_model_scale},
            essential=["measurements"],
            hints=lambda e: self._region(e, _QUICK_SAMPLE, e.step_rng())[0],
        )

    def implausibility(self, evidence: Evidence, points: np.ndarray) -> np.ndarray:
        """At points on the unit cube."""
        return evidence.once(self._compared).implausibility(points, self._likeliest(evidence))

    def estimate(self, evidence: Evidence) -> CalibrationEstimate:
        space, (settings, _) = evidence.space, self._experiments
        draws, (region, share) = (
            evidence.once(self._posterior)[0],
            evidence.once(self._whole_region),
        )
        posterior, inside = (space.table(x).drop(columns=[*settings[0]]) for x in (draws, region))
        point = posterior[:1].to_dict("records")[0]
        intervals = {
            name: (float(column.quantile(0.025)), float(column.quantile(0.975)))
            for name, column in posterior.select_dtypes("number").items()
        }
        fit = ", ".join(
            "{} = {:.4g} ({:.4g} to {:.4g})".format(name, value, *intervals[name])
            if name in intervals
            else f"{name} = {value} ({(posterior[name] == value).mean():.0%} likely)"
            for name, value in point.items()
            if name in space.varying
        )
        summary = (
            f"The best fit, with 95% intervals, is {fit}. {100 * share:.2g}% of the space is not "
            f"ruled out, judging from {len(evidence.y)} runs."
        )
        if self.discrepancy:
            summary += (
                f" The intervals take the simulator to be wrong by about {100 * self._share:.2g}% "
                "of how much its output varies, or by more where the measurements show that."
            )
        summary = " ".join([summary, *self.caveats(evidence)])
        predicted = self._predicted(evidence, draws[:1])
        return CalibrationEstimate(point, predicted, intervals, posterior, inside, share, summary)

    def caveats(self, evidence: Evidence) -> list[str]:
        outputs, draws = evidence.once(self._compared).outputs, evidence.once(self._posterior)[0]
        said = [
            f"{lost} measured values of {each.name} lie beyond every run's curve, and are left out."
            for each in outputs
            if (lost := sum(np.count_nonzero(~is_inside) for is_inside in each.inside))
        ]
        if not evidence.once(self._whole_region)[1]:
            cure = "widen the bounds, or allow for the simulator's own error with discrepancy=True"
            return [
                "No inputs reproduce all the measurements within their errors. Check the "
                f"measurements, {'or widen the bounds' if self.discrepancy else cure}.",
                *said,
            ]
        return said + [
            f"The model of {each.name} is still less sure than its measurement, so more runs would "
            "narrow the answer."
            for each in outputs
            if each.is_unsure(draws[:_QUICK_SAMPLE], self._likeliest(evidence)[1])
        ]

    def progress(self, evidence: Evidence, before: Evidence | None) -> dict[str, float]:
        return {"not ruled out": self._region(evidence, _QUICK_SAMPLE, evidence.rng())[1]}

    def sections(self, study: Any) -> list[Section]:
        evidence, labels = study.evidence, list(map(in_words, self._experiments[0]))
        draws = evidence.once(self._posterior)[0][:_QUICK_SAMPLE]
        plots = fit_plots(evidence.once(self._compared).outputs, draws, labels)
        fit = "The simulator at the best fit, and in 95% of the posterior, over the measurements."
        text = f"Inside the line, the implausibility is below {self.cutoff:g}."
        free = [name for name in study.space.varying if name not in self._experiments[0][0]]
        region = sliced_section("Not ruled out", text, self._draw, study)
        if len(free) < study.space.dim:
            shown = [*free, *self._experiments[0][0]][:2]
            region = Section(region.title, text, [partial(self._draw, inputs=shown)])
        progress = convergence_section("The share of the space that is not ruled out.")
        return [Section("The fit", fit, plots), region, *[progress] * (not self._has_curves)]

    @cached_property
    def _experiments(self) -> tuple[list[dict[str, Any]], list[Measurement]]:
        return experiments_of(self.measured, Path(self.folder))

    @property
    def _share(self) -> float:
        return _USUAL_DISCREPANCY if self.discrepancy is True else float(self.discrepancy)

    @property
    def _has_curves(self) -> bool:
        return any(each.places is not None for each in self._experiments[1])

    def _compared(self, evidence: Evidence) -> Comparison:
        return Comparison(evidence, *self._experiments, self._share)

    def _posterior(self, evidence: Evidence) -> tuple[np.ndarray, float]:
        """Its draws, the best one first; and the log of the mean likelihood."""
        log_likelihood = evidence.once(self._compared).log_likelihood
        size = _CURVE_SAMPLE if self._has_curves else _SAMPLE
        draws, log_mass = tempered(log_likelihood, evidence.space.domain, size, evidence.rng())
        return np.roll(draws, -log_likelihood(draws).argmax(), axis=0), log_mass

    def _likeliest(self, evidence: Evidence) -> tuple[int, int]:
        """The discrepancy's length and size, as places in their lists."""
        if not self.discrepancy:
            return 0, 0
        logs = evidence.once(self._compared).by_discrepancy(evidence.once(self._posterior)[0][:1])
        length, size, _ = np.unravel_index(logs.argmax(), logs.shape)
        return int(length), int(size)

    def _region(
        self, evidence: Evidence, size: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        """Points that are not ruled out, and their share of the space, however small it is."""
        comparison, discrepancy = evidence.once(self._compared), self._likeliest(evidence)

        def excess(points: np.ndarray) -> np.ndarray:
            return np.maximum(comparison.implausibility(points, discrepancy) - self.cutoff, 0)

        points, log_mass = tempered(
            lambda points: -excess(points) / _SOFT_EDGE, evidence.space.domain, size, rng
        )
        is_inside = excess(points) == 0
        return points[is_inside], math.exp(log_mass) * float(is_inside.mean())

    def _whole_region(self, evidence: Evidence) -> tuple[np.ndarray, float]:
        """If its own sample misses it, the posterior's may not. So it is empty only if both do."""
        draws, log_mass = evidence.once(self._posterior)
        found = self._region(evidence, len(draws), evidence.rng())
        inside = draws[self.implausibility(evidence, draws) <= self.cutoff]
        if found[1] or not len(inside):
            return found
        logs = log_mass - evidence.once(self._compared).log_likelihood(inside)
        return inside, math.exp(logsumexp(logs)) / len(draws)

    def _predicted(self, evidence: Evidence, best: np.ndarray) -> Any:
        found: list[dict[str, Any]] = [{} for _ in self._experiments[0]]
        for output in evidence.once(self._compared).outputs:
            for each in output.measurements:
                [values] = output.predicted(best, each)[0]
                own = values.item() if each.places is None else pd.Series(values, each.places)
                found[each.experiment][each.output] = own
        return found[0] if isinstance(self.measured, Mapping) else found

    def _fits(self, evidence: Evidence) -> np.ndarray:
        """Points that may fit, at the known inputs of each experiment in turn."""
        comparison, domain = evidence.once(self._compared), evidence.space.domain

        def cautious(points: np.ndarray) -> np.ndarray:
            return comparison.log_likelihood(points) / CAUTION**2

        draws = tempered(cautious, domain, _QUICK_SAMPLE // 2, evidence.step_rng())[0]
        return np.vstack([comparison.at(draws, k) for k in range(len(comparison.settings))])

    def _blurred_fits(self, evidence: Evidence) -> tuple[Tensor, Tensor]:
        fits, known = evidence.once(self._fits), evidence.once(self._compared).known
        blur = np.atleast_2d(np.cov(fits.T)) / 2 + _NEAREST**2 * np.eye(fits.shape[1])
        blur[known] = blur[:, known] = 0
        blur[known, known] = _NEAR_SETTING**2
        whitener = np.linalg.cholesky(np.linalg.inv(blur))
        return evidence.emulator.tensor(fits), evidence.emulator.tensor(whitener)

    def _doubts(self, evidence: Evidence) -> list[tuple[Model, float]]:
        """A curve's stand-in is only in step with it, so it is scaled to the curve's own error."""
        some, found = evidence.once(self._fits)[:32], []
        outputs = evidence.once(self._compared).outputs
        for output, emulator in zip(outputs, evidence.emulators.values(), strict=True):
            each = output.measurements[0]
            ratio = np.mean(output.predicted(some, each)[1] ** 2) / np.mean(each.sd**2)
            own = np.mean(emulator.moments(some)[1] ** 2)
            found.append((emulator.model, math.sqrt((own + 1e-300) / (ratio + 1e-300))))
        return found

    def _on_model_scale(self, evidence: Evidence) -> list[tuple[Model, float, float]]:
        found = []
        for each in self._experiments[1]:
            emulator, (value, error) = evidence.emulators[each.output], each.plain()
            centre, above = emulator.scale.to_model([value, value + error])
            found.append((emulator.model, centre, above - centre))
        return found

    def _draw(self, study: Any, ax: Axes, inputs: Sequence[str] | None = None) -> Axes:
        evidence = study.evidence
        best = study.space.table(evidence.once(self._posterior)[0][:1]).to_dict("records")[0]
        best |= self._experiments[0][0]
        view = Slice(study, inputs, best)
        return draw_region(view, ax, self.implausibility(evidence, view.points), self.cutoff, best)
