"""From a file to text, and from a table to CSV."""

import codecs
import math
from collections.abc import Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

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
_CODE_PAGES = (
    *(
        f"cp{number}"
        for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 932, 949, 950, 850, 866)
    ),
    *("gb18030", "euc_jp", "koi8_r", "iso8859_2", "mac_roman"),
)
_HEAD = 2**16


def read_text(path: Path) -> str:
    """Read a text file whatever its encoding and line ends."""
    return decode(read_bytes(path), path, expected=())


def to_csv(table: pd.DataFrame) -> str:
    """Write CSV in which no name or message can be taken for a spreadsheet formula."""

    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell

    safe = table.copy()
    for name in safe.select_dtypes(exclude="number"):
        safe[name] = safe[name].map(as_text)
    return safe.rename(columns=as_text).to_csv(index=False, lineterminator="\n")


def read_bytes(path: Path) -> bytes:
    try:
        check_size(str(path), path.stat().st_size)
        with path.open("rb") as file:  # A pipe has no size to ask for.
            data = b"".join(islice(iter(partial(file.read, 10**6), b""), MAX_FILE_MEGABYTES + 1))
        check_size(str(path), len(data))
        return data
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def check_size(what: str, size: int) -> None:
    within_limit(what, math.ceil(size / 1e6), MAX_FILE_MEGABYTES, "megabytes")


def decode(data: bytes, path: Path, expected: Sequence[str]) -> str:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or locked Excel file. Save it as xlsx or CSV.")
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    if not marked and data[:200].count(0) > min(len(data), 200) / 10:
        marked = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    try:
        text = data.decode(marked[0] if marked else "utf-8")
    except UnicodeDecodeError:
        text = _in_a_code_page(data, expected)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as CSV, xlsx or plain text.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _in_a_code_page(data: bytes, expected: Sequence[str]) -> str:
    """A code page cannot be told from the bytes alone; the names that we expect can tell it."""
    head, patched = data[:_HEAD], data[:_HEAD].decode("utf-8", errors="replace")
    is_patchy = len(patched) - len(patched.encode("ascii", "ignore")) >= 2 * patched.count("\ufffd")
    pages = [*["utf-8"] * is_patchy, *_CODE_PAGES]  # The first is UTF-8 with a few stray bytes.
    names = [name.casefold() for name in expected if not name.isascii()]
    pages += [guess.encoding for guess in from_bytes(head)] if names else []

    def found(page: str) -> int:
        text = head.decode(page, errors="replace").casefold()
        return sum(name in text for name in names)

    return data.decode(max(pages, key=found), errors="replace")
