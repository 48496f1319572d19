"""The columns of `Study.predict`."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from seqdesign._errors import InputError, probability, quoted, warn
from seqdesign.goals import Question
from seqdesign.quantities import Evidence, OverEnvironment, Prediction, derivatives, quantile_of
from seqdesign.selection import of_extreme_quantile
from seqdesign.space import Space, is_within
from seqdesign.tables import TableLike


def asked_about(
    table: TableLike, evidence: Evidence, question: Question
) -> tuple[np.ndarray, Evidence]:
    """A table's unit points, and the evidence on them: averages, if it lacks the environment."""
    if question.controls is None or not (names := question.controls.environment.names):
        return evidence.space.unit_points(table), evidence
    controls = question.controls.environment.controls
    try:
        sheet = evidence.space.sheet(table, "The table of points")
        lacking = [name for name in names if not sheet.has(name)]
    except InputError:  # It may be an array of the controls.
        lacking = list(names)
    if not lacking:
        return evidence.space.unit_points(table), evidence
    if len(lacking) < len(names):
        raise InputError(
            f"The table of points lacks {quoted(lacking)}. Give all of the environment for the "
            "simulator's output, or none of it for what the goal is about."
        )
    return controls.unit_points(table), evidence.at_top.once(question.controls.evidence)


def warn_if_outside(points: np.ndarray, space: Space) -> None:
    """Of unit points beyond the bounds."""
    if (is_outside := ~is_within(points)).any():
        names = quoted(np.compress(is_outside.any(axis=0), space.varying))
        warn(
            f"{is_outside.any(axis=1).sum()} of the points lie outside the bounds of "
            f"{names}. No run has been there, so their predictions are guesses.",
        )


def curve_columns(evidence: Evidence, points: np.ndarray) -> dict[str, np.ndarray]:
    """The columns that predict each value of the goal's curves, if the curves are short."""
    columns: dict[str, np.ndarray] = {}
    for name, model in evidence.curves.items():
        if labels := model.parts.labels(name):
            found = model.predict(points)
            parts = np.reshape(
                [found.mean, found.sd, found.lower, found.upper], (4, len(points), len(labels))
            )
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


def predicted_columns(
    evidence: Evidence, points: np.ndarray, quantiles: float | Sequence[float] | None
) -> dict[str, np.ndarray]:
    """For each modelled output at unit points: its mean, the goal's quantile, and ``quantiles``."""
    given = np.array(() if quantiles is None else quantiles, dtype=object).ravel()
    chances = [probability("Each of quantiles", p) for p in given]
    if chances and not evidence.noisy:
        raise InputError(
            "quantiles are those of one run of a noisy simulator, and this study is not noisy. "
            "Set noisy=True, or read the bounds on the prediction from _lower and _upper."
        )
    columns: dict[str, np.ndarray] = {}
    for name, emulator in evidence.emulators.items():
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


def derivative_columns(evidence: Evidence, points: np.ndarray) -> dict[str, np.ndarray]:
    """The columns that predict each output's derivatives, named as in a table of results."""
    if evidence.space.has_environment:
        raise InputError("Derivatives are of the simulator's output, so give all of its inputs.")
    columns: dict[str, np.ndarray] = {}
    for output, emulator in evidence.emulators.items():
        for name, found in derivatives(emulator.of_mean, evidence.space, points).items():
            columns |= found.columns(f"d{output}/d{name}")
    return columns
