"""What the inputs do: Sobol' indices, main effects and interactions."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from seqdesign.figures import (
    ANSWER,
    INK,
    MODEL,
    MUTED,
    axes,
    categories_of,
    legend,
    literal,
    positions,
    scale_axis,
)
from seqdesign.space import shown as in_short
from seqdesign.study import Findings, Study

_MOST_SHOWN = 20
_INDEPENDENT = {"first": "alone (first order)", "total": "with its interactions (total)"}
_DEPENDENT = {
    "first": "with what moves with it (first order)",
    "total": "what only it explains (total)",
    "shapley": "its fair share (Shapley)",
}


def plot_sensitivity(study: Study, ax: Axes | None = None, *, output: str | None = None) -> Axes:
    """Draw the Sobol' indices with their 95% bounds, for up to the twenty largest."""
    found = Findings(study.evidence, output).sensitivity()
    table, ax = found.indices.nlargest(_MOST_SHOWN, "total"), axes(ax)
    rows = np.arange(len(table))
    bars = _DEPENDENT if study.space.domain.is_dependent else _INDEPENDENT
    kinds = [kind for kind in bars if kind in table]
    for k, (kind, colour) in enumerate(zip(kinds, (MODEL, ANSWER, MUTED), strict=False)):
        shift = 0.8 * ((k + 0.5) / len(kinds) - 0.5)
        ax.barh(
            rows + shift, table[kind], 0.76 / len(kinds), color=colour, alpha=0.75, label=bars[kind]
        )
        ax.hlines(rows + shift, table[f"{kind}_lower"], table[f"{kind}_upper"], INK, lw=1.2)
    ax.set_yticks(rows, [literal(name, 44) for name in table.index], fontsize=8.5)
    ax.set(xlabel=literal(f"share of the variance of {found.output}"), ylim=(len(rows) - 0.4, -0.6))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    legend(ax)
    return ax


def plot_effect(
    study: Study, ax: Axes | None = None, *, inputs: str | Sequence[str], output: str | None = None
) -> Axes:
    """Draw one input's main effect, or two inputs' interaction, with 95% bands.

    An interaction runs along the first input, at a low, a middle and a high value of the second.
    """
    along, *others = [inputs] if isinstance(inputs, str) else inputs
    findings, ax = Findings(study.evidence, output), axes(ax)
    table, y = findings.effect([along, *others]), findings.output
    table[along] = positions(study.space, along, table[along])
    draw = _draw_marks if categories_of(study.space, along) else _draw_curve
    ax.axhline(0, color=MUTED, lw=0.8)
    if not others:
        draw(ax, table, along, y, MODEL)
    else:
        values = table[others[0]].unique()
        shown = values[
            np.unique(np.rint(np.array([0.1, 0.5, 0.9]) * (len(values) - 1))).astype(int)
        ]
        for value, colour in zip(shown, (MODEL, MUTED, ANSWER), strict=False):
            rows = table[table[others[0]] == value]
            draw(ax, rows, along, y, colour, literal(f"{others[0]} = {in_short(value, 3)}", 30))
        legend(ax)
    kind = "interaction" if others else "main effect"
    ax.set(xlabel=literal(along, 32), ylabel=literal(f"{kind} on {y}", 28))
    scale_axis(ax, "x", study.space, along)
    return ax


def _draw_curve(
    ax: Axes, table: pd.DataFrame, x: str, y: str, colour: str, label: str | None = None
) -> None:
    band = table[f"{y}_lower"], table[f"{y}_upper"]
    ax.fill_between(table[x], *band, color=colour, alpha=0.25, lw=0)
    ax.plot(table[x], table[y], color=colour, label=label, marker="o" * (table[x].dtype == int))


def _draw_marks(
    ax: Axes, table: pd.DataFrame, x: str, y: str, colour: str, label: str | None = None
) -> None:
    ax.vlines(table[x], table[f"{y}_lower"], table[f"{y}_upper"], colour, alpha=0.4, lw=5)
    ax.plot(table[x], table[y], "o", color=colour, label=label)
