"""From bytes to text to rows of cells, and back to CSV."""

import codecs
import csv
import io
import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import pandas as pd
from charset_normalizer import from_bytes

from seqdesign._errors import InputError
from seqdesign._limits import MAX_FILE_MEGABYTES, within_limit

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """Read a text file whatever its encoding and line ends."""
    return _decode(_read_bytes(path), path, expected=())


def readings(path: Path, expected: Sequence[str]) -> Iterator[tuple[str, Sequence[Sequence[Any]]]]:
    """Each way to split a file into rows, with its delimiter. The caller knows the right header."""
    data = _read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        yield from (("", rows) for rows in _worksheets(data, path))
        return
    # NumPy and gnuplot write the header as a comment.
    text = _decode(data, path, expected).removeprefix("# ")
    for delimiter in ",;\t|":
        if delimiter in text or delimiter == ",":
            reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
            try:
                yield delimiter, list(reader)
            except csv.Error as error:
                raise InputError(f"{path}, row {reader.line_num}: {error}.") from error
    yield " ", [line.split() for line in text.splitlines()]


def to_csv(table: pd.DataFrame) -> str:
    """Write CSV in which no name or message can be taken for a spreadsheet formula."""

    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell

    safe = table.copy()
    for name in safe.select_dtypes(exclude="number"):
        safe[name] = safe[name].map(as_text)
    return safe.rename(columns=as_text).to_csv(index=False, lineterminator="\n")


def _read_bytes(path: Path) -> bytes:
    try:
        _check_size(str(path), path.stat().st_size)
        with path.open("rb") as file:  # A pipe has no size to ask for.
            data = b"".join(islice(iter(partial(file.read, 10**6), b""), MAX_FILE_MEGABYTES + 1))
        _check_size(str(path), len(data))
        return data
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def _check_size(what: str, size: int) -> None:
    within_limit(what, math.ceil(size / 1e6), MAX_FILE_MEGABYTES, "megabytes")


def _decode(data: bytes, path: Path, expected: Sequence[str]) -> str:
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    if not marked and b"\0" in data[:200]:
        marked = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    try:
        text = data.decode(marked[0] if marked else "utf-8")
    except UnicodeDecodeError:
        # A code page cannot be told from the bytes alone; the names that we expect can tell it.
        guesses = [data.decode("cp1252", errors="replace"), *map(str, from_bytes(data))]
        patched = data.decode("utf-8", errors="replace")
        if len(patched) - len(patched.encode("ascii", "ignore")) >= 2 * patched.count("\ufffd"):
            guesses.insert(0, patched)  # UTF-8 with a few stray bytes.
        text = max(guesses, key=lambda guess: sum(name in guess for name in expected))
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as CSV, xlsx or plain text.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _worksheets(data: bytes, path: Path) -> list[list[tuple[Any, ...]]]:
    from openpyxl import load_workbook  # Slow to import, and seldom needed.

    try:
        with ZipFile(io.BytesIO(data)) as archive:
            _check_size(f"Unpacked, {path}", sum(part.file_size for part in archive.infolist()))
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:  # A stated size may be wrong, or the whole grid.
            sheet.reset_dimensions()
        return [list(sheet.values) for sheet in book.worksheets]
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} is not a readable xlsx file ({error}). Save it again.") from error
