"""Counts: Poisson, or negative binomial if clumped. The latent value is the log of the mean."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy.special import betainc, betaln, btdtria, ndtr, xlogy

from seqdesign.models._noise_families._family import (
    FARTHEST,
    FitAtPoints,
    GroupedRuns,
    NoiseFamily,
    QuasiLikelihood,
    score_of,
)

_CLUMPINGS = np.append(0, np.geomspace(1e-5, 30, 50))
# The dispersion leans toward one by as much as this many normal runs would.
_PRIOR_DOF = 8.0
# The negative binomial with this excess of variance is Poisson's distribution for any purpose.
_LEAST_EXCESS = 1e-6
# With this variance a normal density is at most one, as the chance of a whole number must be.
_GRAIN = 1 / (2 * np.pi)
# A quantile is of one more than the count, and varies smoothly. Its log is kept finite by this.
_LEAST_QUANTILE = 0.15**3


@dataclass(frozen=True)
class Count(QuasiLikelihood):
    """Counts, whose variance is the dispersion times ``mean + clumping * mean^2``."""

    link: ClassVar[str] = "log"
    support: ClassVar[str] = "counts"
    name: str = "count"

    clumping: float = 0.0

    def variance(self, f: np.ndarray) -> np.ndarray:
        mean = self.mean(f)
        return mean + self.clumping * mean**2

    @property
    def variance_terms(self) -> list[tuple[float, float]]:
        return [(1, 1), (2, self.clumping)]

    def learnt(self, runs: GroupedRuns, fit: FitAtPoints) -> Self:
        """The clumping at which the squared residuals are as large as their variances say."""
        mean = self.mean(fit.latent)
        squares = runs.total((runs.y - mean[runs.site]) ** 2)
        variances = mean + _CLUMPINGS[:, None] * mean**2
        excess = squares / variances - (runs.count - fit.leverage)
        surplus = (excess * mean / (1 + mean)).sum(axis=1)
        return replace(self, clumping=float(np.interp(0, -surplus, _CLUMPINGS)))

    def scatter(self, runs: GroupedRuns, fit: FitAtPoints) -> tuple[np.ndarray, np.ndarray]:
        deviance, dof = super().scatter(runs, fit)
        # Counts in the thousands need not be anything like Poisson's, so small ones lean most.
        prior = _PRIOR_DOF / len(dof) / (1 + self.mean(fit.latent) / 10)
        return deviance + prior, dof + prior

    def log_likelihood(self, runs: GroupedRuns, fit: FitAtPoints) -> float:
        """Large counts can have any shape, so they are also tried as normal, with their moments."""
        mean, variance = self.mean(fit.latent), fit.dispersion * self.variance(fit.latent)
        as_normal = fit._replace(latent=mean, dispersion=variance + _GRAIN)
        return max(super().log_likelihood(runs, fit), NoiseFamily().log_likelihood(runs, as_normal))

    def log_density(self, y: np.ndarray, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        mean, size, squeeze = self._parameters(f, dispersion)
        ways = -betaln(size, y + 1) - np.log(size + y)
        mass = ways - size * np.log1p(mean / size) + xlogy(y, mean / (size + mean))
        if squeeze.min() == 1:
            return mass
        low, high = (self.normal_score(k, f, dispersion) for k in self.span(y))
        between = np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
        return np.where(squeeze < 1, np.log(between + 1e-18), mass)

    def normal_score(self, y: np.ndarray, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        mean, size, squeeze = self._parameters(f, dispersion)
        above = betainc(np.maximum(np.floor(y), 0) + 1, size, mean / (size + mean))
        return np.where(y < 0, -FARTHEST, score_of(1 - above, above) / squeeze)

    def quantile(self, z: np.ndarray, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        mean, size, squeeze = self._parameters(f, dispersion)
        above = ndtr(-z.clip(-FARTHEST, FARTHEST) * squeeze)
        return np.log(np.fmax(btdtria(above, size, mean / (size + mean)), _LEAST_QUANTILE))

    def _parameters(self, f: np.ndarray, dispersion: np.ndarray) -> tuple[np.ndarray, ...]:
        """The mean and size; and how much narrower than Poisson's the counts are, if at all."""
        mean = self.mean(f)
        ratio = dispersion * self.variance(f) / mean
        return mean, mean / np.maximum(ratio - 1, _LEAST_EXCESS), np.sqrt(np.minimum(ratio, 1))

    def _excess_kurtosis(self, runs: GroupedRuns, fit: FitAtPoints) -> np.ndarray:
        return 1 / self.variance(fit.latent) + 6 * self.clumping
