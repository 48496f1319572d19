"""What the inputs do: Sobol' indices, main effects and interactions."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from seqdesign.analysis import CurveResponse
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
from seqdesign.report._curves import draw_field
from seqdesign.space import shown as in_short
from seqdesign.study import NEGLIGIBLE, Study

_MOST_SHOWN = 20
_LINES = (MODEL, ANSWER, "#15803d", "#7e22ce", "#b08900", INK)
_INDEPENDENT = {"first": "alone (first order)", "total": "with its interactions (total)"}
_DEPENDENT = {
    "first": "with what moves with it (first order)",
    "total": "what only it explains (total)",
    "shapley": "its fair share (Shapley)",
}


def plot_sensitivity(study: Study, ax: Axes | None = None, *, output: str | None = None) -> Axes:
    """Draw the Sobol' indices with their 95% bounds, for up to the twenty largest."""
    found = study.findings(output).sensitivity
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


def plot_curve_sensitivity(
    study: Study, ax: Axes | None = None, *, output: str | None = None
) -> Axes:
    """Draw the total indices of the leading inputs along a curve, with their 95% bands.

    Dependent inputs get their Shapley effects, if they have any. A field gets the map of one input.
    """
    of_curve, ax = study.findings(study.history.curve(output).name), axes(ax)
    found, response = of_curve.sensitivity, of_curve.response
    assert found.along is not None
    assert isinstance(response, CurveResponse)
    kind = "shapley" if "shapley" in found.indices else "total"
    along = found.along[found.along[["first", "total"]].any(axis=1)]  # Where the curve varies.
    leading = (found.indices[kind] + along[kind].max().fillna(0)).nlargest(len(_LINES))
    label = f"{'Shapley effect' if kind == 'shapley' else 'total index'} on {found.output}"
    if along.index.nlevels == 2:
        values = found.along[kind][leading.index[0]].unstack().to_numpy()
        return draw_field(ax, values, f"{leading.index[0]}: {label}", vmin=0, vmax=1)
    x = along.index if along.index.nlevels == 1 else np.arange(len(along))
    for k, (name, colour) in enumerate(zip(leading.index, _LINES, strict=False)):
        if not k or leading[name] >= NEGLIGIBLE:
            band = along[f"{kind}_lower"][name], along[f"{kind}_upper"][name]
            ax.fill_between(x, *band, color=colour, alpha=0.2, lw=0)
            ax.plot(x, along[kind][name], color=colour, label=literal(name, 30))
    ax.set(ylabel=literal(label), ylim=(-0.02, 1.02))
    if response.is_logarithmic:
        ax.set_xscale("log")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    legend(ax)
    return ax


def plot_effect(
    study: Study, ax: Axes | None = None, *, inputs: str | Sequence[str], output: str | None = None
) -> Axes:
    """Draw one input's main effect, or two inputs' interaction, with 95% bands.

    An interaction runs along the first input, at a low, a middle and a high value of the second.
    """
    along, *others = [inputs] if isinstance(inputs, str) else inputs
    found, ax = study.findings(output), axes(ax)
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
