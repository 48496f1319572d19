"""The forms in which a user may give an input, in Python or in a study file."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from seqdesign._errors import InputError, construct, finite_number
from seqdesign.space._choice import Choice, Fidelity
from seqdesign.space._distribution import Distribution
from seqdesign.space._inputs import Fixed, Input, Integer, Real, is_text
from seqdesign.space._laws import as_law
from seqdesign.space._scattered import Scattered
from seqdesign.space._stated import distribution

_FOR_VALUES = ("choice", "choices", "categories")


def as_input(name: str, given: Any) -> Input:
    """Accept an input in any of the forms that `Space` documents."""
    try:
        found = _read(given)
        if isinstance(found, Real) and found.scatter is not None:
            return Scattered(found)
    except InputError as error:
        raise InputError(f'Input "{name}": {error}') from None
    return Fixed(found.values[0]) if isinstance(found, Choice) and not found._steps else found


def _read(given: Any) -> Input:
    if isinstance(given, Mapping):
        given = _from_table(dict(given))
    if isinstance(given, Input):
        return given
    if isinstance(given, numbers.Real) and not is_text(given):
        value = finite_number("A fixed value", given)
        return Fixed(int(value) if isinstance(given, numbers.Integral) else value)
    if law := as_law(given):
        return Distribution(law)
    if isinstance(given, tuple | list | np.ndarray) and np.iterable(given):
        if all(isinstance(value, str) for value in given) and any(map(_is_word, given)):
            return Choice(list(given))
        if len(given) == 2:
            return Real(*given)
    raise InputError(
        "It must be (low, high), a Real, an Integer, a Choice of listed values, a number or a "
        f"frozen distribution such as scipy.stats.norm(0, 1), not {given!r}."
    )


def _from_table(table: dict[str, Any]) -> Any:
    if "distribution" in table or "nominal" in table:
        return distribution(table.pop("distribution", "normal"), **table)
    if "fidelities" in table:
        return construct(_fidelity, table)
    for key in table.keys() & _FOR_VALUES:
        table["values"] = table.pop(key)
    if "values" in table:
        return construct(Choice, table)
    return construct(Integer if table.pop("integer", False) else Real, table)


def _fidelity(fidelities: Any, costs: Any) -> Fidelity:
    versions = Choice(fidelities, ordered=False).values
    if not isinstance(costs, list | tuple) or len(costs) != len(versions):
        raise InputError(f"costs must list one for each of the {len(versions)} fidelities.")
    return Fidelity(dict(zip(versions, costs, strict=True)))


def _is_word(value: str) -> bool:
    """Whether text is no number. A number in quotes is more likely a mistyped bound."""
    try:
        float(value)
    except ValueError:
        return True
    return False
