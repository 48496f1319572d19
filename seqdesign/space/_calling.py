"""How a user's function takes a point: as one array, or as an argument for each input."""

import inspect
from collections.abc import Callable, Collection, Sequence
from typing import Any


def names_taken(
    function: Callable[..., Any],
    names: Sequence[str],
    varying: Sequence[str],
    others: Collection[str] = (),
) -> list[str]:
    """The inputs to pass by name; none if it takes an array. It may also be passed ``others``.

    It gets them by name if it names two or more, every varying one among them, or can take no
    array.
    """
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # Some compiled functions have none.
        return []
    parameters = signature.parameters
    extra = dict.fromkeys(name for name in others if name in parameters)
    named = [name for name in names if name in parameters]
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())

    def accepts(*positional: None, **keywords: None) -> bool:
        try:
            signature.bind(*positional, **extra | keywords)
        except TypeError:
            return False
        return True

    if accepts(None) and (len(named) < 2 or not {*varying} <= {*named}):
        return []
    passed = list(names) if takes_any else named
    return passed if {*varying} <= {*passed} and accepts(**dict.fromkeys(passed)) else []
