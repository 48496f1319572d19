"""Models and kernels that work in any BoTorch program.

The kriging models are GPyTorch exact GPs and keep their parameters in GPyTorch modules. Fitting and
prediction bypass GPyTorch's lazy operators, which at a few hundred points cost more than the
algebra.
"""

from seqdesign.models._bayesian import BayesianKriging
from seqdesign.models._fidelity import MultiFidelityKriging
from seqdesign.models._kernels import Cubic, Exponential, Matern
from seqdesign.models._kriging import Kriging
from seqdesign.models._regression import OrthogonalRegression
from seqdesign.models._slopes import Derivatives
from seqdesign.models._stochastic import StochasticKriging

__all__ = [
    "BayesianKriging",
    "Cubic",
    "Derivatives",
    "Exponential",
    "Kriging",
    "Matern",
    "MultiFidelityKriging",
    "OrthogonalRegression",
    "StochasticKriging",
]
