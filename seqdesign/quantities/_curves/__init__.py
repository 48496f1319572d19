"""The model of a curve or a field: a basis, and a model of each of its coefficients."""

from seqdesign.quantities._curves._alignment import unaligned
from seqdesign.quantities._curves._fit import fit_curve
from seqdesign.quantities._curves._model import CurveEmulator, CurvePrediction, Expansion
from seqdesign.quantities._curves._terms import Moments, SharedTerm

__all__ = [
    "CurveEmulator",
    "CurvePrediction",
    "Expansion",
    "Moments",
    "SharedTerm",
    "fit_curve",
    "unaligned",
]
