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
from torch import Tensor

import seqdesign as sd
from seqdesign.goals import Answer, Evidence, Plan, Target, in_words
from seqdesign.report import Section, Slice, convergence_section, sliced_section
from seqdesign_calibration._criteria import DoubtNearFits
from seqdesign_calibration._figures import draw_region, fit_plots
from seqdesign_calibration._inference import Inference
from seqdesign_calibration._measured import (
    Measurement,
    Settings,
    experiments_of,
    require_spare_values,
)

# So many draws of the posterior are drawn, or checked.
_FEW = 256
# On the unit cube: how near to an experiment's known inputs a run is wanted, and to a fit at most.
_NEAR_SETTING, _NEAREST = 0.02, 1e-3
_USUAL_DISCREPANCY = 0.12
# A stated error that proves too small by this factor is corrected in the summary.
_NOTABLY_NOISIER = 1.2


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
        errors: For each output, the standard deviation of a measurement: as given, or as estimated
            if it was not given or proved too small. Of errors that differ, their root mean square.
        is_widened: Whether the residuals showed a misfit, for which the intervals now allow.
        summary: The answer in a sentence.
    """

    point: dict[str, float]
    predicted: Any
    intervals: dict[str, tuple[float, float]]
    posterior: pd.DataFrame
    region: pd.DataFrame
    share: float
    errors: dict[str, float]
    is_widened: bool
    summary: str


@dataclass(frozen=True)
class Calibration(sd.Goal[CalibrationEstimate]):
    """Find the inputs that reproduce measured values or curves, and rule out the rest.

    A point's implausibility is the largest gap between a prediction and its measurement, in
    standard deviations of the two together (Craig, Goldstein, Seheult and Smith, 1997).

    Args:
        measured: For each output, ``(value, error)``, where the error is a standard deviation, or
            None to have it estimated ("unknown" in a study file). For a curve the value is a
            Series, an array or a file of two columns. Its error may be one for each value, or a
            covariance matrix, or be followed by a correlation length. Or a list of such mappings,
            one for each experiment, with its known inputs as plain values.
        cutoff: The implausibility beyond which a point is ruled out.
        discrepancy: Whether to allow for an error of the simulator's own (Kennedy and O'Hagan,
            2001). None allows for one if the residuals show it, and False never does. True also
            assumes one of 12% of how much the output varies. Or give another share.
        folder: Where files are looked for. A study file gives its own.
    """

    kind: ClassVar[str] = "calibration"

    measured: Mapping[str, Sequence[Any]] | Sequence[Mapping[str, Any]]
    cutoff: float = 3.0
    _: KW_ONLY
    discrepancy: bool | float | None = None
    folder: str | os.PathLike = field(default=".", compare=False, repr=False)

    def __post_init__(self) -> None:
        self._experiments  # noqa: B018
        if not (isinstance(self.cutoff, int | float) and 0 < self.cutoff < math.inf):
            raise sd.InputError(f"cutoff must be a number above zero, not {self.cutoff!r}.")
        share = 0 if self.discrepancy is None else self.discrepancy
        if not (isinstance(share, int | float) and 0 <= share <= 1):
            raise sd.InputError(f"discrepancy must be None, True, False or a share, not {share!r}.")

    def __str__(self) -> str:
        settings, measurements = self._experiments
        said = (
            f"{m.output} = {m.values[0]:.10g}" + f" ± {m.sd[0]:.10g}" * (not m.is_estimated)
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
        require_spare_values(measurements, space.dim - len(Settings(space, settings).known))
        # The errors are in the outputs' own units, so a transform would change their meaning.
        target = partial(Target, may_transform=False)
        outputs: dict[str | None, Target] = {
            m.output: target(m.values.tolist()) if m.places is None else target(may_be_curve=True)
            for m in measurements
        }
        arguments = {"doubts": self._doubts, "fits": self._blurred_fits}
        return Plan(DoubtNearFits, outputs, arguments, essential=["fits"], hints=self._fits)

    def implausibility(self, evidence: Evidence, points: np.ndarray) -> np.ndarray:
        """At points on the unit cube."""
        return evidence.once(self._inference).implausibility(points)

    def estimate(self, evidence: Evidence) -> CalibrationEstimate:
        space, known = evidence.space, [*self._experiments[0][0]]
        found = evidence.once(self._inference)
        draws, (region, share) = found.posterior.draws, found.region
        posterior, inside = (space.table(x).drop(columns=known) for x in (draws, region))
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
        percent = float(f"{100 * share:.2g}")
        summary = (
            f"The best fit, with 95% intervals, is {fit}. {percent:g}% of the space is not "
            f"ruled out, judging from {len(evidence.y)} runs."
        )
        errors = {each.output.name: each.error for each in found.likelihoods}
        for name, each in zip(errors, found.likelihoods, strict=True):
            if each.output.is_estimated or each.noise > _NOTABLY_NOISIER**2:
                summary += (
                    f" The error of a measurement of {name} is estimated as {each.error:.2g}."
                )
        if self.discrepancy:
            summary += (
                f" The intervals take the simulator to be wrong by about {100 * self._share:.2g}% "
                "of how much its output varies, or by more where the measurements show that."
            )
        summary = " ".join([summary, *self.caveats(evidence)])
        predicted, is_widened = self._predicted(found), found.is_off and self._may_widen
        return CalibrationEstimate(
            point, predicted, intervals, posterior, inside, share, errors, is_widened, summary
        )

    def caveats(self, evidence: Evidence) -> list[str]:
        found, said = evidence.once(self._inference), []
        if not found.region[1]:
            cure = "" if self._may_widen else ", or leave out discrepancy=False"
            said.append(
                "No inputs reproduce all the measurements within their errors. Check the "
                f"measurements, or widen the bounds{cure}."
            )
        elif found.is_off:
            effect = (
                "The intervals are widened to allow for that."
                if self._may_widen
                else "The intervals are too narrow, since discrepancy=False."
            )
            said.append(
                "The simulator or its model is off: even the best fit misses the measurements by "
                f"more, or more systematically, than their errors allow. {effect}"
            )
        for each in found.likelihoods:
            name = each.output.name
            if lost := sum(np.count_nonzero(~own.inside) for own in each.output.readings):
                said.append(
                    f"{lost} measured values of {name} lie beyond every run's curve, and are "
                    "left out."
                )
            if found.region[1] and each.is_unsure(found.posterior.draws[:_FEW]):
                said.append(
                    f"The model of {name} is still less sure than its measurement, so more runs "
                    "would narrow the answer."
                )
        return said

    def progress(self, evidence: Evidence, before: Evidence | None) -> dict[str, float]:
        return {"not ruled out": evidence.once(self._inference).region[1]}

    def sections(self, study: Any) -> list[Section]:
        found, labels = study.evidence.once(self._inference), [*map(in_words, self._experiments[0])]
        plots = fit_plots(found.likelihoods, found.posterior.draws[:_FEW], labels)
        fit = "The simulator at the best fit, and in 95% of the posterior, over the measurements."
        text = f"Inside the line, the implausibility is below {self.cutoff:g}."
        free = [name for name in study.space.varying if name not in self._experiments[0][0]]
        region = sliced_section("Not ruled out", text, self._draw, study)
        if len(free) < study.space.dim:
            shown = [*free, *self._experiments[0][0]][:2]
            region = Section(region.title, text, [partial(self._draw, inputs=shown)])
        progress = convergence_section("The share of the space that is not ruled out.")
        return [Section("The fit", fit, plots), region, *[progress] * (not study.evidence.curves)]

    @cached_property
    def _experiments(self) -> tuple[list[dict[str, Any]], list[Measurement]]:
        return experiments_of(self.measured, Path(self.folder))

    @property
    def _share(self) -> float:
        return _USUAL_DISCREPANCY if self.discrepancy is True else float(self.discrepancy or 0)

    @property
    def _may_widen(self) -> bool:
        return self.discrepancy is None or bool(self.discrepancy)

    def _inference(self, evidence: Evidence) -> Inference:
        settings, measurements = self._experiments
        options = self.cutoff, self._share, self._may_widen
        return Inference(evidence, Settings(evidence.space, settings), measurements, *options)

    def _predicted(self, found: Inference) -> Any:
        tables: list[dict[str, Any]] = [{} for _ in self._experiments[0]]
        for output in (each.output for each in found.likelihoods):
            predicted = output.predicted(found.posterior.draws[:1])[0]
            for each, [values] in zip(output.measurements, predicted, strict=True):
                tables[each.experiment][each.output] = (
                    pd.Series(values, output.dated(each)) if output.curve else values.item()
                )
        return tables[0] if isinstance(self.measured, Mapping) else tables

    def _fits(self, evidence: Evidence) -> np.ndarray:
        """Points that may fit, at the known inputs of each experiment in turn."""
        found, count = evidence.once(self._inference), len(self._experiments[0])
        return np.vstack([found.settings.at(found.fits.draws, k) for k in range(count)])

    def _blurred_fits(self, evidence: Evidence) -> tuple[Tensor, Tensor]:
        fits, known = self._fits(evidence), evidence.once(self._inference).settings.known
        blur = np.atleast_2d(np.cov(fits.T)) / 2 + _NEAREST**2 * np.eye(fits.shape[1])
        blur[known] = blur[:, known] = 0
        blur[known, known] = _NEAR_SETTING**2
        whitener = np.linalg.cholesky(np.linalg.inv(blur))
        return evidence.emulator.tensor(fits), evidence.emulator.tensor(whitener)

    def _doubts(self, evidence: Evidence) -> list[tuple[Model, float]]:
        """A curve's stand-in is only in step with it, so it is scaled to the curve's own error."""
        (likelihoods, draws, _), found = evidence.once(self._inference).fits, []
        for each, emulator in zip(likelihoods, evidence.emulators.values(), strict=True):
            own = np.mean(emulator.moments(self._fits(evidence)[:32])[1] ** 2)
            ratio = (own + 1e-300) / (each.doubt(draws[:32]) + 1e-300)
            found.append((emulator.model, math.sqrt(ratio)))
        return found

    def _draw(self, study: Any, ax: Axes, inputs: Sequence[str] | None = None) -> Axes:
        evidence = study.evidence
        draws = evidence.once(self._inference).posterior.draws
        best = study.space.table(draws[:1]).to_dict("records")[0]
        best |= self._experiments[0][0]
        view = Slice(study, inputs, best)
        return draw_region(view, ax, self.implausibility(evidence, view.points), self.cutoff, best)
