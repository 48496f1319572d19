"""Tell a results file that has grown from a new batch of noisy runs.

A noisy simulator can give an old result again by chance, so no single row shows that it was told
before. A whole earlier table within the new one does.
"""

import hashlib
import os
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from seqdesign.store._points import digits

# So many rows, or so many digits among their different results, do not come twice by chance.
_MANY, _DIGITS = 10, 6


class ToldRow(NamedTuple):
    """A row's inputs and results as one text, and the value of its main output."""

    text: str
    result: float


class TableDigest(NamedTuple):
    """A told table's source and number of results, and their digest in order and sorted."""

    source: str
    size: int
    in_order: str
    in_any_order: str


def digest_of(rows: Iterable[ToldRow], source: str) -> TableDigest:
    """What is kept of a table, to know it again."""
    texts = [row.text for row in rows]
    return TableDigest(source, len(texts), _digest(texts), _digest(sorted(texts)))


def told_before(
    rows: Mapping[int, ToldRow],
    matched: Collection[int],
    source: str,
    earlier: Iterable[TableDigest],
    are_awaited: bool,
) -> Collection[int]:
    """The positions of those ``rows`` that make up an ``earlier`` table.

    If their results have digits enough to rule out chance, they may stand anywhere among the rows
    that have ``matched`` a stored run. Otherwise they must come first or last, in their old order,
    and be many or from the same file; and the rows must not be ones that ``are_awaited``.
    """
    positions, scattered = list(rows), [p for p in rows if p in matched]
    for table in sorted(earlier, key=lambda table: -table.size):
        is_same_file = table.source == source and os.path.exists(source) and len(rows) > 1
        is_likely = not are_awaited and (is_same_file or table.size >= _MANY)
        for part in (scattered, positions[: table.size], positions[-table.size :]):
            if len(part) == table.size:
                own = digest_of([rows[p] for p in part], "")
                results = {rows[p].result for p in part}
                is_varied = sum(map(digits, results)) >= _DIGITS
                if part is scattered:
                    is_sure = (is_varied or is_same_file) and len(results) > max(len(part) / 2, 2)
                    if is_sure and own.in_any_order == table.in_any_order:
                        return part
                elif own.in_order == table.in_order and (is_varied or is_likely):
                    return part
    return ()


def _digest(rows: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(rows).encode(errors="replace")).hexdigest()[:16]
