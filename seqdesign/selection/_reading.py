"""Read an output's results for rounding, and for ties at a limit, which are censored values."""

from dataclasses import replace

import numpy as np

from seqdesign.models import Sketch, family_named, shuffled
from seqdesign.selection import _notes as notes, _policy as policy
from seqdesign.selection._quirks import Known, limits, rounding
from seqdesign.selection._results import Results
from seqdesign.selection._task import Task


def read(task: Task) -> tuple[Task, list[notes.Note]]:
    """The task with any rounding known and any censored results set apart, and notes of those."""
    runs, config, declared = task.results, task.config, task.results.known.bounds
    # The sites of common streams are correlated, so no censored result can be one.
    if not config.has_parts or runs.streams is not None:
        return task, []
    if config.takes("train_Yvar") and not config.noisy:
        runs = replace(runs, steps=_steps(runs))
    # An inexact result may lie beyond the bounds of its mean, so for it only ties show a limit.
    known = replace(runs.known, bounds=Known().bounds) if task.is_noisy else runs.known
    low, high = _limits(runs, known, task.learns_noise)
    said = [
        notes.of_limit(runs.name, limit, sign, int((sign * runs.y >= sign * limit).sum()))
        for sign, limit, bound in zip((-1, 1), (low, high), declared, strict=True)
        if np.isfinite(limit) and limit != bound
    ]
    if (is_outside := runs.y != runs.y.clip(low, high)).any():
        said.append(notes.of_trespass(runs.name, runs.numbers[is_outside]))
    if runs.steps is not None:
        said.append(notes.of_rounding(runs.name, runs.steps))
    runs = replace(runs, y=runs.y.clip(low, high))
    task, is_tied = replace(task, results=runs, limits=(low, high)), np.isin(runs.y, (low, high))
    if is_tied.all() or not is_tied.any():
        return task, said
    censored = runs[is_tied]
    free = replace(runs[~is_tied], reaches=tuple(np.unique(censored.y).tolist()))
    parted = replace(task, results=free, censored=censored)
    # Too few runs beside the ties would need a stand-in, so a named model takes them all.
    return task if config.is_named and parted.is_too_few else parted, said


def _limits(runs: Results, known: Known, learns_noise: bool) -> tuple[float, float]:
    """The floor and the ceiling at which the results are censored; infinite if there is none."""
    y = runs.y
    if max((y == y.min()).sum(), (y == y.max()).sum()) < 2:
        return known.bounds
    is_linked = family_named(known.outcome or "normal").link != "none"
    if learns_noise and (is_linked or (y == y.round()).all()):
        return known.bounds
    distinct = np.unique(np.column_stack([runs.sites(), y]), axis=0)[:, 1]
    low, high = limits(distinct, known, learns_noise or runs.steps is not None)
    if not learns_noise or (low, high) == known.bounds:
        return low, high
    # Where noise alone often reaches a limit, the ties are part of its shape.
    free = np.flatnonzero((low < y) & (y < high))
    some = runs[free[shuffled(len(free))][: policy.MAX_COMPARED]]
    if len(some) < policy.FEWEST_CHECKED or not np.ptp(some.y):
        return known.bounds
    gaps = np.minimum(some.y - low, high - some.y)
    shares = _errors(some, np.full(len(some), policy.QUIET**2)) / gaps
    is_quiet = np.median(shares[gaps >= np.quantile(gaps, 2 / 3)]) < policy.QUIET
    return (low, high) if is_quiet else known.bounds


def _steps(runs: Results) -> np.ndarray | None:
    """The step to which each result was rounded, if that is to be modelled."""
    if "rounding" in runs.known.ruled_out or (steps := rounding(runs.y)) is None:
        return None
    if runs.variances is not None and np.median(steps**2) <= np.median(runs.variances):
        return None
    # Round inputs give round outputs, which are then too regular to have been rounded.
    errors = _errors(runs.thinned(policy.MAX_COMPARED), None)
    return None if np.median(errors) < policy.EXACT_WITHIN * np.median(steps) else steps


def _errors(runs: Results, noise: np.ndarray | None) -> np.ndarray:
    """By how much a quick fit of the others misses each run."""
    spread = runs.y.std() or 1.0
    sketch = Sketch(runs.X, runs.y / spread, noise)
    return spread * np.abs(sketch.predictions(np.arange(len(runs)))[0])
