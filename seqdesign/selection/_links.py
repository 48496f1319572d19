"""The scales of a noisy output whose latent value is not its mean."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtr
from scipy.stats import norm

from seqdesign.selection._scale import NORMAL_SCORES, OutputScale


@dataclass(frozen=True)
class Link(OutputScale):
    """From a mean to its log, or its log odds. Single runs, which may be zero, are never mapped.

    Centring and scaling come first. They take any two values of a pass or a fail to 0 and 1.

    Attributes:
        resolution: How near to zero, or to one, a mean can be before the runs cannot tell.
    """

    resolution: float = 0.0

    def to_model(self, y: np.ndarray | Sequence[float]) -> np.ndarray:
        y = np.asarray(y, dtype=float)
        size = (y - self.centre) / self.spread
        if self.transform == "logit":
            return logit(size.clip(1e-15, 1 - 1e-15)) + self._out_of_reach(y)
        return np.log(np.maximum(size, 1e-300)) + self._out_of_reach(y)

    def from_model(self, z: np.ndarray) -> np.ndarray:
        y = expit(z) if self.transform == "logit" else np.exp(np.minimum(z, 300))
        return np.clip(self.centre + self.spread * y, *self.limits)

    def bounds(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = super().bounds(lower, upper)
        near, low, high = self.spread * self.resolution, self.centre, self.centre + self.spread
        if self.transform == "logit":
            upper = np.where(upper > high - near, min(high, self.limits[1]), upper)
        return np.where(lower < low + near, max(low, self.limits[0]), lower), upper

    def sd_from_model(self, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
        return self.from_model(mean[..., None] + sd[..., None] * NORMAL_SCORES).std(axis=-1)

    def log_slope(self, z: np.ndarray) -> np.ndarray:
        slope = np.logaddexp(0, z) + np.logaddexp(0, -z) if self.transform == "logit" else -z
        return slope - np.log(self.spread)

    @property
    def of_checks(self) -> OutputScale:
        return OutputScale(centre=self.centre, spread=self.spread)


@dataclass(frozen=True)
class Blurred(OutputScale):
    """For runs that are cut off at the limits after noise of standard deviation ``blur``.

    Their mean comes up to a limit smoothly, as that of a censored normal does (Tobin, 1958).
    """

    blur: float = 0.0

    def to_model(self, y: np.ndarray | Sequence[float]) -> np.ndarray:
        y, (low, high) = np.asarray(y, dtype=float), self.limits
        below, above = (y.clip(low, high) + 8 * sign * self.blur for sign in (-1, 1))
        for _ in range(50):
            is_low = self._mean(middle := (below + above) / 2) < y
            below, above = np.where(is_low, middle, below), np.where(is_low, above, middle)
        return (below - self.centre) / self.spread + self._out_of_reach(y)

    def from_model(self, z: np.ndarray) -> np.ndarray:
        return self._mean(self.centre + self.spread * z)

    @property
    def of_checks(self) -> OutputScale:
        return OutputScale(centre=self.centre, spread=self.spread, limits=self.limits)

    def _mean(self, y: np.ndarray) -> np.ndarray:
        gaps = (np.minimum(np.abs(y - limit) / self.blur, 30) for limit in self.limits)
        up, down = (norm.pdf(gap) - gap * ndtr(-gap) for gap in gaps)
        return np.clip(np.clip(y, *self.limits) + self.blur * (up - down), *self.limits)


@dataclass(frozen=True)
class WholeQuantile(Link):
    """For a quantile of counts, which moves in steps, and is modelled as if it did not."""

    def to_model(self, y: np.ndarray | Sequence[float]) -> np.ndarray:
        whole = np.floor((np.asarray(y) - self.centre) / self.spread)
        return super().to_model(self.centre + self.spread * (whole + 1))

    def from_model(self, z: np.ndarray) -> np.ndarray:
        whole = np.maximum(np.ceil(np.exp(np.minimum(z, 300)) - 1e-9) - 1, 0)
        return np.clip(self.centre + self.spread * whole, *self.limits)

    def _out_of_reach(self, y: np.ndarray) -> np.ndarray:
        return super()._out_of_reach(y - self.spread)
