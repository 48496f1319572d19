"""The distribution of one run about its mean, as in a generalised linear model.

A run has mean ``mean(f)`` for a latent ``f``, and variance ``dispersion * variance(f)``.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import expit, logit, ndtri

from seqdesign._kinds import SUPPORTS
from seqdesign.models._sites import log_normal

# No probability is taken to be nearer to 0 or 1 than that of this normal score.
FARTHEST = 8.0
# A smooth process varies more than it shows within the range of the inputs.
_BEYOND_THE_RUNS = 3.0
# Log odds that vary by this much take a probability from about 2% to 98%.
_SD_OF_LOG_ODDS = 4.0
_MOST_KURTOSIS = 30.0
_STEP = 1e-5


class GroupedRuns(NamedTuple):
    """Each run's result and the row of its point; and each point's count and mean."""

    y: np.ndarray
    site: np.ndarray
    count: np.ndarray  # type: ignore[assignment]
    mean: np.ndarray

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum at each point of ``... x runs`` values. The runs are in order of their points."""
        return np.add.reduceat(values, (self.count.cumsum() - self.count).astype(int), axis=-1)


class FitAtPoints(NamedTuple):
    """What a fit says at each distinct point.

    Attributes:
        latent: With ``variance``, the moments of the latent value.
        leverage: The share that the point's own runs have in that, from 0 to 1.
    """

    latent: np.ndarray
    variance: np.ndarray
    leverage: np.ndarray
    dispersion: np.ndarray


