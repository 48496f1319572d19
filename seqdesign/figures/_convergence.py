"""Has the answer settled?"""

from __future__ import annotations

from collections.abc import Callable
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from seqdesign.figures._style import ANSWER, MODEL, MUTED, axes, legend, literal
from seqdesign.figures._view import StudyView
from seqdesign.quantities import Evidence

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# An axis shows no more than this factor on either side of where a measure ended.
_REACH = 1e3
_STEPS = 14

Measure = Callable[[Evidence], tuple[float, tuple[float, float]]]


def plot_convergence(study: StudyView, ax: Axes | None = None) -> Axes:
    """Draw `Study.convergence` against the number of runs."""
    return _draw(study.convergence(), axes(ax))


def draw_answers(study: StudyView, ax: Axes, *, measure: Measure, label: str) -> Axes:
    """Draw an answer and its 95% interval, at some of the past steps and now."""
    history = study.history
    steps = np.unique(np.linspace(0, len(history) - 1, min(_STEPS, len(history))).astype(int))
    rows = {}
    for evidence in chain((history[k] for k in steps.tolist()), [study.evidence]):
        value, bounds = measure(evidence)
        rows[len(evidence.y)] = value, *bounds
    table = pd.DataFrame.from_dict(rows, "index", columns=["answer", "lower", "upper"])
    _draw(table, axes(ax)).set_ylabel(literal(label))
    return ax


def _draw(table: pd.DataFrame, ax: Axes) -> Axes:
    table = table.replace([np.inf, -np.inf], np.nan).dropna(axis="columns", how="all")
    ax.set_xlabel("runs so far")
    if table.empty:
        ax.text(0.5, 0.5, "No steps yet.", ha="center", color=MUTED, transform=ax.transAxes)
        return ax
    ax.set_prop_cycle(color=[MODEL, ANSWER, MUTED, ANSWER], linestyle=["-", "-", "-", ":"])
    lines = table.drop(columns=["lower", "upper"], errors="ignore")
    if {"lower", "upper"} <= {*table}:
        band = table.index, table.lower, table.upper
        ax.fill_between(*band, color=MODEL, alpha=0.2, lw=0, label="95% interval")
    for name, values in lines.items():
        ax.plot(table.index, values, marker="o", markersize=3, label=literal(name))
    positive, last = table[table > 0].stack(), lines[lines > 0].ffill().iloc[-1]
    if not (table < 0).any(axis=None) and lines.max().max() > 10 * lines.min().min() and last.any():
        ax.set_yscale("log", nonpositive="clip")
        ax.set_ylim(max(positive.min(), last.max() / _REACH) / 1.5, positive.max() * 1.5)
    elif len(lines.columns) == 1 and len(table.columns) == 3:
        # The first intervals may be so wide that they would flatten the rest.
        shown = pd.concat([lines.stack(), table[len(table) // 3 :].stack()])
        if margin := (shown.max() - shown.min()) / 4:
            low, high = ax.get_ylim()
            ax.set_ylim(max(shown.min() - margin, low), min(shown.max() + margin, high))
    ax.locator_params(axis="x", integer=True)
    ax.grid(alpha=0.25)
    legend(ax)
    return ax
