"""Runs that give 0 or 1. The mean is a probability, and the latent value its log odds."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, log_expit, logit

from seqdesign.models._outcomes._base import FARTHEST, Outcome, Runs, score_of

# Log odds that vary by this much take a probability from about 2% to 98%.
_TYPICAL_SD = 4.0


@dataclass(frozen=True)
class PassFail(Outcome):
    name: ClassVar[str] = "pass-fail"
    link: ClassVar[str] = "logit"
    known_dispersion: ClassVar[float | None] = 1.0
    is_whole: ClassVar[bool] = True
    is_dispersed: ClassVar[bool] = False

    def mean(self, f: np.ndarray) -> np.ndarray:
        return expit(f)

    def slope(self, f: np.ndarray) -> np.ndarray:
        return expit(f) * expit(-f) + 1e-100

    def variance(self, f: np.ndarray) -> np.ndarray:
        return self.slope(f)

    @property
    def variance_terms(self) -> None:
        return None

    def latent(self, mean: np.ndarray, runs: Runs) -> np.ndarray:
        return logit((runs.count * mean.clip(0, 1) + 0.25) / (runs.count + 0.5))

    def typical_variance(self, start: np.ndarray) -> float:
        return _TYPICAL_SD**2

    def log_density(self, y: np.ndarray, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        return log_expit(np.where(y > 0, f, -f))

    def height(self, y: np.ndarray, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        between = score_of(expit(-f), expit(f))
        return np.where(y < 0, -FARTHEST, np.where(y < 1, between, FARTHEST))

    def span(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return y - 1, y

    def quantile(self, height: np.ndarray, f: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        # It is positive just where the quantile is 1, and below log 2, as a count of 1 would be.
        return np.log(2) * np.tanh((height - score_of(expit(-f), expit(f))) / 4)
