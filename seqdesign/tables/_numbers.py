"""From a column's cells to numbers. What could be read in two ways is never guessed."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_SIGNS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-"})
_SIGNS |= {code + 0xFEE0: chr(code) for code in range(ord("!"), ord("~"))}  # Full-width forms.
_EXPONENT = r"(?:[eEdD][+-]?\d+)?"
_GAPS = " '\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
_PLAIN = {m: re.compile(rf"[+-]?(?:\d+[{m}]?\d*|[{m}]\d+){_EXPONENT}") for m in ".,"}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}{_GAPS}])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_PLAIN_CELLS = re.compile(r"[-+.\deE ]*")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_NO_RESULT = re.compile(
    r"n[/.]?\s?a\.?|[+-]?(nan\S*|inf(inity)?|1\.#\w+)|null|none|nil|missing|<na>"
    r"|[-\N{EM DASH}?]+|\*{2,}|#[^\W\d][\w/ ]*[!?]?|err(:\d+)?"
    r"|(fail|error|crash|diverg|abort|time[d ]*out|not conv|no result)(\D.*)?",
    re.IGNORECASE,
)
_TRUTHS = dict.fromkeys(("true", "yes", "pass", "passed", "wahr", "vrai", "verdadero"), 1.0)
_TRUTHS |= dict.fromkeys(("false", "no", "falsch", "faux", "falso"), 0.0)
_UNSAVED = "is a formula with no saved value. Open the workbook in a spreadsheet, and save it."
_DATE = "is a date or a time. Format the column as numbers, and enter it again."


class Unsaved(str):
    """A workbook's formula that has no saved value."""


class Unreadable(Exception):
    """A cell is no number. The arguments are its position, and a cause that ends a sentence.

    The cause is empty if the cell is just text.
    """


@dataclass(frozen=True)
class Marks:
    """What a whole table shows of its decimal mark.

    Attributes:
        given: The user's word, which wins.
        seen: The marks that some number can only have.
        groups: Whether some number plainly has a point or a comma between thousands.
    """

    given: str | None = None
    delimiter: str = ","
    seen: Collection[str] = ()
    groups: bool = False

    @classmethod
    def of(cls, cells: Iterable[Any], delimiter: str, given: str | None) -> "Marks":
        seen, groups, texts = set(), False, [cell for cell in cells if isinstance(cell, str)]
        has_commas = "," in "".join(texts)
        for text in texts:
            if mark := _only_mark(text := _bare(text)):
                seen.add(mark)
                groups |= ",."[mark == ","] in text
                if not has_commas:
                    break
        return cls(given, delimiter, seen, groups)

    def decide(self, sign: str, texts: Collection[str]) -> str | None:
        """The decimal mark of a column in which ``sign`` comes before three digits; or None."""
        own = set(filter(None, map(_only_mark, texts)))
        if self.given or own:
            return self.given or (own.pop() if len(own) == 1 else None)
        if self.seen == {sign} or ((sign, self.delimiter) == (".", ",") and "." in self.seen):
            return sign
        if self.seen:
            is_plain = len(self.seen) == 1 and (self.groups or (sign, self.delimiter) == (",", ","))
            return min(self.seen) if is_plain else None
        if sign == ",":
            return sign if self.delimiter == ";" else None
        has_whole = any(text.lstrip("+-").isdecimal() for text in texts)
        return None if self.delimiter == ";" or (has_whole and self.delimiter != ",") else sign


class Column(NamedTuple):
    """A column's numbers, with NaN for none; and how they were read, if that needs saying."""

    values: np.ndarray
    note: str = ""
    is_truth: bool = False
    is_percent: bool = False


