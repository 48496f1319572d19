"""What seqdesign raises, and the checks that word the same mistake the same way everywhere."""

import inspect
import math
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from itertools import chain, groupby
from numbers import Real
from typing import Any

_MOST_NAMED = 8


class SeqDesignError(Exception):
    """Base of every error that names a cause and a cure."""


class InputError(SeqDesignError, ValueError):
    """An argument, a table or a study file is wrong."""


class PluginError(SeqDesignError):
    """A plugin is broken or ambiguous, or does not suit the study."""


class SimulatorError(SeqDesignError):
    """The simulator gave no usable result."""


class StoreError(SeqDesignError):
    """The stored study cannot be read or written, or does not fit the study that opens it."""


class SeqDesignWarning(UserWarning):
    """The study goes on, but there is something that its owner should know."""


def warn(message: str) -> None:
    """Give a `SeqDesignWarning` that points at the nearest caller outside this package."""
    frame, level = sys._getframe(), 1  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("seqdesign."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SeqDesignWarning, stacklevel=level)


def quoted(names: Iterable[object]) -> str:
    """List names for a message."""
    return ", ".join(f'"{name}"' for name in names) or "none"


def runs_named(numbers: Iterable[int]) -> str:
    """Such as "runs 3, 8 and 12", or "runs 1 to 20"."""
    spans = [
        [n for _, n in span]
        for _, span in groupby(enumerate(sorted(numbers)), lambda p: p[1] - p[0])
    ]
    parts = [[f"{s[0]} to {s[-1]}"] if len(s) > 3 else list(map(str, s)) for s in spans]
    *first, last = chain(*parts)
    if not first:
        return f"runs {last}" if len(spans[0]) > 1 else f"run {last}"
    if len(first) >= _MOST_NAMED:
        first = first[: _MOST_NAMED - 1]
        named = int(first[-1].split()[-1])
        last = f"{sum(number > named for number in chain(*spans))} more"
    return f"runs {', '.join(first)} and {last}"


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that ``name`` is not among ``known``, and suggest the nearest."""
    known = sorted(known)
    nearest = get_close_matches(str(name), known, n=1)
    hint = f' Did you mean "{nearest[0]}"?' if nearest else ""
    return f'Unknown {kind} "{name}".{hint} Known: {quoted(known)}.'


def finite_number(name: str, value: Any) -> float:
    """Return ``value`` as a float, or say why it is not one."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive_number(name: str, value: Any) -> float:
    """Return ``value`` as a float above zero, or say why it is not one."""
    if finite_number(name, value) <= 0:
        raise InputError(f"{name} must be above zero, not {value!r}.")
    return float(value)


def whole_number(name: str, value: Any, minimum: float = 1) -> int:
    """Return ``value`` as an integer of at least ``minimum``, or say why it is not one."""
    if not finite_number(name, value).is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if value < minimum:
        raise InputError(f"{name} must be at least {minimum}, not {value!r}.")
    return int(value)


def probability(name: str, value: object) -> float:
    """``value`` as a float, if it lies strictly between 0 and 1."""
    if not 0 < (number := finite_number(name, value)) < 1:
        raise InputError(f"{name} must be between 0 and 1, such as 0.95, not {number:g}.")
    return number


def construct(factory: Callable[..., Any], table: Mapping[str, Any]) -> Any:
    """Call ``factory`` with a user's table of its arguments, or name the key that is wrong."""
    parameters = inspect.signature(factory).parameters
    for key in table:
        if key not in parameters:
            raise InputError(unknown("key", key, parameters))
    if missing := [n for n, p in parameters.items() if p.default is p.empty and n not in table]:
        raise InputError(f"{quoted(missing)} is missing.")
    return factory(**table)
