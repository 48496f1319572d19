"""From a file to text, and from a table to CSV."""

import math
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
from charset_normalizer import from_bytes

from seqdesign._errors import InputError
from seqdesign._limits import MAX_FILE_MEGABYTES, within_limit

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

# Among all that it knows, charset-normalizer takes a short header such as "T [°C]" for Chinese.
# Only a file with zero bytes can be in the wide encodings.
_NARROW, _WIDE = ["utf_8", "cp1252", "cp1251"], ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]


def read_text(path: Path) -> str:
    """Read a text file whatever its encoding and line ends."""
    return decode(read_bytes(path), str(path))[1]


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


def decode(data: bytes, source: str, encoding: str | None = None) -> tuple[str, str]:
    """The file's name for messages, with its encoding if that is a guess; and its text."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old or locked Excel file. Save it as xlsx or CSV.")
    try:
        text, used = (data.decode(encoding), "") if encoding else text_of(data)
    except (LookupError, UnicodeError) as error:
        raise InputError(f'{source} cannot be read as "{encoding}": {error}.') from None
    if "\0" in text:
        raise InputError(f"{source} is not a text file. Save it as CSV, xlsx or plain text.")
    if used.startswith("cp"):
        source += f" (taken to be {used}; --encoding or encoding= names another)"
    return source, text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def text_of(data: bytes) -> tuple[str, str]:
    """The text, and the encoding that charset-normalizer finds. Sound UTF-8 is always that."""
    is_wide = b"\0" in data
    found = from_bytes(data, cp_isolation=_NARROW + _WIDE * is_wide, threshold=math.inf)
    best = min(found, key=lambda match: is_wide or match.encoding != "utf_8", default=None)
    return (str(best), best.encoding) if best else (data.decode("cp1252", "replace"), "cp1252")
