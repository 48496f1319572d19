"""Store a user's table of results: all of it, or none."""

from seqdesign._errors import InputError, unknown
from seqdesign._limits import MAX_POINTS, MAX_RUNS, within_limit
from seqdesign.space import RESERVED_NAMES
from seqdesign.store import ResultMatcher, Run, Store, disagreement
from seqdesign.study._history import History
from seqdesign.study._settings import Settings
from seqdesign.study._standing import Place
from seqdesign.surrogates import runs_named
from seqdesign.tables import Sheet

_OPTIONS = {"outside": ("refuse", "keep"), "inputs": ("told", "asked")}


class Teller:
    """One call of `Study.tell`, with its options."""

    def __init__(
        self,
        settings: Settings,
        store: Store,
        history: History,
        correct: bool,
        outside: str,
        inputs: str,
    ) -> None:
        for (name, known), given in zip(_OPTIONS.items(), (outside, inputs), strict=True):
            if given not in known:
                raise InputError(unknown(f"value of {name}", given, known))
        self._settings, self._store, self._history, self._correct = (
            settings,
            store,
            history,
            correct,
        )
        self._options = {"keeps_outside": outside == "keep", "keeps_asked": inputs == "asked"}

    def tell(self, sheet: Sheet) -> list[str]:
        """Store it, and return what the user should be warned of."""
        settings, store = self._settings, self._store
        within_limit(sheet.source, len(sheet), MAX_RUNS, "runs")
        store.refresh()
        offered = sheet.other_numbers([*settings.space.names, *RESERVED_NAMES])
        outputs = self._history.output_names(offered)
        if not self._match(sheet, outputs)[0]:  # A faulty table is refused before any lock or file.
            return []
        with store.changing():
            told, moved = self._match(sheet, outputs)
            store.finish(settings.describe(), told)
            places = self._history.standing.of(told)
            if outside := [
                r.number for r, p in zip(told, places, strict=True) if p >= Place.BEYOND
            ]:
                store.amend(
                    f"Took {runs_named(outside)} from outside the space.", outdates_models=True
                )
        if self._correct or outside:
            self._history.forget()
        notes = [] if settings.noisy else [disagreement(told, store.runs, outputs)]
        if moved:
            notes.append(
                f"The inputs told for {runs_named(moved)} are not those that were asked for. The "
                "told ones are stored. If a table only shows them rounded, tell it with "
                'inputs="asked" or --inputs asked.'
            )
        return list(filter(None, notes))

    def _match(self, sheet: Sheet, outputs: list[str]) -> tuple[list[Run], list[int]]:
        """The runs to store, and the numbers of those whose inputs the table changes."""
        settings, stored = self._settings, self._store.runs
        matcher = ResultMatcher(
            sheet,
            settings.space,
            outputs,
            stored,
            settings.noisy,
            settings.known.fault,
            **self._options,
        )
        told = matcher.corrections() if self._correct else matcher.additions()
        whole = f"With {sheet.source}, the study"
        within_limit(
            whole, len({run.inputs for run in (*stored, *told)}), MAX_POINTS, "distinct points"
        )
        within_limit(whole, max((run.number for run in told), default=0), MAX_RUNS, "runs")
        return told, matcher.moved