@dataclass(frozen=True)
class NoiseFamily:
    """The likelihood of one run. A new one needs only `log_density`, and any link and `variance`.

    Every method works element by element on arrays that broadcast. A subclass's fields are the
    parameters of its shape, which `learnt` may fit.

    Attributes:
        name: That of its entry point.
        link: The map from the mean to the latent value: ``"none"``, ``"log"`` or ``"logit"``.
        support: The results that it can give: ``"real"``, ``"non-negative"``, ``"counts"`` or
            ``"binary"``.
        is_dispersed: Whether the dispersion is learnt. If not, it is one.
    """

    link: ClassVar[str] = "none"
    support: ClassVar[str] = "real"
    is_dispersed: ClassVar[bool] = True
    name: str = "normal"

    def log_density(self, y: np.ndarray, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        """The log density, or log probability, of a result ``y`` at the latent value ``f``."""
        return log_normal(y - self.mean(f), dispersion * self.variance(f))

    def variance(self, f: np.ndarray) -> np.ndarray:
        """The variance of one run at the latent value ``f``, for each unit of dispersion."""
        return np.ones_like(f)

    def mean(self, f: np.ndarray) -> np.ndarray:
        """The mean of one run: the inverse of the link."""
        if self.link == "log":
            return np.exp(np.clip(f, -150, 150))  # Its fourth power is still finite.
        return expit(f) if self.link == "logit" else f

    def slope(self, f: np.ndarray) -> np.ndarray:
        """The derivative of `mean`. :meta private:"""
        if self.link == "logit":
            return expit(f) * expit(-f) + 1e-100
        return self.mean(f) if self.link == "log" else np.ones_like(f)

    @property
    def is_whole(self) -> bool:
        """Whether the results are whole numbers. :meta private:"""
        return self.support in ("counts", "binary")

    @property
    def is_apt(self) -> bool:
        """Whether the runs have left it any advantage over normal noise. :meta private:"""
        return True

    @property
    def variance_terms(self) -> list[tuple[float, float]] | None:
        """For an export: the powers and sizes of `variance` as a sum of exponentials of ``f``.

        They are None for that of a pass or a fail.

        :meta private:
        """
        raise NotImplementedError

    def admits(self, y: Any) -> np.ndarray:
        """Which results it could have given. :meta private:"""
        return SUPPORTS[self.support].admits(y)

    def latent(self, mean: np.ndarray, runs: GroupedRuns) -> np.ndarray:
        """The link of each point's mean, kept finite by a fraction of a run. :meta private:"""
        if self.link == "logit":
            return logit((runs.count * mean.clip(0, 1) + 0.25) / (runs.count + 0.5))
        if self.link == "none":
            return mean
        if self.is_whole:
            return np.log(np.maximum(mean, 0) + 0.3 / runs.count)
        if (is_positive := runs.y > 0).all():
            return np.log(np.maximum(mean, runs.y.min()))
        typical = np.median(runs.y[is_positive]) if is_positive.any() else 1.0
        return np.log(np.maximum(mean, 0) + 0.1 * typical / runs.count)

    def typical_variance(self, start: np.ndarray) -> float:
        """About how much the latent value varies, given its first guesses. :meta private:"""
        if self.link == "logit":
            return _SD_OF_LOG_ODDS**2
        # Where most counts are zero, the first guesses hide how far the mean falls.
        hidden = 2 * self.is_whole * float(np.mean(start < 0))
        return (_BEYOND_THE_RUNS * float(start.var()) or 1.0) + hidden

    def information(self, f: np.ndarray) -> np.ndarray:
        """Fisher's information on ``f`` in one run of unit dispersion. :meta private:"""
        return self.slope(f) ** 2 / self.variance(f)

    def score(self, f: np.ndarray, runs: GroupedRuns, dispersion: np.ndarray) -> np.ndarray:
        """The derivative of each point's log likelihood, at ``... x n`` values. :meta private:"""
        f, dispersion = f[..., runs.site], dispersion[runs.site]
        above, below = (self.log_density(runs.y, f + step, dispersion) for step in (_STEP, -_STEP))
        return runs.total(above - below) / (2 * _STEP)

    def learnt(self, runs: GroupedRuns, fit: FitAtPoints) -> Self:
        """The family with the shape that the residuals show. :meta private:"""
        return self

    def scatter(self, runs: GroupedRuns, fit: FitAtPoints) -> tuple[np.ndarray, np.ndarray]:
        """Each point's deviance and degrees of freedom, for the dispersion. :meta private:"""
        # The heavier the tails, the less a sum of squares says, and a few quiet runs least of all.
        worth = 2 / (2 + self._excess_kurtosis(runs, fit))
        return worth * runs.total(self._squares(runs, fit)), worth * (runs.count - fit.leverage)

    def log_likelihood(self, runs: GroupedRuns, fit: FitAtPoints) -> float:
        """The sum of `log_density` over the runs. :meta private:"""
        each = self.log_density(runs.y, fit.latent[runs.site], fit.dispersion[runs.site])
        return float(each.sum())

    def normal_score(self, y: np.ndarray, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        """The normal score of the probability that a run is at most ``y``.

        It is a first guess, which the runs correct. By default it is from the first two moments.

        :meta private:
        """
        return (y - self.mean(f)) / np.sqrt(dispersion * self.variance(f))

    def quantile(self, z: np.ndarray, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        """The inverse of `normal_score`: in logs under a link, and for a count, of one more.

        :meta private:
        """
        y = self.mean(f) + z * np.sqrt(dispersion * self.variance(f))
        return y if self.link == "none" else np.log(np.maximum(y + self.is_whole, 1e-12))

    def span(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The interval that each result stands for, which may be one value. :meta private:"""
        return y - self.is_whole, y

    def _squares(self, runs: GroupedRuns, fit: FitAtPoints) -> np.ndarray:
        """Each run's squared residual, for each unit of `variance`."""
        mean, variance = self.mean(fit.latent), self.variance(fit.latent)
        return (runs.y - mean[runs.site]) ** 2 / variance[runs.site]

    def _excess_kurtosis(self, runs: GroupedRuns, fit: FitAtPoints) -> np.ndarray:
        squares = self._squares(runs, fit) / fit.dispersion[runs.site]
        seen = np.mean(squares**2) / max(np.mean(squares) ** 2, 1e-300) - 3
        return np.full_like(fit.latent, np.clip(seen, 0, _MOST_KURTOSIS))


@dataclass(frozen=True)
class QuasiLikelihood(NoiseFamily):
    """Normal noise, whose mean is estimated from the first two moments alone.

    So a subclass estimates the mean rightly even if the runs are not distributed quite as it says
    (Wedderburn, 1974).
    """

    @property
    def variance_terms(self) -> list[tuple[float, float]] | None:
        return [(0, 1)]

    def score(self, f: np.ndarray, runs: GroupedRuns, dispersion: np.ndarray) -> np.ndarray:
        residuals = runs.count * (runs.mean - self.mean(f))
        return residuals * self.slope(f) / (dispersion * self.variance(f))


def score_of(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The normal score of a probability, from it or its complement, whichever has more digits."""
    return np.sign(below - above) * np.minimum(-ndtri(np.minimum(below, above)), FARTHEST)
