"""A section of the report, with its figures as images."""

import base64
import io
import warnings
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seqdesign.figures import Section
from seqdesign.study import Study

# In inches. A larger figure's text would be too small on a phone.
_SIZES = {"wide": (6.8, 5.4), "strip": (6.8, 3.4), "pair": (5.4, 4.8), "alike": (3.6, 3.0)}
# The width of a tick's character, in inches, and the share of a figure that is left to the axis.
_LETTER, _AXIS = 0.088, 0.68


def rendered(study: Study, section: Section) -> dict[str, Any]:
    """A section's title, text and layout, and the address of each figure's image."""
    layout = section.layout or ("wide" if len(section.plots) == 1 else "pair")
    figures = [Figure(figsize=_SIZES[layout], layout="constrained") for _ in section.plots]
    drawn = [plot(study, f.add_subplot()) for plot, f in zip(section.plots, figures, strict=True)]
    if layout == "alike":
        limits = [limit for ax in drawn for limit in ax.get_ylim()]
        for ax in drawn:
            ax.set_ylim(min(limits), max(limits))
    for figure in figures:
        _turn_crowded_ticks(figure.axes[0], figure.get_figwidth())
    images = list(map(_address, figures))
    return {"title": section.title, "text": section.text, "layout": layout, "images": images}


def _turn_crowded_ticks(ax: Axes, width: float) -> None:
    low, high = sorted(ax.get_xlim())
    ticks = [t for t in ax.get_xticklabels() if low <= t.get_position()[0] <= high]
    longest = max((len(line) for t in ticks for line in t.get_text().split("\n")), default=0)
    if ax.get_xscale() == "linear" and (longest + 0.5) * _LETTER * len(ticks) > _AXIS * width:
        ax.tick_params(axis="x", labelrotation=35)
        for label in ax.get_xticklabels():
            label.set(horizontalalignment="right", rotation_mode="anchor")


def _address(figure: Figure) -> str:
    """A PNG. But if Matplotlib's font lacks a letter, an SVG, whose text the browser sets."""
    kind, image = "png", io.BytesIO()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        figure.savefig(image, format="png", dpi=170, metadata={"Software": None})
        if any(str(each.message).startswith("Glyph") for each in said):
            kind, image = "svg+xml", io.BytesIO()
            for shapes in (each for ax in figure.axes for each in ax.collections):
                shapes.set_rasterized(True)
            with rc_context({"svg.fonttype": "none"}):
                figure.savefig(image, format="svg", dpi=170, metadata={"Creator": None})
    for each in said:
        if not str(each.message).startswith(("Glyph", "Matplotlib c")):
            warnings.warn(each.message, stacklevel=1)
    return f"data:image/{kind};base64,{base64.b64encode(image.getvalue()).decode()}"
