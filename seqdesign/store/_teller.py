"""Store a user's table of results, all of it or none, and say what was done."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from seqdesign._errors import InputError, SeqDesignWarning, quoted, runs_named, unknown
from seqdesign._limits import MAX_POINTS, MAX_RUNS, within_limit
from seqdesign.space import RESERVED_NAMES, Fidelity
from seqdesign.store._growing import TableDigest
from seqdesign.store._ledger import Ledger
from seqdesign.store._records import Run
from seqdesign.store._results import ResultMatcher, disagreement
from seqdesign.store._standing import Place
from seqdesign.store._streams import STREAM
from seqdesign.store._units import changed_unit, note_units
from seqdesign.tables import Sheet, TableLike, curve_columns, without_curves

_OPTIONS = {"outside": ("refuse", "keep"), "inputs": ("told", "asked")}
_MOST_LISTED = 8
_TABLES_REMEMBERED = 50
_ROUNDED = 5e-3


@dataclass(frozen=True, repr=False)
class Told:
    """What `Study.tell` made of a table.

    Attributes:
        new: How many runs got a result, or had it corrected.
        failed: How many more were stored as failed.
        known: How many rows the study had already.
        outputs: The columns that were stored as outputs.
        ignored: The columns that were not used.
        skipped: By number, the rows that are no run, each with the reason.
        summary: All of that in a few lines.
        caveats: What was also given as warnings.
    """

    new: int
    failed: int
    known: int
    outputs: tuple[str, ...]
    ignored: tuple[str, ...]
    skipped: Mapping[int, str]
    summary: str
    caveats: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Told: {self.summary}>"


class Teller:
    """One call of `Study.tell`, with its options."""

    def __init__(self, ledger: Ledger, correct: bool, outside: str, inputs: str) -> None:
        for (name, known), given in zip(_OPTIONS.items(), (outside, inputs), strict=True):
            if given not in known:
                raise InputError(unknown(f"value of {name}", given, known))
        self._ledger, self._store, self._correct = ledger, ledger.store, correct
        self._options = {"keeps_outside": outside == "keep", "keeps_asked": inputs == "asked"}

    def tell(self, results: TableLike, dry_run: bool, **reading: str | None) -> Told:
        """Read it and, unless this is a ``dry_run``, store it. Warn of what is doubtful."""
        self._store.refresh()
        wanted = [*self._ledger.output_names(), *RESERVED_NAMES]
        sheet = self._ledger.space.sheet(results, "The table of results", wanted, **reading)
        within_limit(sheet.source, len(sheet), MAX_RUNS, "runs")
        if len(sheet) > MAX_POINTS and all(map(sheet.has, varying := self._ledger.space.varying)):
            repeats = (
                pd.concat(map(sheet.column, varying), axis=1).astype(object).duplicated().sum()
            )
            within_limit(sheet.source, len(sheet) - repeats, MAX_POINTS, "distinct points")
        for name in self._ledger.space.of_kind(Fidelity):
            if any(map(sheet.has, self._ledger.space.varying)):
                sheet.column(name)  # A result must say which version gave it.
        taken = [*self._ledger.space.names, *RESERVED_NAMES, *self._ledger.reserved]
        offered = sheet.other_numbers(taken, with_truths=False) or sheet.other_numbers(taken)
        outputs = self._ledger.output_names([*offered] or [*sheet.curves])
        if (
            not sheet.has(outputs[0])
            and len(rest := sheet.unused(taken)) == 1
            and not (offered or sheet.curves)
        ):
            sheet.numbers(
                rest[0], if_empty="mark a failed run"
            )  # It is the output, so say its fault.
        units = sheet.units_of([*self._ledger.space.names, *outputs])
        if fault := changed_unit(self._store, units):
            raise InputError(f"In {sheet.source}, {fault}")
        # A faulty table is refused before the store is made or locked.
        before, (matcher, told) = list(self._store.runs), self._match(sheet, outputs)
        if told and not dry_run:
            with self._store.changing():
                if self._store.runs != before:
                    matcher, told = self._match(sheet, outputs)
                self._save(told)
                if self._ledger.noisy:
                    digests = [*self._digests, matcher.digest][-_TABLES_REMEMBERED:]
                    self._store.amend("", settings={"tables": digests})
                for run in told[:1]:
                    note_units(self._store, units, run.number)
            if self._correct:
                self._ledger.on_change()
        account = self._account(sheet, matcher, told, outputs, dry_run)
        for note in account.caveats:
            warnings.warn(note, SeqDesignWarning, stacklevel=3)
        return account

    @property
    def _digests(self) -> list[TableDigest]:
        return [TableDigest(*each) for each in self._store.settings.get("tables", ())]

    def _match(self, sheet: Sheet, outputs: list[str]) -> tuple[ResultMatcher, list[Run]]:
        ledger, stored = self._ledger, self._store.runs
        matcher = ResultMatcher(
            sheet,
            ledger.space,
            outputs,
            stored,
            ledger.noisy,
            ledger.check.fault,
            reserved=ledger.reserved,
            maybe_curves=ledger.maybe_curves,
            **self._options,
        )
        told = matcher.corrections() if self._correct else matcher.additions(self._digests)
        whole = f"With {sheet.source}, the study"
        if len(stored) + len(told) > MAX_POINTS:
            points = len({run.inputs for run in (*stored, *told)})
            within_limit(whole, points, MAX_POINTS, "distinct points")
        within_limit(whole, max((run.number for run in told), default=0), MAX_RUNS, "runs")
        return matcher, told

    def _save(self, told: list[Run]) -> None:
        self._store.finish(self._ledger.describe(), told)
        places = self._ledger.standing.of(told)
        if outside := [r.number for r, p in zip(told, places, strict=True) if p >= Place.BEYOND]:
            text = f"Took {runs_named(outside)} from outside the space."
            self._store.amend(text, outdates_models=True)
            self._ledger.on_change()

    def _account(
        self,
        sheet: Sheet,
        matcher: ResultMatcher,
        told: list[Run],
        outputs: list[str],
        dry_run: bool,
    ) -> Told:
        names = self._ledger.space.names
        failed = sum(run.status == "failed" for run in told)
        new, known = len(told) - failed, max(matcher.size - len(told), 0)
        inputs = [str(sheet.column(name).name) for name in names if sheet.has(name)]
        stored = [n if n in sheet.curves else str(sheet.column(n).name) for n in matcher.columns]
        stored = [*without_curves(stored), *curve_columns(tuple(stored))]
        ignored = sheet.unused(
            [*names, *matcher.columns, *RESERVED_NAMES, *[STREAM] * self._ledger.has_streams]
        )
        skipped = dict(sorted({**sheet.skipped, **matcher.skipped}.items()))
        listed = [f"{number} ({why})" for number, why in skipped.items()]
        more = f" and {len(listed) - _MOST_LISTED} more" * (len(listed) > _MOST_LISTED)
        lines = [
            f"Read {sheet.source}.",
            f"Inputs: {quoted(inputs)}. Outputs: {quoted(stored)}. Ignored: {quoted(ignored)}.",
            *[f"Rows skipped: {', '.join(listed[:_MOST_LISTED])}{more}."] * bool(listed),
            f"{new} {'corrected' if self._correct else 'new'}, {failed} failed, {known} known; "
            + (
                "nothing is stored, since this is a dry run."
                if dry_run
                else f"{self._store.finished} runs in all."
            ),
        ]
        notes = [*sheet.notes, *matcher.notes, *self._of_formulas(sheet, matcher)]
        if not self._ledger.noisy:
            notes += filter(None, [disagreement(told, [*self._store.runs, *told], outputs)])
        if matcher.moved:
            notes.append(
                f"The inputs told for {runs_named(matcher.moved)} are not those that were asked "
                "for. The told ones are stored. If a table only shows them rounded, tell it with "
                'inputs="asked" or --inputs asked.'
            )
        found = tuple(matcher.columns), tuple(ignored), skipped
        return Told(new, failed, known, *found, "\n".join(lines), tuple(notes))

    def _of_formulas(self, sheet: Sheet, matcher: ResultMatcher) -> Iterator[str]:
        """A formula's column is not stored, which matters if it says something else."""
        if not (formulas := self._ledger.formulas):
            return
        told = sheet.other_numbers(self._ledger.space.names)
        for name in filter(told.__contains__, formulas):
            own = formulas.evaluate(name, matcher.points, lambda each: told.get(each, np.nan))
            if (np.abs(own - told[name]) > _ROUNDED * np.abs(own)).any():
                yield (
                    f'The column "{name}" differs from the formula "{formulas[name]}", and is not '
                    "stored. To keep it, rename it and tell the table again with correct=True."
                )
