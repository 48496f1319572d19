"""The chance that one noisy run is beyond a level."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from scipy.special import ndtr

from seqdesign.figures._slice import Slice
from seqdesign.figures._style import MODEL, axes
from seqdesign.figures._view import StudyView
from seqdesign.quantities import RunProbabilities

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_chance(
    study: StudyView,
    ax: Axes | None = None,
    *,
    sides: Sequence[tuple[int, float]],
    inputs: Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
) -> Axes:
    """Draw the chance of a run beyond ``sides``: above a level, or below it for a sign of -1."""
    evidence, view, ax = study.evidence, Slice(study, inputs, at), axes(ax)
    each = [
        RunProbabilities(evidence.emulator, view.points, sign).scores(level)
        for sign, level in sides
    ]
    chance = view.on_grid(ndtr(each).sum(axis=0))
    beyond = " or ".join(f"{'above' if sign > 0 else 'below'} {level:g}" for sign, level in sides)
    label = f"chance that {evidence.output} is {beyond}"
    if len(view.names) == 1:
        ax.plot(*view.coordinates, chance, color=MODEL)
    else:
        view.shade(ax, chance, label, "Oranges")
        view.draw_runs(ax, evidence.output)
    view.label(ax, label)
    return ax
