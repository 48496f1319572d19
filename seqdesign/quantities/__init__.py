"""From a chosen model to an `Emulator` in the user's units, and to what a goal asks about."""

from seqdesign.quantities._averaged import (
    EnvironmentEmulator as EnvironmentEmulator,
    Over as Over,
    quantile_over as quantile_over,
)
from seqdesign.quantities._crashes import crash_test as crash_test
from seqdesign.quantities._curves import (
    CurveEmulator as CurveEmulator,
    CurvePrediction as CurvePrediction,
    fit_curve as fit_curve,
)
from seqdesign.quantities._emulator import (
    Z95 as Z95,
    Emulator as Emulator,
    Prediction as Prediction,
)
from seqdesign.quantities._evidence import (
    AsAsked as AsAsked,
    Evidence as Evidence,
    Lens as Lens,
    mean_of as mean_of,
)
from seqdesign.quantities._exact import exact_emulator as exact_emulator
from seqdesign.quantities._gradient import derivatives as derivatives
from seqdesign.quantities._quantities import Mean as Mean, QuantileOver as QuantileOver
from seqdesign.quantities._single_runs import (
    RunProbabilities as RunProbabilities,
    quantile_of as quantile_of,
)
from seqdesign.quantities._top import Top as Top
