"""The noise of a stochastic simulator, and where its replicates went."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from seqdesign._errors import InputError
from seqdesign.figures import INK, MODEL, MUTED, Slice, axes, drawn_runs, legend, literal
from seqdesign.quantities import Evidence, quantile_of
from seqdesign.study import Study

_LARGEST_MARKER = 400
_MOST_DRAWN = 3000


def plot_noise(
    study: Study,
    ax: Axes | None = None,
    *,
    inputs: Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
) -> Axes:
    """Draw the standard deviation of one run. ``inputs`` and ``at`` are as for `plot_surface`."""
    evidence, view, ax = _noisy_evidence(study), Slice(study, inputs, at), axes(ax)
    view.draw(ax, evidence.emulator.run_sd(view.points), "standard deviation of one run", "Purples")
    if len(view.names) == 1:
        seen = drawn_runs(study).groupby(view.names[0])[evidence.output].std().dropna()
        ax.lines[-1].set_label("fitted")
        ax.scatter(seen.index, seen, s=14, c=INK, label="among replicates")
        ax.set_ylim(bottom=0)
        legend(ax)
    return ax


def plot_spread(study: Study, ax: Axes | None = None) -> Axes:
    """Draw every run, and the bands that should hold half of them and nine in ten.

    With one input they are drawn against it, and otherwise against the predicted mean.
    """
    evidence, ax = _noisy_evidence(study), axes(ax)
    emulator, output = evidence.emulator.of_mean, evidence.output
    shown = slice(None, None, len(evidence.y) // _MOST_DRAWN + 1)
    if study.space.dim == 1:
        view = Slice(study)
        points, [x] = view.points, view.coordinates
        at_runs = study.space.numbers(evidence.X[shown])[:, 0]
        view.label(ax, output)
    else:
        points = np.unique(evidence.X[shown], axis=0)
        at_runs = emulator.median(evidence.X[shown])
        x = emulator.median(points)
        ax.set(xlabel=literal(f"predicted mean of {output}"), ylabel=literal(output))
    for share, alpha, label in ((0.9, 0.2, "nine runs in ten"), (0.5, 0.4, "half of the runs")):
        low, high = (quantile_of(emulator, (1 + s * share) / 2).median(points) for s in (-1, 1))
        style: dict[str, Any] = {"color": MODEL, "alpha": alpha, "label": label}
        if study.space.dim == 1:
            ax.fill_between(x, low, high, lw=0, **style)
        else:
            ax.vlines(x, low, high, lw=4, **style)
    order = np.argsort(x)
    ax.plot(x[order], emulator.median(points)[order], color=MODEL, label="mean")
    ax.scatter(at_runs, evidence.y[shown], s=5, c=INK, alpha=0.45, lw=0, label="runs", zorder=3)
    legend(ax)
    return ax


def plot_replicates(
    study: Study, ax: Axes | None = None, *, inputs: Sequence[str] | None = None
) -> Axes:
    """Draw the number of runs at each point, as a height or as an area."""
    view, ax = Slice(study, inputs), axes(ax)
    sites = drawn_runs(study).groupby(list(study.space.names)).size()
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


def _noisy_evidence(study: Study) -> Evidence:
    if not (evidence := study.evidence.modelled).noisy:
        raise InputError("This study is not noisy, so it has no noise to draw. Set noisy=True.")
    return evidence
