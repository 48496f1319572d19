"""Repeat an experiment over seeds, and set out the results."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
import pandas as pd
from harness import count


def over_seeds(
    trial: Callable[..., list[dict]], cases: Sequence[tuple], seeds: int
) -> pd.DataFrame:
    """The rows of ``trial(*case, seed)`` for every case and seed."""
    jobs = product(range(count(seeds)), cases)
    return pd.DataFrame({**row, "seed": seed} for seed, case in jobs for row in trial(*case, seed))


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
