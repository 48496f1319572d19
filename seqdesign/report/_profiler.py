"""The part of the page that predicts in the browser, from the exported model."""

from dataclasses import replace
from sys import maxsize
from typing import Any

import numpy as np
from jinja2.utils import htmlsafe_json_dumps
from scipy.stats import qmc

from seqdesign._errors import PluginError
from seqdesign.export import plain_study
from seqdesign.figures import (
    categories_of,
    central_point,
    palette_of,
    ranked_inputs,
    usual_values,
    window_of,
    with_means,
)
from seqdesign.quantities import Quantity, quantile_of
from seqdesign.report._goals import levels_of
from seqdesign.space import Space, key_of, parse_constraint
from seqdesign.study import Study

_MOST_BYTES, _MOST_RUNS = 3_500_000, 1000
_POSITIONS, _MOST_PLACES, _TESTED = 101, 900, 4096
# A distribution whose likely values span this ratio is shown on a log scale.
_WIDE = 100
# An input with no more values than this gets a menu.
_MOST_LISTED = 12


def profiler(study: Study) -> dict[str, str]:
    """The ``text`` and the JSON ``data`` of the interactive profiler, or just why there is none."""
    curves = {curve.name: curve.model for curve in study.fitted_curves()}
    values = (model.parts.runs.values for model in curves.values())
    view = _view(study) | {"curveRanges": [[np.nanmin(y), np.nanmax(y)] for y in values]}
    evidence, ends, cause = study.full_evidence, _single_runs(study), ""
    # Until the model fits, the page does without single runs, and then reduces thinned curves.
    for more, most in [(ends, maxsize)] * bool(ends) + [({}, maxsize), ({}, _MOST_PLACES)]:
        shown = replace(evidence, emulators={**evidence.emulators, **more})
        try:
            plain = plain_study(shown, curves, _MOST_PLACES, most) | view
        except PluginError:
            cause = "There is no profiler, since this model cannot be exported."
            continue
        if len(data := htmlsafe_json_dumps(plain, separators=(",", ":"))) <= _MOST_BYTES:
            break
        cause = "This model is too large for a page. Export it to explore it."
    else:
        return {"text": cause}
    text = "Set the inputs, and see the prediction there, with its 95% bounds."
    text += " The pale band between dotted lines holds nine single runs in ten." * bool(more)
    if most == _MOST_PLACES:
        text += f" Here formulas read only {most} places of a curve, so they are a little off."
    if study.space.constraints:
        text += " What the constraints do not allow is grey."
        text += " A rule that is a function is shown only roughly." * bool(view["sample"])
    return {"text": text, "data": data}


def _single_runs(study: Study) -> dict[str, Quantity]:
    """For a noisy study, the quantiles ``y 0.05`` and ``y 0.95`` of each output ``y``."""
    evidence = study.full_evidence.modelled
    noisy = {n: e.of_mean for n, e in evidence.emulators.items() if e.noisy and study.noisy}
    return {f"{n} {p}": quantile_of(e, p) for n, e in noisy.items() for p in (0.05, 0.95)}


def _rules(study: Study, start: np.ndarray) -> dict[str, Any]:
    """The linear constraints; the inputs that equalities set; and a sample for any functions."""
    space, varying = study.space, [study.space.names.index(n) for n in study.space.varying]
    texts = [rule for rule in space.constraints if isinstance(rule, str)]
    rows = [(text, row) for text in texts for row in parse_constraint(text, space.inputs)]
    linear = [
        {
            "text": text,
            "terms": row.coefficients[varying].tolist(),
            "bound": row.bound,
            "isEquality": row.is_equality,
        }
        for text, row in rows
    ]
    found: dict[str, Any] = {"rules": linear, "implied": [], "sample": None}
    rules, equal = space.domain.constraints, [row for _, row in rows if row.is_equality]
    if rules and equal and (columns := rules.dependent()):
        terms = np.array([[*-row.coefficients[varying], row.bound] for row in equal])
        solved = np.linalg.pinv(-terms[:, columns]) @ terms
        solved[:, columns] = 0
        found["implied"] = [[k, own] for k, own in zip(columns, solved.tolist(), strict=True)]
    if rules and len(texts) < len(space.constraints):
        unit = space.domain.rounded(qmc.Sobol(space.dim, rng=0).random(_TESTED))
        is_allowed = np.all([test(space.settable(unit)) for test in rules.tests], axis=0)
        found["sample"] = [[start.tolist(), *unit.round(3).tolist()], [1, *map(int, is_allowed)]]
    return found


