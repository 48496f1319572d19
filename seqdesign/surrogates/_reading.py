"""What kind of observation each result is: a value, perhaps rounded, or a tie at a limit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from botorch.models.model import Model

from seqdesign.models import OUTCOMES, Beyond, KernelChoice, Sketch, dispersion_of
from seqdesign.surrogates import _notes as notes, _policy as policy
from seqdesign.surrogates._factory import ModelFactory
from seqdesign.surrogates._fit import Fit, Target
from seqdesign.surrogates._links import Blurred
from seqdesign.surrogates._observations import Observations
from seqdesign.surrogates._quirks import Known, limits, rounding
from seqdesign.surrogates._scale import OutputScale

_NO_LIMITS = Known().bounds


@dataclass(frozen=True)
class Reading:
    """The runs of one output.

    Attributes:
        side: For each run, -1 if it is tied at the floor, 1 at the ceiling, and otherwise 0.
        scatters: Whether the noise of the runs has to be learnt.
        kernel: The one that the user has named, which every part must use.
    """

    runs: Observations
    side: np.ndarray
    limits: tuple[float, float]
    scatters: bool
    said: list[notes.Note]
    kernel: KernelChoice | None = None

    @cached_property
    def free(self) -> Observations:
        """The runs that are not tied."""
        if not self.side.any():
            return self.runs
        reaches = tuple(np.unique(self.runs.y[self.side != 0]).tolist())
        return replace(self.runs[np.flatnonzero(self.side == 0)], reaches=reaches)

    @property
    def is_noisy(self) -> bool:
        """Whether a result is more than the output at its point, if only by a known error."""
        return self.scatters or self.runs.variances is not None

    def suited(self, target: Target) -> Target:
        """Noise that is cut off at a limit is taken to be added to the output."""
        return replace(target, may_transform=False) if self.scatters and self.side.any() else target

    def ties(self, scale: OutputScale, model: Any) -> Beyond:
        """The tied runs, on the scale of a model of the others."""
        tied, sign = self.runs[np.flatnonzero(self.side)], self.side[self.side != 0]
        noise = dispersion_of(model, tied.X) if self.scatters else tied.errors(scale)
        limit = scale.to_model(tied.y - (0 if tied.steps is None else sign * tied.steps / 2))
        variance = 0 * limit if noise is None else noise.detach().view(-1).cpu().numpy()
        return Beyond.of(tied.X, limit, sign, variance)

    def finished(self, fit: Fit) -> Fit:
        """A fit that knows the limits, and whose rows are among all the runs."""
        rows, scale = np.flatnonzero(self.side == 0), fit.scale
        if self.limits != _NO_LIMITS:
            scale = replace(scale, limits=self.limits)
        if self.scatters and self.side.any():
            scale = Blurred(**vars(scale), blur=self._blur(fit.model, fit.scale))
        glitches, suspects = (rows[list(own)].tolist() for own in (fit.glitches, fit.suspects))
        said = [*self.said, *fit.notes]
        return replace(fit, scale=scale, notes=said, glitches=glitches, suspects=suspects)

    def _blur(self, model: Model, scale: OutputScale) -> float:
        """The noise's standard deviation at the results that are nearest to a limit."""
        gaps = np.abs(self.free.y[:, None] - self.limits).min(axis=1)
        near = self.free[np.argsort(gaps, kind="stable")[: policy.FEWEST_JUDGED]]
        return scale.spread * dispersion_of(model, near.X).median().sqrt().item()


def read(runs: Observations, factory: ModelFactory) -> Reading:
    """Find any rounding and limits, as far as the model can take them."""
    runs, scatters = (
        replace(runs, numbers=runs.numbered()),
        factory.noisy and runs.variances is None,
    )
    if factory.takes_errors and not factory.noisy:
        runs = replace(runs, steps=_steps(runs))
    is_exact = not factory.noisy and runs.variances is None
    # An inexact result may lie beyond the bounds of its mean, so for it only ties show a limit.
    known = runs.known if is_exact else replace(runs.known, bounds=_NO_LIMITS)
    low, high = ends = _limits(runs, known, scatters)
    side = 1 * (runs.y >= high) - (runs.y <= low)
    said = [
        notes.of_limit(runs.name, limit, sign, int((side == sign).sum()))
        for sign, limit, declared in zip((-1, 1), ends, runs.known.bounds, strict=True)
        if np.isfinite(limit) and limit != declared
    ]
    if (is_outside := runs.y != runs.y.clip(low, high)).any():
        said.append(notes.of_trespass(runs.name, runs.numbered()[is_outside]))
    if runs.steps is not None:
        said.append(notes.of_rounding(runs.name, runs.steps))
    if ends != _NO_LIMITS:
        ends = max(low, runs.known.bounds[0]), min(high, runs.known.bounds[1])
    side = side * (not side.all())  # Else no value is left to go on from.
    clipped = replace(runs, y=runs.y.clip(low, high))
    return Reading(clipped, side, ends, scatters, said, factory.options.get("kernel"))


def _limits(runs: Observations, known: Known, scatters: bool) -> tuple[float, float]:
    y = runs.y
    if max((y == y.min()).sum(), (y == y.max()).sum()) < 2:
        return known.bounds
    is_linked = OUTCOMES[known.outcome or "normal"].link != "none"
    if scatters and (is_linked or (y == y.round()).all()):
        return known.bounds
    distinct = np.unique(np.column_stack([runs.sites(), y]), axis=0)[:, 1]
    low, high = limits(distinct, known, scatters or runs.steps is not None)
    if not scatters or (low, high) == known.bounds:
        return low, high
    # Where noise alone often reaches a limit, the ties are part of its shape.
    free = np.flatnonzero((low < y) & (y < high))
    some = runs[np.random.default_rng(0).permutation(free)[: policy.MAX_COMPARED]]
    if len(some) < policy.FEWEST_CHECKED or not np.ptp(some.y):
        return known.bounds
    gaps = np.minimum(some.y - low, high - some.y)
    shares = _errors(some, np.full(len(some), policy.QUIET**2)) / gaps
    is_quiet = np.median(shares[gaps >= np.quantile(gaps, 2 / 3)]) < policy.QUIET
    return (low, high) if is_quiet else known.bounds


def _steps(runs: Observations) -> np.ndarray | None:
    if "rounding" in runs.known.ruled_out or (steps := rounding(runs.y)) is None:
        return None
    if runs.variances is not None and np.median(steps**2) <= np.median(runs.variances):
        return None
    # Round inputs give round outputs, which are then too regular to have been rounded.
    errors = _errors(runs.thinned(policy.MAX_COMPARED), None)
    return None if np.median(errors) < policy.EXACT_WITHIN * np.median(steps) else steps


def _errors(runs: Observations, noise: np.ndarray | None) -> np.ndarray:
    """By how much a quick fit of the others misses each run."""
    spread = runs.y.std() or 1.0
    sketch = Sketch(runs.X, runs.y / spread, noise)
    return spread * np.abs(sketch.predictions(np.arange(len(runs)))[0])
