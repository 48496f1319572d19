"""The kinds of input, each with its own map to the unit interval."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from seqdesign._errors import InputError, finite_number, positive_number, whole_number
from seqdesign.space._stated import error_law


class Input:
    """What a space asks of each input. By default it is linear, from ``low`` to ``high``."""

    low: float
    high: float

    @property
    def _steps(self) -> int:
        """The gaps between its values; 0 if it is continuous."""
        return 0

    @property
    def _listed(self) -> np.ndarray | None:
        """The input's values, if they are numbers at uneven steps."""
        return None

    @property
    def _is_whole(self) -> bool:
        return False

    @property
    def _is_linear(self) -> bool:
        return True

    def _to_unit(self, values: np.ndarray) -> np.ndarray:
        return (values - self.low) / (self.high - self.low)

    def _from_unit(self, unit: np.ndarray) -> np.ndarray:
        return self.low * (1 - unit) + self.high * unit  # Exactly the bounds at 0 and 1.

    def _can_place(self, values: np.ndarray) -> np.ndarray:
        """Whether values have a place on its axis, be it outside the bounds."""
        return np.isfinite(values)

    def _settable(self, values: np.ndarray) -> np.ndarray:
        """The nearest values that it can take."""
        values = np.clip(values, self.low, self.high)
        if (listed := self._listed) is not None:
            return listed[nearest(self._to_unit(listed), self._to_unit(values))]
        if not self._steps:
            return values
        step = (self.high - self.low) / self._steps
        return self.low + step * np.round((values - self.low) / step)

    def _as_given(self, value: Any) -> Any:
        """One of its values, as a plain Python one of the type that the user gave."""
        return int(value) if self._is_whole and not value % 1 else value

    def _describe(self) -> dict[str, Any]:
        """Plain values that tell it from another."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        return {"kind": type(self).__name__.lower(), **given}

    def _in_words(self) -> str:
        digits = digits_for([self.low, self.high], 6)
        return f"{self.low:.{digits}g} to {self.high:.{digits}g}"


class MaybeLog(Input):
    """An input that is modelled on a log scale if its ``log`` says so."""

    log: Any

    def _to_unit(self, values: np.ndarray) -> np.ndarray:
        if self.log:
            return np.log(values / self.low) / math.log(self.high / self.low)
        return super()._to_unit(values)

    def _from_unit(self, unit: np.ndarray) -> np.ndarray:
        return self.low ** (1 - unit) * self.high**unit if self.log else super()._from_unit(unit)

    def _can_place(self, values: np.ndarray) -> np.ndarray:
        return values > (0 if self.log else -np.inf)


@dataclass(frozen=True, repr=False)
class Real(MaybeLog):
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
        object.__setattr__(self, "low", finite_number("The lower bound", self.low))
        object.__setattr__(self, "high", finite_number("The upper bound", self.high))
        _check_order(self.low, self.high)
        if self.log and self.low <= 0:
            raise InputError(f"A log scale needs a lower bound above zero, not {self.low:g}.")
        if self.scatter is not None:
            error_law(self.scatter)
        if self.step is None:
            return
        object.__setattr__(self, "step", step := positive_number("step", self.step))
        if self.log:
            raise InputError("Even steps do not suit a log scale. List the values in a Choice.")
        if self._steps < 1:
            raise InputError(
                f"A step of {step:g} leaves fewer than two values from {self.low:g} to "
                f"{self.high:g}. Make it smaller."
            )
        if self._steps > 1e12:
            raise InputError(f"A step of {step:g} is too fine to matter. Leave it out.")
        last = float(self._as_written(np.array(self.low + self._steps * step)))
        if not math.isclose(last, self.high, rel_tol=0, abs_tol=1e-6 * step):
            object.__setattr__(self, "high", last)

    def __repr__(self) -> str:
        step = "" if self.step is None else f", step={self.step}"
        scatter = "" if self.scatter is None else f", scatter={self.scatter!r}"
        return f"Real(low={self.low}, high={self.high}, log={self.log}{step}{scatter})"

    @property
    def _steps(self) -> int:
        return int((self.high - self.low) / self.step + 1e-6) if self.step else 0

    @property
    def _is_linear(self) -> bool:
        return not self.log

    def _settable(self, values: np.ndarray) -> np.ndarray:
        values = super()._settable(values)
        return self._as_written(values).clip(self.low, self.high) if self.step else values

    def _as_written(self, values: np.ndarray) -> np.ndarray:
        """Such as 0.3, and not 0.30000000000000004."""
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
        object.__setattr__(self, "low", whole_number("The lower bound", self.low, -math.inf))
        object.__setattr__(self, "high", whole_number("The upper bound", self.high, -math.inf))
        _check_order(self.low, self.high)

    @property
    def _steps(self) -> int:
        return self.high - self.low

    @property
    def _is_whole(self) -> bool:
        return True

    def _from_unit(self, unit: np.ndarray) -> np.ndarray:
        return self.low + unit * (self.high - self.low)

    def _in_words(self) -> str:
        return f"whole numbers from {self.low} to {self.high}"


@dataclass(frozen=True)
class Fixed(Input):
    """An input that is passed to the simulator, and never varied."""

    value: Any

    def __post_init__(self) -> None:
        for end in ("low", "high"):
            object.__setattr__(self, end, self.value)

    @property
    def _is_whole(self) -> bool:
        return type(self.value) is int

    def _as_given(self, value: Any) -> Any:
        return self.value if self._is_whole and value == float(self.value) else value

    def _in_words(self) -> str:
        return f"fixed at {self.value}"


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
