"""The figures of a yield: what the scrap is made of, and how it grows away from the answer."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import expit

from seqdesign.figures import (
    ANSWER,
    INK,
    MODEL,
    StudyView,
    axes,
    categories_of,
    legend,
    literal,
    positions,
    scale_axis,
)
from seqdesign.goals import Yield

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLACES = 25
# No smaller percentage is drawn.
_LEAST = 1e-9


def draw_scrap(study: StudyView, ax: Axes, *, table: pd.DataFrame) -> Axes:
    """A bar for each row of a yield's ``limits``, with its bounds and its share of the scrap."""
    rows, ax = np.arange(len(table)), axes(ax)
    value, low, high = (100 * (1 - table[name]) for name in ("probability", "upper", "lower"))
    ax.barh(rows, value, 0.6, color=MODEL, alpha=0.8)
    ax.hlines(rows, low, high, colors=INK, lw=1.5)
    ax.set_yticks(rows, [literal(str(name), 40) for name in table.index])
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel="percent of runs that break it")
    ax.set_xlim(left=0)
    right = ax.secondary_yaxis("right")
    right.set_yticks(rows, [f"{share:.0%} of the scrap" for share in table.share])
    right.tick_params(length=0)
    return ax


def draw_scrap_along(study: StudyView, ax: Axes, *, goal: Yield, control: str) -> Axes:
    """Vary one ``control`` through the answer: the scrap, and how often each limit is broken."""
    centring, ax = goal.centring(study.evidence), axes(ax)
    space, column = centring.controls, centring.controls.axis(control)
    designs = np.tile(centring.best, (_PLACES + 1, 1))
    designs[1:, column] = np.linspace(0, 1, _PLACES)
    designs = np.unique(space.domain.rounded(designs), axis=0)
    designs = designs[space.domain.covers(designs) | (designs == centring.best).all(axis=1)]
    x, odds = space.numbers(designs)[:, column], centring.profile(designs)
    is_line = len(designs) > 2 and not categories_of(space, control)
    (_, whole), *each = ((name, 100 * expit(own)) for name, own in odds.items())
    ax.plot(x, whole, "-" if is_line else "o", color=INK, lw=2, label="scrap")
    least = max(whole.min() / 20, _LEAST)
    for name, own in each if len(each) > 1 else ():
        if own.max() > least:
            ax.plot(x, own, "--" if is_line else ".", lw=1.1, label=literal(str(name)))
    best = study.evidence.once(goal.estimate).point[control]
    ax.axvline(positions(space, control, [best])[0], color=ANSWER, lw=1.2, label="best")
    ax.set(xlabel=literal(control), ylabel="percent of runs", yscale="log")
    ax.set_ylim(least, 1.5 * max(whole.max(), least))
    scale_axis(ax, "x", space, control)
    legend(ax)
    return ax
