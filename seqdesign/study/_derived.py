"""Runs with the values of the formulas among their outputs. Only the simulator's are stored."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from seqdesign.space import Formulas, Space
from seqdesign.store import Run, error_column
from seqdesign.tables import Curve

_STEP = 1e-6


def with_formulas(runs: Sequence[Run], formulas: Formulas, space: Space) -> list[Run]:
    """A formula also takes the standard errors and derivatives of its outputs, to first order."""
    if not (formulas and runs):
        return list(runs)
    points = space.array([run.inputs for run in runs])
    sources = formulas.sources(formulas)
    full = [run.with_columns(sources) for run in runs]
    curves = [run.every_curve for run in runs] if formulas.reduced else []
    names = dict.fromkeys([*sources, *(n for run in runs for n in run.outputs)])
    outputs = {name: np.array([run.outputs.get(name, np.nan) for run in full]) for name in names}
    columns = {
        column: values.tolist()
        for name in formulas
        for column, values in _columns(formulas, name, space, points, outputs, curves)
    }
    return [
        replace(run, outputs=run.outputs | {n: v[k] for n, v in columns.items() if v[k] == v[k]})
        for k, run in enumerate(runs)
    ]


def _columns(
    formulas: Formulas,
    name: str,
    space: Space,
    points: np.ndarray,
    outputs: Mapping[str, np.ndarray],
    curves: Sequence[Mapping[str, Curve]],
) -> Iterator[tuple[str, np.ndarray]]:
    def slope(
        by_output: Mapping[str, np.ndarray], by_input: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        ends = []
        for step in (_STEP, -_STEP):
            moved = points.copy()
            for each, change in by_input.items():
                moved[:, space.names.index(each)] += step * change
            there = {each: outputs[each] + step * by_output.get(each, 0) for each in sources}
            ends.append(formulas.evaluate(name, moved, there.__getitem__, curves))
        return (ends[0] - ends[1]) / (2 * _STEP)

    sources = formulas.sources([name])
    yield name, formulas.evaluate(name, points, outputs.__getitem__, curves)
    if errors := [each for each in sources if error_column(each) in outputs]:
        # The errors of one run's outputs may be correlated, and their sum allows for the worst.
        parts = (slope({each: outputs[error_column(each)]}, {}) for each in errors)
        yield error_column(name), np.sum(list(map(np.abs, parts)), axis=0)
    start = f"d{sources[0]}/d" if sources else None
    for along in (c.removeprefix(start) for c in outputs if start and c.startswith(start)):
        if all(f"d{each}/d{along}" in outputs for each in sources):
            by_input = {x: outputs[c] for x in space.names if (c := f"d{x}/d{along}") in outputs}
            by_input |= {along: np.ones(len(points))} if along in space.names else {}
            by_output = {each: outputs[f"d{each}/d{along}"] for each in sources}
            yield f"d{name}/d{along}", slope(by_output, by_input)
