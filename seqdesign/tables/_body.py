"""Which of the rows under a header are data, and whether their cells are in the right columns."""

import re
from collections.abc import Callable, Collection
from functools import partial
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd

from seqdesign._errors import InputError, quoted
from seqdesign.tables._grid import Grid, Row, trimmed
from seqdesign.tables._labels import Header, fold, label
from seqdesign.tables._numbers import Marks, is_no_result, rough_number
from seqdesign.tables._sheet import Sheet

_COMMENT = re.compile(r"[#%]|//")
_RULE = re.compile(r"[-=+_:|\s]*")
# These never name a run. The others may, so the row's values must bear them out.
_TOTALS = re.compile(
    r"(grand |sub-?)?totals?|sum|averages?|avg|summe|gesamt|mittelwert|somme|moyenne|promedio"
)
_STATISTICS: dict[str, Callable[[list], Any]] = {
    r"(grand |sub-?)?totals?|sum": np.sum,
    r"mean|averages?|avg": np.mean,
    r"median": np.median,
    r"min(imum)?": np.min,
    r"max(imum)?": np.max,
    r"sd|std?\.? ?(dev(iation)?)?|standard deviation": partial(np.std, ddof=1),
    r"count|n": len,
}
_REMARKS = re.compile(r"comments?|notes?|remarks?|description|reason|status")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}(\.\d*)?")
# A row is examined for a summary only among this many last ones, which keeps the cost linear.
_LAST_ROWS = 12
_MOST_NAMED = 8


def sheet_of(grid: Grid, decimal: str | None) -> Sheet:
    """The rows of data under a grid's header, with the reason why each other row is skipped."""
    if grid.fit[2] < 0:
        raise InputError(
            f"{grid.source} is empty. It needs a header with {quoted(grid.wanted.inputs)}."
        )
    rows = [(number, row) for number, row in grid.body.items() if any(map(label, row))]
    width, header = len(grid.header), Header(grid.header)
    inputs, used = map(header.columns_of, (grid.wanted.inputs, grid.wanted.names))
    # Runs may be named "#1", "#2" and so on.
    has_marked_names = 0 not in used and all(_COMMENT.match(label(row[0])) for _, row in rows)
    data: dict[int, Row] = {}
    units: list[str] = []
    notable: list[int] = []  # The skipped rows that have numbers.
    skipped, previous = {}, 0
    for place, (number, row) in enumerate(rows):
        is_data, is_late = number in grid.known_data, len(rows) - place <= _LAST_ROWS
        reason = "" if is_data else _why_not_data(grid, row, inputs, not data, has_marked_names)
        if not reason and data and (is_late or not is_data):
            is_apart = number > previous + 1 or previous in notable[-1:]
            reason = _why_a_summary(row, grid.wanted.categories, data, is_apart, is_late)
        previous = number
        if not reason:
            data[number] = grid.aligned(number, row)
            continue
        skipped[number] = reason
        if reason == "units":
            units += map(label, row)
        elif reason[0] == '"' or sum(rough_number(c) is not None for c in row) >= width - 1 >= 1:
            notable.append(number)
    if grid.fit[0]:
        _refuse_shifts(grid, data, used)
    padded = [[*row, *[None] * (width - len(row))][:width] for row in data.values()]
    cells = pd.DataFrame(padded, list(data), grid.header, dtype=object)
    marks = Marks.of(chain.from_iterable(padded), grid.delimiter, decimal)
    sheet = Sheet(grid.source, cells, marks, skipped, units)
    if notable:
        listed = ", ".join(f"{k} ({skipped[k]})" for k in notable[:_MOST_NAMED])
        more = " and more" if notable[_MOST_NAMED:] else ""
        sheet.notes.append(f"{grid.source}: skipped row {listed}{more}, though it has numbers.")
    return sheet


