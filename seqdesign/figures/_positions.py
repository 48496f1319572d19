"""Where an input's values lie on an axis. Categories are counted from 0, and named on the ticks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from seqdesign.figures._style import literal
from seqdesign.figures._view import StudyView
from seqdesign.quantities import mean_of
from seqdesign.space import Space, digits_for, is_within, key_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Beyond this many letters in all, the labels under an axis are turned.
_ROOM = 40


def categories_of(space: Space, name: str) -> list[str]:
    """An input's categories as text, or none."""
    has_them = name in space.varying and space.axis(name) in space.domain.categories
    return list(map(key_of, space.inputs[name].values)) if has_them else []


def positions(space: Space, name: str, values: Any) -> np.ndarray:
    """Where an input's values lie on a figure's axis. A category lies at its index."""
    if labels := categories_of(space, name):
        return np.array([labels.index(key_of(value)) for value in values])
    return np.asarray(values)


def scale_axis(ax: Axes, axis: Any, space: Space, name: str) -> None:
    """Give the axis ``"x"`` or ``"y"`` the scale or the ticks of an input."""
    if labels := categories_of(space, name):
        is_crowded = axis == "x" and sum(map(len, labels)) + 2 * len(labels) > _ROOM
        turned = {"rotation": 35, "ha": "right"} if is_crowded else {}
        getattr(ax, f"set_{axis}ticks")(
            range(len(labels)), [literal(t, 16) for t in labels], **turned
        )
    elif getattr(space.inputs[name], "log", False):
        ax.set(**{f"{axis}scale": "log"})
    elif name in space.varying and digits_for(space.bounds[:, space.axis(name)], 0) > 6:
        ax.ticklabel_format(
            axis=axis, style="plain", useOffset=False
        )  # An offset is easily missed.


def with_means(study: StudyView) -> pd.DataFrame:
    """The runs, with the mean that stands for each curve of the goal."""
    runs, curves = study.runs, study.evidence.curves
    return runs.assign(**{mean_of(n): runs.run.map(c.parts.means) for n, c in curves.items()})


def drawn_runs(study: StudyView) -> pd.DataFrame:
    """The runs that count and lie within the bounds, with their inputs as `positions`."""
    space, runs = study.space, with_means(study)
    is_inside = is_within(space.place(runs[list(space.names)])).all(axis=1)
    runs = runs[is_inside & ~runs.status.isin(["abandoned", "dropped"])]
    return runs.assign(**{name: positions(space, name, runs[name]) for name in space.varying})
