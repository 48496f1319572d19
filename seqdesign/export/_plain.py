"""A study's inputs and emulators as the plain values that ``_standalone.py`` reads."""

import json
import math
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from seqdesign._errors import PluginError
from seqdesign.models import NotPortable, RunQuantile, part, portable, table
from seqdesign.quantities import (
    ANSWERING_DRAWS,
    AppliedFormula,
    Composite,
    CurveEmulator,
    Evidence,
    Mixture,
    Quantity,
    Source,
)
from seqdesign.selection import Blurred, Link, OutputScale, WholeQuantile
from seqdesign.space import REACH, REDUCTIONS, Fidelity, Space, key_of

# An input that is modelled by its normal score is tabulated at so many of them.
_SCORES = 1401
# A part or an array of more characters than this is written once, however often it is used.
_POOLED = 400


def plain_study(
    evidence: Evidence,
    curves: Mapping[str, CurveEmulator] | None = None,
    most: float = math.inf,
    most_reduced: int = sys.maxsize,
) -> dict[str, Any]:
    """A study's ``inputs``, ``outputs`` and ``curves`` as plain values, and their ``pool``.

    Each curve is kept at up to ``most`` places, and in a formula at up to ``most_reduced``. A
    model that holds anyone else's code is refused.
    """
    space, outputs, pool = evidence.space, [], dict[str, tuple[int, Any]]()
    column = next(map(space.axis, evidence.selectors), None)
    try:
        for name, emulator in evidence.emulators.items():
            each = dict.fromkeys([emulator.of_mean, emulator])
            if isinstance(emulator.of_mean, Composite):
                outputs += [_composite(name, own, most_reduced) for own in each]
            else:
                outputs += [_output(name, own, column) for own in each]
        lines = [
            _curve(n, model, most, n in evidence.curves) for n, model in (curves or {}).items()
        ]
    except NotPortable as cause:
        raise PluginError(
            f"This study cannot be exported, since it uses {cause}, which only its own code can "
            "evaluate. Share a table from predict instead, or tell the runs to a study with a "
            "built-in model, kernel, trend and likelihood."
        ) from None
    found = {"inputs": [_input(space, n) for n in space.names], "outputs": outputs, "curves": lines}
    found = {key: _pooled(values, pool) for key, values in found.items()}
    return found | {"pool": [value for _, value in pool.values()]}


def _pooled(value: Any, pool: dict[str, tuple[int, Any]]) -> Any:
    """With each large part or array moved to ``pool``, which numbers them by their text."""
    if isinstance(value, list):
        return [_pooled(item, pool) for item in value]
    if not isinstance(value, dict):
        return value
    if "part" in value:
        value = {key: _pooled(item, pool) for key, item in value.items()}
    if len(text := json.dumps(value)) <= _POOLED:
        return value
    return {"pooled": pool.setdefault(text, (len(pool), value))[0]}


def _input(space: Space, name: str) -> dict[str, Any]:
    kind = space.inputs[name]
    found = {"fixed": None, "categories": None, "table": None, "log": getattr(kind, "log", False)}
    found["is_fidelity"] = isinstance(kind, Fidelity)
    if name not in space.varying:
        return part("Input", name=name, **found | {"fixed": key_of(kind.low)})
    if (axis := space.axis(name)) in space.domain.categories:
        found["categories"] = list(map(key_of, kind.values))
    found |= {"low": kind.low, "high": kind.high}
    if space.domain.is_scored[axis]:
        unit = np.linspace(0, 1, _SCORES)
        values = space.numbers(unit[:, None].repeat(space.dim, axis=1))[:, axis]
        found["log"] = bool(kind.low > 0) and _is_straight(np.log(values))
        if not (found["log"] or _is_straight(values)):  # It is neither normal nor lognormal.
            values, rows = np.unique(values, return_index=True)
            found["table"] = table([values], unit[rows])
    return part("Input", name=name, **found)


def _is_straight(values: np.ndarray) -> bool:
    return bool(np.abs(np.diff(values, 2)).max() < 1e-12 * REACH * np.ptp(values))


def _output(
    name: str, emulator: Quantity, fidelity: int | None = None, model: Any = None
) -> dict[str, Any]:
    """The ``Output`` part of an emulator, which is of the mean of ``name`` or of a quantile.

    A ``model`` is exported in place of its own.
    """
    is_mean, chosen, components = emulator is emulator.of_mean, emulator, []
    if isinstance(emulator, Mixture):
        chosen, components = emulator.inner, [(portable(emulator.other.model), emulator.weight)]
    return part(
        "Output",
        name=name if is_mean else f"{name}_quantile",
        is_noisy=emulator.noisy and is_mean,
        includes_nugget=emulator.includes_nugget,
        scale=_scale(emulator.scale),
        model=portable(model or chosen.model),
        weight=1 - sum(weight for _, weight in components),
        components=components,
        alone=_output(name, emulator.alone) if emulator.alone and fidelity is not None else None,
        fidelity=fidelity,
    )


