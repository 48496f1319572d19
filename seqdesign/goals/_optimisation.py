"""The search for a best point, as it stands at one moment."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri, stdtr

from seqdesign.goals._limits import Limits
from seqdesign.quantities import Event, Evidence, Quantity
from seqdesign.space import Domain

DRAWS = 2000
# Below this probability of meeting its limits, a point is no rival.
HOPELESS = 1e-3


class Ranking(NamedTuple):
    """Points with their values, the answer first.

    Attributes:
        probability: That each meets the limits, had it been chosen for looking best.
        is_feasible: Whether that is enough.
    """

    points: np.ndarray
    values: np.ndarray
    probability: np.ndarray
    is_feasible: np.ndarray

    def take(self, rows: np.ndarray) -> "Ranking":
        """The points in these rows."""
        return Ranking(*(column[rows] for column in self))


@dataclass(frozen=True)
class Optimisation:
    """The least of ``objective`` times ``sign``, on one ``evidence``.

    Attributes:
        limits: The event that a point meets them all, which must have probability ``confidence``.
        bounds: Those limits as the user gave them.
        within: A difference in the objective that is too small to matter.
    """

    evidence: Evidence
    objective: Quantity
    sign: int
    limits: Event
    confidence: float
    bounds: Limits = field(default_factory=Limits)
    within: float = 0.0

    @property
    def domain(self) -> Domain:
        """The points to choose from."""
        return self.evidence.space.domain

    @cached_property
    def degrees_of_freedom(self) -> float:
        """About how many the estimate of the noise has."""
        runs, points = len(self.evidence.X), len(self.evidence.eligible_points)
        return max(runs - points, runs / 2) if self.evidence.noisy else np.inf

    def probabilities(self, points: np.ndarray) -> np.ndarray:
        """The ``limits x points`` probabilities that each limit holds at each point.

        The noise is estimated, so the errors follow Student's t.
        """
        return stdtr(self.degrees_of_freedom, ndtri(self.limits.probabilities(points).clip(0, 1)))

    def draws(self, quantity: Quantity, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """`DRAWS` joint draws on the model's scale, with Student's tails."""
        draws, dof = quantity.draws(points, DRAWS, rng), self.degrees_of_freedom
        if np.isinf(dof) or quantity.is_exact:
            return draws
        centre = quantity.mean(points)
        return centre + (draws - centre) * np.sqrt(dof / rng.chisquare(dof, (len(draws), 1)))

    def most_promising(self, best: Ranking, pool: np.ndarray) -> np.ndarray:
        """The rows of ``pool``, by how likely each is to beat the answer and a little at random."""
        mean, sd = self.objective.coarse.moments(np.vstack([best.points[:1], pool]))
        lead = self.sign * (mean[0] - mean[1:]) / np.hypot(sd[0], sd[1:])
        hope = np.log(self.probabilities(pool) + 1e-300).sum(axis=0)
        hope += log_ndtr(lead) if best.is_feasible[0] else 0
        return np.argsort(-np.nan_to_num(hope) - self.evidence.step_rng().gumbel(size=len(pool)))
