"""The noise of a stochastic simulator, and where its replicates went."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from seqdesign._errors import InputError
from seqdesign.figures import INK, MODEL, MUTED, Slice, axes, legend
from seqdesign.study import Study

_LARGEST_MARKER = 400


def plot_noise(
    study: Study,
    ax: Axes | None = None,
    *,
    inputs: Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
) -> Axes:
    """Draw the standard deviation of one run. ``inputs`` and ``at`` are as for `plot_surface`."""
    evidence, view = study.evidence, Slice(study, inputs, at)
    if not evidence.noisy:
        raise InputError("This study is not noisy, so it has no noise to draw. Set noisy=True.")
    ax = axes(ax)
    sd = view.on_grid(evidence.emulator.run_sd(view.points))
    label = "standard deviation of one run"
    if len(view.names) == 1:
        seen = study.runs.groupby(view.names[0])[evidence.output].std().dropna()
        ax.plot(*view.coordinates, sd, color=MODEL, label="fitted")
        ax.scatter(seen.index, seen, s=14, c=INK, label="among replicates")
        ax.set_ylim(bottom=0)
        legend(ax)
    else:
        view.shade(ax, sd, label, "Purples")
    view.label(ax, label)
    return ax


def plot_replicates(
    study: Study, ax: Axes | None = None, *, inputs: Sequence[str] | None = None
) -> Axes:
    """Draw the number of runs at each point, as a height or as an area."""
    view, ax = Slice(study, inputs), axes(ax)
    sites = study.runs.groupby(list(study.space.names)).size()
    place, counts = [sites.index.get_level_values(name) for name in view.names], sites.to_numpy()
    if len(place) == 1:
        ax.vlines(place[0], 0, counts, color=MODEL, lw=2)
        ax.set_ylim(bottom=0)
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        area = _LARGEST_MARKER / max(counts.max(), 10)
        ax.scatter(place[0], place[1], area * counts, MODEL, alpha=0.55, lw=0, clip_on=False)
        for count in np.unique([counts.min(), int(np.median(counts)), counts.max()]):
            ax.scatter([], [], area * count, MUTED, lw=0, label=f"{count} runs")
        legend(ax)
    view.label(ax, "runs")
    ax.set_title("")
    return ax
