"""What a table's columns, or a simulator's further outputs, say of whether a run gave a result."""

import re
from collections.abc import Collection, Mapping, Sequence
from enum import Enum
from typing import Any

import numpy as np

from seqdesign._errors import quoted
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
_NOT_MADE = re.compile(r"dropped|running|queued|waiting|staged|in progress|to ?do|skip(ped)?")
_OF_A_RUN = re.compile(r"((run|job|trial|solver|exit|sim\w*|case|task) ?)?stat(us|e)|termination")
# By a flag's name, the values that say that all went well.
_FLAGS = {
    re.compile(r"(is |has )?(converged|finished|completed)|success"): ("true", "yes", "1"),
    re.compile(r"(is |has )?(diverged|crashed|timed out|pruned)|(exit|return) ?code"): (
        "false",
        "no",
        "0",
    ),
}


class Said(Enum):
    DONE = "done"
    FAILED = "failed"
    WAITING = "waiting"  # As it was exported. A result that has been filled in since counts.
    NOT_MADE = "not made"
    UNKNOWN = "unknown"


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


def statuses_in(sheet: Sheet, taken: Collection[str]) -> tuple[list[tuple[Said, str]], list[str]]:
    """For each row, what its columns besides ``taken`` say, and in what words; and any warnings."""
    own, notes = sheet.texts("status"), []
    meanings = {status: said_by(status) for status in set(own)}
    if odd := sorted(status for status, said in meanings.items() if said is Said.UNKNOWN):
        notes.append(_not_understood("The status", odd))
    found = [(meanings[status], status) for status in own]
    for name in sheet.unused([*taken, "status", "reason"]):
        if sheet.is_numeric(name) and not any(flag.fullmatch(_plain(name)) for flag in _FLAGS):
            continue
        texts = sheet.texts(name)
        words = {_plain(text) for text in texts}
        # A column of nothing but such words is a status, whatever its name.
        is_status = all(
            len(word.split()) < 4 and said_by(word) is not Said.UNKNOWN for word in words
        ) and not words <= {"", "pass", "passed", "fail", "failed", "true", "false", "good", "bad"}
        meanings = {text: _meaning(name, text, is_status) for text in set(texts)}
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
    return found, notes


def _meaning(name: str, value: str, is_status: bool) -> Said:
    name, text = _plain(name), _plain(value).removesuffix(".0")
    for flag, fine in _FLAGS.items():
        if flag.fullmatch(name):
            return Said.DONE if text in (*fine, "", "nan") or text == name else Said.FAILED
    said = said_by(text)
    if is_status or _OF_A_RUN.fullmatch(name) or said is Said.DONE:
        return Said.NOT_MADE if said is Said.WAITING else said
    return said if re.fullmatch(f"{_BROKEN}|running|queued", text) else Said.UNKNOWN


def _not_understood(where: str, odd: Sequence[str]) -> str:
    return (
        f"{where} {quoted(odd[:5])} is not understood, so those rows count as results. "
        'Write "failed" for a run that gave none.'
    )


def _plain(text: str) -> str:
    """Such as "pruned", from "TrialState.PRUNED"."""
    return re.sub(r"^[A-Z]\w*\.(?=[A-Z])", "", text.strip()).casefold().replace("_", " ")
