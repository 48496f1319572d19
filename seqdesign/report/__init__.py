"""Figures of a study, and the HTML page that gathers them.

Each figure but `plot_pairs` takes a study and, optionally, Matplotlib axes to draw on, and
returns the axes.
"""

from seqdesign.report._contour import plot_contour
from seqdesign.report._diagnostics import plot_convergence, plot_leave_one_out, plot_residuals
from seqdesign.report._noise import plot_noise, plot_replicates
from seqdesign.report._page import write_html
from seqdesign.report._pairs import plot_pairs
from seqdesign.report._region import plot_region
from seqdesign.report._sensitivity import plot_effect, plot_sensitivity
from seqdesign.report._surface import plot_surface, plot_uncertainty

__all__ = [
    "plot_contour",
    "plot_convergence",
    "plot_effect",
    "plot_leave_one_out",
    "plot_noise",
    "plot_pairs",
    "plot_region",
    "plot_replicates",
    "plot_residuals",
    "plot_sensitivity",
    "plot_surface",
    "plot_uncertainty",
    "write_html",
]
