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
_STRICT = b"http://purl.oclc.org/ooxml/"


def workbook_grid(source: str, data: bytes, wanted: Wanted, name: str | None) -> tuple[Grid, str]:
    """The sheet of this ``name``, or else the visible one that fits; and a note of any rival."""
    try:
        with warnings.catch_warnings(action="ignore"):  # Of styles that openpyxl does not know.
            sheets, active = _read(source, data, name)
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
    best = max(grid.fit for grid in grids.values())
    rivals = [
        title
        for title, grid in grids.items()
        if grid.fit[:2] == best[:2] and grid.fit[2] >= min(best[2], 0)
    ]
    if len(rivals) == 1 or not best[0]:
        return grids[active if active in rivals else rivals[0]], ""
    cure = "Name the one to read, with --sheet or sheet=."
    if active not in rivals:
        raise InputError(f"{source} has such a table in the sheets {quoted(rivals)}. {cure}")
    others = quoted(title for title in rivals if title != active)
    return grids[active], f'The sheet "{active}" is read, as the active one, and not {others}.'


def _read(source: str, data: bytes, name: str | None) -> tuple[dict[str, list[Row]], str | None]:
    from openpyxl import load_workbook  # Slow to import, and seldom needed.

    with ZipFile(io.BytesIO(data)) as archive:
        check_size(f"Unpacked, {source}", sum(part.file_size for part in archive.infolist()))
        parts = [part for part in archive.namelist() if "worksheets/" in part]
        has_formulas = any(_FORMULA.search(archive.read(part)) for part in parts)
        # Some libraries save every formula as 0, and ask the spreadsheet to work them out.
        is_stale = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
        if _STRICT in archive.read("xl/workbook.xml"):
            data = _transitional(archive)
    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    if name is not None and name not in book.sheetnames:
        raise InputError(f"{source}: {unknown('sheet', name, book.sheetnames)}")
    formulas = load_workbook(io.BytesIO(data), read_only=True) if has_formulas else None
    sheets = {
        sheet.title: _rows(sheet, formulas and formulas[sheet.title], is_stale)
        for sheet in book.worksheets
        if (sheet.sheet_state == "visible" if name is None else sheet.title == name)
    }
    return sheets, getattr(book.active, "title", None)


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
        return list(sheet.values)
    formulas.reset_dimensions()

    def value(saved: Any, written: Any) -> Any:
        is_lacking = (saved.value is None and saved.data_type != "str") or (
            is_stale and saved.value == 0
        )
        return Unsaved(written.value) if written.data_type == "f" and is_lacking else saved.value

    return [list(map(value, *rows)) for rows in zip(sheet.rows, formulas.rows, strict=True)]
