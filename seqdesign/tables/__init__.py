"""Users' tables: one reader for results, points, candidates and finished runs, and one writer."""

from seqdesign.tables._curve import (
    MOST_COLUMNS,
    Curve,
    curve_columns,
    gathered,
    place_of,
    without_curves,
)
from seqdesign.tables._curve_files import checked_column, read_curve, write_curves
from seqdesign.tables._grid import Wanted
from seqdesign.tables._labels import fold
from seqdesign.tables._numbers import is_no_result
from seqdesign.tables._sheet import Sheet, TableLike, read_sheet
from seqdesign.tables._text import read_text, to_csv

__all__ = [
    "MOST_COLUMNS",
    "Curve",
    "Sheet",
    "TableLike",
    "Wanted",
    "checked_column",
    "curve_columns",
    "fold",
    "gathered",
    "is_no_result",
    "place_of",
    "read_curve",
    "read_sheet",
    "read_text",
    "to_csv",
    "without_curves",
    "write_curves",
]
