"""Which of the stored results the models can use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from seqdesign._errors import quoted, runs_named
from seqdesign.selection import Note, Target, of_sentinels, sentinels
from seqdesign.space import cut_short
from seqdesign.store import Place, Run, Standing
from seqdesign.study._derived import with_formulas
from seqdesign.study._known import KnownOutputs
from seqdesign.study._settings import Settings
from seqdesign.tables import place_of


@dataclass(frozen=True)
class Usable:
    """Some results, screened.

    Attributes:
        finished: All of them.
        runs: Those that inform some output's model. Each keeps only the outputs that are results.
        without_result: The numbers of the runs that are stored as done, and gave a sentinel.
    """

    finished: Sequence[Run]
    runs: list[Run]
    without_result: frozenset[int]
    notes: list[Note]


def screen(
    finished: Sequence[Run],
    quantities: Mapping[str, Target],
    settings: Settings,
    standing: Standing,
) -> Usable:
    """A run that lacks one output still serves the others, unless the simulator broke down."""
    known, formulas = settings.known, settings.formulas
    targets = {name: quantities.get(name, Target()) for name in formulas.sources(quantities)}
    names = {*targets}
    columns = list(filter(place_of, names))
    runs = [run.with_columns(columns) for run in finished] if columns else list(finished)
    runs = [run for run in runs if _has_results(run, names, known)]
    places = standing.of(runs)
    notes = _of_places(runs, places)
    runs = list(compress(runs, (places < Place.NOWHERE).tolist()))
    lost: dict[int, set[str]] = {}
    for name, target in targets.items():
        numbered = [run.number for run in runs if name in run.outputs]
        curved = [run.number for run in runs if name not in run.outputs and run.has(name)]
        if odd := min(curved, numbered, key=len):
            kind = "a curve" if odd is numbered else "one number"
            said = f"{name} is left out in {runs_named(odd)}: unlike most, it is not {kind} there."
            notes.append(Note(said, is_loud=True))
            lost |= {number: set(names) for number in odd}
            runs = [run for run in runs if run.number not in odd]
        y = np.array([run.outputs[name] for run in runs if name in run.outputs])
        if (rows := sentinels(y, known.of(name), target.levels)).any():
            numbers = np.array([run.number for run in runs if name in run.outputs])
            is_declared = bool(np.isin(y[rows], known.of(name).missing).all())
            notes.append(of_sentinels(name, numbers[rows], y[rows], is_declared))
            for number in numbers[rows].tolist():
                lost.setdefault(number, set()).update([name] if is_declared else names)
    if lost:
        runs = [_without(run, lost[run.number]) if run.number in lost else run for run in runs]
        runs = [run for run in runs if any(map(run.has, names))]
    if formulas:
        runs = _with_formulas(runs, settings, notes)
        needed = [name for name in quantities if not formulas.is_exact(name)]
        useless = {run.number for run in runs if not any(map(run.has, needed))}
        lost |= dict.fromkeys(useless, names)
        runs = [run for run in runs if run.number not in useless]
    for name in targets if len(targets) > 1 else ():
        if lacking := [run.number for run in runs if not run.has(name)]:
            notes.append(
                Note(
                    f"{name} is missing in {runs_named(lacking)}; the other outputs there are used."
                )
            )
    return Usable(finished, runs, frozenset(lost), notes)


def _with_formulas(runs: list[Run], settings: Settings, notes: list[Note]) -> list[Run]:
    """A value that is declared missing must not reach a formula, which would disguise it."""
    formulas = settings.formulas
    for source in formulas.sources(formulas):
        if codes := settings.known.of(source).missing:
            runs = [_without(r, {source}) if r.outputs.get(source) in codes else r for r in runs]
            runs = [_with_gaps(r, source, codes) if source in r.every_curve else r for r in runs]
    runs = with_formulas(runs, formulas, settings.space)
    for name, text in formulas.items():
        if lacking := [run for run in runs if name not in run.outputs]:
            sources, run = formulas.sources([name]), lacking[0]
            absent = [s for s in sources if not run.with_columns([s]).has(s)]
            cause = f"there is no output {quoted(absent)}" if absent else "it is not finite"
            if not absent and any(s in run.every_curve or s in formulas.reduced for s in sources):
                cause = (
                    "the curve does not reach that level or place, or the formula does not reduce "
                    "a curve to a number"
                )
            curves = [s for s in sources if s in formulas.reduced]
            if short := [s for s in curves if _is_cut_short(run, s, runs, settings)]:
                cause = f"{quoted(short)} stops short of the end that other runs reach"
            where = runs_named(run.number for run in lacking)
            said = f'The formula {name} = "{text}" has no value in {where}: {cause}.'
            notes.append(Note(said, is_loud=True))
    return runs


def _is_cut_short(run: Run, curve: str, runs: list[Run], settings: Settings) -> bool:
    """Whether one of the runs has a curve that stops before the end that the others share."""
    points = settings.space.array([each.inputs for each in runs])
    found = cut_short([each.every_curve.get(curve) for each in runs], points)
    return any(each is run for each in compress(runs, found))


def _has_results(run: Run, names: set[str], known: KnownOutputs) -> bool:
    if run.status == "done":
        return any(map(run.has, names))
    given = names & run.outputs.keys()
    return (
        run.status == "failed" and set() < given < names and not known.fault(run.outputs, [*given])
    )


def _without(run: Run, names: set[str]) -> Run:
    return replace(run, outputs={n: value for n, value in run.outputs.items() if n not in names})


def _with_gaps(run: Run, name: str, codes: Sequence[float]) -> Run:
    return replace(run, curves=run.curves | {name: run.every_curve[name].without(codes)})


def _of_places(runs: Sequence[Run], places: np.ndarray) -> list[Note]:
    notes = []
    if beyond := [runs[k].number for k in np.flatnonzero(places == Place.BEYOND).tolist()]:
        notes.append(
            Note(
                f"The model also uses {runs_named(beyond)}, outside the space, but the answer is "
                "only about the space."
            )
        )
    if nowhere := [runs[k].number for k in np.flatnonzero(places == Place.NOWHERE).tolist()]:
        cause = "a fixed input has another value there, or an input has one that its scale lacks"
        notes.append(Note(f"The model cannot use {runs_named(nowhere)}: {cause}.", is_loud=True))
    return notes
