"""What can be read off a fitted model. Everything here works on the unit cube, in NumPy."""

from seqdesign.analysis._discrepancy import discrepancies
from seqdesign.analysis._emulator import Z95, Emulator
from seqdesign.analysis._level_set import Function, contour_lines, level_points, unit_grid
from seqdesign.analysis._volume import volume_above

__all__ = [
    "Z95",
    "Emulator",
    "Function",
    "contour_lines",
    "discrepancies",
    "level_points",
    "unit_grid",
    "volume_above",
]