def _why_not_data(
    grid: Grid, row: Row, inputs: set[int], is_first: bool, has_marked_names: bool
) -> str:
    """What a row is, if it is a comment, a header, a rule, units or other text."""
    first, categories = label(row[0]), grid.wanted.categories
    if _COMMENT.match(first) and fold(first) not in categories:
        is_name = has_marked_names and len(row) == len(grid.header)
        is_error_code = is_no_result(first) and first == first.upper() and len(row) > 1
        if not (is_name or is_error_code):
            return "a comment"
    # A 1 alone may be the unit of a pure number.
    if any(rough_number(cell) is not None and label(cell) != "1" for cell in row):
        return ""
    texts = list(filter(None, map(label, row)))
    if texts == list(filter(None, grid.header)):
        return "the header again"
    if all(map(_RULE.fullmatch, texts)):
        return "a rule"
    if (
        all(text == "1" or is_no_result(text) for text in texts)
        or any(fold(text) in categories for text in texts)
        or {label(row[k]) for k in inputs if k < len(row)} == {"1"}
    ):
        return ""
    if is_first:
        return "units"
    return "text" if len(texts) == 1 or grid.delimiter == " " else ""


def _why_a_summary(
    row: Row, categories: Collection[str], above: dict[int, Row], is_apart: bool, is_late: bool
) -> str:
    """The label of ``row`` in quotes, if it sums up the rows above."""
    title = next(filter(None, map(label, row)))
    first = fold(title).rstrip(":.")
    if first not in categories and _TOTALS.fullmatch(first):
        return f'"{title}"'
    if not is_late:
        return ""
    texts = (cell.strip() for cell in row if isinstance(cell, str) and rough_number(cell) is None)
    words = {fold(text).rstrip(":."): text for text in texts if text}
    for pattern, statistic in _STATISTICS.items():
        for word, text in words.items():
            is_named = re.fullmatch(pattern, word) and word not in categories
            if is_named and ((is_apart and first in words) or _bears_out(statistic, row, above)):
                return f'"{text}"'
    for statistic in (np.sum, np.mean):
        if is_apart and not words and _bears_out(statistic, row, above):
            return f'"{statistic.__name__}" of those above'
    return ""


def _bears_out(statistic: Callable[[list], Any], row: Row, above: dict[int, Row]) -> bool:
    """Whether each of a row's numbers is this statistic of the column above it."""
    agrees = []
    for column, value in enumerate(map(rough_number, row)):
        values = [rough_number(other[column]) for other in above.values() if column < len(other)]
        known = [each for each in values if each is not None]
        if value is not None and len(known) > 1:
            agrees.append(np.isclose(statistic(known), value, 5e-3, 5e-3 * np.ptp(known)))
    return bool(agrees) and all(agrees)


def _refuse_shifts(grid: Grid, data: dict[int, Row], used: set[int]) -> None:
    """An unquoted comma in a number moves the rest of its row, perhaps into an unused column."""
    width = len(grid.header)
    for number, row in data.items():
        if any(map(label, row[width:])):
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
    remarks = [
        k
        for k, name in enumerate(grid.header)
        if k > 0 and k not in used and _is_for_text(name, [r[k] for r in others if k < len(r)])
    ]
    for number, text in split.items():
        row = data[number]
        has_stray = any(rough_number(row[k]) is not None for k in remarks if k < len(row))
        is_longer = len(row) > longest and (len(row) > width or len(trimmed(row)) - 1 not in used)
        if is_longer or has_stray or ",0" in text:
            raise InputError(
                f'{grid.source}, row {number}: "{text}" may be one number, whose comma has moved '
                "the cells after it. Write it without the comma. If it is two, write the first "
                'with a decimal point, as "1.0".'
            )


def _is_for_text(name: str, cells: list[str]) -> bool:
    if any(rough_number(cell) is not None for cell in cells):
        return False
    return bool(_REMARKS.fullmatch(fold(name))) or any(c and not is_no_result(c) for c in cells)
