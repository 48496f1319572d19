"""Read a user's table of results, with each row as a run."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from seqdesign._errors import InputError, quoted
from seqdesign.store._derivatives import misnamed
from seqdesign.store._ledger import Ledger
from seqdesign.store._records import Run
from seqdesign.store._standard_errors import error_column
from seqdesign.store._statuses import Said, statuses_in
from seqdesign.store._streams import streams_in
from seqdesign.store._units import changed_unit
from seqdesign.tables import Sheet, curve_columns, fold, place_of

# How our own reasons start for a run that gave some of its outputs, which then still hold.
_OURS = ("It gave ", "It returned ", "It was told without ")


class ResultTable:
    """A table of results, checked against a study.

    Attributes:
        outputs: The names that the goal needs.
        units: By name, those that stand beside the inputs and the `outputs`.
        columns: The numbers that will be stored, by output, the goal's first.
        curves: The curves that will be stored, by output.
        numbers: For every row, the number of the stored run that it names, or 0.
        points: The inputs of every row.
        rows: By position, each row that is a run, with that number.
        skipped: By the number that the user sees, the rows whose status says that they are no run.
        notes: What the user should be warned of.
    """

    def __init__(self, sheet: Sheet, ledger: Ledger) -> None:
        space, stored = ledger.space, ledger.store.runs
        self.sheet, self._ledger = sheet, ledger
        self.outputs = self._needed_outputs()
        self.units = sheet.units_of([*space.names, *self.outputs])
        if fault := changed_unit(ledger.store, self.units):
            raise InputError(f"In {sheet.source}, {fault}")
        self.curves = {name: own for name, own in sheet.curves.items() if name not in space.names}
        self.columns = self._result_columns()
        numbers = np.zeros(len(sheet))
        if sheet.has("run"):
            numbers = sheet.numbers("run", if_empty="add a run that was not asked for")
        is_known = np.isin(numbers, np.arange(len(stored)) + 1)
        self.numbers = np.where(is_known, numbers, 0).astype(int).tolist()
        if is_known.all() and not any(map(sheet.has, space.varying)):
            self.points = space.array([stored[number - 1].inputs for number in self.numbers])
        else:
            self.points = space.values_in(sheet)
        self.rows: dict[int, Run] = {}
        self.skipped: dict[int, str] = {}
        self._read_rows()

    def lack_of(self, run: Run) -> str:
        """The reason of a run that was told without all the `outputs`."""
        missing = run.lacking(self.outputs)
        return f"It was told without {'a result' if missing == self.outputs else quoted(missing)}."

    def _needed_outputs(self) -> list[str]:
        sheet, taken = self.sheet, self._ledger.taken
        numbers = sheet.other_numbers(taken, with_truths=False) or sheet.other_numbers(taken)
        outputs = self._ledger.output_names(offered := [*(numbers or sheet.curves)])
        if not (offered or sheet.has(outputs[0])) and len(rest := sheet.unused(taken)) == 1:
            # The one column that is left must be the output, so say why it holds no numbers.
            sheet.numbers(rest[0], if_empty="mark a failed run")
        return outputs

    def _result_columns(self) -> dict[str, np.ndarray]:
        sheet, space, stored = self.sheet, self._ledger.space, self._ledger.store.runs
        curves = {*self.curves, *curve_columns(tuple(sheet.cells.columns))}
        needed = [name for name in self.outputs if self._is_column(name, curves)]
        columns = {name: sheet.numbers(name, if_empty="mark a failed run") for name in needed}
        # Errors and derivatives too are found in any letter case, and beside a unit.
        slopes = (f"d{output}/d{name}" for output in self.outputs for name in space.names)
        inputs = {*map(fold, space.names)}
        for name in filter(sheet.has, [*map(error_column, self.outputs), *slopes]):
            if fold(name) not in inputs:
                columns[name] = sheet.numbers(name, if_empty="leave it out")
        others = sheet.other_numbers([*self._ledger.taken, *columns])
        # A further output takes the name that earlier runs have for it in another letter case.
        known = {name for run in stored for name in run.outputs} if others else set()
        absent = {fold(name): name for name in sorted(known - others.keys())}
        return columns | {n if n in known else absent.pop(fold(n), n): others[n] for n in others}

    def _is_column(self, output: str, curves: set[str]) -> bool:
        """Whether an output is, or should be, a column of numbers in a table with ``curves``."""
        sheet, stored = self.sheet, self._ledger.store.runs
        if output in curves or sheet.has(output):
            return output not in curves
        if (place_of(output) or [output])[0] in curves:
            return False
        # A table may add a curve to runs that have their numbers already.
        is_stored = self.curves and any(run.has(output) for run in stored)
        # An export leaves a long curve to a file of its own, which may be told after it.
        is_export = sheet.has("run") and sheet.has("status")
        is_curve = output in self._ledger.formulas.reduced or any(
            output in r.curves for r in stored
        )
        return not (is_stored or (is_export and is_curve))

    def _read_rows(self) -> None:
        sheet, outputs, ledger = self.sheet, self.outputs, self._ledger
        statuses, self.notes = statuses_in(sheet, ledger.space.names, outputs)
        streams = streams_in(sheet) if ledger.config.common_streams else [None] * len(sheet)
        texts = cache(sheet.texts)
        columns = {name: values.tolist() for name, values in self.columns.items()}
        for position, point in enumerate(self.points.tolist()):
            values = {n: v[position] for n, v in columns.items() if math.isfinite(v[position])}
            curves = {n: curve for n, own in self.curves.items() if (curve := own[position])}
            row = Run(
                self.numbers[position],
                tuple(point),
                status="done",
                outputs=values,
                stream=streams[position],
                curves=curves,
            )
            (said, status), reason = statuses[position], texts("reason")[position]
            lacking = row.lacking(outputs)
            if said is Said.NOT_MADE or (said is Said.WAITING and lacking):
                self.skipped[sheet.cells.index[position]] = status
                continue
            if said is Said.FAILED and not (lacking and reason.startswith(_OURS)):
                shown = ", ".join(f"{name} = {value!r}" for name, value in values.items())
                reason = f"{reason or status}{f' (the row has {shown})' * bool(shown)}"
                row = replace(row, status="failed", outputs={}, curves={}, reason=reason)
            elif fault := misnamed(values, outputs, ledger.space.names) or ledger.check.fault(
                values, outputs
            ):
                raise InputError(f"{sheet.place(position)}: {fault}")
            elif lacking:
                cells = (texts(name)[position] for name in lacking)
                reason = reason or next(filter(None, cells), self.lack_of(row))
                if lacking != outputs and not reason.startswith(_OURS):
                    reason = f"{self.lack_of(row)} {reason}"
                row = replace(row, status="failed", reason=reason)
            self.rows[position] = row
