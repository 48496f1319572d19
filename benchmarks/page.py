"""The tables of the manual, which the benchmarks write. Run it to rewrite them all.

A part's tables stand between a comment that names it, as ``<!-- unseen.py contours -->``, and
``<!-- end -->``.
"""

import fcntl
import re
import subprocess
import sys
import time
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "benchmarks.md"


def markdown(table: pd.DataFrame, percent: Collection[str] = ()) -> str:
    """With three digits. The columns in ``percent`` hold shares."""

    def cell(value: Any, column: str) -> str:
        if isinstance(value, str) or pd.isna(value):
            return value if isinstance(value, str) else ""
        value = float(value) * (100 if column in percent else 1)
        text = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        return text + "%" * (column in percent)

    rows = [
        [cell(v, name) for name, v in row.items()] for _, row in table.astype(object).iterrows()
    ]
    header = [str(name)[:1].upper() + str(name)[1:] for name in table]
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


def write(part: str, tables: str) -> None:
    """In that part's place, if it has one. Another part may be writing too."""
    place = re.compile(rf"(<!-- {re.escape(part)} -->\n).*?(<!-- end -->)", re.DOTALL)
    with PAGE.open("r+", encoding="utf-8") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        text = place.sub(lambda found: f"{found[1]}\n{tables}\n{found[2]}", file.read())
        file.seek(0)
        file.write(text)
        file.truncate()


def run(part: str) -> bool:
    """Whether it met its targets."""
    start, (script, name) = time.monotonic(), part.split()
    done = subprocess.run([sys.executable, HERE / script, name], capture_output=True, text=True)
    minutes = (time.monotonic() - start) / 60
    print(f"{done.stdout}{done.stderr[-2000:]}{part}: {minutes:.1f} minutes", flush=True)
    return not done.returncode


if __name__ == "__main__":
    text = PAGE.read_text(encoding="utf-8")
    with ThreadPoolExecutor(2) as pool:
        sys.exit(not all([*pool.map(run, re.findall(r"<!-- (\w+\.py \S+) -->", text))]))
