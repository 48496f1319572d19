"""The calibration's part of the report."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from seqdesign.figures import axes, legend, literal
from seqdesign.report import Slice
from seqdesign_calibration._likelihood import Likelihood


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
    outputs: Sequence[Likelihood], draws: np.ndarray, labels: Sequence[str]
) -> list[Callable[[Any, Axes], Axes]]:
    """One for each curve, and one for all the numbers. The first of ``draws`` is the best."""

    def plot(draw: Callable[..., Axes], shown: Any) -> Callable[[Any, Axes], Axes]:
        return lambda _, ax: draw(axes(ax), shown, draws, labels)

    plots = [plot(_draw_curve, each) for each in outputs if each.output.curve]
    numbers = [each for each in outputs if not each.output.curve]
    return plots + [plot(_draw_numbers, numbers)] * bool(numbers)


def _draw_curve(ax: Axes, shown: Likelihood, draws: np.ndarray, labels: Sequence[str]) -> Axes:
    output = shown.output
    for each, values in zip(output.measurements, output.predicted(draws)[0], strict=True):
        axis, colour = output.dated(each), f"C{each.experiment}"
        band = np.quantile(values, [0.025, 0.975], axis=0)
        ax.fill_between(axis, *band, color=colour, alpha=0.25, lw=0)
        label = literal(labels[each.experiment] or "best fit")
        ax.plot(axis, values[0], color=colour, label=label, zorder=3)
        ax.errorbar(
            axis, each.values, each.sd * shown.noise**0.5, fmt=".", c="k", ms=2, lw=0.4, alpha=0.5
        )
    ax.plot([], [], "k.", label="measured")
    ax.set_ylabel(literal(output.name))
    legend(ax)
    return ax


def _draw_numbers(
    ax: Axes, shown: Sequence[Likelihood], draws: np.ndarray, labels: Sequence[str]
) -> Axes:
    names, gaps = [], []
    for one in shown:
        for each, values in zip(
            one.output.measurements, one.output.predicted(draws)[0], strict=True
        ):
            names.append(literal(f"{each.output} {labels[each.experiment]}", 30))
            gaps.append((values[:, 0] - each.values) / (each.sd * one.noise**0.5))
    rows = np.arange(len(names))
    ax.axvspan(-1.96, 1.96, color="0.9", label="measured, within 95%")
    ax.hlines(rows, *np.quantile(gaps, [0.025, 0.975], axis=1), alpha=0.4, lw=4)
    ax.plot([each[0] for each in gaps], rows, "o", label="best fit")
    ax.set_yticks(rows, names)
    ax.set(xlabel="simulated less measured, in errors", ylim=(len(rows) - 0.5, -0.5))
    legend(ax)
    return ax
