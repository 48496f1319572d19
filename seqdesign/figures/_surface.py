"""The prediction, its uncertainty and the runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from seqdesign.figures._palette import Palette, palette_of
from seqdesign.figures._slice import Slice
from seqdesign.figures._style import MODEL, axes, legend
from seqdesign.figures._view import StudyView, as_asked

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_surface(
    study: StudyView,
    ax: Axes | None = None,
    *,
    inputs: Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
) -> Axes:
    """Draw the prediction and the runs in order; with one input, also its 95% band.

    Args:
        inputs: The two inputs on the axes. By default, those that matter most.
        at: Where to hold the others. By default, at the centre of the space.
    """
    return draw_surface(Slice(as_asked(study), inputs, at), axes(ax))


def plot_uncertainty(
    study: StudyView,
    ax: Axes | None = None,
    *,
    inputs: Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
) -> Axes:
    """Draw half the width of the 95% band. ``inputs`` and ``at`` are as for `plot_surface`."""
    view, ax = Slice(as_asked(study), inputs, at), axes(ax)
    predicted = view.emulator.predict(view.points)
    view.draw(ax, (predicted.upper - predicted.lower) / 2, "± of the 95% band", "Oranges")
    if ax.get_legend_handles_labels()[1]:
        legend(ax)
    return ax


def draw_surface(view: Slice, ax: Axes, palette: Palette | None = None) -> Axes:
    """`plot_surface` on a given slice."""
    evidence = view.study.evidence
    y = view.emulator.predict(view.points)
    value, lower, upper = map(view.on_grid, (y.value, y.lower, y.upper))
    what = evidence.emulator.statistic
    if len(view.names) == 1:
        [x] = view.coordinates
        ax.fill_between(x, lower, upper, color=MODEL, alpha=0.25, lw=0, label="95% band")
        ax.plot(x, value, color=MODEL, label=what)
    else:
        view.paint(ax, value, f"{what} of {evidence.output}", palette or palette_of(evidence))
    view.draw_runs(ax, evidence.output)
    view.label(ax, evidence.output)
    legend(ax)
    return ax
