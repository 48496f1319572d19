"""The parts from which goals and the report draw their figures.

Matplotlib is slow to import and most studies draw nothing, so it is imported only when drawing.
"""

from seqdesign.figures._chance import draw_chance
from seqdesign.figures._contour import draw_contour
from seqdesign.figures._convergence import plot_convergence
from seqdesign.figures._positions import categories_of, drawn_runs, positions, scale_axis
from seqdesign.figures._section import SLICED_INPUTS, Section, convergence_section, sliced_section
from seqdesign.figures._slice import Slice, ranked_inputs
from seqdesign.figures._style import ANSWER, INK, MODEL, MUTED, axes, legend, literal
from seqdesign.figures._surface import draw_surface, plot_surface, plot_uncertainty
from seqdesign.figures._view import StudyView

__all__ = [
    "ANSWER",
    "INK",
    "MODEL",
    "MUTED",
    "SLICED_INPUTS",
    "Section",
    "Slice",
    "StudyView",
    "axes",
    "categories_of",
    "convergence_section",
    "draw_chance",
    "draw_contour",
    "draw_surface",
    "drawn_runs",
    "legend",
    "literal",
    "plot_convergence",
    "plot_surface",
    "plot_uncertainty",
    "positions",
    "ranked_inputs",
    "scale_axis",
    "sliced_section",
]
