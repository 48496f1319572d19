"""Calibration and history matching, as a seqdesign goal."""

from seqdesign_calibration._criteria import DoubtNearFits
from seqdesign_calibration._goal import Calibration, CalibrationEstimate

__all__ = ["Calibration", "CalibrationEstimate", "DoubtNearFits"]
