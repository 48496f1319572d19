"""From the user's output to the scale on which it is modelled as Gaussian, and back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from seqdesign._errors import InputError

# Those that a study tries by itself. What "log1p" does depends on the units, so it is not one.
TRANSFORMS = ("none", "sqrt", "log")
KNOWN_TRANSFORMS = (*TRANSFORMS, "log1p")

# A level beyond a limit is never crossed, however far the modelled output goes on.
_OUT_OF_REACH = 1e6
_BELOW_REACH = {"sqrt": -5e-324, "log": 0.0, "log1p": -1.0}
_LOGS: dict[str, np.ufunc] = {"log": np.exp, "log1p": np.expm1}
NORMAL_SCORES = ndtri((np.arange(64) + 0.5) / 64) / ndtri((np.arange(64) + 0.5) / 64).std()


@dataclass(frozen=True)
class OutputScale:
    """An increasing map: a transform, then centring and scaling.

    The transform is of the distance from ``origin``, with ``sign`` -1 if all lie below it. An
    output with ``limits`` is modelled as one that goes on beyond them, and is cut off on the way
    back.
    """

    transform: str = "none"
    sign: float = 1.0
    centre: float = 0.0
    spread: float = 1.0
    limits: tuple[float, float] = (-np.inf, np.inf)
    origin: float = field(default=0.0, kw_only=True)

    @classmethod
    def of(
        cls, y: np.ndarray, transform: str, levels: Sequence[float] = (), origin: float = 0.0
    ) -> "OutputScale":
        """The scale that standardises ``y`` after ``transform``, and can also map ``levels``.

        :meta private:
        """
        values = np.append(y, levels) - origin
        sign = -1.0 if values.max() <= 0 and values.min() < 0 else 1.0
        sign = 1.0 if transform == "log1p" else sign
        lowest = (sign * values).min()
        if lowest <= _BELOW_REACH.get(transform, -np.inf):
            raise InputError(
                f'The transform "{transform}" cannot take the value {sign * lowest:g}. '
                'Set transform to "none", or leave it out to let the study choose.'
            )
        warped = np.sort((scale := cls(transform, sign, origin=origin)).to_model(y))
        if warped[0] == warped[-1]:
            return replace(scale, centre=float(warped[0]), spread=float(abs(warped[0])) or 1.0)
        return replace(scale, centre=float(warped.mean()), spread=float(warped.std()))

    def to_model(self, y: np.ndarray | Sequence[float]) -> np.ndarray:
        """Map outputs or levels to the model's scale."""
        y = np.asarray(y, dtype=float)
        beyond = self._out_of_reach(y)
        if self.transform != "none":
            y = self.sign * getattr(np, self.transform)(self.sign * (y - self.origin))
        return (y - self.centre) / self.spread + beyond

    def from_model(self, z: np.ndarray) -> np.ndarray:
        """Map values, or quantiles of a prediction, to the user's units."""
        y = self.centre + self.spread * z
        if self.transform == "sqrt":
            y = self.sign * np.maximum(self.sign * y, 0) ** 2
        if self.transform in _LOGS:
            y = self.sign * _LOGS[self.transform](np.minimum(self.sign * y, 700))
        y = y + self.origin if self.origin else y
        return np.clip(y, *self.limits) if self.is_limited else y

    def bounds(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map the ends of intervals to the user's units. :meta private:"""
        return self.from_model(lower), self.from_model(upper)

    @property
    def of_checks(self) -> "OutputScale":
        """The scale on which results are held against their predictions. :meta private:"""
        return self

    @property
    def is_limited(self) -> bool:
        """Whether the output has a floor or a ceiling."""
        return any(map(math.isfinite, self.limits))

    def sd_from_model(self, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """The standard deviation, in the user's units, of a normal on the model's scale.

        :meta private:
        """
        if self.is_limited:
            return self.from_model(mean[..., None] + sd[..., None] * NORMAL_SCORES).std(axis=-1)
        mean, sd = self.sign * (self.centre + self.spread * mean), self.spread * sd
        if self.transform == "sqrt":
            return sd * np.sqrt(4 * mean**2 + 2 * sd**2)
        if self.transform in _LOGS:
            return np.exp(np.minimum(mean + sd**2, 700)) * np.sqrt(-np.expm1(-(sd**2)))
        return sd

    def log_slope(self, z: np.ndarray) -> np.ndarray:
        """The log derivative of `to_model` where it gives ``z``: the Jacobian of a density.

        :meta private:
        """
        size = self.sign * (self.centre + self.spread * z)
        if self.transform == "sqrt":
            return -np.log(2 * self.spread * np.maximum(size, 1e-300))
        return -np.log(self.spread) - (size if self.transform in _LOGS else np.zeros_like(z))

    def _out_of_reach(self, y: np.ndarray) -> np.ndarray:
        return _OUT_OF_REACH * (1.0 * (y > self.limits[1]) - (y < self.limits[0]))


def scale_for(
    y: np.ndarray, transform: str, levels: Sequence[float], noisy: bool, origin: float = 0.0
) -> OutputScale:
    """The scale of these outputs. With noise it keeps their zero, which relative errors need."""
    scale = OutputScale.of(y, transform, levels, origin)
    return replace(scale, centre=0.0) if noisy else scale
