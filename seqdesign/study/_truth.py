"""A known truth, in the form that goals score against."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from seqdesign.analysis import Function
from seqdesign.quantities import CurveEmulator
from seqdesign.simulators import result_of
from seqdesign.space import Formulas, Space, usual_output
from seqdesign.tables import Curve, gathered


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
            points = space.from_unit(unit)
            curves = [true_curves(bound, space, x) for x in points] if formulas.reduced else []

            def column(name: str) -> np.ndarray:
                return np.zeros(len(unit)) if curves and name in curves[0] else evaluate(name, unit)

            return formulas.evaluate(output, points, column, curves)
        if quantile and output == next(iter(outputs)) and hasattr(bound, "true_quantile"):
            return bound.true_quantile(space.from_unit(unit), quantile)
        if hasattr(bound, "truth"):
            return bound.truth(space.from_unit(unit), output)
        values = map(space.taking_array(bound), space.from_unit(unit))
        return np.array([v[output] if isinstance(v, Mapping) else v for v in values], float).ravel()

    return {output: partial(evaluate, output) for output in outputs}


def true_curves(truth: Callable[..., Any], space: Space, x: np.ndarray) -> dict[str, Curve]:
    """By name, the curves that ``truth`` gives at one point in the user's units."""
    result = result_of(space.taking_array(truth)(x), usual_output(space.names), space.names)
    return gathered(result.outputs) | result.curves


def true_values(
    truth: Callable[..., Any], space: Space, name: str, model: CurveEmulator, unit: np.ndarray
) -> np.ndarray:
    """``points x axis``: one of those curves, with NaN beyond its ends."""
    curves = (true_curves(truth, space, x)[name] for x in space.from_unit(unit))
    return np.array(
        [
            c.values.ravel() if c.axis is None else c.latest.since(model.origin).at(model.axis)
            for c in curves
        ]
    )
