"""Gaussian process models and their kernels, which work in any BoTorch program.

A model is a `Process`, a likelihood that stands for its results by `Sites`, and a posterior given
those. ``fit`` joins them in a `Fit`, and `GP` makes that a GPyTorch exact GP. Fitting and
prediction bypass GPyTorch's lazy operators, which at a few hundred points cost more than the
algebra.
"""

from seqdesign.models._adapters import (
    Blended as Blended,
    Mapped as Mapped,
    Negated as Negated,
    conditioned as conditioned,
    pooled as pooled,
    unpooled as unpooled,
)
from seqdesign.models._batch import (
    batch_of as batch_of,
    by_member as by_member,
    moments_at as moments_at,
    without_column as without_column,
)
from seqdesign.models._bayesian import BayesianKriging
from seqdesign.models._cholesky import (
    CholeskyPosterior as CholeskyPosterior,
    stable_cholesky as stable_cholesky,
)
from seqdesign.models._dataset import Dataset as Dataset
from seqdesign.models._descent import Local as Local, Pace as Pace, descend as descend
from seqdesign.models._device import default_device as default_device
from seqdesign.models._evidence import (
    LEAST_VARIANCE as LEAST_VARIANCE,
    inflation_for as inflation_for,
)
from seqdesign.models._exact import Exact as Exact
from seqdesign.models._fidelity import HighestFidelity as HighestFidelity
from seqdesign.models._foreign import (
    can_be_fitted as can_be_fitted,
    can_leave_one_out as can_leave_one_out,
    covariance_with as covariance_with,
    dispersion_of as dispersion_of,
    family_of as family_of,
    fit_any as fit_any,
    fit_of as fit_of,
    has_leave_one_out as has_leave_one_out,
    inducing_points as inducing_points,
    is_gp as is_gp,
    leave_one_out as leave_one_out,
    mean_at as mean_at,
    noise_at as noise_at,
    noise_variance as noise_variance,
    run_variance as run_variance,
    sites_of as sites_of,
    starts_warm as starts_warm,
)
from seqdesign.models._functional import Functional as Functional, Terms as Terms
from seqdesign.models._gp import GP as GP
from seqdesign.models._kernels import (
    FAMILIES as FAMILIES,
    KERNELS as KERNELS,
    USUAL_KERNEL as USUAL_KERNEL,
    AcrossFidelities as AcrossFidelities,
    KernelChoice as KernelChoice,
    Setting as Setting,
    make_kernel as make_kernel,
)
from seqdesign.models._kriging import (
    GeneralisedKriging,
    Kriging,
    MultiFidelityKriging,
    StochasticKriging,
)
from seqdesign.models._likelihoods import CensoredLikelihood as CensoredLikelihood
from seqdesign.models._linearised import as_array as as_array
from seqdesign.models._noise_families import (
    NoiseFamily,
    family_named as family_named,
)
from seqdesign.models._numerical import (
    are_fallbacks_noted as are_fallbacks_noted,
    fallbacks as fallbacks,
    falling_back as falling_back,
)
from seqdesign.models._paths import register_paths
from seqdesign.models._portable import (
    NotPortable as NotPortable,
    part as part,
    portable as portable,
    table as table,
)
from seqdesign.models._predictor import (
    Predictor as Predictor,
    gaussian_draws as gaussian_draws,
    joint_draws as joint_draws,
    posterior_draws as posterior_draws,
)
from seqdesign.models._process import Parameters as Parameters, Process as Process
from seqdesign.models._protocols import (
    Conditionable,
    Fittable as Fittable,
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
from seqdesign.models._replicates import (
    Replicates as Replicates,
    rows_among as rows_among,
    shuffled as shuffled,
    summarise as summarise,
)
from seqdesign.models._run_distribution import RunDistribution as RunDistribution
from seqdesign.models._run_quantile import RunQuantile as RunQuantile
from seqdesign.models._sampled import Sampled as Sampled
from seqdesign.models._shared import SharedKernel as SharedKernel
from seqdesign.models._sites import Normal as Normal, Sites as Sites
from seqdesign.models._slopes import Derivatives
from seqdesign.models._streams import (
    Relative as Relative,
    on_streams as on_streams,
    stream_gains as stream_gains,
    stream_parameters as stream_parameters,
    streams_of as streams_of,
    with_pending as with_pending,
)
from seqdesign.models._structures._boundary import Boundary as Boundary, Side as Side
from seqdesign.models._structures._front import FrontKriging
from seqdesign.models._structures._front_search import (
    FrontSearch as FrontSearch,
    front_kernel as front_kernel,
)
from seqdesign.models._structures._piecewise import (
    PiecewiseKriging,
    assumed_piece as assumed_piece,
    fewest_to_fit as fewest_to_fit,
)
from seqdesign.models._structures._sketch import Sketch as Sketch
from seqdesign.models._structures._splitting import BESIDE as BESIDE, split as split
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

register_paths(Predictor)

__all__ = [
    "BayesianKriging",
    "Conditionable",
    "Derivatives",
    "FrontKriging",
    "GeneralisedKriging",
    "HasCrossCovariance",
    "HasEnsemble",
    "HasLeaveOneOut",
    "HasNoise",
    "HasOwnDistribution",
    "HasReplicates",
    "Kriging",
    "MultiFidelityKriging",
    "NoiseFamily",
    "OrthogonalRegression",
    "PiecewiseKriging",
    "StochasticKriging",
    "VecchiaKriging",
    "WarmStartable",
    "Widenable",
]
