"""What goals ask about: quantities, which nest; events, which limit them; and the `Evidence`."""

from seqdesign.quantities._applied import AppliedFormula as AppliedFormula
from seqdesign.quantities._composite import (
    ANSWERING_DRAWS as ANSWERING_DRAWS,
    Composite as Composite,
)
from seqdesign.quantities._crashes import Crashes as Crashes
from seqdesign.quantities._curves import (
    CurveEmulator as CurveEmulator,
    CurvePrediction as CurvePrediction,
    fit_curve as fit_curve,
)
from seqdesign.quantities._environment import (
    Nodes as Nodes,
    OverEnvironment as OverEnvironment,
)
from seqdesign.quantities._event import Event as Event, Interval as Interval
from seqdesign.quantities._evidence import Evidence as Evidence, View as View, mean_of as mean_of
from seqdesign.quantities._fidelity import AtFidelity as AtFidelity
from seqdesign.quantities._formula import Formula as Formula
from seqdesign.quantities._gradient import derivatives as derivatives
from seqdesign.quantities._mixture import Mixture as Mixture
from seqdesign.quantities._moments_over import MeanOver as MeanOver, VarianceOver as VarianceOver
from seqdesign.quantities._output import Output as Output, quantity_of as quantity_of
from seqdesign.quantities._quantile_over import QuantileOver as QuantileOver
from seqdesign.quantities._quantity import (
    Z95 as Z95,
    Prediction as Prediction,
    Quantity as Quantity,
)
from seqdesign.quantities._single_runs import (
    RunProbabilities as RunProbabilities,
    quantile_of as quantile_of,
)
from seqdesign.quantities._sources import Source as Source
from seqdesign.quantities._views import Controls as Controls, TopFidelity as TopFidelity
