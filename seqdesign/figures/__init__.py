"""The parts from which the report, and a goal of your own, draw figures.

Matplotlib is slow to import and most studies draw nothing, so it is imported only when drawing.
"""

from seqdesign.figures._chance import draw_chance
from seqdesign.figures._contour import central_point, draw_contour
from seqdesign.figures._convergence import plot_convergence
from seqdesign.figures._palette import palette_of
from seqdesign.figures._positions import (
    categories_of,
    drawn_runs,
    positions,
    scale_axis,
    with_means,
)
from seqdesign.figures._section import Section, answers_section, convergence_section, sliced_section
from seqdesign.figures._slice import Slice, ranked_inputs, usual_values, window_of
from seqdesign.figures._style import ANSWER, INK, MODEL, MUTED, axes, legend, literal, shade_failing
from seqdesign.figures._surface import draw_surface, plot_surface, plot_uncertainty
from seqdesign.figures._view import StudyView, as_asked

__all__ = [
    "ANSWER",
    "INK",
    "MODEL",
    "MUTED",
    "Section",
    "Slice",
    "StudyView",
    "answers_section",
    "as_asked",
    "axes",
    "categories_of",
    "central_point",
    "convergence_section",
    "draw_chance",
    "draw_contour",
    "draw_surface",
    "drawn_runs",
    "legend",
    "literal",
    "palette_of",
    "plot_convergence",
    "plot_surface",
    "plot_uncertainty",
    "positions",
    "ranked_inputs",
    "scale_axis",
    "shade_failing",
    "sliced_section",
    "usual_values",
    "window_of",
    "with_means",
]
