"""A part of the report."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Any

from seqdesign.figures._convergence import Measure, draw_answers, plot_convergence
from seqdesign.figures._slice import ranked_inputs
from seqdesign.figures._view import StudyView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SLICED_INPUTS = 3


@dataclass(frozen=True)
class Section:
    """A heading, a paragraph and its figures.

    Attributes:
        plots: Functions that take the study and Matplotlib axes, draw, and return the axes.
        layout: ``"wide"``, ``"strip"``, ``"pair"``, or ``"alike"`` for small figures on one scale.
            By default one figure is wide, and several are paired.
    """

    title: str
    text: str
    plots: Sequence[Callable[[Any, Axes], Axes]] = ()
    layout: str = ""


def convergence_section(text: str) -> Section:
    """The goal's measures of progress, step by step."""
    return Section("Convergence", text, [plot_convergence], "strip")


def answers_section(label: str, measure: Measure) -> Section:
    """The answer itself, with its interval, step by step."""
    text = "The answer as the runs came in. It has settled once the band is narrow and level."
    text += " The last is the answer above. It allows for more doubts, so it may be wider."
    return Section(
        "Convergence", text, [partial(draw_answers, measure=measure, label=label)], "strip"
    )


def sliced_section(title: str, text: str, plot: Callable[..., Axes], study: StudyView) -> Section:
    """One figure or, above two inputs, one for each pair of those that matter most.

    ``plot`` takes the study, the axes, and as ``inputs`` the pair to draw.
    """
    if len(ranked_inputs(study)) <= 2:
        return Section(title, text, [plot])
    shown = sorted(ranked_inputs(study)[:_SLICED_INPUTS], key=study.space.names.index)
    text += " Each figure is a slice. The runs are projected onto it, and most lie off it."
    return Section(title, text, [partial(plot, inputs=pair) for pair in combinations(shown, 2)])
