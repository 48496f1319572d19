"""The figures of a failure: how near the output comes to it, and which inputs bring it about."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from seqdesign.analysis import Population
from seqdesign.figures import (
    ANSWER,
    INK,
    MODEL,
    MUTED,
    Slice,
    StudyView,
    axes,
    categories_of,
    legend,
    literal,
    positions,
    scale_axis,
    shade_failing,
)
from seqdesign.goals import TailEstimate
from seqdesign.quantities import Evidence, quantile_of
from seqdesign.space import Domain, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SAMPLE = 4096
_BINS, _MOST_SHOWN = 10, 10
# An input leans one way if its mean rank among the failures is this far from the middle.
_LEANING = 0.1


def draw_distribution(
    study: StudyView,
    ax: Axes,
    *,
    levels: Sequence[float],
    failing: Sequence[bool],
    of: str,
    output: str | None = None,
    domain: Domain | None = None,
) -> Axes:
    """An output at random inputs: of its mean or, if ``of`` is "run", of single runs.

    By default it is the main ``output``, and the inputs are spread over the study's ``domain``.
    """
    evidence, ax, output = study.evidence, axes(ax), output or study.evidence.output
    points = (domain or study.space.domain).sample(_SAMPLE, evidence.rng())
    emulator = evidence.emulators[output]
    values = emulator.coarse.median(points)
    if of == "run":
        of_runs, at = quantile_of(emulator, 0.5).on_runs(points)
        noise = evidence.step_rng().standard_normal(len(at))
        drawn = of_runs.model.of_scores(of_runs.tensor(at), emulator.coarse.mean(points), noise)
        values = of_runs.scale.from_model(drawn)
    ends = tuple(np.quantile(values, [0.001, 0.999]))
    ax.hist(values, 50, range=ends, weights=np.full(len(values), 100 / len(values)), color=MODEL)
    for level in levels:
        ax.axvline(level, color=ANSWER, lw=1.2, label=f"limit {level:g}")
    shade_failing(ax, "x", levels, failing)
    what = f"mean of {output}" if emulator.noisy and of == "mean" else output
    ax.set(xlabel=literal(what), ylabel="percent of cases")
    legend(ax)
    return ax


def drivers(evidence: Evidence, failures: Population) -> pd.DataFrame:
    """By input: how far its distribution among the failures is from its usual one, and which way.

    The ``shift`` is the total variation between the two, in tenths of the usual distribution.
    """
    space, weights = evidence.space, failures.weights / failures.weights.sum()
    usual, rows = np.sort(space.domain.sample(_SAMPLE, evidence.rng()), axis=0), {}
    for name, values, own in zip(space.varying, usual.T, failures.points.T, strict=True):
        edges = np.unique(
            values
            if (labels := categories_of(space, name))
            else values[:: -(-len(values) // _BINS)]
        )
        before = np.bincount(edges[1:].searchsorted(values + 1e-9)) / len(values)
        after = np.bincount(edges[1:].searchsorted(own + 1e-9), weights, len(before))
        rank = (
            weights @ (values.searchsorted(own) + values.searchsorted(own, "right")) / len(values)
        )
        lean = "high" if rank > 1 + 2 * _LEANING else "low" if rank < 1 - 2 * _LEANING else ""
        if labels:
            lean = labels[round(edges[(after - before).argmax()] * (len(labels) - 1))]
        rows[name] = np.abs(after - before).sum() / 2, lean
    table = pd.DataFrame.from_dict(rows, "index", columns=["shift", "lean"])
    return table.nlargest(_MOST_SHOWN, "shift")


def draw_drivers(study: StudyView, ax: Axes, *, table: pd.DataFrame) -> Axes:
    """A bar for each row of `drivers`."""
    labels = [
        literal(f"{name} ({lean})" if lean else name, 30) for name, lean in table.lean.items()
    ]
    axes(ax).barh(range(len(table)), table["shift"], 0.6, color=ANSWER, alpha=0.8)
    ax.set_yticks(range(len(table)), labels)
    ax.set(xlim=(0, 1), ylim=(max(len(table), 4) - 0.4, -0.6))
    ax.set_xlabel("how unusual it is in a failure")
    return ax


def draw_importance(study: StudyView, ax: Axes, *, found: TailEstimate) -> Axes:
    """A bar for each input, beside its value at the design point."""
    shares, point = pd.Series(found.importance).nlargest(_MOST_SHOWN), found.design_point or {}
    axes(ax).barh(range(len(shares)), shares, 0.6, color=MODEL, alpha=0.8)
    labels = [
        f"{literal(name, 20)} = {literal(shown(point[name], 3), 16)}" for name in shares.index
    ]
    ax.set_yticks(range(len(shares)), labels)
    ax.set(xlim=(0, 1), ylim=(max(len(shares), 4) - 0.4, -0.6))
    ax.set_xlabel("importance at the design point")
    return ax


def with_design_point(
    study: StudyView,
    ax: Axes,
    *,
    plot: Callable[..., Axes],
    point: Mapping[str, Any] | None,
    inputs: Sequence[str] | None = None,
) -> Axes:
    """A ``plot`` of the slice through the design point, which is marked."""
    ax = plot(study, ax, inputs=inputs, at=point)
    if point and len((view := Slice(study, inputs, point)).names) == 2:
        x, y = view.position(point)
        ax.scatter(x, y, s=220, c=ANSWER, marker="*", zorder=6, label="design point")
        legend(ax)
    return ax


def draw_curves(study: StudyView, ax: Axes, *, curves: Mapping[str, Any]) -> Axes:
    """Fragility curves by their labels, each with its band."""
    ax, name = axes(ax), next(iter(curves.values())).columns[0]
    for (label, table), colour in zip(curves.items(), cycle([ANSWER, MODEL, INK, MUTED])):
        x, (value, low, high) = (
            positions(study.space, name, table.iloc[:, 0]),
            table.iloc[:, 1:].to_numpy().T,
        )
        if categories_of(study.space, name):
            ax.errorbar(x, value, [value - low, high - value], fmt="o", color=colour, label=label)
        else:
            ax.fill_between(x, low, high, color=colour, alpha=0.2, lw=0)
            ax.plot(x, value, color=colour, label=label)
    ax.set(xlabel=literal(name), ylabel="probability of failing")
    scale_axis(ax, "x", study.space, name)
    ax.grid(alpha=0.25)
    legend(ax)
    return ax
