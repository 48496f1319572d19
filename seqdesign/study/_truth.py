"""A known truth, in the form that goals score against."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from seqdesign.analysis import Function
from seqdesign.space import Space


def truth_function(truth: Callable[..., Any], space: Space, output: str) -> Function:
    """``truth`` as a function of many points on the unit cube."""
    bound = truth.bind(space) if hasattr(truth, "bind") else truth
    if hasattr(bound, "truth"):
        return lambda unit: bound.truth(space.from_unit(unit), output)

    def at(x: np.ndarray) -> float:
        value = bound(x)
        return value[output] if isinstance(value, Mapping) else value

    return lambda unit: np.array([at(x) for x in space.from_unit(unit)], dtype=float).reshape(-1)
