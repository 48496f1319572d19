"""Repeat an experiment over seeds, and set out the results."""

from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from harness import OPTIONS, cores, one_thread


def over_seeds(
    trial: Callable[..., list[dict]], cases: Sequence[tuple], seeds: int
) -> pd.DataFrame:
    """The rows of ``trial(*case, seed)`` for every case and seed, on every processor."""
    seeds = 1 if OPTIONS.quick else OPTIONS.seeds or seeds
    jobs = [(*case, seed) for seed, case in product(range(seeds), cases)]
    with ProcessPoolExecutor(cores(), initializer=one_thread) as pool:
        found = pool.map(trial, *zip(*jobs, strict=True))
        rows = [
            {**row, "seed": job[-1]} for job, rows in zip(jobs, found, strict=True) for row in rows
        ]
    return pd.DataFrame(rows)


def cells(rows: pd.DataFrame, by: list[str], value: str, median: bool = False) -> pd.DataFrame:
    """One column a method. A median's standard error is by the bootstrap."""

    def cell(values: pd.Series) -> str:
        if missed := np.isinf(values).sum():
            return f"no contour in {missed} of {len(values)}"
        if not median:
            return f"{values.mean():.2g} ± {values.sem():.1g}"
        again = np.median(np.random.default_rng(0).choice(values, (2000, len(values))), axis=1)
        return f"{values.median():.3f} ± {again.std():.3f}"

    table = rows.groupby([*by, "method"])[value].apply(cell).unstack()
    return table[list(dict.fromkeys(rows.method))]


def write(name: str, title: str, table: pd.DataFrame, rows: pd.DataFrame) -> None:
    """Print a table in Markdown, and save it with the rows that it is made of."""
    table = table.reset_index().astype(object).fillna("").map(str)
    lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    text = f"{title}; seeds 0 to {rows.seed.max()}.\n\n"
    text += "".join(f"| {' | '.join(line)} |\n" for line in lines)
    print(f"\n{text}", flush=True)
    if not OPTIONS.quick:
        (folder := Path("bench-results/papers")).mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.md").write_text(text, encoding="utf-8")
        rows.to_csv(folder / f"{name}.csv", index=False)
