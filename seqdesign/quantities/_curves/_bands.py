"""How wide a curve's band must be, from the errors of runs that were left out."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import t as student

from seqdesign.models import inflation_for
from seqdesign.quantities._quantity import Z95

# Runs that were left out are a little too easy, so the 95% band must hold this share of them.
_COVERED = 0.955
_MARGIN = ndtri((1 + _COVERED) / 2) / Z95
_CHECKED_PLACES = 300
# A place's own errors are pooled with those expected, which count as this many runs.
_PRIOR_RUNS = 2


@np.errstate(all="ignore")
def inflation_by_place(errors: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The errors' mean square over their variance at each place; near one if few runs reach it."""
    is_known = np.isfinite(ratios := errors**2 / variance)
    totals = np.where(is_known, ratios, 0).sum(axis=0)
    return (totals + _PRIOR_RUNS) / (is_known.sum(axis=0) + _PRIOR_RUNS)


@np.errstate(all="ignore")
def band_inflation(errors: np.ndarray, variance: np.ndarray) -> float:
    """The factor, one or more, by which all variances must grow for the band to hold them."""
    some = slice(None, None, errors.shape[1] // _CHECKED_PLACES + 1)
    scores = _MARGIN * errors[:, some] / np.sqrt(variance[:, some])
    scores = scores[np.isfinite(scores)]
    factor = inflation_for(scores, _COVERED) if len(scores) else 1.0
    return factor * float(student.ppf(0.975, max(len(errors) - 1, 1)) / Z95) ** 2
