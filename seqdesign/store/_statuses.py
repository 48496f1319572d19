"""What a table's own column "status" says of each row."""

import re
from enum import Enum

_FAILED = re.compile(
    r".*\b(fail\w*|errors?|err|crash\w*|diverg\w*|abort\w*|killed|cancell?ed|time[d _-]*out|invalid"
    r"|infeasible|(not|un|non)[ _-]?converg\w*|not ok|unsuccessful|out of memory)\b.*"
    r"|nok|ko|bad|false",
    re.DOTALL,
)
_DONE = re.compile(
    r"|done|ok|okay|success\w*|succeeded|pass(ed)?|completed?|finished|converged|good"
    r"|true|no errors?"
)
_WAITING = re.compile(r"pending|abandoned")
_NOT_MADE = re.compile(r"dropped|running|queued|waiting|to ?do|skip(ped)?")


class Said(Enum):
    DONE = "done"
    FAILED = "failed"
    WAITING = "waiting"  # As it was exported. A result that has been filled in since counts.
    NOT_MADE = "not made"
    UNKNOWN = "unknown"


def said_by(status: str) -> Said:
    """The meaning of a status."""
    text = status.casefold().replace("_", " ")
    kinds = {
        _DONE: Said.DONE,
        _WAITING: Said.WAITING,
        _NOT_MADE: Said.NOT_MADE,
        _FAILED: Said.FAILED,
    }
    return next((said for pattern, said in kinds.items() if pattern.fullmatch(text)), Said.UNKNOWN)
