"""The columns of `Study.predict`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from seqdesign._errors import InputError, probability, quoted, warn
from seqdesign.goals import Question
from seqdesign.quantities import Evidence, OverEnvironment, Prediction, derivatives, quantile_of
from seqdesign.selection import of_extreme_quantile
from seqdesign.space import Fidelity, Space, is_within
from seqdesign.tables import Curve, TableLike, is_loop

# A smaller share of the points is not worth a warning.
_WORTH_A_WARNING = 0.01


def inputs_in(
    table: TableLike, space: Space, environment: Sequence[str], **reading: Any
) -> pd.DataFrame:
    """The inputs that a table has. An array has all, or all but the ``environment``."""
    lacking = _lacking(table, space, environment, **reading)
    if lacking and len(lacking) < len(space.varying):
        space = Space({name: kind for name, kind in space.inputs.items() if name not in lacking})
    found = space.points_in(table, **reading)
    sheet = space.sheet(table, **reading) if lacking else None
    if sheet is not None and len(sheet.cells.columns) > sum(map(sheet.has, space.names)):
        warn(f"The table has no column {quoted(lacking)}, and has others that name no input.")
    return found


def _lacking(
    table: TableLike, space: Space, environment: Sequence[str], **reading: Any
) -> list[str]:
    try:
        sheet = space.sheet(table, **reading)
    except InputError:  # It may be an array of the controls.
        return list(environment)
    return [n for n in space.varying if not (sheet.has(n) or n in space.of_kind(Fidelity))]


def asked_about(
    table: TableLike, evidence: Evidence, question: Question
) -> tuple[np.ndarray, Evidence]:
    """A table's unit points, and the evidence on them: averages, if it lacks the environment."""
    if question.controls is None or not (names := question.controls.environment.names):
        return evidence.space.unit_points(table), evidence
    if not (lacking := [name for name in _lacking(table, evidence.space, names) if name in names]):
        return evidence.space.unit_points(table), evidence
    if len(lacking) < len(names):
        raise InputError(
            f"The table of points lacks {quoted(lacking)}. Give all of the environment for the "
            "simulator's output, or none of it for what the goal is about."
        )
    controls = question.controls.environment.controls
    return controls.unit_points(table), evidence.at_top.once(question.controls.evidence)


def warn_if_outside(points: np.ndarray, space: Space) -> None:
    """Of unit points beyond the bounds."""
    if (is_outside := ~is_within(points)).any():
        names = quoted(np.compress(is_outside.any(axis=0), space.varying))
        warn(
            f"{is_outside.any(axis=1).sum()} of the points lie outside the bounds of "
            f"{names}. No run has been there, so their predictions are guesses.",
        )


def warn_if_lacking(points: np.ndarray, evidence: Evidence, output: str) -> None:
    """Of unit points that lie where the runs have given no value for ``output``."""
    if len(points) and (share := evidence.may_fail(points).mean()) >= _WORTH_A_WARNING:
        warn(
            f"{share:.0%} of the points lie where runs give no value for {output}, so its "
            "predictions there are guesses."
        )


def curve_columns(
    evidence: Evidence, points: np.ndarray, name: str, is_named: bool
) -> dict[str, np.ndarray]:
    """The columns that predict each value of a curve, if it is short or the user has named it."""
    if evidence.space.has_environment:
        raise InputError(
            f'"{name}" is a curve, so give all of its inputs. For its mean and spread over the '
            "environment, give one design to propagate."
        )
    model = evidence.curves[name]
    labels, shape = model.parts.labels(name), model.parts.runs.shape
    if is_named and not labels:
        has_places = len(shape) == 1 and not is_loop(model.axis)
        labels = Curve(np.empty(shape), model.axis if has_places else None).labels(name)
    columns: dict[str, np.ndarray] = {}
    if labels:
        found = model.predict(points)
        size = 4, len(points), len(labels)
        parts = np.reshape([found.mean, found.sd, found.lower, found.upper], size)
        for label, own in zip(labels, parts.transpose(2, 0, 1), strict=True):
            columns |= Prediction(*own).columns(label)
    return columns


def columns_at(
    evidence: Evidence,
    points: np.ndarray,
    find: Callable[[Evidence, np.ndarray], dict[str, np.ndarray]],
) -> dict[str, np.ndarray]:
    """The columns that ``find`` gives, with the highest fidelity predicted as the goal sees it."""
    if not any(emulator.alone for emulator in evidence.emulators.values()):
        return find(evidence, points)
    is_top = points[:, k := evidence.space.axis(evidence.selectors[0])] == 1
    own = find(evidence.at_top, np.delete(points, k, axis=1))
    return {
        name: np.where(is_top, own.get(name, v), v) for name, v in find(evidence, points).items()
    }


def probabilities(quantiles: float | Sequence[float] | None) -> list[float]:
    """The argument ``quantiles``, checked."""
    given = np.array(() if quantiles is None else quantiles, dtype=object).ravel()
    return [probability("Each of quantiles", p) for p in given]


def predicted_columns(
    evidence: Evidence,
    points: np.ndarray,
    names: Sequence[str],
    quantiles: float | Sequence[float] | None,
) -> dict[str, np.ndarray]:
    """For each named emulator at unit points: its mean, the goal's quantile, and ``quantiles``."""
    chances = probabilities(quantiles)
    if chances and not evidence.noisy:
        raise InputError(
            "quantiles are those of one run of a noisy simulator, and this study is not noisy. "
            "Set noisy=True, or read the bounds on the prediction from _lower and _upper."
        )
    columns: dict[str, np.ndarray] = {}
    for name in names:
        emulator = evidence.emulators[name]
        is_averaged, mean = isinstance(emulator, OverEnvironment), emulator.of_mean
        columns |= (emulator if is_averaged else mean).predict(points).columns(name)
        if emulator is not mean and is_averaged:
            columns |= mean.predict(points).columns(f"{name}_mean")
        elif emulator is not mean:
            columns |= replace(emulator.predict(points), noise_sd=None).columns(f"{name}_quantile")
        rising = sorted(chances) if emulator.noisy or is_averaged else []
        # Each is fitted by itself, so where little is known they could cross.
        values = np.sort([quantile_of(emulator, p).median(points) for p in rising], axis=0)
        for p in chances if rising else ():
            columns[f"{name}_q{p:.10g}"] = values[rising.index(p)]
            for note in of_extreme_quantile(name, p, len(evidence.y)):
                if note.is_grave and emulator.output.noisy:
                    warn(note.text)
    return columns


def derivative_columns(
    evidence: Evidence, points: np.ndarray, names: Sequence[str]
) -> dict[str, np.ndarray]:
    """The columns that predict these emulators' derivatives, named as in a table of results."""
    if evidence.space.has_environment:
        raise InputError("Derivatives are of the simulator's output, so give all of its inputs.")
    columns: dict[str, np.ndarray] = {}
    for output in names:
        mean = evidence.emulators[output].of_mean
        for name, found in derivatives(mean, evidence.space, points).items():
            columns |= found.columns(f"d{output}/d{name}")
    return columns