def read_column(cells: Sequence[Any], marks: Marks) -> Column:
    """A column's cells as numbers. Raises `Unreadable`."""
    if marks.given in (None, ".") and marks.seen == {"."}:
        with suppress(TypeError, ValueError):  # Most long columns are of nothing but plain numbers.
            if _PLAIN_CELLS.fullmatch(" ".join(cells)):
                return Column(np.array(cells, dtype=float))
    values, texts = np.full(len(cells), math.nan), {}
    for position, cell in enumerate(cells):
        if isinstance(cell, Unsaved):
            raise Unreadable(position, _UNSAVED)
        if isinstance(cell, str):
            texts[position] = cell.strip()
        elif np.ndim(cell) or not pd.isna(cell):
            try:
                values[position] = float(cell)
            except (TypeError, ValueError):
                raise Unreadable(position, _DATE if hasattr(cell, "isoformat") else "") from None
    words = {text.casefold() for text in texts.values()}
    if words & _TRUTHS.keys():
        # Beside passes, a fail is a result. Elsewhere it is the lack of one.
        fails = dict.fromkeys(("fail", "failed"), 0.0) if words & {"pass", "passed"} else {}
        known = _TRUTHS | fails
        if all(word in known or word in ("", "0", "1") or is_no_result(word) for word in words):
            known |= {"0": 0.0, "1": 1.0}
            values[list(texts)] = [known.get(text.casefold(), math.nan) for text in texts.values()]
            return Column(values, "has passes and fails, read as 1 and 0" * bool(fails), True)
    for position, value in _numbers_in(texts, marks):
        values[position] = value
    if not (shares := [position for position, text in texts.items() if text.endswith("%")]):
        return Column(values)
    for position in np.setdiff1d(np.flatnonzero(np.abs(values) > 1), shares):
        raise Unreadable(position, "has no % where others have one. Write them all alike.")
    values[shares] = [float(f"{value / 100:.15g}") for value in values[shares]]
    note = f"has percentages, so {texts[shares[0]]} is read as {values[shares[0]]:g}"
    return Column(values, note, is_percent=True)


def is_no_result(text: str) -> bool:
    """Whether a cell says that there is no number, as "NA" and "#DIV/0!" do."""
    return bool(_NO_RESULT.fullmatch(text.strip().translate(_SIGNS)))


def rough_number(cell: Any) -> float | None:
    """A cell's value under any decimal mark, for telling rows of data from others."""
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float) else None
    return _any_number(_bare(cell))


def _numbers_in(texts: dict[int, str], marks: Marks) -> Iterator[tuple[int, float]]:
    """The position and the value of each text that is a number. The others must say "none"."""
    bare = {position: _bare(text) for position, text in texts.items() if text}
    decimal_mark = cache(lambda sign: marks.decide(sign, bare.values()))
    for position, text in bare.items():
        if not (either := _EITHER.fullmatch(text)):
            value = _any_number(text)
        elif mark := decimal_mark(either[1]):
            value = _number(text, mark)
        else:
            raise Unreadable(
                position,
                f'can be read in two ways: the "{either[1]}" could mark decimals or thousands. '
                "Save the numbers with no thousands separator, or give the decimal mark, with "
                "--decimal or decimal=.",
            )
        if value is not None:
            yield position, value
        elif not is_no_result(texts[position]):
            raise Unreadable(position, "")


def _bare(text: str) -> str:
    """Text less its percent sign, with an accountant's brackets or late minus as a sign."""
    text = text.strip().translate(_SIGNS).removesuffix("%").rstrip()
    if text.endswith("-") and text[:1].isdecimal():
        return f"-{text[:-1]}"
    return f"-{text[1:-1]}" if text[:1] + text[-1:] == "()" else text


def _any_number(text: str) -> float | None:
    """The value of a text with a decimal point, or else with a decimal comma."""
    value = _number(text, ".")
    return _number(text, ",") if value is None else value


def _number(text: str, mark: str) -> float | None:
    if not _PLAIN[mark].fullmatch(text):
        if not (grouped := _GROUPED[mark].fullmatch(text)):
            return None
        text = text.replace(grouped[1], "")
    return float(text.replace(mark, ".").lower().replace("d", "e"))


def _only_mark(text: str) -> str | None:
    """The decimal mark that a number must have."""
    if ("." not in text and "," not in text) or _EITHER.fullmatch(text):
        return None
    return next((mark for mark in ".," if _number(text, mark) is not None), None)
