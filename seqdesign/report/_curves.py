"""The runs' curves, and the one that the others predict worst."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from seqdesign.analysis import diagnose_curve
from seqdesign.figures import ANSWER, INK, MODEL, Section, axes, legend, literal
from seqdesign.quantities import CurveEmulator
from seqdesign.study import FittedCurve, Study

_MOST_DRAWN, _MOST_PLACES = 200, 2000


def curve_section(curve: FittedCurve) -> Section:
    """The report's section on a curve: two figures, and how well left-out runs are predicted."""
    model = curve.model
    text = diagnose_curve(model, curve.name).summary
    text += f" It predicts run {model.parts.numbers[_worst(model)]} worst."
    return Section(
        f"The {'curve' if len(model.parts.runs.shape) == 1 else 'field'} {curve.name}",
        " ".join([text, *(note.text for note in curve.notes)]),
        [partial(plot, output=curve.name) for plot in (plot_curves, plot_worst_curve)],
    )


def plot_curves(study: Study, ax: Axes | None = None, *, output: str | None = None) -> Axes:
    """Draw the curve at each point run. Of a field, draw the run that is predicted worst."""
    curve, ax = study.history.curve(output), axes(ax)
    parts, row = curve.model.parts, _worst(curve.model)
    runs, label = parts.runs, f"run {parts.numbers[row]}"
    if len(runs.shape) == 2:
        return draw_field(ax, runs.values[row].reshape(runs.shape), f"{curve.name} in {label}")
    places = runs.places(_MOST_PLACES)[0]
    shown = runs.values[:: len(runs.values) // _MOST_DRAWN + 1, places]
    axis = curve.model.dated(runs.axis[places])
    ax.plot(axis, shown.T, color=MODEL, alpha=0.3, lw=0.8)[0].set_label("runs")
    ax.plot(axis, runs.values[row, places], color=ANSWER, label=label)
    ax.set_ylabel(literal(curve.name))
    legend(ax)
    return ax


def plot_worst_curve(study: Study, ax: Axes | None = None, *, output: str | None = None) -> Axes:
    """Draw the run that the others predict worst, with that prediction; of a field, its errors."""
    curve, ax = study.history.curve(output), axes(ax)
    parts, row = curve.model.parts, _worst(curve.model)
    runs, label = parts.runs, f"run {parts.numbers[row]}"
    if len(runs.shape) == 2:
        errors = curve.model.errors[row].reshape(runs.shape)
        said = f"{label} less its prediction from the others"
        return draw_field(ax, errors, said, cmap="RdBu_r", norm=CenteredNorm())
    places = runs.places(_MOST_PLACES)[0]
    axis, seen = curve.model.dated(runs.axis[places]), runs.values[row, places]
    band = parts.band(*(values[row, places].astype(float) for values in parts.left_out))
    mean, _, lower, upper = np.where(np.isnan(seen), np.nan, band)
    ax.fill_between(axis, lower, upper, color=MODEL, alpha=0.25, lw=0, label="95% band")
    ax.plot(axis, mean, color=INK, lw=1, label="from the others")
    ax.plot(axis, seen, color=ANSWER, label=label)
    ax.set_ylabel(literal(curve.name))
    legend(ax)
    return ax


def _worst(model: CurveEmulator) -> int:
    """The row of the run that the others predict worst."""
    return np.nanmean(model.errors**2, axis=1).argmax()


def draw_field(ax: Axes, values: np.ndarray, label: str, **colours: Any) -> Axes:
    """Draw a two-dimensional array, with a colour bar that has this label."""
    ax.figure.colorbar(ax.imshow(values, aspect="auto", **colours), label=literal(label))
    ax.set(xlabel="column", ylabel="row")
    return ax