def _composite(name: str, emulator: Quantity, most: int) -> dict[str, Any]:
    """The ``Composite`` part of a formula, or the ``Output`` of a quantile of its runs."""
    own = emulator.of_mean
    assert isinstance(own, Composite)
    if emulator is not own:  # The model of its noise stands in for its mean, and is then replaced.
        assert own.noise is not None
        stand_in = RunQuantile(own.noise.output.model, own.run_distribution, emulator.model.p)
        found = _output(name, emulator, model=stand_in)
        found["model"]["processes"][0] = _composite(name, own, most)
        return found
    halves = [each[: len(each) // 2] for each in own.standard_normals(ANSWERING_DRAWS)]
    in_turn = iter(halves)
    return part(
        "Composite",
        name=name,
        scale=_scale(own.scale),
        term=_term(own.formula.term, own.formula)[0],
        sources=[_source(source.thinned(most)) for source in own.formula.sources],
        drawn=[*map(_source, own.drawn.sources)],
        errors=[[(next(in_turn), f.root) for f in source.factors] for source in own.drawn.sources],
        pairs=len(halves[0]) if halves else 1,
        inflation=own.inflation,
        is_gaussian=own.is_gaussian,
        noise=own.noise and _output("", own.noise.output),
    )


def _term(term: Any, formula: AppliedFormula) -> tuple[Any, list[int]]:
    """A term with numbers for its names, and the numbers of the curves in it, in order."""
    if not isinstance(term, list):
        return term, []
    if term[0] != "name":
        parts, curves = zip(*(_term(each, formula) for each in term[1:]), strict=True)
        is_reduction = term[0] in REDUCTIONS
        return [term[0], *parts, *curves[0][:is_reduction]], [k for own in curves for k in own]
    name, space = term[1], formula.space
    for k, source in enumerate(formula.sources):
        if name in source.names and source.axis is None:
            return ["output", k, source.names.index(name)], []
        if name in source.names:
            return ["curve", k], [k]
    is_fixed = name not in space.varying
    return float(space.inputs[name].low) if is_fixed else ["given", space.axis(name)], []


def _source(source: Source) -> dict[str, Any]:
    return part(
        "Source",
        centre=source.centre,
        models=[
            f.shared.kernel.portable(f.shared.values) if f.shared else _output("", f.process)
            for f in source.factors
        ],
        bases=[factor.basis for factor in source.factors],
        scale=_scale(source.scale),
        axis=source.axis,
        aligned=source.aligned,
        marks=[] if source.aligned is None else [len(source.aligned), len(source.aligned) + 1],
        has_end=source.has_end,
        is_array=source.is_array,
    )


def _curve(name: str, model: CurveEmulator, most: float, has_columns: bool) -> dict[str, Any]:
    parts = model.parts
    own, (places, shape) = parts.expansion, parts.runs.places(most)
    if own.marks:
        rows = kept = np.arange(0, len(own.axis), int(len(own.axis) // most) + 1)
    else:  # A source lacks the absent places, so a neighbour stands in for each.
        rows, kept = places, (np.cumsum(~parts.is_absent) - 1).clip(0)[places]
    source = replace(Source.of_curve(name, model, False).at_rows(kept), axis=model.axis[places])
    return part(
        "Curve",
        name=name,
        labels=parts.labels(name) * has_columns,
        origin=model.origin and str(model.dated(np.zeros(1))[0]),
        shape=shape,
        absent=np.flatnonzero(parts.is_absent[places]).tolist(),
        source=_source(source),
        spreads=[np.square(f.root).sum(axis=0) / parts.inflation for f in source.factors],
        leftover=np.pad((own.leftover + 0 * own.centre)[rows], (0, len(source.centre) - len(rows))),
        inflation=parts.inflation,
    )


def _scale(scale: OutputScale) -> dict[str, Any]:
    floor, ceiling = (end if math.isfinite(end) else None for end in scale.limits)
    return part(
        "Scale",
        transform=scale.transform,
        sign=scale.sign,
        origin=scale.origin,
        centre=scale.centre,
        spread=scale.spread,
        floor=floor,
        ceiling=ceiling,
        resolution=scale.resolution if isinstance(scale, Link) else None,
        blur=scale.blur if isinstance(scale, Blurred) else 0,
        is_whole=isinstance(scale, WholeQuantile),
    )
