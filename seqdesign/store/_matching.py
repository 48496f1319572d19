"""Match a user's table of results to the study's runs."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from seqdesign._errors import InputError, quoted
from seqdesign.space import RESERVED_NAMES, Space
from seqdesign.store._derivatives import misnamed
from seqdesign.store._growing import TableDigest, ToldRow, digest_of, told_before
from seqdesign.store._points import PointMatcher, by_inputs, digits, half_last_digit
from seqdesign.store._records import Inputs, Run
from seqdesign.store._standard_errors import error_column
from seqdesign.store._statuses import Said, statuses_in
from seqdesign.store._streams import STREAM, streams_in
from seqdesign.tables import Sheet, curve_columns, fold, place_of

# A noisy output with this many digits does not come twice by chance.
_UNIQUE_DIGITS = 7

# How our own reasons start for a run that gave some of its outputs, which then still hold.
_OURS = ("It gave ", "It returned ", "It was told without ")
_IF_OUTSIDE = (
    "Correct the row or the input's definition. To let such runs inform the model, tell with "
    'outside="keep" or --outside keep.'
)

# Says what is wrong with one row's values of these outputs, if anything.
Fault = Callable[[Mapping[str, float], Sequence[str]], str]


class ResultMatcher:
    """A table, checked, and what it changes in the ``stored`` runs.

    A row belongs to the run whose number it carries; failing that, to a pending run at the same
    inputs and on its stream; failing that, it is a new run.

    Args:
        reserved: Further columns that are not results. If ``stream`` is one, it is read.
        maybe_curves: The outputs that may be curves.
        keeps_outside: Whether a new run may lie outside the space.
        keeps_asked: Whether a matched run keeps the inputs that were asked for, whatever its row
            has.

    Attributes:
        points: The inputs of every row.
        moved: The numbers of the runs whose rows have changed their inputs.
        skipped: By number, the rows whose status says that they are no run.
        notes: What the user should be warned of.
    """

    def __init__(
        self,
        sheet: Sheet,
        space: Space,
        outputs: Sequence[str],
        stored: Sequence[Run],
        noisy: bool,
        fault: Fault,
        *,
        reserved: Sequence[str] = (),
        maybe_curves: Collection[str] = (),
        keeps_outside: bool = False,
        keeps_asked: bool = False,
    ) -> None:
        self._keeps_outside, self._keeps_asked = keeps_outside, keeps_asked
        self.moved: list[int] = []
        self.skipped: dict[int, str] = {}
        self.notes: list[str] = []
        self._sheet, self._space, self._stored, self._noisy = sheet, space, stored, noisy
        self._outputs, self._fault = list(outputs), fault
        self._curves = {n: own for n, own in sheet.curves.items() if n not in space.names}
        curves = {*self._curves, *curve_columns(tuple(sheet.cells.columns))}

        def is_column(name: str) -> bool:
            """Else it is a curve or a place on one, or it is stored and the table adds a curve."""
            if name in curves or sheet.has(name):
                return name not in curves
            is_stored = bool(self._curves) and any(run.has(name) for run in stored)
            return not is_stored and (place_of(name) or [name])[0] not in curves

        # An export leaves a long curve to a file of its own, which may be told after it.
        is_export = sheet.has("run") and sheet.has("status")
        awaited = {n for n in maybe_curves if is_export and not sheet.has(n)}
        columns = [name for name in outputs if is_column(name) and name not in awaited]
        needed = {n: sheet.numbers(n, if_empty="mark a failed run") for n in columns}
        # These too are found in any letter case, and beside a unit.
        slopes = (f"d{output}/d{name}" for output in outputs for name in space.names)
        inputs = {*map(fold, space.names)}
        beside = [*map(error_column, outputs), *slopes]
        beside = [name for name in beside if sheet.has(name) and fold(name) not in inputs]
        needed |= {name: sheet.numbers(name, if_empty="leave it out") for name in beside}
        others = sheet.other_numbers([*space.names, *needed, *RESERVED_NAMES, *reserved])
        self._columns = needed | _as_stored(others, stored)
        self._streams = streams_in(sheet) if STREAM in reserved else [None] * len(sheet)
        numbers = np.zeros(len(sheet))
        if sheet.has("run"):
            numbers = sheet.numbers("run", if_empty="add a run that was not asked for")
        is_known = np.isin(numbers, np.arange(len(stored)) + 1)
        self._numbers = np.where(is_known, numbers, 0).astype(int)
        if self._numbers.all() and not any(map(sheet.has, space.varying)):
            self.points = space.array([stored[k - 1].inputs for k in self._numbers])
        else:
            self.points = space.values_in(sheet)
        self._matcher = PointMatcher(self.points, space)
        self._rows = self._read()

    def additions(self, earlier: Sequence[TableDigest] = ()) -> list[Run]:
        """The runs that the table finishes or adds. Rows that are stored already are left out.

        Args:
            earlier: The `digest` of each table that was told before.
        """
        told: dict[int, Run] = {}
        loose, seen = [], set()
        for position, row in self._rows.items():
            run = self._stored[row.number - 1] if row.number else None
            run = run and told.get(run.number, run)
            if run is not None and (completed := self._completed(run, row)):
                told[run.number] = completed
            elif run is None or self._is_another_result(run, row):
                loose.append(position)
                continue
            elif run.status not in ("done", "dropped", row.status):
                told[run.number] = self._finished(run, position)
            seen.add(run.number)
        repeats = self._repeats(loose, seen, earlier)
        groups: dict[int | None, list[int]] = {}
        new = [p for p in loose if p not in repeats and self._rows[p].number]
        for position in new:
            self._refuse_conflict(position, self._rows[position])
        for position in (p for p in loose if p not in repeats and not self._rows[p].number):
            groups.setdefault(self._rows[position].stream, []).append(position)
        waiting = [run for run in self._stored if run.status in ("pending", "failed")]
        # Rows that name no stream take the runs that are left.
        for stream in sorted(groups, key=lambda stream: stream is None):
            runs = [r for r in waiting if r.number not in told and stream in (None, r.stream)]
            pending, failed = (
                by_inputs(r for r in runs if r.status == status) for status in ("pending", "failed")
            )
            for position in groups[stream]:
                again = failed if self._rows[position].status == "done" else {}
                if run := self._matcher.take(position, pending) or self._matcher.take(
                    position, again
                ):
                    told[run.number] = self._finished(run, position)
                else:
                    new.append(position)
        return [*told.values(), *self._new(sorted(new))]

    def corrections(self) -> list[Run]:
        """Finished runs with the table's results in place of their own."""
        finished, told = [run for run in self._stored if run.status in ("done", "failed")], {}
        for position, row in self._rows.items():
            run = self._stored[row.number - 1] if row.number else None
            if run is None:
                others = by_inputs(finished)
                run = self._matcher.take(position, others)
                if run is None or self._matcher.take(position, others):
                    which = "several runs have" if run else "no run has"
                    raise InputError(
                        f"{self._sheet.place(position)}: {which} these inputs. Give the number "
                        'of the one to correct, in a column "run".'
                    )
            if run.status == "dropped":
                continue
            if row.status == "done":
                kept = {n: c for n, c in run.curves.items() if n not in row.every_curve}
                row = replace(row, outputs=run.outputs | row.outputs, curves=kept | row.curves)
            row = _on_stream_of(run, row)
            if any(
                getattr(run, a) != getattr(row, a)
                for a in ("status", "outputs", "curves", "stream")
            ):
                reason = run.as_corrected() if run.has_results else row.reason
                own: dict[str, Any] = {
                    "inputs": run.inputs,
                    "step": run.step,
                    "arrival": run.arrival,
                }
                told[run.number] = replace(row, number=run.number, reason=reason, **own)
        return list(told.values())

    def _read(self) -> dict[int, Run]:
        """By position, each row with a result, as a run whose number is 0 if it names none."""
        sheet, rows = self._sheet, {}
        statuses, notes = statuses_in(sheet, self._space.names, self._outputs)
        reasons = sheet.texts("reason")
        self.notes += notes
        columns = {name: values.tolist() for name, values in self._columns.items()}
        for position, point in enumerate(self.points.tolist()):
            values = {n: v[position] for n, v in columns.items() if math.isfinite(v[position])}
            row = Run(
                int(self._numbers[position]),
                tuple(point),
                outputs=values,
                stream=self._streams[position],
                curves={n: c for n, own in self._curves.items() if (c := own[position])},
            )
            if row.number and not self._may_be(position, self._stored[row.number - 1]):
                raise InputError(
                    f"{sheet.place(position)}: run {row.number} was asked at "
                    f"{self._stored[row.number - 1].inputs}, not at {row.inputs}. Correct the row, "
                    'or leave its "run" empty to add it as a new run.'
                )
            (said, status), reason = statuses[position], reasons[position]
            is_whole = not self._lacking(row)
            if said is Said.NOT_MADE or (said is Said.WAITING and not is_whole):
                self.skipped[sheet.cells.index[position]] = status
            elif said is Said.FAILED and (is_whole or not reason.startswith(_OURS)):
                shown = ", ".join(f"{name} = {value!r}" for name, value in values.items())
                reason = f"{reason or status}{f' (the row has {shown})' * bool(shown)}"
                rows[position] = replace(row, status="failed", outputs={}, curves={}, reason=reason)
            elif fault := misnamed(values, self._outputs, self._space.names) or self._fault(
                values, self._outputs
            ):
                raise InputError(f"{sheet.place(position)}: {fault}")
            elif is_whole:
                rows[position] = replace(row, status="done")
            else:
                cells = (self._texts[name][position] for name in self._lacking(row))
                reason = reason or next(filter(None, cells), "") or self._lack(row)
                if self._lacking(row) != self._outputs and not reason.startswith(_OURS):
                    reason = f"{self._lack(row)} {reason}"
                rows[position] = replace(row, status="failed", reason=reason)
        return rows

    @cached_property
    def _texts(self) -> dict[str, list[str]]:
        return {name: self._sheet.texts(name) for name in self._outputs}

    @property
    def columns(self) -> list[str]:
        """The outputs that it has, the goal's first."""
        return [*self._columns, *self._curves]

    @property
    def size(self) -> int:
        """How many of its rows are runs."""
        return len(self._rows)

    def _may_be(self, position: int, run: Run) -> bool:
        if self._matcher.is_at(position, run):
            return True
        is_open = run.status != "done" and not self._keeps_asked
        return is_open and self._matcher.is_moved_from(position, run, self._stored)

    def _lacking(self, run: Run) -> list[str]:
        run = run.with_columns(self._outputs)
        return [name for name in self._outputs if not run.has(name)]

    def _lack(self, run: Run) -> str:
        missing = self._lacking(run)
        return f"It was told without {'a result' if missing == self._outputs else quoted(missing)}."

    def _finished(self, run: Run, position: int) -> Run:
        inputs = run.inputs if self._keeps_asked else self._matcher.as_made(position, run)
        self.moved += [run.number] * (inputs != run.inputs)
        row = _on_stream_of(run, self._rows[position])
        job = run.job and run.job._replace(folder="")  # What is told goes before what is there.
        return replace(row, number=run.number, inputs=inputs, step=run.step, job=job)

    def _completed(self, run: Run, row: Run) -> Run | None:
        """A run that had only some of the outputs, if ``row`` brings more and contradicts none."""
        had, new = (
            {*self._outputs}.difference(self._lacking(each)) | each.every_curve.keys()
            for each in (run, row)
        )
        is_partial = run.status == "done" or (run.status == "failed" and (had or row.curves))
        if not (is_partial and new - had and _agree(run, row, had & new)):
            return None
        outputs, curves = row.outputs | run.outputs, row.curves | run.curves
        run = replace(run, outputs=outputs, curves=curves, arrival=None)
        if run.status == "done" or not self._lacking(run):
            return replace(run, status="done", reason="")
        return replace(run, reason=self._lack(run))

    def _is_another_result(self, run: Run, row: Run) -> bool:
        is_settled = run.status in ("done", "dropped") and row.status == "done"
        return is_settled and not (run.has_results and _agree(run, row, self._outputs))

    def _repeats(
        self, loose: Sequence[int], seen: set[int], earlier: Sequence[TableDigest]
    ) -> set[int]:
        """The positions of the ``loose`` rows that only repeat a stored result."""
        by_result: dict[tuple, list[Run]] = {}
        for run in self._stored:
            if run.number not in seen:
                for stream in {None, run.stream}:
                    by_result.setdefault((stream, self._result(run)), []).append(run)
        pools, repeats = {result: by_inputs(runs) for result, runs in by_result.items()}, set()
        for position in loose:
            row = self._rows[position]

            def may_be(
                run: Run, position: int = position, is_ours: bool = bool(row.number)
            ) -> bool:
                # Only the runs that we asked for can have had their inputs rounded.
                return bool(run.step) or is_ours or self._matcher.is_exactly(position, run)

            if self._matcher.take(position, pools.get((row.stream, self._result(row)), {}), may_be):
                repeats.add(position)
        # A noisy simulator can give an old value anew, but hardly a whole table of them.
        if self._noisy and repeats and (len(repeats) < len(loose) or len(self._rows) < 2):
            values = {p: _number(self._rows[p], self._outputs[0]) for p in repeats}
            done = sorted(
                (r for r in self._stored if r.status == "done"), key=lambda r: r.arrival or 0
            )
            earlier = [*earlier, digest_of(map(self._key, done), "")]
            are_awaited = sum(run.status == "pending" for run in self._stored) >= len(loose)
            known = {*told_before(self._keys, repeats, self._sheet.source, earlier, are_awaited)}
            return known.intersection(loose) | {
                p
                for p in repeats
                if (known and self._rows[p].status == "failed")
                or self._rows[p].number
                or self._streams[p] is not None
                or digits(values[p]) >= _UNIQUE_DIGITS
            }
        return repeats

    @property
    def digest(self) -> TableDigest:
        """What is kept of this table, to know a later one that has grown from it."""
        return digest_of(self._keys.values(), self._sheet.source)

    @cached_property
    def _keys(self) -> dict[int, ToldRow]:
        return {p: self._key(row) for p, row in self._rows.items() if row.status == "done"}

    def _key(self, run: Run) -> ToldRow:
        inputs = (x if isinstance(x, str) else f"{x:.9g}" for x in run.inputs)
        return ToldRow(repr([*inputs, *self._result(run)]), _number(run, self._outputs[0]))

    def _result(self, run: Run) -> tuple:
        return run.former or run.status, *(f"{_number(run, name):.9g}" for name in self._outputs)

    def _refuse_conflict(self, position: int, row: Run) -> None:
        """In a noisy study, another result under the same number is a replicate."""
        run = self._stored[row.number - 1]
        if run.status == "done" and not self._noisy:
            was = ", ".join(
                f"{n} = {(run.every_curve | run.outputs).get(n)!r}" for n in self._outputs
            )
            raise InputError(
                f"{self._sheet.place(position)}: run {run.number} has another result, {was}. To "
                'replace it, tell with correct=True or --correct. To keep both, leave "run" empty.'
            )

    def _new(self, positions: Sequence[int]) -> list[Run]:
        """Rows as new runs. Their inputs must be allowed, unless they are a stored run's."""
        unknown = [p for p in positions if not self._rows[p].number]
        if unknown and not self._keeps_outside:
            self._space.read(self._sheet.rows(unknown), cure=_IF_OUTSIDE)
        runs = []
        for number, row in enumerate((self._rows[p] for p in positions), len(self._stored) + 1):
            inputs = self._stored[row.number - 1].inputs if row.number else row.inputs
            runs.append(replace(row, number=number, inputs=inputs))
        return runs


