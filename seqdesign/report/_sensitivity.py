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
from seqdesign.study import Study, findings

_MOST_SHOWN = 20
_INDEPENDENT = {"first": "alone (first order)", "total": "with its interactions (total)"}
_DEPENDENT = {
    "first": "with what moves with it (first order)",
    "total": "what only it explains (total)",
    "shapley": "its fair share (Shapley)",
}


def plot_sensitivity(study: Study, ax: Axes | None = None, *, output: str | None = None) -> Axes:
    """Draw the Sobol' indices with their 95% bounds, for up to the twenty largest."""
    found = findings(study.evidence, output).sensitivity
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
    ax.set_yticks(rows, table.index.map(literal), fontsize=8.5)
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
    found, ax = findings(study.evidence, output), axes(ax)
    table, y = found.effect([along, *others]), found.output
    table[along] = positions(study.space, along, table[along])

    def draw(rows: pd.DataFrame, colour: str, label: str | None = None) -> None:
        x, band = rows[along], (rows[f"{y}_lower"], rows[f"{y}_upper"])
        if categories_of(study.space, along):
            ax.vlines(x, *band, colour, alpha=0.4, lw=5)
            ax.plot(x, rows[y], "o", color=colour, label=label)
        else:
            ax.fill_between(x, *band, color=colour, alpha=0.25, lw=0)
            ax.plot(x, rows[y], "o-" if x.dtype == int else "-", color=colour, label=label)

    ax.axhline(0, color=MUTED, lw=0.8)
    if not others:
        draw(table, MODEL)
    else:
        across = table[others[0]]
        values = across.unique()
        shown = np.unique(np.quantile(range(len(values)), [0.1, 0.5, 0.9], method="nearest"))
        for value, colour in zip(values[shown], (MODEL, MUTED, ANSWER), strict=False):
            label = literal(f"{across.name} = {in_short(value, 3)}", 30)
            draw(table[across == value], colour, label)
        legend(ax)
    kind = "interaction" if others else "main effect"
    ax.set(xlabel=literal(along, 32), ylabel=literal(f"{kind} on {y}", 28))
    scale_axis(ax, "x", study.space, along)
    return ax
