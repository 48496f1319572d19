"""The figures of optima, regions and robust designs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from textwrap import shorten
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from seqdesign.figures import (
    ANSWER,
    INK,
    MODEL,
    MUTED,
    Slice,
    StudyView,
    axes,
    categories_of,
    draw_surface,
    drawn_runs,
    legend,
    literal,
    positions,
    scale_axis,
)
from seqdesign.goals import Goal, Optimum, Robust, in_words
from seqdesign.quantities import Event

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWN = 12
_LINES = ("-", "--", ":", "-.")


def draw_optimum(
    study: StudyView, ax: Axes, *, goal: Goal[Any, Any], inputs: Sequence[str] | None = None
) -> Axes:
    """The surface through the goal's best point, with the edges of any limits."""
    found = study.evidence.once(goal.estimate)
    view, is_found = Slice(study, inputs, found.point), found.feasible
    draw_surface(view, ax)
    if names := [*goal.scope.limits.ends]:
        limits = cast(Optimum, goal).search(study.evidence).limits.intervals
        rows = [each.margin(each.quantity.coarse.mean(view.points)) for each in limits]
        view.hatch(ax, np.min(rows, axis=0) < 0)
        # A limit on both ends of single runs has two edges, and then none is named.
        for name, row, style in zip(
            names * (len(names) == len(rows)), map(view.on_grid, rows), cycle(_LINES)
        ):
            if len(view.names) == 2 and np.ma.count(row) and row.min() < 0 < row.max():
                ax.contour(
                    *view.coordinates, row, [0], colors=INK, linestyles=style, linewidths=1.2
                )
                ax.plot([], [], color=INK, ls=style, lw=1.2, label=literal(f"limit on {name}"))
    x, y = [*view.position(found.point), found.value if isinstance(goal, Optimum) else None][:2]
    if x is not None and y is not None:
        marker, label = ("*", "best") if is_found else ("X", "nearest miss")
        ax.scatter(
            x,
            y,
            220 if is_found else 110,
            ANSWER,
            marker=marker,
            zorder=6,
            clip_on=False,
            label=label,
        )
    legend(ax)
    return ax


def draw_limits(study: StudyView, ax: Axes, *, table: pd.DataFrame) -> Axes:
    """An optimum's ``limits``. One that is hardly ever broken is drawn at the left edge."""
    rows, ax, allowed = np.arange(len(table)), axes(ax), 1 - table.required
    least = np.nanmin([*allowed, 0.01]) / 100
    value, low, high = ((1 - table[name]).clip(least) for name in ("probability", "upper", "lower"))
    colours = [ANSWER if binds else MODEL for binds in table.binds]
    ax.hlines(rows, low, high, colors=colours, lw=2)
    ax.scatter(value, rows, c=colours, s=36, zorder=3, clip_on=False)
    if allowed.notna().any():
        ax.scatter(allowed, rows, c=INK, marker="|", s=400, label="allowed")
        legend(ax)
    labels = [f"{name} (binds)" if binds else name for name, binds in table.binds.items()]
    ax.set_yticks(rows, [literal(str(label), 40) for label in labels])
    ax.set(xscale="log", xlim=(least, 1), ylim=(len(rows) - 0.5, -0.5))
    ax.set_xlabel("probability of breaking the limit")
    return ax


