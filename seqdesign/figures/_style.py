"""What the figures have in common."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress, pairwise
from textwrap import fill
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK = "#1f2933"
MUTED = "#7b8794"
ANSWER = "#c2410c"
FAILING = "#f6735a"
MODEL = "#1d6fa5"
FAILED = "#b91c1c"

# About so many fit beside each other, with their marks.
_LEGEND_LETTERS = 64
_LINES = 3


def axes(ax: Axes | None) -> Axes:
    """The caller's axes, or new ones in a pyplot figure."""
    if ax is None:
        import matplotlib.pyplot as plt  # Only now: importing it picks a display backend.

        ax = plt.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: str, most: int = 44) -> str:
    """A user's name as text: Matplotlib would read dollar signs as mathematics.

    It goes on lines of ``most`` characters. One too long for a few of them loses its middle, or it
    would leave no room for the axes.
    """
    if len(text) > (whole := _LINES * most):
        text = f"{text[: whole // 2]}…{text[1 - whole // 2 :]}"
    return (fill(text, most) if len(text) > most else text).replace("$", r"\$")


def legend(ax: Axes) -> None:
    """A legend below the axes, where it hides nothing. Dates get short ticks, to leave it room."""
    from matplotlib.dates import AutoDateFormatter, ConciseDateFormatter

    if isinstance(ax.xaxis.get_major_formatter(), AutoDateFormatter):
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    longest = max(map(len, ax.get_legend_handles_labels()[1]), default=0) + 1
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4.2,
        ncols=min(3, max(1, _LEGEND_LETTERS // longest)),
        frameon=False,
        fontsize=9,
    )


def shade_failing(ax: Axes, axis: str, levels: Sequence[float], failing: Sequence[bool]) -> None:
    """Shade the stretches between ``levels`` on the axis ``"x"`` or ``"y"`` that are failures."""
    if not any(failing):
        return
    ends = [*getattr(ax, f"get_{axis}lim")(), *levels]
    margin = (max(ends) - min(ends)) / 25
    low, high = min(ends) - margin, max(ends) + margin
    span = ax.axvspan if axis == "x" else ax.axhspan
    for k, stretch in enumerate(compress(pairwise([low, *levels, high]), failing)):
        span(*stretch, color=FAILING, alpha=0.3, lw=0, zorder=0, label=None if k else "fails")
    ax.set(**{f"{axis}lim": (low, high)})
