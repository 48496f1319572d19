"""Censored results, which say only that the latent value is beyond a limit, as at a floor.

Expectation propagation (Minka, 2001) finds their sites, so that what comes out is again a
Gaussian, which any criterion can use.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.special import erfcx, log_ndtr, ndtr, ndtri
from torch import Tensor

from seqdesign.models._likelihoods._likelihood import Likelihood, settle
from seqdesign.models._linearised import as_array
from seqdesign.models._replicates import shuffled
from seqdesign.models._sites import Normal, Sites, log_normal

_DAMPING = 0.6
# The change in every log probability at which the sites have settled.
_SETTLED = 0.02
# Each inequality is blurred by this share of its prior standard deviation, so that two that
# contradict each other leave a finite answer.
_BLUR = 1e-3
# A site with less precision than this, relative to its cavity's, says nothing.
_IDLE = 1e-8


@dataclass(frozen=True, eq=False, kw_only=True)
class CensoredLikelihood(Likelihood):
    """``sign * (f + error - limit) > 0`` at each point, for a normal error of variance ``blur``.

    Attributes:
        last: The `log_probabilities` at the last update.
    """

    limit: np.ndarray
    sign: np.ndarray
    blur: np.ndarray
    last: np.ndarray | float = np.inf
    is_fixed: ClassVar[bool] = False

    @classmethod
    def of(cls, X: Tensor, limit: np.ndarray, sign: np.ndarray, noise: np.ndarray) -> Self:
        """The likelihood of single runs, whose outputs have a spread of about one.

        Repeats at a point say that the worst of their errors, which is nearly normal, was within.
        """
        rows = np.column_stack([as_array(X), sign])
        _, first, count = np.unique(rows, axis=0, return_index=True, return_counts=True)
        order = shuffled(len(first))
        first, count = first[order], count[order]
        low, middle, high = np.sqrt(noise[first]) * ndtri(ndtr([[-1], [0], [1]]) ** (1 / count))
        limit, sign = limit[first] + sign[first] * middle, sign[first]
        sites = Sites(limit, np.full(len(first), 0.1))
        return cls(X[first], sites, limit=limit, sign=sign, blur=((high - low) / 2) ** 2)

    def updated(self, marginals: Normal) -> Self:
        cavities = self._cavities(marginals)
        z, sd = self._z_scores(cavities)
        if np.abs((now := log_ndtr(z)) - self.last).max() < _SETTLED:
            return replace(self, is_settled=True)
        # The moments of each cavity once it is cut off at the limit give the site that it needs.
        hazard = np.sqrt(2 / np.pi) / erfcx(-z.clip(-1e3, 20) / np.sqrt(2))
        shrinkage = (hazard * (hazard + z.clip(-1e3))).clip(0, 1) / sd**2
        kept = np.maximum(1 - cavities.variance * shrinkage, 1e-9)
        wanted = np.maximum(shrinkage / kept, _IDLE / sd**2)
        weighted = wanted * cavities.mean + self.sign * np.maximum(hazard, -z) / (sd * kept)
        before = (1 - _DAMPING) / self.sites.noise
        precision = _DAMPING * wanted + before
        value = (_DAMPING * weighted + before * self.sites.value) / precision
        return replace(self, sites=Sites(value, 1 / precision), last=now)

    def log_probabilities(self, latent: Normal) -> np.ndarray:
        """The log probability that each inequality holds, if it has not been taken into account."""
        return log_ndtr(self._z_scores(latent)[0])

    def log_normaliser(self, marginals: Normal) -> Any:
        cavities, (value, noise, _) = self._cavities(marginals), self.sites
        of_sites = log_normal(value - cavities.mean, cavities.variance + noise)
        return (self.log_probabilities(cavities) - of_sites).sum()

    def among(self, rows: np.ndarray) -> Self:
        """The likelihood of some of the results."""
        sites = Sites(self.sites.value[rows], self.sites.noise[rows])
        parts = {name: getattr(self, name)[rows] for name in ("limit", "sign", "blur")}
        return type(self)(self.X[rows], sites, **parts)

    def _cavities(self, marginals: Normal) -> Normal:
        """The latent value at each point, given every site but its own."""
        (mean, variance), (value, noise, _) = marginals, self.sites
        spread = variance / np.maximum(1 - variance / noise, variance.clip(max=1))
        return Normal(mean + spread / noise * (mean - value), spread)

    def _z_scores(self, latent: Normal) -> tuple[np.ndarray, np.ndarray]:
        """By how many standard deviations each inequality holds, and the size of one."""
        sd = np.sqrt(latent.variance + self.blur)
        return self.sign * (latent.mean - self.limit) / sd, sd


def propagate(
    censored: CensoredLikelihood, mean: np.ndarray, covariance: np.ndarray
) -> tuple[Sites, float]:
    """The sites under a prior with these moments, and the log probability that all limits hold."""
    size = np.sqrt(covariance.diagonal())
    correlation, idle = covariance / np.outer(size, size), np.full(len(mean), 1 / _IDLE)
    blur, limit = censored.blur / size**2 + _BLUR**2, (censored.limit - mean) / size
    start = replace(censored, sites=Sites(0 * idle, idle), limit=limit, blur=blur, is_settled=False)
    found = settle(start, lambda sites: _standard_posterior(correlation, sites)[0])
    marginals, evidence = _standard_posterior(correlation, found.sites)
    sites = Sites(mean + size * found.sites.value, size**2 * found.sites.noise)
    return sites, evidence + found.log_normaliser(marginals)


def _standard_posterior(correlation: np.ndarray, sites: Sites) -> tuple[Normal, float]:
    """The marginals of standard normal values given the sites, and the sites' log evidence.

    Unlike a `CholeskyPosterior`, this form keeps its digits where a site says next to nothing.
    """
    scale = sites.noise**-0.5
    scaled = scale[:, None] * correlation
    # At this size SciPy's wrappers would take as long as LAPACK itself.
    root, failed = dpotrf(scaled * scale + np.eye(len(scale)), lower=True)
    if failed:
        raise np.linalg.LinAlgError("The correlations of the inequalities are not definite.")
    explained, white = (dtrtrs(root, v, lower=True)[0] for v in (scaled, sites.value * scale))
    variance = np.maximum(1 - np.square(explained).sum(0), 1e-14)
    evidence = log_normal(white, np.ones(1)).sum() - np.log(root.diagonal() / scale).sum()
    return Normal(explained.T @ white, variance), float(evidence)