def disagreement(told: Sequence[Run], runs: Sequence[Run], outputs: Sequence[str]) -> str | None:
    """Say so if a run just told has other outputs than another at the same inputs."""
    first: dict[Inputs, Run] = {}
    touched = {run.inputs for run in told}
    for run in runs:
        if run.status == "done" and run.inputs in touched:
            other = first.setdefault(run.inputs, run)
            for name in outputs:
                if not math.isclose(a := _number(other, name), b := _number(run, name)):
                    name = f"the mean of {name}" if name in run.every_curve else name
                    return (
                        f"Runs {other.number} and {run.number} have the same inputs, but {name} is "
                        f"{a:.9g} in one and {b:.9g} in the other. Both are kept, and the model "
                        "takes their average. If the simulator is random, set noisy to true."
                    )
    return None


def _as_stored(columns: dict[str, np.ndarray], stored: Sequence[Run]) -> dict[str, np.ndarray]:
    """Under the names that earlier runs have for them in another letter case."""
    known = {name for run in stored for name in run.outputs} if columns else set()
    absent = {fold(name): name for name in sorted(known - columns.keys())}
    return {n if n in known else absent.pop(fold(n), n): values for n, values in columns.items()}


def _on_stream_of(run: Run, row: Run) -> Run:
    """A row that names no stream was made on the one that was asked for."""
    return replace(row, stream=run.stream) if row.stream is None else row


def _agree(run: Run, row: Run, outputs: Collection[str]) -> bool:
    """Whether ``row`` has these results of ``run``, perhaps rounded to four digits or more."""
    curves = run.every_curve.keys() & row.every_curve.keys() & {*outputs}
    pairs = ((_number(run, n), _number(row, n)) for n in outputs if n not in curves)
    return all(run.every_curve[n].agrees_with(row.every_curve[n]) for n in curves) and all(
        abs(a - b) <= np.clip(half_last_digit([b])[0], 1e-12 * abs(a), 5e-4 * abs(a))
        for a, b in pairs
    )


def _number(run: Run, output: str) -> float:
    """What a result is compared by. For a curve it is the mean of its values."""
    if output not in run.outputs and (curve := run.every_curve.get(output)):
        return float(curve.known()[1].mean())
    return run.with_columns([output]).outputs.get(output, 0.0)
