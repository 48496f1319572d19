"""Calibration and history matching, as a seqdesign goal."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import torch
from botorch.acquisition import AnalyticAcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from matplotlib.axes import Axes
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax
from torch import Tensor

import seqdesign as sd
from seqdesign.criteria import marginals
from seqdesign.goals import Answer, Domain, Evidence, Plan, Target
from seqdesign.report import Section, Slice, convergence_section, sliced_section

_SAMPLE, _QUICK_SAMPLE = 4096, 256
_MOVES = 6
# The region is approached through a weight that falls off outside it over this much implausibility.
_SOFT_EDGE = 0.1
# The criterion doubles each error, in case the model is too sure of what it has ruled out.
_CAUTION = 2.0


@dataclass(frozen=True, repr=False, eq=False)
class CalibrationEstimate(Answer):
    """The inputs that reproduce the measurements.

    Attributes:
        point: The best fit, by input.
        predicted: The outputs there.
        intervals: For each input, its 95% posterior interval.
        posterior: Equally likely draws of the inputs, given the measurements.
        region: Points spread over the region that is not ruled out.
        share: That region's share of the space.
        summary: The answer in a sentence.
    """

    point: dict[str, float]
    predicted: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    posterior: pd.DataFrame
    region: pd.DataFrame
    share: float
    summary: str


@dataclass(frozen=True)
class Calibration(sd.Goal[CalibrationEstimate]):
    """Find the inputs that reproduce measured values, and rule out the rest.

    A point's implausibility is the largest gap between a prediction and its measurement, in
    standard deviations of the two together (Craig, Goldstein, Seheult and Smith, 1997).

    Args:
        measured: For each output, ``(value, error)``. The error is a standard deviation, and
            should include how far the simulator itself may be from reality.
        cutoff: The implausibility beyond which a point is ruled out.
    """

    kind: ClassVar[str] = "calibration"

    measured: Mapping[str, Sequence[float]]
    cutoff: float = 3.0

    def __post_init__(self) -> None:
        if not isinstance(self.measured, Mapping) or not self.measured:
            raise sd.InputError('measured must map outputs to (value, error), as {"y": (3, 0.1)}.')
        for name, pair in self.measured.items():
            if not (_are_numbers(pair) and len(pair) == 2 and pair[1] > 0):
                raise sd.InputError(
                    f'The measurement of "{name}" must be (value, error), with the error above '
                    f"zero, not {pair!r}."
                )
        if not (_are_numbers([self.cutoff]) and self.cutoff > 0):
            raise sd.InputError(f"cutoff must be a number above zero, not {self.cutoff!r}.")

    def plan(self, space: sd.Space, noisy: bool) -> Plan:
        return Plan(
            DoubtWherePlausible,
            # The errors are in the outputs' own units, so a transform would change their meaning.
            {name: Target([value], may_transform=False) for name, (value, _) in self._items},
            {"measurements": self._on_model_scale},
            essential=["measurements"],
            hints=lambda e: self._region(e, _QUICK_SAMPLE, e.step_rng())[0],
        )

    def implausibility(self, evidence: Evidence, points: np.ndarray) -> np.ndarray:
        """At points on the unit cube."""
        return np.abs(self._misfits(evidence, points)[0]).max(axis=0)

    def estimate(self, evidence: Evidence) -> CalibrationEstimate:
        space, rng = evidence.space, evidence.rng()
        log_likelihood = partial(self._log_likelihood, evidence)
        draws, _ = _tempered(log_likelihood, space.domain, _SAMPLE, rng)
        region, share = self._region(evidence, _SAMPLE, rng)
        best = draws[[log_likelihood(draws).argmax()]]
        posterior = space.table(draws)
        point = space.table(best).to_dict("records")[0]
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
        summary = " ".join([summary, *self.caveats(evidence)])
        predicted = {name: values.item() for name, values in evidence.predicted(best).items()}
        return CalibrationEstimate(
            point, predicted, intervals, posterior, space.table(region), share, summary
        )

    def caveats(self, evidence: Evidence) -> list[str]:
        region, share = self._region(evidence, _QUICK_SAMPLE, evidence.rng())
        if not share:
            return [
                "No inputs reproduce all the measurements within their errors. Check the "
                "measurements, widen the bounds, or allow for the simulator's own error."
            ]
        return [
            f"The model of {name} is still less sure than its measurement, so more runs would "
            "narrow the answer."
            for name, (_, error) in self._items
            if np.median(evidence.emulators[name].predict(region).sd) > error
        ]

    def progress(self, evidence: Evidence, before: Evidence | None) -> dict[str, float]:
        return {"not ruled out": self._region(evidence, _QUICK_SAMPLE, evidence.rng())[1]}

    def sections(self, study: Any) -> list[Section]:
        text = f"Inside the line, the implausibility is below {self.cutoff:g}."
        return [
            sliced_section("Not ruled out", text, self._draw, study),
            convergence_section("The share of the space that is not ruled out."),
        ]

    @property
    def _items(self) -> list[tuple[str, Sequence[float]]]:
        return list(self.measured.items())

    def _misfits(self, evidence: Evidence, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``outputs x m`` gaps in standard deviations, and those standard deviations."""
        values, errors = np.array(list(self.measured.values()), dtype=float).T[..., None]
        predictions = [evidence.emulators[name].predict(points) for name in self.measured]
        spread = np.hypot([prediction.sd for prediction in predictions], errors)
        return ([prediction.value for prediction in predictions] - values) / spread, spread

    def _log_likelihood(self, evidence: Evidence, points: np.ndarray) -> np.ndarray:
        gaps, spread = self._misfits(evidence, points)
        return -(gaps**2 / 2 + np.log(spread)).sum(axis=0)

    def _region(
        self, evidence: Evidence, size: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        """Points that are not ruled out, and their share of the space, however small it is."""

        def excess(points: np.ndarray) -> np.ndarray:
            return np.maximum(self.implausibility(evidence, points) - self.cutoff, 0)

        points, log_mass = _tempered(
            lambda points: -excess(points) / _SOFT_EDGE, evidence.space.domain, size, rng
        )
        is_inside = excess(points) == 0
        return points[is_inside], math.exp(log_mass) * float(is_inside.mean())

    def _on_model_scale(self, evidence: Evidence) -> list[tuple[Model, float, float]]:
        found = []
        for name, (value, error) in self._items:
            emulator = evidence.emulators[name]
            centre, above = emulator.scale.to_model([value, value + error])
            found.append((emulator.model, centre, above - centre))
        return found

    def _draw(self, study: Any, ax: Axes, inputs: Sequence[str] | None = None) -> Axes:
        evidence, best = study.evidence, study.estimate().point
        view = Slice(study, inputs, best)
        values = view.on_grid(self.implausibility(evidence, view.points))
        if len(view.names) == 1:
            ax.plot(view.coordinates[0], values, label="implausibility")
            ax.axhline(self.cutoff, color="black", lw=1, label="cutoff")
            runs = [
                view.position(run)[0] for run in study.space.table(evidence.X).to_dict("records")
            ]
            ax.plot(runs, np.zeros(len(runs)), "k|", ms=14, label="runs")
            ax.set_ylim(0, 4 * self.cutoff)
        else:
            levels = np.linspace(0, 4 * self.cutoff, 13)
            view.shade(ax, values.clip(0, levels[-1]), "implausibility", "YlGn_r", levels)
            if values.min() < self.cutoff < values.max():
                ax.contour(*view.coordinates, values, [self.cutoff], colors="black", linewidths=1)
            view.draw_runs(ax, evidence.output)
            ax.plot(*view.position(best), "r*", ms=12, zorder=6, label="best fit")
        view.label(ax, "implausibility")
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=3, frameon=False)
        return ax


