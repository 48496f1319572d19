"""Criteria that score where to run next. Larger is better.

Each is a BoTorch ``AnalyticAcquisitionFunction`` and takes any single-output BoTorch model with a
Gaussian posterior.
"""

from seqdesign.criteria._contour import ContourEI, LogContourEI, LogMultiContourEI, MultiContourEI

__all__ = ["ContourEI", "LogContourEI", "LogMultiContourEI", "MultiContourEI"]
