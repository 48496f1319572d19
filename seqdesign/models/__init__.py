"""Kriging models that work in any BoTorch program.

They are GPyTorch exact GPs and keep their parameters in GPyTorch modules. Fitting and prediction
bypass GPyTorch's lazy operators, which at a few hundred points cost more than the algebra.
"""

from seqdesign.models._fidelity import MultiFidelityKriging
from seqdesign.models._kriging import Kriging
from seqdesign.models._stochastic import StochasticKriging

__all__ = ["Kriging", "MultiFidelityKriging", "StochasticKriging"]
