"""Store a user's table of results, all of it or none, and say what was done."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from seqdesign._errors import InputError, quoted, runs_named, unknown, warn
from seqdesign._limits import MAX_POINTS, MAX_RUNS, within_limit
from seqdesign.space import RESERVED_NAMES, Fidelity, Space
from seqdesign.store._ledger import Ledger
from seqdesign.store._matching import ResultMatcher, disagreement
from seqdesign.store._records import Run
from seqdesign.store._rows import ResultTable
from seqdesign.store._standing import Place
from seqdesign.store._units import note_units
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


def tell(
    ledger: Ledger,
    results: TableLike,
    correct: bool,
    outside: str,
    inputs: str,
    dry_run: bool,
    **reading: str | None,
) -> Told:
    """Do the work of `Study.tell`, which explains the arguments. Warn of what is doubtful."""
    for (name, known), given in zip(_OPTIONS.items(), (outside, inputs), strict=True):
        if given not in known:
            raise InputError(unknown(f"value of {name}", given, known))
    store, space = ledger.store, ledger.space
    store.refresh()
    wanted = [*ledger.output_names(), *RESERVED_NAMES]
    sheet = space.sheet(results, "The table of results", wanted, **reading)
    _check_inputs(sheet, space)

    def matched() -> tuple[ResultMatcher, list[Run]]:
        matcher = ResultMatcher(ResultTable(sheet, ledger), ledger, outside, inputs)
        told = matcher.corrections() if correct else matcher.additions()
        ledger.require_room(sheet.source, told)
        return matcher, told

    # A faulty table is refused before the store is made or locked.
    before, (matcher, told) = list(store.runs), matched()
    if told and not dry_run:
        with store.changing():
            if store.runs != before:
                matcher, told = matched()
            _save(ledger, matcher, told)
    outcome = "corrected" if correct else "new"
    total = (
        "nothing is stored, since this is a dry run" if dry_run else f"{store.finished} runs in all"
    )
    account = _account(ledger, matcher, told, outcome, total)
    for caveat in account.caveats:
        warn(caveat)
    return account


def _check_inputs(sheet: Sheet, space: Space) -> None:
    """Refuse a table that is too large before any row is read, or one without the fidelity."""
    within_limit(sheet.source, len(sheet), MAX_RUNS, "runs")
    if len(sheet) > MAX_POINTS and all(map(sheet.has, space.varying)):
        points = pd.concat(map(sheet.column, space.varying), axis=1).astype(object)
        within_limit(sheet.source, (~points.duplicated()).sum(), MAX_POINTS, "distinct points")
    if any(map(sheet.has, space.varying)):
        for name in space.of_kind(Fidelity):
            sheet.column(name)  # A result must say which version gave it.


def _save(ledger: Ledger, matcher: ResultMatcher, told: list[Run]) -> None:
    store = ledger.store
    store.finish(told)
    places = ledger.standing.of(told)
    if outside := [r.number for r, p in zip(told, places, strict=True) if p >= Place.BEYOND]:
        store.amend(f"Took {runs_named(outside)} from outside the space.", outdates_models=True)
    if ledger.config.noisy:
        digests = [*store.settings.get("tables", ()), matcher.digest]
        store.save(tables=digests[-_TABLES_REMEMBERED:])
    if told:
        note_units(store, matcher.table.units, told[0].number)


def _account(
    ledger: Ledger, matcher: ResultMatcher, told: list[Run], outcome: str, total: str
) -> Told:
    table, sheet = matcher.table, matcher.table.sheet
    failed = sum(run.status == "failed" for run in told)
    new, known = len(told) - failed, max(len(table.rows) - len(told), 0)
    inputs = [sheet.column(name).name for name in ledger.space.names if sheet.has(name)]
    titles = (*(str(sheet.column(name).name) for name in table.columns), *table.curves)
    stored = [*without_curves(titles), *curve_columns(titles)]
    outputs = (*table.columns, *table.curves)
    ignored = tuple(sheet.unused([*ledger.keys, *outputs]))
    lines = [
        f"Read {sheet.source}.",
        f"Inputs: {quoted(inputs)}. Outputs: {quoted(stored)}. Ignored: {quoted(ignored)}.",
    ]
    if skipped := dict(sorted({**sheet.skipped, **table.skipped}.items())):
        listed = [f"{number} ({why})" for number, why in skipped.items()]
        more = f" and {len(listed) - _MOST_LISTED} more" * (len(listed) > _MOST_LISTED)
        lines.append(f"Rows skipped: {', '.join(listed[:_MOST_LISTED])}{more}.")
    lines.append(f"{new} {outcome}, {failed} failed, {known} known; {total}.")
    notes = [*sheet.notes, *table.notes, *_of_formulas(ledger, table)]
    if not ledger.config.noisy:
        notes += disagreement(told, [*ledger.store.runs, *told], table.outputs)
    if matcher.moved:
        notes.append(
            f"The inputs told for {runs_named(matcher.moved)} are not those that were asked "
            "for. The told ones are stored. If a table only shows them rounded, tell it with "
            'inputs="asked" or --inputs asked.'
        )
    return Told(new, failed, known, outputs, ignored, skipped, "\n".join(lines), tuple(notes))


def _of_formulas(ledger: Ledger, table: ResultTable) -> Iterator[str]:
    """Warn of a formula's column that says something else than the formula, and is not stored."""
    formulas = ledger.formulas
    told = table.sheet.other_numbers(ledger.space.names) if formulas else {}
    for name in filter(told.__contains__, formulas):
        own = formulas.evaluate(name, table.points, lambda each: told.get(each, np.nan))
        if (np.abs(own - told[name]) > _ROUNDED * np.abs(own)).any():
            yield (
                f'The column "{name}" differs from the formula "{formulas[name]}", and is not '
                "stored. To keep it, rename it and tell the table again with correct=True."
            )
