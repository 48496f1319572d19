"""One call of a simulator, and from whatever it returned to named, finite numbers and curves."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from seqdesign._errors import SimulatorError
from seqdesign.store import Job, Said, objection, said_by
from seqdesign.tables import MOST_COLUMNS, Curve, gathered, in_curves


class Unavailable(SimulatorError):
    """For a simulator to raise when the fault is not the run's, as when a server is down.

    The study then stops, and the run stays pending.
    """


@dataclass(frozen=True)
class Call:
    """One run to make. If it needs a ``folder`` and has none, it gets a temporary one.

    A command's has its ``job``, whose folder has been made.
    """

    x: np.ndarray
    rng: np.random.Generator
    folder: Path | None = None
    job: Job | None = None


@dataclass
class Result:
    """What one call gave.

    Attributes:
        failure: Why it gave no usable result, if it did not.
        error: What it raised, if it was made in this process.
        left_out: Why its derivatives could not be taken, if they could not.
        is_cut_off: Whether the failure says nothing about the run, which so stays pending.
        is_still_out: Whether its job may still be in the queue, so that it must not be made again.
        empty: The outputs that it named, but gave no finite number for.
        remarks: What it returned that is not kept as it was, in a sentence each.
        units: Those that a program printed beside its outputs.
    """

    outputs: dict[str, float]
    failure: str = ""
    error: BaseException | None = None
    left_out: str = ""
    is_cut_off: bool = False
    is_still_out: bool = False
    empty: tuple[str, ...] = ()
    curves: dict[str, Curve] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    units: dict[str, str] = field(default_factory=dict)


class WithUnits(dict):
    """Outputs by name, and the ``units`` that were printed beside them."""

    units: dict[str, str]


def result_of(
    returned: Any, output: str, inputs: Sequence[str], needed: Collection[str | None] = ()
) -> Result:
    """Read a number or an array, named ``output``; a mapping; or a number and its gradient.

    An output that is not ``needed`` may be a status, which says that the others are no results.
    """
    if isinstance(returned, tuple) and len(returned) == 2 and _is_list(returned[1]):
        returned = {output: returned[0], "gradient": returned[1]}
    pairs = returned.items() if hasattr(returned, "keys") else [(output, returned)]
    named = {str(name): value for name, value in pairs}
    slopes = {k: named.pop(k) for k in ("gradient", "direction") if _is_list(named.get(k))}
    if "direction" in slopes:
        slopes["derivative"] = named.pop("derivative", [])
    further = {n: v for n, v in named.items() if n not in (output, *inputs, *needed)}
    if len(named) > 1 and (status := objection(further)):
        return Result({}, f"It says {status}, so this is no result: {returned!r:.200}")
    found = _sorted_out(named)
    if isinstance(returned, WithUnits):
        found.units = returned.units
    given = [*found.outputs, *found.curves]
    if not given or output in found.empty:
        found.failure = f"It returned {returned!r:.200}, not a finite number."
        return found
    try:
        derivatives = _derivatives(slopes, output if output in given else given[0], inputs)
        found.outputs |= {name: value for name, value in derivatives if math.isfinite(value)}
    except ValueError as error:
        found.left_out = str(error)
    return found


def _sorted_out(named: Mapping[str, Any]) -> Result:
    """Outputs sorted into numbers, curves, and what is neither."""
    outputs, curves, remarks = {}, {}, []
    for name, value in named.items():
        if math.isfinite(number := _as_number(value)):
            outputs[name] = number
            continue
        if isinstance(value, Real | None) or (
            isinstance(value, str) and said_by(value) is Said.DONE
        ):
            continue
        try:
            curve = Curve.of(value)
        except ValueError as fault:
            remarks.append(f'The simulator\'s "{name}" is not stored: it {fault}.')
            continue
        if (is_finite := np.isfinite(curve.values)).any():
            curves[name] = curve
            if not is_finite.all():
                remarks.append(
                    f'Some values of "{name}" are not finite. They are taken as missing.'
                )
    empty = tuple(name for name in named if name not in outputs and name not in curves)
    curves |= gathered({column: outputs.pop(column) for column in in_curves(outputs, MOST_COLUMNS)})
    return Result(outputs, empty=empty, curves=curves, remarks=tuple(remarks))


def _derivatives(
    slopes: Mapping[str, Any], output: str, inputs: Sequence[str]
) -> Iterator[tuple[str, float]]:
    """Derivatives under a table's names: ``dy/da``; or ``dy/dv1``, with ``da/dv1`` and so on."""
    dim = len(inputs)
    if "gradient" in slopes:
        gradient = _as_array("gradient", slopes["gradient"])
        if gradient.shape != (dim,):
            raise ValueError(
                f"Its gradient has shape {gradient.shape}, and needs one number for each of the "
                f"{dim} inputs, with NaN for any that is not known."
            )
        yield from zip([f"d{output}/d{x}" for x in inputs], gradient.tolist(), strict=True)
    if "direction" in slopes:
        directions = np.atleast_2d(_as_array("direction", slopes["direction"]))
        values = np.atleast_1d(_as_array("derivative", slopes["derivative"]))
        if values.ndim > 1 or directions.shape != (len(values), dim):
            raise ValueError(
                f"Its direction has shape {directions.shape} and its derivative {values.shape}. "
                f"Each derivative needs one direction of {dim} numbers."
            )
        if not (np.isfinite(directions).all() and directions.any(axis=1).all()):
            raise ValueError("Its direction must be finite, and not zero.")
        prefix = "v"
        while any(name.startswith(prefix) for name in inputs):
            prefix += "v"
        for k, row in enumerate(np.column_stack([values, directions]).tolist(), start=1):
            yield from zip(
                [f"d{name}/d{prefix}{k}" for name in (output, *inputs)], row, strict=True
            )


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _as_array(name: str, value: Any) -> np.ndarray:
    try:
        return np.array(value.tolist() if hasattr(value, "tolist") else value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"Its {name}, {value!r:.200}, is not a list of numbers.") from None


def _as_number(value: Any) -> float:
    if isinstance(value, str | bytes | Mapping | Curve):
        return math.nan
    try:
        return float(value.item() if hasattr(value, "item") else np.asarray(value).item())
    except (TypeError, ValueError, RuntimeError, OverflowError):
        return math.nan