def _view(study: Study) -> dict[str, Any]:
    space, evidence, shown = study.space, study.full_evidence, []
    for name, emulator in evidence.emulators.items():
        levels, failing = levels_of(study).get(name, ([], []))
        column = name if emulator is emulator.of_mean else f"{name}_quantile"
        label = f"{emulator.statistic} of {name}" if emulator.noisy else name
        palette = palette_of(evidence, levels, failing, name)._asdict()
        shown.append({"column": column, "name": name, "label": label, "levels": levels, **palette})
    start, (low, high) = _start(study), window_of(study).clip(0, 1)
    grid = np.linspace(low, high, _POSITIONS)
    runs = with_means(study).query("status in ('done', 'failed')").set_index("run")
    runs = runs[:: len(runs) // _MOST_RUNS + 1]
    names = [*space.varying, *evidence.emulators]
    return {
        **_rules(study, start),
        "shown": shown,
        "axes": [_axis(space, name, grid, start) for name in space.varying],
        "pair": sorted(map(space.axis, ranked_inputs(study)[:2])),
        "runs": {
            "names": names,
            "numbers": runs.index.tolist(),
            "rows": [list(map(_cell, row)) for row in runs.reindex(columns=names).to_numpy(object)],
        },
    }


def _start(study: Study) -> np.ndarray:
    """The answer's point, or a central one on the contour, on the unit cube."""
    levels, _ = levels_of(study)[study.evidence.output]
    values = usual_values(study, central_point(study.evidence, levels))
    if isinstance(point := getattr(study.estimate(), "point", None), dict):
        values |= point
    return study.space.to_unit([values[name] for name in study.space.names])


def _axis(space: Space, name: str, units: np.ndarray, point: np.ndarray) -> dict[str, Any]:
    """The values that an input's control offers along the grid ``units``, and that at ``point``."""
    column = space.axis(name)
    grid, start = space.numbers(units)[:, column], space.numbers(point)[column]
    is_skewed = space.domain.is_scored[column] and grid[-1] > _WIDE * grid[0] > 0
    is_log = bool(getattr(space.inputs[name], "log", False) or is_skewed)
    values = (np.geomspace if is_log else np.linspace)(grid[0], grid[-1], _POSITIONS)
    # Four digits of the range are enough for a slider, and can be typed again.
    digits = int(np.clip(np.log10(np.abs(values).max() / np.ptp(values)) + 4, 4, 15))
    values = np.array([float(f"{value:.{digits}g}") for value in [*values, start]])
    if space.constraints:  # An answer often lies on one, and rounding would take it across.
        values[-1] = round(start, 13 - int(np.log10(np.abs(values).max())))
    labels = categories_of(space, name)
    if space.domain.is_integer[column]:
        unit = np.full((_POSITIONS + 1, space.dim), 0.5)
        unit[:, column] = np.interp(values, grid, units[:, column])
        values = space.numbers(space.domain.rounded(unit))[:, column].round(12)
    listed = np.arange(len(labels)) if labels else np.unique(values[:-1])
    if not labels and len(listed) <= _MOST_LISTED:
        labels = [key_of(value) for value in listed.tolist()]
    return {
        "name": name,
        "values": listed.tolist(),
        "labels": labels or None,
        "isCategory": bool(categories_of(space, name)),
        "isLog": is_log,
        "start": values[-1],
    }


def _cell(value: Any) -> Any:
    if isinstance(value, str | bool):
        return key_of(value)
    return float(value) if np.isfinite(value) else None
