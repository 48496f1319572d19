"""What can be read off a fitted model. Everything here works on the unit cube, in NumPy."""

from seqdesign.analysis._discrepancy import discrepancies
from seqdesign.analysis._emulator import Z95, Emulator
from seqdesign.analysis._level_set import Function, contour_lines, level_points, unit_grid
from seqdesign.analysis._optimum import draws_of_least, least, nearby
from seqdesign.analysis._population import Population
from seqdesign.analysis._tails import tail_population

__all__ = [
    "Z95",
    "Emulator",
    "Function",
    "Population",
    "contour_lines",
    "discrepancies",
    "draws_of_least",
    "least",
    "level_points",
    "nearby",
    "tail_population",
    "unit_grid",
]
