"""Symmetric noise with heavy tails: Student's t, under which a wild run counts for little."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import bdtr, betaln, ndtr, stdtr, stdtrit

from seqdesign.models._noise_families._family import (
    FitAtPoints,
    GroupedRuns,
    NoiseFamily,
    score_of,
)

_DEGREES = (1.5, 2.0, 2.5, 3.0, 4.0, 6.0, 10.0, 20.0)
# With this many degrees of freedom, the fit follows the plain mean.
_AS_NORMAL = 1e4
# Runs beyond these shares of the largest residuals should fall on both sides alike. They do not if
# chance would give so uneven a split less often than this.
_FAR_SHARES, _UNEVEN = (0.04, 0.1, 0.25), 0.005
_MOST_TIED = 0.15


@dataclass(frozen=True)
class HeavyTailed(NoiseFamily):
    """Student's t, whose dispersion is the square of its scale.

    If the wild runs fall mostly on one side, the centre of the rest is not the mean, so then they
    count in full.

    Attributes:
        degrees: Of freedom.
        mean_square: The variance of a run for each unit of dispersion, as the residuals show it.
    """

    name: str = "heavy-tailed"

    degrees: float = 4.0
    mean_square: float = 2.0

    @property
    def is_apt(self) -> bool:
        return self.degrees != _AS_NORMAL

    def variance(self, f: np.ndarray) -> np.ndarray:
        return np.full_like(f, self.mean_square)

    @property
    def variance_terms(self) -> list[tuple[float, float]]:
        return [(0, self.mean_square)]

    def information(self, f: np.ndarray) -> np.ndarray:
        return np.full_like(f, (self.degrees + 1) / (self.degrees + 3))

    def score(self, f: np.ndarray, runs: GroupedRuns, dispersion: np.ndarray) -> np.ndarray:
        residual, nu = runs.y - f[..., runs.site], self.degrees
        return runs.total((nu + 1) * residual / (nu * dispersion[runs.site] + residual**2))

    def learnt(self, runs: GroupedRuns, fit: FitAtPoints) -> Self:
        residual = (runs.y - fit.latent[runs.site]) / np.sqrt(fit.dispersion)[runs.site]
        if not self.is_apt or _has_atom(runs) or _is_uneven(residual):
            return replace(self, degrees=_AS_NORMAL, mean_square=1.0)
        # What the fit has taken out of each residual is put back, on average.
        squares = residual**2 + (fit.variance / fit.dispersion)[runs.site]
        degrees = max(_DEGREES, key=lambda nu: _profile(squares, nu))
        return replace(self, degrees=degrees, mean_square=max(float(squares.mean()), 1.0))

    def scatter(self, runs: GroupedRuns, fit: FitAtPoints) -> tuple[np.ndarray, np.ndarray]:
        squares, nu = (runs.y - fit.latent[runs.site]) ** 2, self.degrees
        weight = (nu + 1) / (nu + squares / fit.dispersion[runs.site])
        worth = nu / (nu + 3)
        return worth * runs.total(weight * squares), worth * (runs.count - fit.leverage)

    def log_density(self, y: np.ndarray, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        return _log_student((y - f) ** 2, dispersion, self.degrees)

    def normal_score(self, y: np.ndarray, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        t = (y - f) / np.sqrt(dispersion)
        return score_of(stdtr(self.degrees, t), stdtr(self.degrees, -t))

    def quantile(self, z: np.ndarray, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        t = -np.sign(z) * stdtrit(self.degrees, ndtr(-np.abs(z)))
        return f + t * np.sqrt(dispersion)


def _log_student(squares: np.ndarray, dispersion: np.ndarray | float, nu: float) -> np.ndarray:
    constant = betaln(nu / 2, 0.5) + np.log(nu * dispersion) / 2
    return -constant - (nu + 1) / 2 * np.log1p(squares / (nu * dispersion))


def _profile(squares: np.ndarray, nu: float) -> float:
    """The log likelihood of these squared residuals, at about the best scale for ``nu``."""
    scale = 1.0
    for _ in range(6):
        weight = 1 / (nu + squares / scale)
        scale = max(float(weight @ squares / weight.sum()), 1e-12)
    return float(_log_student(squares, scale, nu).sum())


def _has_atom(runs: GroupedRuns) -> bool:
    """Whether replicates often tie. The fit would then follow the tied value, not the mean."""
    is_replicate = np.diff(runs.site) == 0
    return bool((is_replicate & (np.diff(runs.y) == 0)).sum() > _MOST_TIED * is_replicate.sum())


def _is_uneven(residual: np.ndarray) -> bool:
    is_up = residual[np.argsort(-np.abs(residual))] > 0
    far = (is_up[: int(share * len(residual)) + 1] for share in _FAR_SHARES)
    return any(2 * bdtr(min(s.sum(), (~s).sum()), len(s), 0.5) < _UNEVEN for s in far)
