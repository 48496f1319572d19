"""What can be read off a fitted model. Everything here works on the unit cube, in NumPy."""

from seqdesign.analysis._blind_spots import largest_gap
from seqdesign.analysis._conservative import least_probability
from seqdesign.analysis._dependence import dependent_indices
from seqdesign.analysis._diagnostics import Diagnostics, diagnose, diagnose_curve, doubt_near
from seqdesign.analysis._discrepancy import discrepancies
from seqdesign.analysis._level_set import Function, contour_lines, level_points, unit_grid
from seqdesign.analysis._optimum import descended, least, nearby
from seqdesign.analysis._population import Measured as Measured, Population
from seqdesign.analysis._response import CurveResponse, Response
from seqdesign.analysis._run_tails import RunTail
from seqdesign.analysis._tails import RARE, nearest_edge, tail_population
from seqdesign.analysis._variation import Bounded, effect, integral, pair_strengths, sobol_indices
from seqdesign.analysis._within import Found, least_within

__all__ = [
    "RARE",
    "Bounded",
    "CurveResponse",
    "Diagnostics",
    "Found",
    "Function",
    "Population",
    "Response",
    "RunTail",
    "contour_lines",
    "dependent_indices",
    "descended",
    "diagnose",
    "diagnose_curve",
    "discrepancies",
    "doubt_near",
    "effect",
    "integral",
    "largest_gap",
    "least",
    "least_probability",
    "least_within",
    "level_points",
    "nearby",
    "nearest_edge",
    "pair_strengths",
    "sobol_indices",
    "tail_population",
    "unit_grid",
]
