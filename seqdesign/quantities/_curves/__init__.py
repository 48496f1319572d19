"""The model of a curve or a field: a basis, and a model of each of its coefficients."""

from seqdesign.quantities._curves._fit import fit_curve
from seqdesign.quantities._curves._model import CurveEmulator, CurvePrediction

__all__ = ["CurveEmulator", "CurvePrediction", "fit_curve"]
