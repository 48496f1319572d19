"""Match a user's table of results to the study's runs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from seqdesign._errors import InputError
from seqdesign.space import RESERVED_NAMES, Space
from seqdesign.study._derivatives import misnamed
from seqdesign.study._records import Run
from seqdesign.tables import Sheet

# How far, on the unit cube, rounding in a spreadsheet may have moved an input.
_ROUNDING = 1e-3


def told_runs(
    sheet: Sheet, space: Space, outputs: Sequence[str], stored: Sequence[Run], noisy: bool
) -> list[Run]:
    """The runs that ``sheet`` finishes or adds. Rows that are stored already are left out.

    A row belongs to the run whose number it carries; failing that, to a pending run at the same
    inputs; failing that, it is a new run. A matched run keeps the inputs that were asked for.
    """
    rows = list(_rows(sheet, space, outputs, stored))
    repeats = _repeats(rows, space, stored, noisy)
    claimed = {row.number for _, row in rows}
    pending = [run for run in stored if run.status == "pending" and run.number not in claimed]
    told: dict[int, Run] = {}
    added = len(stored)
    for position, row in rows:
        if position in repeats:
            continue
        if row.number:
            run: Run | None = told.get(row.number, stored[row.number - 1])
        else:
            run = _take_nearest(pending, row, space)
        if run is not None and _same_result(run, row):
            continue
        if run is None or run.status == "done":
            added += 1
            told[added] = replace(row, number=added)
        else:
            told[run.number] = replace(row, number=run.number, inputs=run.inputs, step=run.step)
    return list(told.values())


def disagreement(told: Sequence[Run], runs: Sequence[Run], outputs: Sequence[str]) -> str | None:
    """Say so if a run just told has other outputs than another at the same inputs."""
    first: dict[tuple[float, ...], Run] = {}
    touched = {run.inputs for run in told}
    for run in runs:
        if run.status == "done" and run.inputs in touched:
            other = first.setdefault(run.inputs, run)
            for name in outputs:
                a, b = other.outputs.get(name, 0), run.outputs.get(name, 0)
                if not math.isclose(a, b):
                    return (
                        f"Runs {other.number} and {run.number} have the same inputs, but {name} is "
                        f"{a:.9g} in one and {b:.9g} in the other. Both are kept, and the model "
                        "takes their average. If the simulator is random, set noisy to true."
                    )
    return None


def _rows(
    sheet: Sheet, space: Space, outputs: Sequence[str], stored: Sequence[Run]
) -> Iterator[tuple[int, Run]]:
    """Each row with a result, as a run whose number is 0 unless it names a stored run."""
    needed = {name: sheet.numbers(name, if_empty="mark a failed run") for name in outputs}
    columns = needed | sheet.other_numbers([*space.names, *outputs, *RESERVED_NAMES])
    numbers = np.zeros(len(sheet))
    if sheet.has("run"):
        numbers = sheet.numbers("run", if_empty="add a run that was not asked for")
    known = np.isin(numbers, np.arange(1, len(stored) + 1))
    if known.all() and not any(map(sheet.has, space.names)):
        points = np.array([stored[int(number) - 1].inputs for number in numbers])
    else:
        points = space._read(sheet)
    statuses, reasons = (_texts(sheet, name) for name in ("status", "reason"))
    for position, point in enumerate(points):
        values = {n: float(v[position]) for n, v in columns.items() if np.isfinite(v[position])}
        row = Run(int(numbers[position]) if known[position] else 0, tuple(point.tolist()))
        if row.number and _distances([stored[row.number - 1]], row, space)[0] > _ROUNDING:
            raise InputError(
                f"{sheet.place(position)}: run {row.number} was asked at "
                f"{stored[row.number - 1].inputs}, not at {row.inputs}. Correct the row, or "
                'leave its "run" empty to add it as a new run.'
            )
        if fault := misnamed(values, outputs, space.names):
            raise InputError(f"{sheet.place(position)}: {fault}")
        if values.keys() >= needed.keys():
            yield position, replace(row, status="done", outputs=values)
        elif statuses[position] != "pending":  # An exported run that nobody has made yet.
            reason = reasons[position] or "It was told without a result."
            yield position, replace(row, status="failed", outputs=values, reason=reason)


def _repeats(
    rows: Sequence[tuple[int, Run]], space: Space, stored: Sequence[Run], noisy: bool
) -> set[int]:
    """The positions of unnumbered rows that only repeat a stored result."""
    by_result: dict[tuple, list[Run]] = {}
    for run in stored:
        by_result.setdefault((run.status, *sorted(run.outputs.items())), []).append(run)
    unnumbered = [(position, row) for position, row in rows if not row.number]
    repeats = set()
    for position, row in unnumbered:
        same = by_result.get((row.status, *sorted(row.outputs.items())), [])
        # Only the runs that we asked for can have had their inputs rounded.
        twins = [run for run in same if run.step is not None or run.inputs == row.inputs]
        if twin := _take_nearest(twins, row, space):
            same.remove(twin)
            repeats.add(position)
    # A noisy simulator can give an old value anew, but hardly a whole table of them.
    if noisy and not 1 < len(unnumbered) == len(repeats):
        return set()
    return repeats


def _take_nearest(runs: list[Run], row: Run, space: Space) -> Run | None:
    """Remove and return the run at the inputs of ``row``, if there is one."""
    if not runs:
        return None
    distances = _distances(runs, row, space)
    return runs.pop(distances.argmin()) if distances.min() <= _ROUNDING else None


def _distances(runs: Sequence[Run], row: Run, space: Space) -> np.ndarray:
    """Distances on the unit cube. Whole numbers and candidates are not blurred by rounding."""
    points = space.to_unit(np.array([row.inputs, *(run.inputs for run in runs)]))
    distances = np.abs(points[1:] - points[0]).max(axis=1)
    snapped = space._domain.snap(points)
    exact = space._domain.is_integer | (space._domain.candidates is not None)
    return np.where((snapped[1:] != snapped[0])[:, exact].any(axis=1), np.inf, distances)


def _same_result(run: Run, row: Run) -> bool:
    shared = run.outputs.keys() & row.outputs.keys()
    return run.status == row.status and all(
        np.isclose(run.outputs[name], row.outputs[name], rtol=1e-12, atol=0) for name in shared
    )


def _texts(sheet: Sheet, name: str) -> list[str]:
    if not sheet.has(name):
        return [""] * len(sheet)
    return [cell.strip() if isinstance(cell, str) else "" for cell in sheet.column(name)]
