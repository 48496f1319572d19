"""Which of the rows under a header are data, and whether their cells are in the right columns."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from seqdesign._errors import InputError
from seqdesign.tables._grid import Grid, Row
from seqdesign.tables._labels import fold, label, positions
from seqdesign.tables._numbers import is_no_result, rough_number

_COMMENT = re.compile(r"[#%]|//")
_RULE = re.compile(r"[-=+_:|\s]*")
# These never name a run. The others may, so the row's values must bear them out.
_TOTALS = re.compile(
    r"(grand |sub-?)?totals?|sum|averages?|avg|summe|gesamt|mittelwert|somme|moyenne|promedio"
)
_STATISTICS: dict[str, Callable[[np.ndarray], Any]] = {
    r"(grand |sub-?)?totals?|sum": np.sum,
    r"mean|averages?|avg": np.mean,
    r"median": np.median,
    r"min(imum)?": np.min,
    r"max(imum)?": np.max,
    r"sd|std?\.? ?(dev(iation)?)?|standard deviation": lambda values: np.std(values, ddof=1),
    r"count|n": len,
}
_REMARKS = re.compile(r"comments?|notes?|remarks?|description|reason|status")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}(\.\d*)?")
# A row is examined for a summary only among this many last ones, which keeps the cost linear.
_LAST_ROWS = 12


class Body(NamedTuple):
    """Rows by number: the data; why each other was skipped; and which of those have numbers."""

    data: dict[int, Row]
    skipped: dict[int, str]
    notable: list[int]


def body_of(grid: Grid) -> Body:
    """The rows under the header, sorted out."""
    found, width = Body({}, {}, []), len(grid.header)
    rows = [(number, row) for number, row in grid.body() if any(map(label, row))]
    has_marked_names = all(_COMMENT.match(label(row[0])) for _, row in rows)
    for place, (number, row) in enumerate(rows):
        is_data, is_late = grid.is_data(number), len(rows) - place <= _LAST_ROWS
        reason = "" if is_data else _why_not_data(grid, row, not found.data, has_marked_names)
        if not reason and found.data and (is_late or not is_data):
            is_apart = number > rows[place - 1][0] + 1 or rows[place - 1][0] in found.notable[-1:]
            reason = _why_a_summary(grid, row, found.data, is_apart, is_late)
        if reason:
            found.skipped[number] = reason
            if (
                reason != "units"
                and sum(rough_number(cell) is not None for cell in row) >= width - 1 >= 1
            ) or reason[0] == '"':
                found.notable.append(number)
        else:
            found.data[number] = grid.aligned(number, row)
    if grid.fit[0]:
        _refuse_shifts(grid, found.data)
    return found


def _why_not_data(grid: Grid, row: Row, is_first: bool, has_marked_names: bool) -> str:
    first, wanted = label(row[0]), grid.wanted
    if _COMMENT.match(first) and fold(first) not in wanted.categories:
        is_wanted = any(0 in positions(grid.header, name) for name in wanted.names)
        is_name = has_marked_names and not is_wanted and len(row) == len(grid.header)
        if not (is_name or (is_no_result(first) and first == first.upper() and len(row) > 1)):
            return "a comment"
    if any(rough_number(cell) is not None and label(cell) != "1" for cell in row):
        return ""
    texts = [text for text in map(label, row) if text]
    if texts == list(filter(None, grid.header)):
        return "the header again"
    if all(map(_RULE.fullmatch, texts)):
        return "a rule"
    words = [text for text in texts if text != "1" and not is_no_result(text)]
    if not words or any(fold(text) in wanted.categories for text in texts):
        return ""
    inputs = [k for name in wanted.inputs for k in positions(grid.header, name) if k < len(row)]
    if inputs and all(label(row[k]) == "1" for k in inputs):
        return ""
    return "units" if is_first else "text" * (len(texts) == 1 or grid.delimiter == " ")


def _why_a_summary(
    grid: Grid, row: Row, above: dict[int, Row], is_apart: bool, is_late: bool
) -> str:
    """The label of ``row`` in quotes, if it sums up the rows above."""
    cells = [cell for cell in row if label(cell)]
    first = fold(label(cells[0])).rstrip(":.")
    if first not in grid.wanted.categories and _TOTALS.fullmatch(first):
        return f'"{label(cells[0])}"'
    if not is_late:
        return ""
    words = {
        fold(c).rstrip(":."): c.strip()
        for c in cells
        if isinstance(c, str) and rough_number(c) is None
    }
    for pattern, statistic in _STATISTICS.items():
        named = [
            text
            for word, text in words.items()
            if re.fullmatch(pattern, word) and word not in grid.wanted.categories
        ]
        if named and ((is_apart and first in words) or _bears_out(statistic, row, above)):
            return f'"{named[0]}"'
        if (
            is_apart
            and not words
            and statistic in (np.sum, np.mean)
            and _bears_out(statistic, row, above)
        ):
            return f'"{statistic.__name__}" of those above'
    return ""


def _bears_out(statistic: Callable[[np.ndarray], Any], row: Row, above: dict[int, Row]) -> bool:
    agrees = []
    for column, value in enumerate(map(rough_number, row)):
        values = [rough_number(other[column]) for other in above.values() if column < len(other)]
        if value is not None and len(known := np.array([v for v in values if v is not None])) > 1:
            agrees.append(np.isclose(statistic(known), value, 5e-3, 5e-3 * np.ptp(known)))
    return bool(agrees) and all(agrees)


def _refuse_shifts(grid: Grid, data: dict[int, Row]) -> None:
    """An unquoted comma in a number moves the rest of its row, perhaps into an unused column."""
    width = len(grid.header)
    ends = {
        number: max(k for k, cell in enumerate(row) if label(cell)) for number, row in data.items()
    }
    for number in (number for number, end in ends.items() if end >= width):
        raise InputError(
            f"{grid.source}, row {number} has more cells than the header. If its numbers have "
            "commas in them, put them in quotes, or separate the columns with semicolons."
        )
    if grid.delimiter != ",":
        return
    split = {
        number: text
        for number, row in data.items()
        for a, b in pairwise(row)
        if len(a) <= 4 and _THOUSANDS.fullmatch(text := f"{a},{b}")
    }
    others = [row for number, row in data.items() if number not in split]
    longest = max(map(len, others), default=width)
    used = {k for name in grid.wanted.names for k in positions(grid.header, name)}
    is_text = [
        _is_for_text(name, [row[k] for row in others if k < len(row)])
        for k, name in enumerate(grid.header)
    ]
    for number, text in split.items():
        row = data[number]
        strays = [
            k
            for k, cell in enumerate(row[:width])
            if is_text[k] and k not in used and rough_number(cell) is not None
        ]
        is_longer = len(row) > longest and (len(row) > width or ends[number] not in used)
        if is_longer or any(k > 0 for k in strays) or text.partition(",")[2].startswith("0"):
            raise InputError(
                f'{grid.source}, row {number}: "{text}" may be one number, whose comma has moved '
                "the cells after it. Write it without the comma. If it is two, write the first "
                'with a decimal point, as "1.0".'
            )


def _is_for_text(name: str, cells: list[str]) -> bool:
    if any(rough_number(cell) is not None for cell in cells):
        return False
    return bool(_REMARKS.fullmatch(fold(name))) or any(c and not is_no_result(c) for c in cells)
