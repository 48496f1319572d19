"""The calibration's part of the report."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from seqdesign.figures import axes, legend, literal
from seqdesign.report import Slice
from seqdesign_calibration._comparison import Compared


def draw_region(
    view: Slice, ax: Axes, values: np.ndarray, cutoff: float, best: Mapping[str, Any]
) -> Axes:
    """The implausibility on a slice through the best fit."""
    study, values = view.study, view.on_grid(values)
    if len(view.names) == 1:
        ax.plot(view.coordinates[0], values, label="implausibility")
        ax.axhline(cutoff, color="black", lw=1, label="cutoff")
        runs = [view.position(x)[0] for x in study.space.table(study.evidence.X).to_dict("records")]
        ax.plot(runs, np.zeros(len(runs)), "k|", ms=14, label="runs")
        ax.set_ylim(0, 4 * cutoff)
    else:
        levels = np.linspace(0, 4 * cutoff, 13)
        view.shade(ax, values.clip(0, levels[-1]), "implausibility", "YlGn_r", levels)
        if values.min() < cutoff < values.max():
            ax.contour(*view.coordinates, values, [cutoff], colors="black", linewidths=1)
        view.draw_runs(ax, study.evidence.output)
        ax.plot(*view.position(best), "r*", ms=12, zorder=6, label="best fit")
    view.label(ax, "implausibility")
    legend(ax)
    return ax


def fit_plots(
    outputs: Sequence[Compared], draws: np.ndarray, labels: Sequence[str]
) -> list[Callable[[Any, Axes], Axes]]:
    """One for each curve, and one for all the numbers. The first of ``draws`` is the best."""

    def of_curve(output: Compared) -> Callable[[Any, Axes], Axes]:
        return lambda _, ax: _draw_curve(axes(ax), output, draws, labels)

    plots = [of_curve(output) for output in outputs if output.curve]
    if numbers := [output for output in outputs if not output.curve]:
        plots.append(lambda _, ax: _draw_numbers(axes(ax), numbers, draws, labels))
    return plots


def _draw_curve(ax: Axes, output: Compared, draws: np.ndarray, labels: Sequence[str]) -> Axes:
    for each, is_inside in zip(output.measurements, output.inside, strict=True):
        assert each.places is not None
        assert output.curve is not None
        axis = output.curve.dated(each.places)
        values, colour = output.predicted(draws, each)[0][:, is_inside], f"C{each.experiment}"
        places, label = axis[is_inside], literal(labels[each.experiment] or "best fit")
        band = np.quantile(values, [0.025, 0.975], axis=0)
        ax.fill_between(places, *band, color=colour, alpha=0.25, lw=0)
        ax.plot(places, values[0], color=colour, label=label, zorder=3)
        ax.errorbar(axis, each.values, each.sd, fmt=".", c="k", ms=2, lw=0.4, alpha=0.5)
    ax.plot([], [], "k.", label="measured")
    ax.set_ylabel(literal(output.name))
    legend(ax)
    return ax


def _draw_numbers(
    ax: Axes, outputs: Sequence[Compared], draws: np.ndarray, labels: Sequence[str]
) -> Axes:
    pairs = [(output, each) for output in outputs for each in output.measurements]
    gaps = np.hstack([(o.predicted(draws, m)[0] - m.values) / m.sd for o, m in pairs])
    rows = np.arange(len(pairs))
    ax.axvspan(-1.96, 1.96, color="0.9", label="measured, within 95%")
    ax.hlines(rows, *np.quantile(gaps, [0.025, 0.975], axis=0), alpha=0.4, lw=4)
    ax.plot(gaps[0], rows, "o", label="best fit")
    ax.set_yticks(rows, [literal(f"{m.output} {labels[m.experiment]}", 30) for _, m in pairs])
    ax.set(xlabel="simulated less measured, in errors", ylim=(len(rows) - 0.5, -0.5))
    legend(ax)
    return ax
