"""A study's inputs and emulators as the plain values that ``_standalone.py`` reads."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from seqdesign._errors import PluginError
from seqdesign.models import NotPortable, part, portable, table
from seqdesign.quantities import CurveEmulator, Evidence, Mixture, Quantity
from seqdesign.selection import Blurred, Link, OutputScale, WholeQuantile
from seqdesign.space import REACH, Fidelity, Space, key_of

# An input that is modelled by its normal score is tabulated at so many of them.
_SCORES = 1401


def plain_study(
    evidence: Evidence, curves: Mapping[str, CurveEmulator] | None = None, most: float = math.inf
) -> dict[str, Any]:
    """A study's ``inputs``, ``outputs`` and ``curves`` as plain values.

    Each curve is kept at up to ``most`` places. A model that holds anyone else's code is refused.
    """
    space = evidence.space
    column = next(map(space.axis, evidence.selectors), None)
    try:
        outputs = []
        for name, emulator in evidence.emulators.items():
            outputs.append(_output(name, emulator.of_mean, column))
            if emulator is not emulator.of_mean:
                outputs.append(_output(name, emulator, column))
        lines = [
            _curve(n, model, most, n in evidence.curves) for n, model in (curves or {}).items()
        ]
    except NotPortable as cause:
        raise PluginError(
            f"This study cannot be exported, since it uses {cause}, which only its own code can "
            "evaluate. Share a table from predict instead, or tell the runs to a study with a "
            "built-in model, kernel, trend and likelihood."
        ) from None
    return {"inputs": [_input(space, n) for n in space.names], "outputs": outputs, "curves": lines}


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


def _output(name: str, emulator: Quantity, fidelity: int | None = None) -> dict[str, Any]:
    """The ``Output`` part of an emulator, which is of the mean of ``name`` or of a quantile."""
    is_mean, chosen, components = emulator is emulator.of_mean, emulator, []
    if isinstance(emulator, Mixture):
        chosen, components = emulator.inner, [(portable(emulator.other.model), emulator.weight)]
    return part(
        "Output",
        name=name if is_mean else f"{name}_quantile",
        is_noisy=emulator.noisy and is_mean,
        includes_nugget=emulator.includes_nugget,
        scale=_scale(emulator.scale),
        model=portable(chosen.model),
        components=components,
        alone=emulator.alone and _output(name, emulator.alone),
        fidelity=fidelity,
    )


def _curve(name: str, model: CurveEmulator, most: float, has_columns: bool) -> dict[str, Any]:
    parts, of_emulator = model.parts, partial(_output, "")
    own, (places, shape) = parts.expansion, parts.runs.places(most)
    aligned = slice(None, None, int(len(own.axis) // most) + 1)
    return part(
        "Curve",
        name=name,
        labels=parts.labels(name) * has_columns,
        axis=model.axis[places],
        origin=model.origin and str(model.dated(np.zeros(1))[0]),
        shape=shape,
        absent=np.flatnonzero(parts.is_absent[places]).tolist(),
        scale=_scale(parts.scale),
        inflation=parts.inflation,
        expansion=own.portable(of_emulator, places if own.marks is None else aligned),
        end=parts.end and parts.end.portable(of_emulator, slice(None)),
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
