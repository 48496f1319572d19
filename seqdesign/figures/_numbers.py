"""Number points on a figure, leaving out a number that would have no room."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from seqdesign.figures._style import INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In points: the font, a digit's width, and a number's distance from its marker.
_FONT, _DIGIT, _APART = 7, 4.6, 3
# The layout comes later, and may shrink the axes to this share of their size now.
_SHRUNK = 0.8


def number_points(
    ax: Axes, places: np.ndarray, numbers: Iterable[int], markers: np.ndarray
) -> None:
    """Write them beside ``m x 2`` places, clear of each other and of all ``markers``."""
    from matplotlib.patheffects import withStroke

    ax.autoscale_view()

    def in_points(data: np.ndarray) -> np.ndarray:
        return ax.transData.transform(data) * _SHRUNK * 72 / ax.figure.dpi

    boxes = [(centre, np.full(2, _APART - 1.0)) for centre in in_points(markers)]
    for number, place, point in zip(numbers, places, in_points(places), strict=True):
        half = np.array([_DIGIT * len(str(number)), _FONT]) / 2
        for side in product((1, -1), repeat=2):
            centre = point + np.array(side) * (half + _APART)
            if all((np.abs(centre - other) > half + size).any() for other, size in boxes):
                boxes.append((centre, half))
                ax.annotate(
                    str(number),
                    tuple(place),
                    xytext=tuple(centre - point),
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    fontsize=_FONT,
                    color=INK,
                    zorder=5,
                    path_effects=[withStroke(linewidth=2, foreground="white")],
                )
                break
