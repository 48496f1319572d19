"""The one measure by which models of the same runs are compared: their log evidence.

A trend and a variance are integrated out under vague priors, for outputs whose spread is about
one. Each other parameter has a penalty.
"""

import math

import numpy as np
from scipy.special import gammaln, ndtri

# Minus the log prior density of a term of the trend, and of the log variance.
MEAN_COST, VARIANCE_COST = 1.5, 2.0
# About the log evidence that a parameter gains merely by being fitted.
PARAMETER_COST = 1.0
# No group of runs counts as smoother than this, or two that happen to tie would be a regime.
LEAST_VARIANCE = 1e-6


def log_student(misfit: np.ndarray | float, dof: np.ndarray | float) -> np.ndarray:
    """The log density of ``dof`` whitened residuals whose squares sum to ``misfit``."""
    half = np.maximum(dof, 1) / 2
    density = gammaln(half) - half * np.log(math.pi * misfit) - VARIANCE_COST
    return np.where(dof > 0, density, 0)


def inflation_for(errors: np.ndarray, share: float) -> float:
    """The factor on the variances at which normal bounds hold this share of standardised errors.

    It is one if they do already.
    """
    return max(1.0, float(np.quantile(np.abs(errors), share) / ndtri((1 + share) / 2)) ** 2)
