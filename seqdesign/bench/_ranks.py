"""Intervals and tests that assume no shape for the errors, which may also be zero or infinite."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

# A log ratio to or from zero or infinity counts as this, which is beyond any other.
_BEYOND = 1e6
# With more pairs than this, the signed-rank sum is as good as normal.
_MOST_EXACT = 50


class Ratio(NamedTuple):
    """A typical ratio, its 95% interval, the p-value for a ratio of one, and the share below."""

    ratio: float
    lower: float
    upper: float
    p_value: float
    wins: float


def paired_ratio(errors: np.ndarray, others: np.ndarray) -> Ratio:
    """Wilcoxon's (1945) signed-rank test of the log ratios, and Hodges and Lehmann's estimate."""
    if not (n := len(errors)):
        return Ratio(*[math.nan] * 5)
    with np.errstate(all="ignore"):
        logs = np.where(errors == others, 0, np.log(errors.clip(0) / others.clip(0)))
        logs = np.nan_to_num(logs, posinf=_BEYOND, neginf=-_BEYOND)
        first, second = np.triu_indices(n)
        means = np.sort(logs[first] + logs[second]) / 2
        beyond = _rarest_sums(n)
        ends = (means[beyond - 1], means[-beyond]) if beyond else (-np.inf, np.inf)
        ratio, lower, upper = np.exp([np.median(means), *ends]).tolist()
    p_value = float(stats.wilcoxon(logs[logs != 0]).pvalue) if logs.any() else 1.0
    return Ratio(ratio, lower, upper, p_value, float(np.mean(logs < 0) + np.mean(logs == 0) / 2))


def median_band(errors: np.ndarray) -> np.ndarray:
    """Three rows: each column's median, between the ends of a 95% interval for it.

    With under six rows there is none, and the ends are the extremes.
    """
    ordered, n = np.sort(errors, axis=0), len(errors)
    k = max(int(stats.binom.ppf(0.025, n, 0.5)) - 1, 0)
    return np.stack([ordered[k], (ordered[(n - 1) // 2] + ordered[n // 2]) / 2, ordered[-1 - k]])


def _rarest_sums(n: int) -> int:
    """How many of the least values of the signed-rank sum have a chance of at most 2.5%."""
    if n > _MOST_EXACT:
        sd = math.sqrt(n * (n + 1) * (2 * n + 1) / 24)
        return int(n * (n + 1) / 4 + stats.norm.ppf(0.025) * sd + 0.5)
    chances = np.ones(1)
    for rank in range(1, n + 1):
        chances = (np.pad(chances, (0, rank)) + np.pad(chances, (rank, 0))) / 2
    return int((chances.cumsum() <= 0.025).sum())
