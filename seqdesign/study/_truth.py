"""A known truth, in the form that goals score against."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from seqdesign.analysis import Function
from seqdesign.space import Formulas, Space


def truth_functions(
    truth: Callable[..., Any],
    space: Space,
    outputs: Iterable[str],
    quantile: float | None = None,
    formulas: Formulas | None = None,
) -> dict[str, Function]:
    """Each output of ``truth`` as a function of many points on the unit cube.

    If the goal is about a quantile of the first, a plain function must give that quantile. A
    formula is taken of the true outputs.
    """
    bound = truth.bind(space) if hasattr(truth, "bind") else truth

    def evaluate(output: str, unit: np.ndarray) -> np.ndarray:
        if formulas and output in formulas:
            return formulas.evaluate(output, space.from_unit(unit), partial(evaluate, unit=unit))
        if quantile and output == next(iter(outputs)) and hasattr(bound, "true_quantile"):
            return bound.true_quantile(space.from_unit(unit), quantile)
        if hasattr(bound, "truth"):
            return bound.truth(space.from_unit(unit), output)
        values = map(space.taking_array(bound), space.from_unit(unit))
        return np.array([v[output] if isinstance(v, Mapping) else v for v in values], float).ravel()

    return {output: partial(evaluate, output) for output in outputs}
