"""Models and kernels that work in any BoTorch program.

The kriging models are GPyTorch exact GPs and keep their parameters in GPyTorch modules. Fitting and
prediction bypass GPyTorch's lazy operators, which at a few hundred points cost more than the
algebra.
"""

from seqdesign.models._adapters import (
    Negated as Negated,
    conditioned as conditioned,
    pooled as pooled,
    unpooled as unpooled,
)
from seqdesign.models._base import KrigingBase
from seqdesign.models._batch import (
    batch_of as batch_of,
    by_member as by_member,
    moments_at as moments_at,
)
from seqdesign.models._bayesian import DRAWS as DRAWS, BayesianKriging
from seqdesign.models._composite import gaussian_draws as gaussian_draws
from seqdesign.models._descent import Local as Local, Pace as Pace, descend as descend
from seqdesign.models._device import default_device as default_device
from seqdesign.models._evidence import LEAST_VARIANCE as LEAST_VARIANCE
from seqdesign.models._exact import Exact as Exact
from seqdesign.models._factor import Factor as Factor, stable_cholesky as stable_cholesky
from seqdesign.models._fallbacks import (
    can_leave_one_out as can_leave_one_out,
    covariance_with as covariance_with,
    dispersion_of as dispersion_of,
    has_leave_one_out as has_leave_one_out,
    leave_one_out as leave_one_out,
    noise_at as noise_at,
    noise_variance as noise_variance,
    outcome_of as outcome_of,
    run_variance as run_variance,
    sites_of as sites_of,
)
from seqdesign.models._fidelity import AtTop as AtTop, MultiFidelityKriging
from seqdesign.models._functional import Functional as Functional, Terms as Terms
from seqdesign.models._generalised import GeneralisedKriging
from seqdesign.models._kernels import (
    FAMILIES as FAMILIES,
    KERNELS as KERNELS,
    Cubic,
    Exponential,
    KernelChoice as KernelChoice,
    Matern,
    across_fidelities as across_fidelities,
    as_kernel as as_kernel,
)
from seqdesign.models._kriging import Kriging
from seqdesign.models._numerical import (
    are_fallbacks_noted as are_fallbacks_noted,
    fallbacks as fallbacks,
    falling_back as falling_back,
)
from seqdesign.models._observations import (
    Beyond as Beyond,
    Observation as Observation,
    told_beyond as told_beyond,
)
from seqdesign.models._outcomes import OUTCOMES as OUTCOMES, Outcome as Outcome
from seqdesign.models._paths import register_paths
from seqdesign.models._portable import (
    NotPortable as NotPortable,
    part as part,
    portable as portable,
    table as table,
)
from seqdesign.models._predictor import Predictor
from seqdesign.models._process import Process as Process
from seqdesign.models._protocols import (
    Conditionable,
    Fittable,
    HasCrossCovariance,
    HasEnsemble,
    HasLeaveOneOut,
    HasNoise,
    HasOwnDistribution,
    HasReplicates,
    WarmStartable,
    Widenable,
)
from seqdesign.models._regression import OrthogonalRegression
from seqdesign.models._replicates import Replicates as Replicates, summarise as summarise
from seqdesign.models._run_law import RunLaw as RunLaw, factor_draws as factor_draws
from seqdesign.models._run_quantile import RunQuantile as RunQuantile
from seqdesign.models._shared import SharedKernel as SharedKernel
from seqdesign.models._slopes import Derivatives
from seqdesign.models._stochastic import StochasticKriging
from seqdesign.models._streams import (
    Relative as Relative,
    on_streams as on_streams,
    stream_gains as stream_gains,
    streams_of as streams_of,
    with_pending as with_pending,
)
from seqdesign.models._structures._boundary import Boundary as Boundary, Side as Side
from seqdesign.models._structures._front import FrontKriging
from seqdesign.models._structures._front_search import (
    FrontSearch as FrontSearch,
    front_family as front_family,
    plain_front as plain_front,
)
from seqdesign.models._structures._grouping import (
    BESIDE as BESIDE,
    Grouping as Grouping,
    group as group,
)
from seqdesign.models._structures._piecewise import (
    PiecewiseKriging,
    assumed_piece as assumed_piece,
    fewest_to_fit as fewest_to_fit,
)
from seqdesign.models._structures._sketch import Sketch as Sketch
from seqdesign.models._structures._steepening import Front as Front
from seqdesign.models._threads import threads_for as threads_for
from seqdesign.models._trend import (
    DEGREES as DEGREES,
    prior_moments as prior_moments,
    term_count as term_count,
)
from seqdesign.models._vecchia import (
    NOISE_KINDS as NOISE_KINDS,
    RADIAL_KERNELS as RADIAL_KERNELS,
    VecchiaKriging,
)

register_paths(KrigingBase, Predictor)

__all__ = [
    "BayesianKriging",
    "Conditionable",
    "Cubic",
    "Derivatives",
    "Exponential",
    "Fittable",
    "FrontKriging",
    "GeneralisedKriging",
    "HasCrossCovariance",
    "HasEnsemble",
    "HasLeaveOneOut",
    "HasNoise",
    "HasOwnDistribution",
    "HasReplicates",
    "Kriging",
    "Matern",
    "MultiFidelityKriging",
    "OrthogonalRegression",
    "PiecewiseKriging",
    "StochasticKriging",
    "VecchiaKriging",
    "WarmStartable",
    "Widenable",
]
