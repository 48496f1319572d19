"""Runs that give 0 or 1. The mean is a probability, and the latent value its log odds."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, log_expit

from seqdesign.models._noise_families._family import (
    FARTHEST,
    QuasiLikelihood,
    score_of,
)


@dataclass(frozen=True)
class PassFail(QuasiLikelihood):
    """Runs that give 0 or 1, with a Bernoulli likelihood."""

    link: ClassVar[str] = "logit"
    support: ClassVar[str] = "binary"
    is_dispersed: ClassVar[bool] = False
    name: str = "pass-fail"

    def variance(self, f: np.ndarray) -> np.ndarray:
        return self.slope(f)

    @property
    def variance_terms(self) -> None:
        return None

    def log_density(self, y: np.ndarray, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        return log_expit(np.where(y > 0, f, -f))

    def normal_score(self, y: np.ndarray, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        between = score_of(expit(-f), expit(f))
        return np.where(y < 0, -FARTHEST, np.where(y < 1, between, FARTHEST))

    def quantile(self, z: np.ndarray, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        # It is positive just where the quantile is 1, and below log 2, as a count of 1 would be.
        return np.log(2) * np.tanh((z - score_of(expit(-f), expit(f))) / 4)
