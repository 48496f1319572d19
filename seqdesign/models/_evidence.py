"""The one measure by which models of the same runs are compared: their log evidence.

A trend and a variance are integrated out under vague priors, for outputs whose spread is about
one. Each other parameter has a price.
"""

import math

import numpy as np
from scipy.special import gammaln

# Minus the log prior density of a term of the trend, and of the log variance.
MEAN_COST, VARIANCE_COST = 1.5, 2.0
# About the log evidence that a parameter gains merely by being fitted.
PARAMETER_COST = 1.0
# No group of runs counts as smoother than this, or two that happen to tie would be a regime.
LEAST_VARIANCE = 1e-6


def log_student(misfit: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """The log density of ``dof`` whitened residuals whose squares sum to ``misfit``."""
    half = np.maximum(dof, 1) / 2
    density = gammaln(half) - half * np.log(math.pi * misfit) - VARIANCE_COST
    return np.where(dof > 0, density, 0)
