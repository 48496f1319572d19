"""The outcome of a comparison: its rows, its tables and its plot."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from seqdesign._errors import InputError, unknown
from seqdesign.bench._ranks import Ratio, median_band, paired_ratio
from seqdesign.bench._trial import COLUMNS, DEFAULT, Rows
from seqdesign.figures import axes, legend, literal

_MOST_MARKED, _MOST_DRAWN = 12, 200


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """The errors of strategies on problems.

    Attributes:
        runs: For each trial, its ``error`` after ``spent`` of the budget, at each step that was
            scored. The last is marked ``final``, and ``measure`` says what the error is. Its
            ``seconds`` and its processor's ``cpu_seconds`` leave out the scoring.
    """

    runs: pd.DataFrame

    def __repr__(self) -> str:
        return self.table().to_string(index=False, float_format="{:.3g}".format)

    def table(self) -> pd.DataFrame:
        """The final errors: their mean with its standard error, and their median."""
        groups = self.runs[self.runs.final].groupby(
            ["problem", *self._labels, "measure"], sort=False
        )
        times = {name: (name, "mean") for name in ("seconds", "cpu_seconds") if name in self.runs}
        with np.errstate(invalid="ignore"):  # An infinite error has no spread.
            table = groups.agg(
                seeds=("seed", "size"),
                mean=("error", "mean"),
                standard_error=("error", "sem"),
                median=("error", "median"),
                **times,
            )
        return table.reset_index()

    def paired(self) -> pd.DataFrame:
        """Each later strategy's final error ``against`` the first's, on the ``seeds`` of both.

        ``ratio`` is the typical one, below 1 if the later is better, and ``lower`` and ``upper``
        bound it with 95% confidence, which takes six seeds. They and the ``p_value`` are by signed
        ranks of the log ratios. ``wins`` is the share of the seeds on which it was better.
        """
        rows = []
        for problem, runs in self.runs[self.runs.final].groupby("problem", sort=False):
            (first, theirs), *others = runs.groupby(self._labels, sort=False)
            against = " with ".join(map(str, first))
            for names, own in others:
                both = own.merge(theirs, on="seed")[["error_x", "error_y"]].dropna()
                ratio = paired_ratio(*both.to_numpy(float).T)
                rows.append((problem, *names, against, len(both), *ratio))
        return pd.DataFrame(
            rows, columns=["problem", *self._labels, "against", "seeds", *Ratio._fields]
        )

    def plot(self, problem: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw each strategy's median error as the budget is spent, in its 95% confidence band."""
        problem = self.runs.problem.iloc[0] if problem is None else problem
        runs = self.runs[self.runs.problem == problem]
        if runs.empty:
            raise InputError(unknown("problem", problem, set(self.runs.problem)))
        ax, is_positive = axes(ax), False
        varied = [name for name in self._labels if runs[name].nunique() > 1]
        for names, rows in runs.groupby(varied or ["criterion"], sort=False):
            spent, errors = _by_seed(rows)
            low, middle, high = (np.where(v < np.inf, v, np.nan) for v in median_band(errors))
            marker = "o" * (len(spent) <= _MOST_MARKED)
            label = literal(" with ".join(map(str, names)))
            [line] = ax.plot(spent, middle, marker=marker, markersize=3, label=label)
            ax.fill_between(spent, low, high, color=line.get_color(), alpha=0.2, lw=0)
            is_positive |= bool((middle > 0).any())
        if is_positive:
            ax.set_yscale("log")
        measure = f"{runs.measure.iloc[0]}: median, with 95% band"
        ax.set(title=literal(problem), xlabel="budget spent", ylabel=measure)
        legend(ax)
        return ax

    @property
    def _labels(self) -> list[str]:
        return [name for name in ("criterion", "model") if name in self.runs]


def _by_seed(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Amounts spent, and each seed's latest error by then. Seeds may be scored at unlike ones."""
    table = rows.groupby(["spent", "seed"]).error.last().unstack().ffill().dropna()
    shown = np.unique(np.linspace(0, len(table) - 1, min(len(table), _MOST_DRAWN)).round())
    table = table.iloc[shown.astype(int)]
    return table.index.to_numpy(float), table.to_numpy(float).T


def as_table(trials: Iterable[Rows]) -> pd.DataFrame:
    """The trials' rows under `COLUMNS`, without those of models and options if none was given."""
    table = pd.DataFrame(chain.from_iterable(trials), columns=COLUMNS)
    usual = {"model": DEFAULT, "options": ""}
    return table.drop(
        columns=[name for name, value in usual.items() if (table[name] == value).all()]
    )