class DoubtWherePlausible(AnalyticAcquisitionFunction):
    """The log of the models' variance, in measurement errors, times the point's plausibility.

    Args:
        measurements: ``(model, value, error)`` for each output, on its model's scale.
    """

    _log = True

    def __init__(self, model: Model, measurements: Sequence[tuple[Model, float, float]]) -> None:
        super().__init__(model)
        self.measurements = measurements

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x 1 x d`` points; returns ``batch``."""
        doubts, misfits = [], []
        for model, value, error in self.measurements:
            mean, deviation = marginals(model, X)
            doubts.append((deviation / error).square())
            misfits.append((mean - value).square() / (deviation.square() + error**2))
        return torch.stack(doubts).sum(0).log() - torch.stack(misfits).sum(0) / (2 * _CAUTION**2)


def _tempered(
    log_weight: Callable[[np.ndarray], np.ndarray],
    domain: Domain,
    size: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """Draws from the inputs' distribution times a weight, and the log of the mean weight.

    The weight is brought in by stages, each of which keeps half of the effective sample (Del Moral,
    Doucet and Jasra, 2006). So the sample can end in a region far too small to hit by chance.
    """
    if domain.listed is not None:
        points = domain.sample(max(size, len(domain.listed)), rng)
        logs = log_weight(points)
        draws = points[rng.choice(len(points), size, p=softmax(logs))]
        return draws, logsumexp(logs) - math.log(len(points))
    scores = rng.standard_normal((size, domain.dim))
    logs, power, log_mass, step = log_weight(domain.at_scores(scores)), 0.0, 0.0, 1.0
    while power < 1:
        gain = _next_gain(logs, 1 - power)
        power, log_mass = power + gain, log_mass + logsumexp(gain * logs) - math.log(size)
        rows = rng.choice(size, size, p=softmax(gain * logs))
        scores, logs = scores[rows], logs[rows]
        for _ in range(_MOVES):  # Differences between draws have the shape of the region.
            tried = scores + step * (rng.permutation(scores) - rng.permutation(scores)) / 2
            tried_logs = log_weight(domain.at_scores(tried))
            odds = power * (tried_logs - logs) + (scores**2 - tried**2).sum(axis=1) / 2
            moves = np.log(rng.random(size)) < odds
            scores[moves], logs[moves] = tried[moves], tried_logs[moves]
            step *= math.exp(2 * (moves.mean() - 0.3))
    return domain.at_scores(scores), log_mass


def _next_gain(logs: np.ndarray, most: float) -> float:
    def surplus(log_gain: float) -> float:
        return 1 / np.square(softmax(math.exp(log_gain) * logs)).sum() - len(logs) / 2

    return most if surplus(math.log(most)) >= 0 else math.exp(brentq(surplus, -700, math.log(most)))


def _are_numbers(values: Any) -> bool:
    return isinstance(values, list | tuple) and all(
        isinstance(value, int | float) and math.isfinite(value) for value in values
    )
