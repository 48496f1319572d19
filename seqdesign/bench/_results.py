"""The outcome of a comparison: its rows, its table and its plot."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seqdesign._errors import InputError, unknown
from seqdesign.bench._trial import COLUMNS, DEFAULT
from seqdesign.figures import axes, legend, literal
from seqdesign.tables import Wanted, read_sheet, to_csv

_TEXT = ("problem", "criterion", "model", "measure")


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """The errors of criteria and models on problems.

    Attributes:
        runs: For each trial, its ``error`` after ``spent`` of the budget, at a few steps. The
            last of them is marked ``final``. ``measure`` says what the error is.
    """

    runs: pd.DataFrame

    def __repr__(self) -> str:
        return self.table().to_string(index=False, float_format="{:.3g}".format)

    def table(self) -> pd.DataFrame:
        """The final errors: their mean with its standard error, and their median."""
        groups = self.runs[self.runs.final].groupby(
            [n for n in _TEXT if n in self.runs], sort=False
        )
        with np.errstate(invalid="ignore"):  # An infinite error has no spread.
            table = groups.agg(
                seeds=("seed", "size"),
                mean=("error", "mean"),
                standard_error=("error", "sem"),
                median=("error", "median"),
                seconds=("seconds", "mean"),
            )
        return table.reset_index()

    def plot(self, problem: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw each criterion's median error, and its quartiles, as the budget is spent."""
        problem = self.runs.problem.iloc[0] if problem is None else problem
        runs = self.runs[self.runs.problem == problem]
        if runs.empty:
            raise InputError(unknown("problem", problem, set(self.runs.problem)))
        ax = axes(ax)
        varied = [n for n in ("criterion", "model") if n in runs and runs[n].nunique() > 1]
        for names, rows in runs.groupby(varied or ["criterion"], sort=False):
            label = literal(" with ".join(names))
            stages = rows.replace(np.inf, 1e300).groupby(rows.groupby("seed").cumcount())
            spent = stages.spent.median()
            quartiles = (stages.error.quantile(q) for q in (0.25, 0.5, 0.75))
            low, middle, high = (values.where(values < 1e299) for values in quartiles)
            [line] = ax.plot(spent, middle, marker="o", markersize=3, label=label)
            ax.fill_between(spent, low, high, color=line.get_color(), alpha=0.12, lw=0)
        if runs.error.between(0, np.inf, inclusive="neither").any():
            ax.set_yscale("log")
        ax.set(title=literal(problem), xlabel="budget spent", ylabel=runs.measure.iloc[0])
        legend(ax)
        return ax


def write_summary(comparison: Comparison, folder: Path) -> None:
    """Write the table, and a plot of each problem."""
    replace_file(folder / "table.csv", comparison.table())
    problems = comparison.runs.problem.unique()
    columns = min(len(problems), 3)
    rows = math.ceil(len(problems) / columns)
    figure = Figure(figsize=(6 * columns, 4.8 * rows), layout="constrained")
    for place, problem in enumerate(problems, 1):
        comparison.plot(problem, figure.add_subplot(rows, columns, place))
    figure.savefig(folder / "convergence.png", dpi=120)


def as_table(rows: list[tuple[Any, ...]]) -> pd.DataFrame:
    """Rows of `COLUMNS`, less the column of models if none was named."""
    table = pd.DataFrame(rows, columns=COLUMNS)
    return table.drop(columns="model") if (table.model == DEFAULT).all() else table


def read_rows(path: Path) -> list[tuple[Any, ...]]:
    """The rows that an earlier comparison left at ``path``. If there is none, claim the path."""
    if not path.exists():
        replace_file(path, as_table([]))
    sheet = read_sheet(path, Wanted(as_table([]).columns.tolist()))

    def column(name: str) -> list[Any]:
        if name == "model" and not sheet.has(name):
            return [DEFAULT] * len(sheet)
        if name == "final":
            return [str(cell).lower() == "true" for cell in sheet.column(name)]
        if name in _TEXT:
            return [str(cell).removeprefix("'") for cell in sheet.column(name)]
        values = sheet.numbers(name, if_empty="mark it unknown").tolist()
        return [int(value) if value.is_integer() else value for value in values]

    return list(zip(*map(column, COLUMNS), strict=True))


def replace_file(path: Path, table: pd.DataFrame) -> None:
    """Write CSV so that an interruption leaves either the old file or the new."""
    draft = path.with_suffix(".part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(to_csv(table), encoding="utf-8")
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose another folder."
        ) from error
