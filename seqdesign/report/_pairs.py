"""A design, two inputs at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from seqdesign._errors import InputError, unknown
from seqdesign.figures import MODEL, axes, categories_of, literal, positions, scale_axis
from seqdesign.space import Space
from seqdesign.tables import TableLike

_MOST_SHOWN = 8


def plot_pairs(
    space: Space,
    points: TableLike,
    figure: Figure | None = None,
    *,
    inputs: Sequence[str] | None = None,
) -> np.ndarray:
    """Draw each pair of ``inputs``, by default the first eight, and return the grid of axes.

    The diagonal holds histograms. An irregular region shows in grey behind the points.
    """
    names = list(space.varying[:_MOST_SHOWN] if inputs is None else inputs)
    for name in set(names) - set(space.names):
        raise InputError(unknown("input", name, space.names))
    table, domain = space.points_in(points), space.domain
    if figure is None:
        import matplotlib.pyplot as plt  # Only now: importing it picks a display backend.

        figure = plt.figure(layout="constrained")
    side = max(6, 1.7 * len(names))
    figure.set_size_inches(side, side)
    grid: Any = figure.subplots(len(names), len(names), sharex="col", squeeze=False)
    is_irregular = domain.constraints is not None or domain.candidates is not None
    region = space.table(domain.sample(4096, np.random.default_rng(0)))
    table, region = (
        t.assign(**{n: positions(space, n, t[n]) for n in names}) for t in (table, region)
    )
    for (row, column), ax in np.ndenumerate(grid):
        x, y = names[column], names[row]
        axes(ax).set(visible=column <= row)
        scale_axis(ax, "x", space, x)
        if column == row:
            spaced = np.geomspace if ax.get_xscale() == "log" else np.linspace
            values = np.append(region[x], table[x])
            edges = spaced(values.min(), values.max(), 11)
            if labels := categories_of(space, x):
                edges = np.arange(len(labels) + 1) - 0.5
            ax.hist(table[x], edges, color=MODEL, alpha=0.6)
            ax.set_yticks([])
        elif column < row:
            if is_irregular:
                ax.scatter(region[x], region[y], s=14, c="#e4e7eb", lw=0, rasterized=True)
            ax.scatter(table[x], table[y], s=14, c=MODEL, lw=0)
            scale_axis(ax, "y", space, y)
            ax.tick_params(labelleft=not column)
        ax.set(
            xlabel=literal(x, 20) * (row == len(names) - 1),
            ylabel=literal(y, 20) * (column == 0 < row),
        )
    return grid
