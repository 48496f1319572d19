"""What a table's columns, or a simulator's further outputs, say of whether a run gave a result."""

import re
from collections.abc import Collection, Mapping, Sequence
from enum import Enum
from typing import Any

import numpy as np

from seqdesign._errors import InputError, quoted
from seqdesign.tables import Sheet

# These say so under any name. "Failed" or "infeasible" may be about the design, and not the run.
_BROKEN = (
    r"errors?|errored|err|crash\w*|diverg\w*|abort\w*|killed|cancell?ed|time[d -]*out|pruned"
    r"|(not|un|non|no|did not)[ -]?converg\w*|early[ -]?stop\w*|out of memory|blew up|interrupted"
    r"|incomplete|unfinished|preempted|node fail|max\w* iter\w*( reached| exceeded)?"
)
_FAILED = re.compile(
    rf".*\b({_BROKEN}|fail\w*|invalid|infeasible|not ok|unsuccessful)\b.*|nok|ko|bad|false",
    re.DOTALL,
)
_DONE = re.compile(
    r"|done|ok|okay|success\w*|succeeded|pass(ed)?|completed?|finished|converged|good"
    r"|true|no errors?"
)
_WAITING = re.compile(r"pending|abandoned")
_RAN = r"(ran|run|done|executed|simulated|evaluated|computed|calculated|solved|processed|started)"
_NEVER_RAN = rf"(not|never|un)[ -]?(yet )?{_RAN}( yet)?|did not run|running|queued"
_NOT_MADE = re.compile(
    rf"{_NEVER_RAN}|dropped|waiting|staged|in progress|to ?do|skip(ped)?|planned|submitted"
)
_OF_A_RUN = re.compile(r"((run|job|trial|solver|exit|sim\w*|case|task) ?)?stat(us|e)|termination")
_YES, _NO = (
    ("true", "yes", "y", "1", "x", "wahr", "ja"),
    ("false", "no", "n", "0", "falsch", "nein"),
)
_IS = r"((run|job|sim\w*|case) ?)?((is|has|was)( been)? ?)?"


class Said(Enum):
    """What a status says of a run."""

    DONE = "done"
    FAILED = "failed"
    WAITING = "waiting"  # As it was exported. A result that has been filled in since counts.
    NOT_MADE = "not made"
    UNKNOWN = "unknown"


# By a flag's name, the values that say that all went well.
_FLAGS = {
    re.compile(rf"{_IS}(converged|finished|completed)|success"): _YES,
    re.compile(rf"{_IS}(diverged|crashed|timed out|pruned)|(exit|return) ?code"): _NO,
}
# Names such as "done" and "queued" may also be of counts, so they are flags only if all their
# values are yes or no.
_WAS_MADE = re.compile(rf"{_IS}{_RAN}\??")
_WAS_NOT_MADE = re.compile(rf"{_IS}({_NEVER_RAN}|skip(ped)?|pending|to ?do)\??")
# What people put where a result is still to come.
_FILLERS = (0, -1, -99, -999, -9999, 999, 9999)


def said_by(status: str) -> Said:
    """The meaning of a status."""
    kinds = {
        _DONE: Said.DONE,
        _WAITING: Said.WAITING,
        _NOT_MADE: Said.NOT_MADE,
        _FAILED: Said.FAILED,
    }
    text = _plain(status)
    return next((said for pattern, said in kinds.items() if pattern.fullmatch(text)), Said.UNKNOWN)


def objection(outputs: Mapping[str, Any]) -> str:
    """The first of a run's further outputs that says it gave no result, as ``name = value``."""
    for name, value in outputs.items():
        is_single = isinstance(value, str | int | float | np.generic)
        if is_single and _meaning(name, str(value), False) not in (Said.DONE, Said.UNKNOWN):
            return f"{name} = {value!s:.200}"
    return ""


