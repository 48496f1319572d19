"""From runs to an `Emulator` in the user's units: which model suits them, and when to refit it."""

from seqdesign.surrogates._any_fitter import fit_any
from seqdesign.surrogates._averaged import Averaged, Over, quantile_over
from seqdesign.surrogates._beside import is_beside, reach_of
from seqdesign.surrogates._crashes import crash_test
from seqdesign.surrogates._curves import CurveEmulator, CurveFitter, CurvePrediction
from seqdesign.surrogates._emulator import Z95, Emulator, Prediction
from seqdesign.surrogates._evidence import AsAsked, Evidence, Lens, mean_of
from seqdesign.surrogates._exact import exact_emulator
from seqdesign.surrogates._factory import ModelFactory, too_many_for
from seqdesign.surrogates._fidelity_fitter import FidelityFitter
from seqdesign.surrogates._fit import Fit, FitState, Fitter, Occasion, Target
from seqdesign.surrogates._gradient import derivatives
from seqdesign.surrogates._links import Blurred, Link, WholeQuantile
from seqdesign.surrogates._notes import (
    Note,
    of_extreme_quantile,
    of_missing_errors,
    of_sentinels,
)
from seqdesign.surrogates._observations import Observations
from seqdesign.surrogates._parts_fitter import fitter_for
from seqdesign.surrogates._quantities import Mean, Quantile
from seqdesign.surrogates._quirks import RULES, Known, sentinels
from seqdesign.surrogates._scale import OutputScale, scales_for
from seqdesign.surrogates._single_runs import RunChances, quantile_of
from seqdesign.surrogates._top import Top

__all__ = [
    "RULES",
    "Z95",
    "AsAsked",
    "Averaged",
    "Blurred",
    "CurveEmulator",
    "CurveFitter",
    "CurvePrediction",
    "Emulator",
    "Evidence",
    "FidelityFitter",
    "Fit",
    "FitState",
    "Fitter",
    "Known",
    "Lens",
    "Link",
    "Mean",
    "ModelFactory",
    "Note",
    "Observations",
    "Occasion",
    "OutputScale",
    "Over",
    "Prediction",
    "Quantile",
    "RunChances",
    "Target",
    "Top",
    "WholeQuantile",
    "crash_test",
    "derivatives",
    "exact_emulator",
    "fit_any",
    "fitter_for",
    "is_beside",
    "mean_of",
    "of_extreme_quantile",
    "of_missing_errors",
    "of_sentinels",
    "quantile_of",
    "quantile_over",
    "reach_of",
    "scales_for",
    "sentinels",
    "too_many_for",
]
