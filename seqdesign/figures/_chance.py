"""The chance that one noisy run is beyond a level."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from scipy.special import ndtr

from seqdesign.figures._slice import Slice
from seqdesign.figures._style import axes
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
    beyond = " or ".join(f"{'above' if sign > 0 else 'below'} {level:g}" for sign, level in sides)
    label = f"chance that {evidence.output} is {beyond}"
    view.draw(ax, ndtr(each).sum(axis=0), label, "Oranges")
    if len(view.names) == 2:
        view.draw_runs(ax, evidence.output)
    return ax