def draw_contenders(study: StudyView, ax: Axes, *, table: pd.DataFrame, margin: float) -> Axes:
    """An optimum's ``contenders``. One has to pass the answer by ``margin`` to matter."""
    count, names = len(study.space.names), study.space.names
    points, own = table.iloc[:_MOST_DRAWN, :count], table.iloc[:_MOST_DRAWN, count:]
    rows, ax = np.arange(len(own)), axes(ax)
    colours = [ANSWER, *[MODEL] * (len(own) - 1)]
    ax.axvline(0, color=MUTED, lw=1)
    ax.axvspan(0, margin, color=MUTED, alpha=0.15, lw=0)
    ax.hlines(rows, own.difference_lower, own.difference_upper, colors=colours, lw=2)
    ax.scatter(own.difference, rows, c=colours, s=36, zorder=3)
    labels = [
        shorten(
            in_words({n: point[n] for n in names if n in study.space.varying}), 48, placeholder=" …"
        )
        for point in points.to_dict("records")
    ]
    ax.set_yticks(rows, list(map(literal, labels)))
    ax.set(
        ylim=(len(own) - 0.5, -0.5),
        xlabel=literal(f"difference in {study.evidence.output} from the answer"),
    )
    notes = [f"{row.probability_best:.0%} best" for row in own.itertuples()]
    if "probability_feasible" in own:
        notes = [
            f"{n}, {p:.0%} feasible" for n, p in zip(notes, own.probability_feasible, strict=True)
        ]
    right = ax.secondary_yaxis("right")
    right.set_yticks(rows, [f"{n}, {k} runs" for n, k in zip(notes, own.runs, strict=True)])
    right.tick_params(length=0)
    return ax


def draw_region(
    study: StudyView,
    ax: Axes | None,
    *,
    event: Event,
    label: str = "probability of being inside",
    colours: str = "YlGn",
    inputs: Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
) -> Axes:
    """The probability of an ``event``, by default on a slice through where it happens."""
    evidence = study.evidence

    def probability(points: np.ndarray) -> np.ndarray:
        happens, wrong = event.classify(points)
        return np.abs(happens - np.nan_to_num(wrong))

    sample = study.space.domain.sample(1024, evidence.rng())
    chance = probability(sample)
    likely = sample[chance >= chance.max() / 2]
    view = Slice(study, inputs, at, likely[np.square(likely - likely.mean(0)).sum(1).argmin()])
    chance, ax = view.on_grid(probability(view.points)), axes(ax)
    if len(view.names) == 1:
        ax.fill_between(view.coordinates[0], 0, chance, color=MODEL, alpha=0.4, label=label)
        runs = drawn_runs(study)[view.names[0]]
        ax.plot(runs, np.zeros(len(runs)), "k|", ms=14, label="runs")
    else:
        view.shade(ax, chance, label, colours, np.linspace(0, 1, 11))
        if chance.min() < 0.5 < chance.max():
            ax.contour(*view.coordinates, chance, [0.5], colors=ANSWER, linewidths=1.2)
        ax.plot([], [], color=ANSWER, label="boundary")
        view.draw_runs(ax, evidence.output)
    view.label(ax, label)
    legend(ax)
    return ax


def draw_robust(study: StudyView, ax: Axes, *, goal: Robust, control: str) -> Axes:
    """Vary ``control`` through the answer, and shade where the moments break the bound."""
    evidence = study.evidence
    search, found = evidence.once(goal.search), evidence.once(goal.estimate)
    space, (bounded,) = search.evidence.space, search.limits.intervals
    points, column = space.unit_points(found.point).repeat(200, axis=0), space.axis(control)
    points[:, column] = np.linspace(0, 1, len(points))
    x = space.numbers(points)[:, column]
    if categories_of(space, control):
        points = space.domain.rounded(points)
    values = search.objective.coarse(points), bounded.quantity.coarse(points)
    moments = dict(zip(goal.moments, values, strict=True))
    mean, sd = moments["mean"], np.sqrt(moments["variance"])
    ax = axes(ax)
    ax.plot(x, mean, color=MODEL, label="mean")
    ax.fill_between(x, mean - sd, mean + sd, color=MODEL, alpha=0.2, lw=0, label="± one sd")
    broken = values[1] > goal.bound
    across = ax.get_xaxis_transform()
    ax.fill_between(
        x, 0, 1, broken, transform=across, color=MUTED, alpha=0.15, lw=0, label="breaks the bound"
    )
    place = positions(space, control, [found.point[control]])[0]
    ax.axvline(place, color=ANSWER, label="best" if found.feasible else "nearest miss")
    ax.set(xlabel=literal(control), ylabel=literal(f"{evidence.output} across the environment"))
    scale_axis(ax, "x", space, control)
    legend(ax)
    return ax
