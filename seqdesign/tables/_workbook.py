"""The worksheet of an xlsx file that holds the table."""

import io
import re
import warnings
from typing import Any
from zipfile import ZipFile

from seqdesign._errors import InputError, quoted, unknown
from seqdesign.tables._grid import Grid, Row, Wanted
from seqdesign.tables._numbers import Unsaved
from seqdesign.tables._text import check_size

_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
ZIP = b"PK\x03\x04"
_STRICT = b"http://purl.oclc.org/ooxml/"


def workbook_grid(source: str, data: bytes, wanted: Wanted, name: str | None) -> Grid:
    """The sheet of this ``name``, or else the only visible one with such a table."""
    try:
        with warnings.catch_warnings(action="ignore"):  # Of styles that openpyxl does not know.
            sheets = _read(source, data, name)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{source} is not a readable xlsx file ({error}). Save it again."
        ) from error
    grids = {
        title: Grid(f'{source}, sheet "{title}"', "", rows, wanted)
        for title, rows in sheets.items()
    }
    best = max(grids.values(), key=lambda grid: grid.fit)
    by = 1 if best.fit[0] else 2  # Rows that name their runs need no inputs.
    rivals = [
        title
        for title, grid in grids.items()
        if any(grid.header) and grid.fit[:by] == best.fit[:by]
    ]
    if len(rivals) > 1 and (any(best.fit[:2]) or not wanted.inputs):
        raise InputError(
            f"{source} has such a table in the sheets {quoted(rivals)}. Name the one to read, with "
            "--sheet or sheet=, or save it by itself."
        )
    return best


def _read(source: str, data: bytes, name: str | None) -> dict[str, list[Row]]:
    from openpyxl import load_workbook  # Slow to import, and seldom needed.

    with ZipFile(io.BytesIO(data)) as archive:
        check_size(f"Unpacked, {source}", sum(part.file_size for part in archive.infolist()))
        parts = [part for part in archive.namelist() if "worksheets/" in part]
        has_formulas = any(_FORMULA.search(archive.read(part)) for part in parts)
        # Some libraries save every formula as 0, and ask the spreadsheet to work them out.
        index = archive.read("xl/workbook.xml")
        is_stale = b'fullCalcOnLoad="1"' in index
        if _STRICT in index:
            data = _transitional(archive)
    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    if name is not None and name not in book.sheetnames:
        raise InputError(f"{source}: {unknown('sheet', name, book.sheetnames)}")
    formulas = load_workbook(io.BytesIO(data), read_only=True) if has_formulas else None
    return {
        sheet.title: _rows(sheet, formulas and formulas[sheet.title], is_stale)
        for sheet in book.worksheets
        if (sheet.sheet_state == "visible" if name is None else sheet.title == name)
    }


def _transitional(strict: ZipFile) -> bytes:
    """Strict Open XML differs in its namespaces, and openpyxl knows only the usual ones."""
    usual = rb"http://schemas.openxmlformats.org/\1/2006/"
    with ZipFile(file := io.BytesIO(), "w") as archive:
        for part in strict.namelist():
            content = re.sub(re.escape(_STRICT) + rb"(\w+)/", usual, strict.read(part))
            archive.writestr(part, content.replace(b' conformance="strict"', b""))
    return file.getvalue()


def _rows(sheet: Any, formulas: Any, is_stale: bool) -> list[Row]:
    sheet.reset_dimensions()  # A stated size may be wrong, or the whole grid.
    if formulas is None:
        return [list(map(_shown, row)) for row in sheet.rows]
    formulas.reset_dimensions()

    def value(saved: Any, written: Any) -> Any:
        is_empty = saved.value is None and saved.data_type != "str"
        if written.data_type == "f" and (is_empty or (is_stale and saved.value == 0)):
            return Unsaved(written.value)
        return _shown(saved)

    return [list(map(value, *rows)) for rows in zip(sheet.rows, formulas.rows, strict=True)]


def _shown(cell: Any) -> Any:
    """A cell's value. One that was typed as 45% is saved as 0.45, and gets its sign back."""
    if not (isinstance(cell.value, int | float) and cell.number_format.endswith("%")):
        return cell.value
    return re.sub(r"\.\d{3}$", r"\g<0>0", f"{100 * cell.value:.15g}") + "%"  # No thousands.
