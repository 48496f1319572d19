"""The points in a user's table, checked against the inputs."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from seqdesign._errors import unknown
from seqdesign.space._choice import Choice, Fidelity, key_of
from seqdesign.space._inputs import Fixed, Input
from seqdesign.tables import Sheet, fold

# On the unit interval, how far a table's rounding may put a value from an allowed one.
ROUNDED = 1e-6


def is_within(unit: np.ndarray) -> np.ndarray:
    """Whether each unit coordinate lies from 0 to 1, rounding apart. NaN does not."""
    return np.abs(unit - 0.5) <= 0.5 + ROUNDED


def column_of(sheet: Sheet, name: str, kind: Any) -> np.ndarray:
    """One input's values. What is all but an allowed value becomes that value."""
    if isinstance(kind, Fixed | Fidelity) and not sheet.has(name):
        usual = kind.value if isinstance(kind, Fixed) else kind.values[-1]
        return np.full(len(sheet), usual, dtype=object)
    if kind._words:
        cells = sheet.labels(name)
        spelt = {cell: _spelt(cell, kind._words) for cell in set(cells)}
        return np.array([spelt[cell] for cell in cells], dtype=object)
    ends = kind.values if kind._is_category else (kind.low, kind.high)
    values = sheet.within(name, min(ends), max(ends))
    if isinstance(kind, Fixed):
        return np.where(is_fixed_value(kind, values), kind.value, values)
    if not kind._steps or kind._is_category:
        return values
    return np.where(_is_a_step(kind, values), kind._settable(values), values)


def _spelt(cell: Any, categories: tuple) -> Any:
    """The category that a table's cell stands for, in any letter case; or else the cell."""
    key = key_of(cell)
    same = [each for each in categories if key_of(each) == key]
    same = same or [each for each in categories if fold(key_of(each)) == fold(key)]
    return same[0] if len(same) == 1 else cell


def is_fixed_value(kind: Fixed, values: np.ndarray) -> np.ndarray:
    if kind._words:
        return np.array([key_of(value) == key_of(kind.value) for value in values], dtype=bool)
    return np.isclose(values, kind.value, 1e-5, 0)


def faults(kind: Any, values: np.ndarray, runnable: bool) -> Iterator[tuple[np.ndarray, str]]:
    """For each of an input's rules, which values break it, and how.

    Unless they must be ``runnable``, values need only have a place on the input's axis.
    """
    if isinstance(kind, Fixed):
        yield ~is_fixed_value(kind, values), f"is not its fixed value, {kind.value}"
        return
    if kind._is_category:
        yield kind._codes(values) > kind.high, "is no category"
        return
    if kind.log:
        yield values <= 0, "must be above zero on a log scale"
    if runnable:
        with np.errstate(all="ignore"):
            is_outside = ~is_within(kind._to_unit(values))
        yield is_outside, f"is outside its bounds, {kind.low:g} to {kind.high:g}"
    if runnable and kind._steps:
        yield ~_is_a_step(kind, values), _rule_of_steps(kind)


def fault_in_words(name: str, kind: Any, value: Any, rule: str) -> str:
    """A sentence on a ``value`` that breaks a ``rule`` from `faults`."""
    if kind._is_category:
        return f'"{name}": {unknown("category", key_of(value), map(key_of, kind.values))}'
    text = key_of(value) if kind._words else f"{value:.12g}"
    return f'"{name}" = {text} {rule}.'


def _is_a_step(kind: Input, values: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        gap = np.abs(kind._to_unit(kind._settable(values)) - kind._to_unit(values))
    return gap <= min(ROUNDED, 1e-3 / kind._steps)


def _rule_of_steps(kind: Input) -> str:
    if kind._listed is not None:
        kind = Choice(kind._listed.tolist())
    return (
        "must be a whole number" if kind._is_whole else f"is not allowed: it is {kind._in_words()}"
    )
