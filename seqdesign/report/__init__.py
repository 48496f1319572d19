"""Figures of a study, and the HTML page that gathers them.

Each figure but `plot_pairs` takes a study and, optionally, Matplotlib axes to draw on, and
returns the axes. A `Goal` makes its own part of the page from `Section` and `Slice`.
"""

from seqdesign.figures import (
    Section,
    Slice as Slice,
    convergence_section as convergence_section,
    plot_convergence,
    plot_surface,
    plot_uncertainty,
    sliced_section as sliced_section,
)
from seqdesign.report._curves import plot_curves, plot_worst_curve
from seqdesign.report._diagnostics import plot_leave_one_out, plot_residuals
from seqdesign.report._goals import plot_contour, plot_optimum, plot_region
from seqdesign.report._live import LivePage
from seqdesign.report._noise import plot_noise, plot_replicates, plot_spread
from seqdesign.report._page import write_html
from seqdesign.report._pairs import plot_pairs
from seqdesign.report._sensitivity import plot_curve_sensitivity, plot_effect, plot_sensitivity
from seqdesign.report._words import (
    change_lines as change_lines,
    input_lines as input_lines,
    status_lines as status_lines,
)

__all__ = [
    "LivePage",
    "Section",
    "plot_contour",
    "plot_convergence",
    "plot_curve_sensitivity",
    "plot_curves",
    "plot_effect",
    "plot_leave_one_out",
    "plot_noise",
    "plot_optimum",
    "plot_pairs",
    "plot_region",
    "plot_replicates",
    "plot_residuals",
    "plot_sensitivity",
    "plot_spread",
    "plot_surface",
    "plot_uncertainty",
    "plot_worst_curve",
    "write_html",
]
