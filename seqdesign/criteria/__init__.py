"""Criteria that score where to run next. Larger is better.

Each is a BoTorch ``AnalyticAcquisitionFunction`` and takes any single-output BoTorch model with a
Gaussian posterior.
"""

from seqdesign.criteria._contour import ContourEI, LogContourEI, LogMultiContourEI, MultiContourEI
from seqdesign.criteria._imse import IMSE, MIMSE, Comp
from seqdesign.criteria._quantile import QuantileEI

__all__ = [
    "IMSE",
    "MIMSE",
    "Comp",
    "ContourEI",
    "LogContourEI",
    "LogMultiContourEI",
    "MultiContourEI",
    "QuantileEI",
]
