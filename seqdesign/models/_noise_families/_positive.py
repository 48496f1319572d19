"""Skewed amounts whose spread follows their mean. The latent value is the log of the mean.

That is not the mean of the log, which a plain transform would give.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaln, ndtr

from seqdesign.models._noise_families._family import (
    FitAtPoints,
    GroupedRuns,
    QuasiLikelihood,
    score_of,
)
from seqdesign.models._sites import log_normal

# The excess kurtosis for each unit of squared relative spread: a gamma's, and a wide lognormal's.
_KURTOSIS = (6, 30)
# With exact zeros the variance goes as this power of the mean, as for a sum of random jumps.
_POWER_WITH_ZEROS = 1.5
_WIDEST_LOGS = 20.0


@dataclass(frozen=True)
class Positive(QuasiLikelihood):
    """Gamma or lognormal, whichever suits the runs. The dispersion is the squared relative spread.

    Lognormal runs say more through their logs. If the spread is the same everywhere, the mean of
    the logs differs from the log of the mean by a constant, which the runs show (Duan, 1983). If it
    is not, the runs are averaged as they are, which needs no such step.

    Attributes:
        offset: That constant, if the logs are used.
        least: If some results are zero, the smallest that is not. A zero stands for any below it.
    """

    link: ClassVar[str] = "log"
    support: ClassVar[str] = "non-negative"
    name: str = "positive"

    is_lognormal: bool = False
    offset: float | None = None
    least: float = 0.0

    def variance(self, f: np.ndarray) -> np.ndarray:
        return self.mean(f) ** (_POWER_WITH_ZEROS if self.least else 2)

    @property
    def variance_terms(self) -> list[tuple[float, float]]:
        return [(_POWER_WITH_ZEROS if self.least else 2, 1)]

    def learnt(self, runs: GroupedRuns, fit: FitAtPoints) -> Self:
        if not runs.y.all():
            return replace(self, is_lognormal=False, least=min(runs.y[runs.y > 0], default=1.0))
        logs = np.log(runs.y) - fit.latent[runs.site]
        # The fit has taken up a share of each run's own noise, which is put back.
        logs = (logs - logs.mean()) / np.sqrt(1 - fit.leverage.sum() / (len(logs) + 1))
        ratios = np.exp(logs.clip(max=50))
        is_lognormal = bool(logs.var() < ratios.var() / ratios.mean() ** 2)
        is_even = is_lognormal and not np.ptp(fit.dispersion)
        offset = float(np.log(ratios.mean())) if is_even else None
        return replace(self, is_lognormal=is_lognormal, offset=offset, least=0.0)

    def score(self, f: np.ndarray, runs: GroupedRuns, dispersion: np.ndarray) -> np.ndarray:
        if self.offset is None:
            return super().score(f, runs, dispersion)
        return (runs.total(np.log(runs.y)) + runs.count * (self.offset - f)) / np.log1p(dispersion)

    def scatter(self, runs: GroupedRuns, fit: FitAtPoints) -> tuple[np.ndarray, np.ndarray]:
        if not self.is_lognormal:
            return super().scatter(runs, fit)
        variance = np.log1p(fit.dispersion)
        logs = np.log(runs.y) - (fit.latent - variance / 2)[runs.site]
        deviance, dof = runs.total((logs - logs.mean()) ** 2), runs.count - fit.leverage
        # From the variance of the logs to the dispersion, for the points as a whole.
        pooled = (deviance / variance).sum() / max(dof.sum(), 1e-9)
        seen = np.minimum(variance * pooled, _WIDEST_LOGS) + 1e-300
        return deviance * np.expm1(seen) / seen, dof

    def log_density(self, y: np.ndarray, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        shape, size = self._shape(f, dispersion), np.maximum(y, self.least)
        if self.is_lognormal:
            variance = np.log1p(1 / shape)
            return log_normal(np.log(y) - f + variance / 2, variance) - np.log(y)
        scaled = shape * size / self.mean(f)
        density = shape * np.log(scaled) - scaled - gammaln(shape)
        if self.least:
            density = np.where(y > 0, density, np.log(gammainc(shape, scaled) + 1e-300))
        return density - np.log(size)

    def normal_score(self, y: np.ndarray, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        shape = self._shape(f, dispersion)
        relative = np.where(y < 0, 0, np.maximum(y, self.least)) / self.mean(f)
        if self.is_lognormal:
            variance = np.log1p(1 / shape)
            return (np.log(relative + 1e-300) + variance / 2) / np.sqrt(variance)
        return score_of(gammainc(shape, shape * relative), gammaincc(shape, shape * relative))

    def span(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.where(y > 0, y, -1), y

    def quantile(self, z: np.ndarray, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        shape = self._shape(f, dispersion)
        if self.is_lognormal:
            variance = np.log1p(1 / shape)
            return f - variance / 2 + z * np.sqrt(variance)
        relative = gammainccinv(shape, ndtr(-z)) / shape
        return np.log(self.mean(f) * (relative + 1e-12) + self.least / 100)

    def _shape(self, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        """The squared mean over the variance."""
        return self.mean(f) ** 2 / (dispersion * self.variance(f))

    def _excess_kurtosis(self, runs: GroupedRuns, fit: FitAtPoints) -> np.ndarray:
        seen = super()._excess_kurtosis(runs, fit)
        spread = 1 / self._shape(fit.latent, np.median(fit.dispersion))
        return spread * np.clip(seen / np.median(spread), *_KURTOSIS)