def statuses_in(
    sheet: Sheet, inputs: Collection[str], outputs: Collection[str]
) -> tuple[list[tuple[Said, str]], list[str]]:
    """For each row, what its other columns say of the run, and in what words; and any warnings."""
    own, notes = sheet.texts("status"), []
    meanings = {status: said_by(status) for status in set(own)}
    if odd := sorted(status for status, said in meanings.items() if said is Said.UNKNOWN):
        notes.append(_not_understood("The status", odd))
    found, flags = [(meanings[status], status) for status in own], []
    for name in sheet.unused([*inputs, *outputs, "reason", "run", "stream"]):
        is_named = any(flag.fullmatch(_plain(name)) for flag in _FLAGS)
        if sheet.is_varied(name) and not is_named:
            continue
        texts = sheet.texts(name)
        words = {_plain(text) for text in {*texts}}
        flags += [name] * (is_flag := words <= {*_YES, *_NO, ""})
        if _plain(name) == "status":
            continue
        # A column of nothing but such words is a status, whatever its name.
        is_status = all(
            len(word.split()) < 4 and said_by(word) is not Said.UNKNOWN for word in words
        ) and not words <= {"", "pass", "passed", "fail", "failed", "true", "false", "good", "bad"}
        meanings = {text: _meaning(name, text, is_status) for text in {*texts}}
        if is_flag and (unmade := _unmade(name, {*texts})):
            meanings = {text: Said.NOT_MADE if text in unmade else Said.DONE for text in meanings}
        rows = [k for k, t in enumerate(texts) if meanings[t] not in (Said.DONE, Said.UNKNOWN)]
        for k in rows:
            found[k] = meanings[texts[k]], f"{name} = {texts[k]}"
        if rows:
            shown = quoted(sorted({texts[k] for k in rows})[:5])
            notes.append(
                f'The column "{name}" says {shown} in {len(rows)} of the rows, so those are not '
                "taken as results. If they are, leave that column out, and tell with correct=True."
            )
            if odd := sorted(text for text, said in meanings.items() if said is Said.UNKNOWN):
                notes.append(_not_understood(f'In the column "{name}",', odd))
    is_open = np.array([said is Said.UNKNOWN or not words for said, words in found], dtype=bool)
    for name in flags if is_open.any() else ():
        _refuse_fillers(sheet, name, outputs, is_open)
    return found, notes


def _unmade(flag: str, texts: set[str]) -> set[str]:
    """The values of a flag that say that a run was not made. Beside ticks, a blank is no."""
    ticks = {text for text in texts if _plain(text) in _YES}
    if _WAS_MADE.fullmatch(_plain(flag)):
        return texts - ticks if any(texts) else set()
    return ticks if _WAS_NOT_MADE.fullmatch(_plain(flag)) else set()


def _refuse_fillers(sheet: Sheet, flag: str, outputs: Collection[str], is_open: np.ndarray) -> None:
    """A flag of any name may mark the rows that never ran, if just those hold a filler such as 0.

    It may also be a verdict on real results, so the user must say. Only ``is_open`` rows count.
    """
    columns = [
        sheet.numbers(n, if_empty="mark a failed run")
        for n in outputs
        if sheet.has(n) and n not in sheet.curves
    ]
    is_filler = np.isin(np.reshape(columns, (-1, len(sheet))), _FILLERS).all(axis=0) & is_open
    marks = np.array(sheet.texts(flag))
    is_varied = columns and len(np.unique(columns[0][is_open & ~is_filler])) > 1
    for k in np.flatnonzero(is_filler)[:1].tolist() if is_varied else ():
        if ((marks == marks[k]) == is_filler)[is_open].all():
            raise InputError(
                f'{sheet.place(k)}: the result is {columns[0][k]:g} wherever "{flag}" is '
                f'"{marks[k]}", so those rows may never have run. Remove them; or, if they are '
                'results, add a column "status" that says "done".'
            )


def _meaning(name: str, value: str, is_status: bool) -> Said:
    name, text = _plain(name), _plain(value)
    for flag, fine in _FLAGS.items():
        if flag.fullmatch(name):
            return Said.DONE if text in (*fine, "", "nan", name) else Said.FAILED
    said = said_by(text)
    if is_status or _OF_A_RUN.fullmatch(name) or said is Said.DONE:
        return Said.NOT_MADE if said is Said.WAITING else said
    return said if re.fullmatch(f"{_BROKEN}|{_NEVER_RAN}", text) else Said.UNKNOWN


def _not_understood(where: str, odd: Sequence[str]) -> str:
    return (
        f"{where} {quoted(odd[:5])} is not understood, so those rows count as results. "
        'Write "failed" for a run that gave none.'
    )


def _plain(text: str) -> str:
    """Such as "pruned", from "TrialState.PRUNED"."""
    text = re.sub(r"^[A-Z]\w*\.(?=[A-Z])", "", text.strip())
    return text.casefold().replace("_", " ").removesuffix(".0")
