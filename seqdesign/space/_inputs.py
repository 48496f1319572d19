"""The kinds of input, each with its own map to the unit interval."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from seqdesign._errors import InputError, finite_number, whole_number
from seqdesign.space._distribution import Distribution


@dataclass(frozen=True)
class Real:
    """A continuous input. With ``log=True`` it is explored and modelled on a log scale."""

    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", finite_number("The lower bound", self.low))
        object.__setattr__(self, "high", finite_number("The upper bound", self.high))
        _check_order(self.low, self.high)
        if self.log and self.low <= 0:
            raise InputError(f"A log scale needs a lower bound above zero, not {self.low:g}.")

    def _to_unit(self, values: np.ndarray) -> np.ndarray:
        if self.log:
            return np.log(values / self.low) / math.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def _from_unit(self, unit: np.ndarray) -> np.ndarray:
        # Both forms give the bounds exactly at 0 and 1.
        if self.log:
            return self.low ** (1 - unit) * self.high**unit
        return self.low * (1 - unit) + self.high * unit


@dataclass(frozen=True)
class Integer:
    """An input that takes the whole numbers from ``low`` to ``high``, both included."""

    low: int
    high: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", whole_number("The lower bound", self.low, -math.inf))
        object.__setattr__(self, "high", whole_number("The upper bound", self.high, -math.inf))
        _check_order(self.low, self.high)

    def _to_unit(self, values: np.ndarray) -> np.ndarray:
        return (values - self.low) / (self.high - self.low)

    def _from_unit(self, unit: np.ndarray) -> np.ndarray:
        return self.low + unit * (self.high - self.low)


Input = Real | Integer | Distribution


def as_input(name: str, given: Any) -> Input:
    """Accept an input in any of the forms that `Space` documents."""
    if isinstance(given, Input):
        return given
    is_random = hasattr(given, "dist") and hasattr(given, "ppf")
    if not is_random and (not isinstance(given, tuple | list | np.ndarray) or len(given) != 2):
        raise InputError(
            f'Input "{name}" must be (low, high), a Real, an Integer or a frozen distribution '
            f"such as scipy.stats.norm(0, 1), not {given!r}."
        )
    try:
        return Distribution(given) if is_random else Real(*given)
    except InputError as error:
        raise InputError(f'Input "{name}": {error}') from None


def is_whole(kind: Input) -> bool:
    """Whether an input takes whole numbers only."""
    return kind.is_discrete if isinstance(kind, Distribution) else isinstance(kind, Integer)


def describe(kind: Input) -> dict[str, Any]:
    """An input as plain values."""
    if isinstance(kind, Distribution):
        return kind.describe()
    return {"kind": type(kind).__name__.lower(), **vars(kind)}


def _check_order(low: float, high: float) -> None:
    if low > high:
        raise InputError(
            f"The bounds are reversed: the lower, {low:g}, is above the upper, {high:g}. Swap them."
        )
    if low == high:
        raise InputError(f"Both bounds are {low:g}. Widen them, or fix the value in the simulator.")
