"""Users' tables: one reader for results, points, candidates and finished runs, and one writer."""

from seqdesign.tables._grid import Wanted
from seqdesign.tables._labels import fold
from seqdesign.tables._sheet import Sheet, TableLike, read_sheet
from seqdesign.tables._text import read_text, to_csv

__all__ = ["Sheet", "TableLike", "Wanted", "fold", "read_sheet", "read_text", "to_csv"]
