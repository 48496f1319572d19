"""The points in a user's table, checked against the inputs."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from seqdesign._errors import InputError, unknown
from seqdesign.space._choice import Choice, Fidelity, is_text, key_of
from seqdesign.space._inputs import Fixed, Input
from seqdesign.tables import Sheet

# On the unit interval, how far a table's rounding may put a value from an allowed one.
ROUNDED = 1e-6


def is_within(unit: np.ndarray) -> np.ndarray:
    """Whether each unit coordinate lies from 0 to 1, rounding apart. NaN does not."""
    return np.abs(unit - 0.5) <= 0.5 + ROUNDED


def is_category(kind: Input) -> bool:
    return isinstance(kind, Choice) and not kind.ordered


def has_text(kind: Input) -> bool:
    """Whether any of its values is no number."""
    return any(map(is_text, kind.values if isinstance(kind, Choice) else [kind.low]))


def column_of(sheet: Sheet, name: str, kind: Any) -> np.ndarray:
    """One input's values. What is all but an allowed value becomes that value."""
    if isinstance(kind, Fixed) and not sheet.has(name):
        return np.full(len(sheet), kind.value, dtype=object)
    if isinstance(kind, Fidelity) and not sheet.has(name):
        return np.full(len(sheet), kind.values[-1], dtype=object)
    if has_text(kind):
        known = Choice([kind.value]) if isinstance(kind, Fixed) else kind
        cells = sheet.labels(name)
        spelt = {cell: known._spelt(cell) for cell in dict.fromkeys(cells)}
        return np.array([spelt[cell] for cell in cells], dtype=object)
    ends = kind.values if is_category(kind) else (kind.low, kind.high)
    values = sheet.within(name, min(ends), max(ends))
    if isinstance(kind, Fixed):
        return np.where(is_fixed_value(kind, values), kind.value, values)
    if not kind._steps or is_category(kind):
        return values
    return np.where(_is_a_step(kind, values), kind._settable(values), values)


def is_fixed_value(kind: Fixed, values: np.ndarray) -> np.ndarray:
    if has_text(kind):
        return np.array([key_of(value) == key_of(kind.value) for value in values], dtype=bool)
    return np.isclose(values.astype(float), kind.value, 1e-5, 0)


def faults(kind: Any, values: np.ndarray) -> Iterator[tuple[np.ndarray, str, bool]]:
    """Which values break each rule; the rule; and whether a model could place them all the same."""
    if isinstance(kind, Fixed):
        yield ~is_fixed_value(kind, values), f"is not its fixed value, {kind.value}", False
    elif is_category(kind):
        yield kind._codes(values) > kind._steps, "", False
    else:
        if getattr(kind, "log", False):
            yield values <= 0, "must be above zero on a log scale", False
        with np.errstate(all="ignore"):
            outside = ~is_within(kind._to_unit(values))
        yield outside, f"is outside its bounds, {kind.low:g} to {kind.high:g}", True
        if kind._steps:
            is_plain = kind._is_whole and kind._listed is None
            rule = "must be a whole number" if is_plain else f"is not allowed: {_allowed(kind)}"
            yield ~_is_a_step(kind, values), rule, True


def refuse_faults(
    sheet: Sheet, inputs: Mapping[str, Any], points: np.ndarray, runnable: bool, cure: str
) -> None:
    """Unless ``runnable``, a point need only have a place on the unit cube's axes."""
    for values, (name, kind) in zip(points.T, inputs.items(), strict=True):
        values = values if has_text(kind) else values.astype(float)
        for where, rule, has_place in faults(kind, values):
            for row in np.flatnonzero(where & (runnable or not has_place))[:1].tolist():
                value = key_of(values[row]) if has_text(kind) else f"{values[row]:.12g}"
                said = f'"{name}" = {value} {rule}.'
                if is_category(kind):
                    said = f'"{name}": {unknown("category", value, map(key_of, kind.values))}'
                raise InputError(f"{sheet.place(row)}: {said} {cure}")


def _is_a_step(kind: Input, values: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        gap = np.abs(kind._to_unit(kind._settable(values)) - kind._to_unit(values))
    return gap <= min(ROUNDED, 1e-3 / kind._steps)


def _allowed(kind: Input) -> str:
    listed = kind._listed
    return f"it is {(kind if listed is None else Choice(listed.tolist()))._in_words()}"
