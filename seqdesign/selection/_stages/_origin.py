"""Find the constant in a margin, such as the 1 in ``1 - stress / strength``.

The ratio is nearly a plane in logs, but the margin changes sign and has no logarithm. That of its
distance from the constant does as well (Box and Cox, 1964).
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist

from seqdesign.models import FAMILIES, USUAL_KERNEL
from seqdesign.selection import _policy as policy
from seqdesign.selection._results import Results

# The distances from the nearest result that are tried, as shares of the results' range.
_GAPS = np.logspace(-5, 0.5, 160)
# Each is judged by kriging with these length scales, since a fit for each would be far too slow.
_LENGTHS = (0.5, 1.5, 4.5)


def likeliest_origin(runs: Results, levels: Sequence[float]) -> float:
    """A value beyond all the results and ``levels``, or zero if none is worth a proper fit."""
    values = np.concatenate([runs.y, levels, runs.reaches])
    some = runs.thinned(policy.MAX_COMPARED)
    X, rows = np.unique(some.X.cpu().numpy(), axis=0, return_index=True)
    if not np.ptp(y := some.y[rows]) or len(y) < X.shape[1] + 3:
        return 0.0
    gaps = np.ptp(values) * _GAPS
    origins = np.append(values.min() - gaps, values.max() + gaps)
    logs = np.log(np.abs(y[:, None] - origins))
    # The likelihood has no bound as the origin nears a result, and a flat prior cancels that.
    prior = np.tile(np.log(_GAPS / (1 + _GAPS) ** 2), 2)
    found = _log_likelihoods(X, np.column_stack([y, logs]))
    gains = found[1:] - logs.sum(axis=0) + prior - found[0]
    return float(origins[gains.argmax()]) if gains.max() > policy.ORIGIN_PENALTY * len(y) else 0.0


def _log_likelihoods(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Of each column, at its best mean, variance and length scale, up to a constant."""
    found, distances = [], cdist(X, X, "sqeuclidean")
    for length in _LENGTHS:
        correlations = FAMILIES[USUAL_KERNEL].radial(distances / length**2)
        factor = cholesky(correlations + 1e-9 * np.eye(len(X)), lower=True)
        ones, white = (solve_triangular(factor, v, lower=True) for v in (np.ones(len(X)), Y))
        squares = np.square(white - np.outer(ones, ones @ white) / (ones @ ones)).sum(axis=0)
        found.append(-len(X) / 2 * np.log(squares + 1e-300) - np.log(factor.diagonal()).sum())
    return np.max(found, axis=0)
