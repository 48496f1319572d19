"""Match the rows of a user's table of results to the study's runs."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from seqdesign._errors import InputError
from seqdesign.store._growing import TableDigest, ToldRow, digest_of, told_before
from seqdesign.store._ledger import Ledger
from seqdesign.store._points import PointMatcher, by_inputs, digits, half_last_digit
from seqdesign.store._records import Inputs, Run
from seqdesign.store._rows import ResultTable

# A noisy output with this many digits does not come twice by chance.
_UNIQUE_DIGITS = 7

_IF_OUTSIDE = (
    "Correct the row or the input's definition. To let such runs inform the model, tell with "
    'outside="keep" or --outside keep.'
)


class ResultMatcher:
    """What a table of results changes in the stored runs.

    A row belongs to the run whose number it carries; failing that, to a pending run at the same
    inputs and on its stream; failing that, it is a new run.

    Args:
        outside: As in `Study.tell`, and so is ``inputs``.

    Attributes:
        moved: The numbers of the runs whose rows have changed their inputs.
    """

    def __init__(self, table: ResultTable, ledger: Ledger, outside: str, inputs: str) -> None:
        self.table, self._rows, self._outputs = table, table.rows, table.outputs
        self._ledger, self._store = ledger, ledger.store
        self._keeps_outside, self._keeps_asked = outside == "keep", inputs == "asked"
        self._points = PointMatcher(table.points, ledger.space)
        self.moved: list[int] = []
        for position in np.flatnonzero(table.numbers).tolist():
            self._require_near(position, self._store.runs[table.numbers[position] - 1])

    def additions(self) -> list[Run]:
        """The runs that the table finishes or adds. Rows that are stored already are left out."""
        told: dict[int, Run] = {}
        loose, seen = [], set()
        for position, row in self._rows.items():
            run = told.get(row.number) or self._named_by(row)
            if run and (completed := self._completed(run, row)):
                told[run.number] = completed
            elif run is None or self._is_another_result(run, row):
                loose.append(position)
                continue
            elif run.status not in ("done", "dropped", row.status):
                told[run.number] = self._finished(run, position)
            seen.add(run.number)
        repeats = self._repeats(loose, seen)
        new, by_stream = [], defaultdict(list)
        for position in (p for p in loose if p not in repeats):
            if run := self._named_by(self._rows[position]):
                self._refuse_conflict(position, run)
                new.append(position)
            else:
                by_stream[self._rows[position].stream].append(position)
        waiting = self._store.having("pending", "failed")
        # Rows that name no stream take the runs that are left.
        for stream in sorted(by_stream, key=lambda stream: stream is None):
            runs = [r for r in waiting if r.number not in told and stream in (None, r.stream)]
            pending, failed = (
                by_inputs(r for r in runs if r.status == status) for status in ("pending", "failed")
            )
            for position in by_stream[stream]:
                run = self._points.take(position, pending)
                if run is None and self._rows[position].status == "done":
                    run = self._points.take(position, failed)
                if run:
                    told[run.number] = self._finished(run, position)
                else:
                    new.append(position)
        return [*told.values(), *self._new(sorted(new))]

    def corrections(self) -> list[Run]:
        """Finished runs with the table's results in place of their own."""
        told = {}
        for position, row in self._rows.items():
            run = self._named_by(row) or self._only_run_at(position)
            if row.status == "done":
                kept = {n: c for n, c in run.curves.items() if n not in row.every_curve}
                row = replace(row, outputs=run.outputs | row.outputs, curves=kept | row.curves)
            row = _in_place_of(run, row)
            is_same = (run.status, run.results, run.stream) == (row.status, row.results, row.stream)
            if run.status != "dropped" and not is_same:
                reason = run.as_corrected() if run.has_results else row.reason
                told[run.number] = replace(row, reason=reason, arrival=run.arrival)
        return list(told.values())

    @property
    def digest(self) -> TableDigest:
        """What is kept of this table, to know a later one that has grown from it."""
        return digest_of(self._keys.values(), self.table.sheet.source)

    def _named_by(self, row: Run) -> Run | None:
        return self._store.runs[row.number - 1] if row.number else None

    def _refusal(self, position: int, cause: str) -> InputError:
        return InputError(f"{self.table.sheet.place(position)}: {cause}")

    def _require_near(self, position: int, run: Run) -> None:
        """Refuse a row that has the number of ``run``, and inputs that cannot be that run's."""
        may_move = run.status != "done" and not self._keeps_asked
        if self._points.is_at(position, run) or (
            may_move and self._points.is_moved_from(position, run, self._store.runs)
        ):
            return
        raise self._refusal(
            position,
            f"run {run.number} was asked at {run.inputs}, not at "
            f"{tuple(self.table.points[position].tolist())}. Correct the row, or leave its "
            '"run" empty to add it as a new run.',
        )

    def _only_run_at(self, position: int) -> Run:
        finished = by_inputs(self._store.having("done", "failed"))
        run = self._points.take(position, finished)
        if run is None or self._points.take(position, finished):
            raise self._refusal(
                position,
                f"{'several runs have' if run else 'no run has'} these inputs. Give the number of "
                'the one to correct, in a column "run".',
            )
        return run

    def _finished(self, run: Run, position: int) -> Run:
        inputs = run.inputs if self._keeps_asked else self._points.as_made(position, run)
        if inputs != run.inputs:
            self.moved.append(run.number)
        finished = replace(_in_place_of(run, self._rows[position]), inputs=inputs, job=run.job)
        # What is told goes before what is in the folder.
        return finished.with_job(folder="")

    def _completed(self, run: Run, row: Run) -> Run | None:
        """A run that had only some of the outputs, if ``row`` brings more and contradicts none."""
        had, new = (
            {*self._outputs}.difference(each.lacking(self._outputs)) | each.every_curve.keys()
            for each in (run, row)
        )
        is_partial = run.status == "done" or (run.status == "failed" and (had or row.curves))
        if not (is_partial and new - had and _agree(run, row, had & new)):
            return None
        outputs, curves = row.outputs | run.outputs, row.curves | run.curves
        run = replace(run, outputs=outputs, curves=curves, arrival=None)
        if run.status == "done" or not run.lacking(self._outputs):
            return replace(run, status="done", reason="")
        return replace(run, reason=self.table.lack_of(run))

    def _is_another_result(self, run: Run, row: Run) -> bool:
        is_settled = run.status in ("done", "dropped") and row.status == "done"
        return is_settled and not (run.has_results and _agree(run, row, self._outputs))

    def _repeats(self, loose: Sequence[int], seen: set[int]) -> set[int]:
        """The positions of the ``loose`` rows that only repeat a stored result."""
        by_result = defaultdict(list)
        for run in self._store.runs:
            if run.number not in seen:
                for stream in {None, run.stream}:
                    by_result[stream, self._result(run)].append(run)
        pools, repeats = {result: by_inputs(runs) for result, runs in by_result.items()}, set()
        for position in loose:
            row = self._rows[position]
            pool = pools.get((row.stream, self._result(row)), {})
            if self._points.take(position, pool, partial(self._may_repeat, position)):
                repeats.add(position)
        # A noisy simulator can give an old value anew, but hardly a whole table of them.
        is_whole_table = len(repeats) == len(loose) and len(self._rows) > 1
        if self._ledger.config.noisy and repeats and not is_whole_table:
            return self._sure_repeats(loose, repeats)
        return repeats

    def _may_repeat(self, position: int, run: Run) -> bool:
        # Only the runs that we asked for can have had their inputs rounded.
        is_ours = run.step or self._rows[position].number
        return bool(is_ours) or self._points.is_exactly(position, run)

    def _sure_repeats(self, loose: Sequence[int], alike: set[int]) -> set[int]:
        """The rows of a noisy study that were told before, and are not only ``alike`` by chance."""
        store = self._store
        done = sorted(store.having("done"), key=lambda run: run.arrival or 0)
        earlier = [TableDigest(*each) for each in store.settings.get("tables", ())]
        earlier.append(digest_of(map(self._key, done), ""))
        are_awaited = len(store.having("pending")) >= len(loose)
        known = {*told_before(self._keys, alike, self.table.sheet.source, earlier, are_awaited)}
        return known.intersection(loose) | {
            position
            for position in alike
            if (row := self._rows[position]).number
            or row.stream is not None
            or (known and row.status == "failed")
            or digits(_number(row, self._outputs[0])) >= _UNIQUE_DIGITS
        }

    @cached_property
    def _keys(self) -> dict[int, ToldRow]:
        return {p: self._key(row) for p, row in self._rows.items() if row.status == "done"}

    def _key(self, run: Run) -> ToldRow:
        inputs = (x if isinstance(x, str) else f"{x:.9g}" for x in run.inputs)
        return ToldRow(repr([*inputs, *self._result(run)]), _number(run, self._outputs[0]))

    def _result(self, run: Run) -> tuple:
        return run.former or run.status, *(f"{_number(run, name):.9g}" for name in self._outputs)

    def _refuse_conflict(self, position: int, run: Run) -> None:
        """Refuse another result under the number of ``run``. With noise, that is a replicate."""
        if run.status == "done" and not self._ledger.config.noisy:
            results = run.every_curve | run.outputs
            was = ", ".join(f"{name} = {results.get(name)!r}" for name in self._outputs)
            raise self._refusal(
                position,
                f"run {run.number} has another result, {was}. To replace it, tell with "
                'correct=True or --correct. To keep both, leave "run" empty.',
            )

    def _new(self, positions: Sequence[int]) -> list[Run]:
        """Rows as new runs. Their inputs must be allowed, unless they are a stored run's."""
        unknown = [p for p in positions if not self._rows[p].number]
        if unknown and not self._keeps_outside:
            self._ledger.space.read(self.table.sheet.rows(unknown), cure=_IF_OUTSIDE)
        numbered = enumerate(map(self._rows.__getitem__, positions), len(self._store.runs) + 1)
        return [
            replace(row, number=number, inputs=(self._named_by(row) or row).inputs)
            for number, row in numbered
        ]


def disagreement(told: Sequence[Run], runs: Sequence[Run], outputs: Sequence[str]) -> list[str]:
    """A warning, if a run just told has other outputs than another at the same inputs."""
    first: dict[Inputs, Run] = {}
    touched = {run.inputs for run in told}
    for run in runs:
        if run.status == "done" and run.inputs in touched:
            other = first.setdefault(run.inputs, run)
            for name in outputs:
                if not math.isclose(a := _number(other, name), b := _number(run, name)):
                    name = f"the mean of {name}" if name in run.every_curve else name
                    return [
                        f"Runs {other.number} and {run.number} have the same inputs, but {name} is "
                        f"{a:.9g} in one and {b:.9g} in the other. Both are kept, and the model "
                        "takes their average. If the simulator is random, set noisy to true."
                    ]
    return []


def _in_place_of(run: Run, row: Run) -> Run:
    """A row as the result of ``run``. If it names no stream, it was made on the one asked for."""
    stream = run.stream if row.stream is None else row.stream
    return replace(row, number=run.number, inputs=run.inputs, step=run.step, stream=stream)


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
