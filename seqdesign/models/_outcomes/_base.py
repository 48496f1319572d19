"""What every kind of outcome offers, with the normal kind as the default.

A run has mean ``mean(f)`` for a latent ``f``, and variance ``dispersion * variance(f)``. That much
is all that the mean's estimate relies on (Wedderburn, 1974), so it is right even if the runs are
not distributed quite as their kind says. The distribution serves to choose among the kinds, and as
a first guess at a run's quantiles.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from seqdesign._kinds import RESULTS
from seqdesign.models._observations._sites import log_normal

# No chance is taken to be nearer to 0 or 1 than that of this normal score.
FARTHEST = 8.0
# A smooth process varies more than it shows within the range of the inputs.
_BEYOND_THE_RUNS = 3.0
_MOST_KURTOSIS = 30.0


class Runs(NamedTuple):
    """Each run's result and the row of its point; and each point's count and mean."""

    y: np.ndarray
    site: np.ndarray
    count: np.ndarray  # type: ignore[assignment]
    mean: np.ndarray

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum at each point of ``... x runs`` values. The runs are in order of their points."""
        return np.add.reduceat(values, (self.count.cumsum() - self.count).astype(int), axis=-1)


class Fitted(NamedTuple):
    """At each point: the latent mean and variance, its own runs' share in that, and the noise."""

    latent: np.ndarray
    variance: np.ndarray
    leverage: np.ndarray
    dispersion: np.ndarray


@dataclass(frozen=True)
class Outcome:
    """Normal noise. A subclass's fields are the parameters of its shape.

    Attributes:
        link: The transform from the mean to the latent value.
        known_dispersion: The dispersion to start from, if the kind has a usual one.
        is_whole: Whether the results are whole numbers.
        is_dispersed: Whether the dispersion is learnt.
    """

    name: ClassVar[str] = "normal"
    link: ClassVar[str] = "none"
    known_dispersion: ClassVar[float | None] = None
    is_whole: ClassVar[bool] = False
    is_dispersed: ClassVar[bool] = True

    @property
    def is_apt(self) -> bool:
        """Whether the runs have left it any advantage over the normal kind."""
        return True

    def admits(self, y: Any) -> np.ndarray:
        """Which results it could have given."""
        return RESULTS[self.name].admits(y)

    def mean(self, f: np.ndarray) -> np.ndarray:
        return f

    def slope(self, f: np.ndarray) -> np.ndarray:
        """The derivative of `mean`."""
        return np.ones_like(f)

    def variance(self, f: np.ndarray) -> np.ndarray:
        """That of one run, for each unit of dispersion."""
        return np.ones_like(f)

    @property
    def variance_terms(self) -> list[tuple[float, float]] | None:
        """`variance` as a sum of ``size * exp(power * f)``, by power and size, if it is one."""
        return [(0, 1)]

    def latent(self, mean: np.ndarray, runs: Runs) -> np.ndarray:
        """The inverse of `mean`, kept finite by a fraction of a run at each point."""
        return mean

    def typical_variance(self, start: np.ndarray) -> float:
        """About how much the latent value varies over the inputs, given its first guesses."""
        return _BEYOND_THE_RUNS * float(start.var()) or 1.0

    def information(self, f: np.ndarray) -> np.ndarray:
        """Fisher's, about ``f`` from one run of unit dispersion."""
        return self.slope(f) ** 2 / self.variance(f)

    def score(self, f: np.ndarray, runs: Runs, dispersion: np.ndarray) -> np.ndarray:
        """The derivative of each point's log likelihood, at ``... x n`` latent values."""
        pull = runs.count * (runs.mean - self.mean(f))
        return pull * self.slope(f) / (dispersion * self.variance(f))

    def learnt(self, runs: Runs, fit: Fitted) -> Self:
        """The same kind, with the shape that the residuals show."""
        return self

    def scatter(self, runs: Runs, fit: Fitted) -> tuple[np.ndarray, np.ndarray]:
        """Each point's deviance and degrees of freedom, as evidence of the dispersion."""
        # The heavier the tails, the less a sum of squares says, and a few quiet runs least of all.
        worth = 2 / (2 + self._excess_kurtosis(runs, fit))
        return worth * runs.total(self._squares(runs, fit)), worth * (runs.count - fit.leverage)

    def log_likelihood(self, runs: Runs, fit: Fitted) -> float:
        """That of all the runs."""
        each = self.log_density(runs.y, fit.latent[runs.site], fit.dispersion[runs.site])
        return float(each.sum())

    def log_density(self, y: np.ndarray, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        return log_normal(y - f, dispersion)

    def height(self, y: np.ndarray, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        """The normal score of the chance that a run is at most ``y``."""
        return (y - f) / np.sqrt(dispersion)

    def span(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The interval that each result stands for, which for most is a single value."""
        return y, y

    def quantile(self, height: np.ndarray, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        """The inverse of `height`: in logs under a log link, and for a count, of one more."""
        return f + height * np.sqrt(dispersion)

    def _squares(self, runs: Runs, fit: Fitted) -> np.ndarray:
        """Each run's squared residual, for each unit of `variance`."""
        mean, variance = self.mean(fit.latent), self.variance(fit.latent)
        return (runs.y - mean[runs.site]) ** 2 / variance[runs.site]

    def _excess_kurtosis(self, runs: Runs, fit: Fitted) -> np.ndarray:
        squares = self._squares(runs, fit) / fit.dispersion[runs.site]
        seen = np.mean(squares**2) / max(np.mean(squares) ** 2, 1e-300) - 3
        return np.full_like(fit.latent, np.clip(seen, 0, _MOST_KURTOSIS))


class LogLinked(Outcome):
    """An outcome whose mean is positive."""

    link: ClassVar[str] = "log"

    def mean(self, f: np.ndarray) -> np.ndarray:
        return np.exp(np.clip(f, -150, 150))  # Its fourth power is still finite.

    def slope(self, f: np.ndarray) -> np.ndarray:
        return self.mean(f)


def score_of(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The normal score of a chance, from it or its complement, whichever has more digits."""
    return np.sign(below - above) * np.minimum(-ndtri(np.minimum(below, above)), FARTHEST)
