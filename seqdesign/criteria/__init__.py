"""Criteria that score where to run next. Larger is better.

Each is a BoTorch ``AnalyticAcquisitionFunction`` and takes any single-output BoTorch model with a
Gaussian posterior. Those that start with q score several points together.
"""

from seqdesign.criteria._averaged import Averaged
from seqdesign.criteria._borrowed import (
    OneShot as OneShot,
    direction_of as direction_of,
    has_direction as has_direction,
    is_borrowed as is_borrowed,
    objective_of as objective_of,
)
from seqdesign.criteria._clustered import ClusteredGEI, cluster_centres as cluster_centres
from seqdesign.criteria._contour import ContourEI, LogContourEI, LogMultiContourEI, MultiContourEI
from seqdesign.criteria._desirability import DesirabilityEI, desirability as desirability
from seqdesign.criteria._fidelity import AugmentedEI
from seqdesign.criteria._for_cost import (
    GainForCost as GainForCost,
    QuantitiesOfInterest as QuantitiesOfInterest,
)
from seqdesign.criteria._improvement import (
    CompositeEI,
    ConstrainedEI,
    GeneralisedEI,
    QuantileEI,
    WeightedEI,
)
from seqdesign.criteria._imse import IMSE, MIMSE, Comp
from seqdesign.criteria._joint import qContourEI, qIMSE
from seqdesign.criteria._knowledge import KnowledgeGradient
from seqdesign.criteria._lookahead import Lookahead
from seqdesign.criteria._normal import marginals
from seqdesign.criteria._orthants import orthant_codes as orthant_codes
from seqdesign.criteria._pointwise import EchardU, ExpectedFeasibility, PercentileEI, TargetedMSE
from seqdesign.criteria._protocols import (
    HasLogForm,
    HasPromisingPoints,
    LooksAhead,
    Traits as Traits,
    traits_of as traits_of,
)
from seqdesign.criteria._region import BoundaryEI, WeightedUniform
from seqdesign.criteria._robust import RobustEI
from seqdesign.criteria._stepwise import SUR, TargetedIMSE, VorobevDeviation

__all__ = [
    "IMSE",
    "MIMSE",
    "SUR",
    "AugmentedEI",
    "Averaged",
    "BoundaryEI",
    "ClusteredGEI",
    "Comp",
    "CompositeEI",
    "ConstrainedEI",
    "ContourEI",
    "DesirabilityEI",
    "EchardU",
    "ExpectedFeasibility",
    "GeneralisedEI",
    "HasLogForm",
    "HasPromisingPoints",
    "KnowledgeGradient",
    "LogContourEI",
    "LogMultiContourEI",
    "Lookahead",
    "LooksAhead",
    "MultiContourEI",
    "PercentileEI",
    "QuantileEI",
    "RobustEI",
    "TargetedIMSE",
    "TargetedMSE",
    "VorobevDeviation",
    "WeightedEI",
    "WeightedUniform",
    "marginals",
    "qContourEI",
    "qIMSE",
]
