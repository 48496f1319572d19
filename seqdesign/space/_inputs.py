"""The kinds of input, each with its own map to the unit interval."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from seqdesign._errors import InputError, finite_number, positive_number, whole_number
from seqdesign.space._stated import error_law


class Input:
    """One input of a space, which runs from ``low`` to ``high``.

    Attributes:
        log: Whether it is modelled and drawn on a log scale.
        is_scored: Whether it is modelled by its normal score, as an unbounded distribution is.
        _steps: The number of gaps between its values, or 0 if it is continuous.
        _listed: Its values, if they are numbers at uneven steps.
        _words: Its values, if any of them is text.
        _is_whole: Whether its values are shown as integers.
        _is_category: Whether its values have no order. They are then counted from 0.
    """

    low: float
    high: float
    log = False
    is_scored = False
    _steps = 0
    _listed: np.ndarray | None = None
    _words: tuple = ()
    _is_whole = False
    _is_category = False

    def _to_unit(self, values: np.ndarray) -> np.ndarray:
        if self.log:
            return np.log(values / self.low) / math.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def _from_unit(self, unit: np.ndarray) -> np.ndarray:
        """The values at unit coordinates, which are exactly the bounds at 0 and 1."""
        if self.log:
            return self.low ** (1 - unit) * self.high**unit
        return self.low * (1 - unit) + self.high * unit

    def _settable(self, values: np.ndarray) -> np.ndarray:
        """The nearest values that it can take."""
        values = np.clip(values, self.low, self.high)
        if self._listed is not None:
            return self._listed[nearest(self._to_unit(self._listed), self._to_unit(values))]
        if not self._steps:
            return values
        step = (self.high - self.low) / self._steps
        return self.low + step * np.round((values - self.low) / step)

    def _as_given(self, value: Any) -> Any:
        """One of its values, as a plain Python one of the type that the user gave."""
        return int(value) if self._is_whole and not value % 1 else value

    def _describe(self) -> dict[str, Any]:
        """Plain values that tell this input from another, for the store."""
        given = {k: v for k, v in vars(self).items() if v is not None and not k.startswith("_")}
        return {"kind": type(self).__name__.lower(), **given}

    def _in_words(self) -> str:
        digits = digits_for([self.low, self.high], 6)
        return f"{self.low:.{digits}g} to {self.high:.{digits}g}"


@dataclass(frozen=True, repr=False)
class Real(Input):
    """A continuous input. With ``log=True`` it is explored and modelled on a log scale.

    With a ``step`` it takes only ``low``, ``low + step`` and so on, the last being its ``high``.

    With ``scatter`` it is chosen, and then built with an error: one standard deviation, as a number
    or such as ``"5%"``, or the error's distribution. Runs hold the values as built, which may lie
    beyond the range, and an answer holds the chosen ones.
    """

    low: float
    high: float
    log: bool = False
    step: float | None = None
    scatter: Any = None

    def __post_init__(self) -> None:
        low = finite_number("The lower bound", self.low)
        high = finite_number("The upper bound", self.high)
        _check_order(low, high)
        vars(self).update(low=low, high=high)
        if self.log and low <= 0:
            raise InputError(f"A log scale needs a lower bound above zero, not {low:g}.")
        if self.scatter is not None:
            error_law(self.scatter)
        if self.step is None:
            return
        step = positive_number("step", self.step)
        steps = int((high - low) / step + 1e-6)
        vars(self).update(step=step, _steps=steps)
        if self.log:
            raise InputError("Even steps do not suit a log scale. List the values in a Choice.")
        if steps < 1:
            raise InputError(
                f"A step of {step:g} leaves fewer than two values from {low:g} to {high:g}. "
                "Make it smaller."
            )
        if steps > 1e12:
            raise InputError(f"A step of {step:g} is too fine to matter. Leave it out.")
        last = float(self._as_written(low + steps * step))
        if abs(last - high) > 1e-6 * step:
            vars(self).update(high=last)

    def __repr__(self) -> str:
        step = "" if self.step is None else f", step={self.step}"
        scatter = "" if self.scatter is None else f", scatter={self.scatter!r}"
        return f"Real(low={self.low}, high={self.high}, log={self.log}{step}{scatter})"

    def _settable(self, values: np.ndarray) -> np.ndarray:
        values = super()._settable(values)
        return self._as_written(values).clip(self.low, self.high) if self.step else values

    def _as_written(self, values: np.ndarray | float) -> np.ndarray:
        """Values rounded to the step's decimals: 0.3, and not 0.30000000000000004."""
        places = (-int(Decimal(repr(v)).as_tuple().exponent) for v in (self.low, self.step))
        return np.round(values, max(places)) + 0.0

    def _in_words(self) -> str:
        steps = f" in steps of {self.step:g}" if self.step else ""
        return super()._in_words() + steps + " on a log scale" * self.log


@dataclass(frozen=True)
class Integer(Input):
    """An input that takes the whole numbers from ``low`` to ``high``, both included."""

    low: int
    high: int

    def __post_init__(self) -> None:
        low = whole_number("The lower bound", self.low, -math.inf)
        high = whole_number("The upper bound", self.high, -math.inf)
        _check_order(low, high)
        vars(self).update(low=low, high=high, _steps=high - low, _is_whole=True)

    def _from_unit(self, unit: np.ndarray) -> np.ndarray:
        return self.low + unit * self._steps

    def _in_words(self) -> str:
        return f"whole numbers from {self.low} to {self.high}"


@dataclass
class Fixed(Input):
    """An input that is passed to the simulator, and never varied."""

    value: Any

    def __post_init__(self) -> None:
        self.low = self.high = self.value
        self._is_whole = type(self.value) is int
        if is_text(self.value):
            self._words = (self.value,)

    def _as_given(self, value: Any) -> Any:
        return self.value if self._is_whole and value == float(self.value) else value

    def _in_words(self) -> str:
        return f"fixed at {self.value}"


def is_text(value: Any) -> bool:
    """Whether a value cannot stand in an array of numbers."""
    return isinstance(value, str | bool)


def has_text(kind: Input) -> bool:
    """Whether any of an input's values is no number."""
    return bool(kind._words)


def digits_for(values: Any, fewest: int) -> int:
    """How many significant digits it takes to tell apart numbers that range as these do."""
    size, spread = np.abs(values).max(), np.ptp(values)
    return int(np.clip(np.log10(size / spread) + 4, fewest, 15)) if 0 < spread < np.inf else fewest


def nearest(grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each value, the place of the nearest in an increasing ``grid``."""
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, values)


def _check_order(low: float, high: float) -> None:
    if low > high:
        raise InputError(
            f"The bounds are reversed: the lower, {low:g}, is above the upper, {high:g}. Swap them."
        )
    if low == high:
        raise InputError(
            f"Both bounds are {low:g}. Widen them, or give that number alone to fix it."
        )
