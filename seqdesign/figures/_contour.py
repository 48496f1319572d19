"""The contour, its uncertainty and the runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from seqdesign.analysis import level_points
from seqdesign.figures._palette import palette_of
from seqdesign.figures._slice import Slice
from seqdesign.figures._style import ANSWER, FAILING, INK, axes, legend, shade_failing
from seqdesign.figures._surface import draw_surface
from seqdesign.figures._view import StudyView
from seqdesign.quantities import Z95, Evidence

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_contour(
    study: StudyView,
    ax: Axes | None = None,
    *,
    levels: Sequence[float],
    failing: Sequence[bool] = (),
    inputs: Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
) -> Axes:
    """Draw the prediction, the contours at ``levels`` with their 95% bands, and the runs.

    ``failing`` says, from the lowest stretch between levels to the highest, which are failures.
    """
    evidence = study.evidence
    view = Slice(study, inputs, at, central_point(evidence, levels))
    ax = draw_surface(view, axes(ax), palette_of(evidence, levels, failing))
    if len(view.names) == 1:
        shade_failing(ax, "y", levels, failing)
        for level in levels:
            ax.axhline(level, color=ANSWER, lw=1.2, label=f"level {level:.10g}")
    else:
        if any(failing):
            ax.fill([], [], color=FAILING, lw=0, label="fails")
        if not view.outside.all():
            _draw_lines(ax, view, evidence, levels)
    legend(ax)
    return ax


def central_point(evidence: Evidence, levels: Sequence[float]) -> np.ndarray | None:
    """The unit point of the middle contour that is nearest the centre, if slices need one."""
    if evidence.space.dim <= 2 or not levels:
        return None
    sample = np.vstack(
        [evidence.some_points().clip(0, 1), evidence.space.domain.sample(2048, evidence.rng())]
    )
    level = evidence.emulator.scale.to_model(levels)[len(levels) // 2]
    points = level_points(
        evidence.emulator.coarse.mean, level, sample, 256, list(evidence.space.domain.categories)
    )
    return points[np.square(points - 0.5).sum(axis=1).argmin()] if len(points) else None


def _draw_lines(ax: Axes, view: Slice, evidence: Evidence, levels: Sequence[float]) -> None:
    scale = evidence.emulator.scale
    mean, sd = map(view.on_grid, view.emulator.moments(view.points))
    for level, target in zip(levels, scale.to_model(levels), strict=True):
        # A band thinner than the grid shows only if it is drawn as the zone between two values.
        distance = (mean - target) / np.maximum(sd, 1e-150)
        ax.contourf(*view.coordinates, distance, levels=[-Z95, Z95], colors=INK, alpha=0.25)
        if mean.min() < target < mean.max():
            line = ax.contour(*view.coordinates, mean, [target], colors=INK, linestyles="-")
            if len(levels) > 1:
                ax.clabel(line, fmt={target: f"{level:g}"}, fontsize=8)
    if levels:
        ax.plot([], [], color=INK, label=f"contour at {', '.join(f'{v:.10g}' for v in levels)}")
        ax.fill([], [], color=INK, alpha=0.25, lw=0, label="95% band")
