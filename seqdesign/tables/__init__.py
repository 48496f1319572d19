"""Users' tables: one reader for results, points, candidates and finished runs, and one writer."""

from seqdesign.tables._axis import after_restarts, as_dates, is_loop, seconds_after, steps_along
from seqdesign.tables._columns import CurveFile
from seqdesign.tables._curve import (
    MOST_COLUMNS,
    Curve,
    curve_columns,
    curve_name,
    gathered,
    in_curves,
    place_of,
    without_curves,
)
from seqdesign.tables._curve_files import to_archive, write_curves
from seqdesign.tables._grid import Wanted
from seqdesign.tables._labels import fold
from seqdesign.tables._numbers import is_no_result
from seqdesign.tables._opening import TableLike, read_sheet
from seqdesign.tables._sheet import Sheet
from seqdesign.tables._text import read_text, text_of, to_csv

__all__ = [
    "MOST_COLUMNS",
    "Curve",
    "CurveFile",
    "Sheet",
    "TableLike",
    "Wanted",
    "after_restarts",
    "as_dates",
    "curve_columns",
    "curve_name",
    "fold",
    "gathered",
    "in_curves",
    "is_loop",
    "is_no_result",
    "place_of",
    "read_sheet",
    "read_text",
    "seconds_after",
    "steps_along",
    "text_of",
    "to_archive",
    "to_csv",
    "without_curves",
    "write_curves",
]
