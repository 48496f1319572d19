"""The chance that one noisy run is beyond a level."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from scipy.special import ndtr

from seqdesign.figures._slice import Slice
from seqdesign.figures._style import MODEL, axes
from seqdesign.figures._view import StudyView
from seqdesign.surrogates import RunChances

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_chance(
    study: StudyView,
    ax: Axes | None = None,
    *,
    level: float,
    sign: int,
    inputs: Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
) -> Axes:
    """Draw the chance of a run above ``level``, or below it if ``sign`` is -1."""
    evidence, view, ax = study.evidence, Slice(study, inputs, at), axes(ax)
    chance = view.on_grid(ndtr(RunChances(evidence.emulator, view.points, sign).scores(level)))
    label = f"chance that {evidence.output} is {'above' if sign > 0 else 'below'} {level:g}"
    if len(view.names) == 1:
        ax.plot(*view.coordinates, chance, color=MODEL)
    else:
        view.shade(ax, chance, label, "Oranges")
        view.draw_runs(ax, evidence.output)
    view.label(ax, label)
    return ax
