"""One colour scale for every figure of an output, with a hue for each side of a level."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from seqdesign.quantities import Evidence

_SAMPLE = 1024
_BANDS = 10
# Blue and orange stay apart for readers who are colour-blind.
_HUES = ("Blues", "Oranges", "Purples", "Greens")
_PALEST, _DARKEST = 0.18, 0.66


class Palette(NamedTuple):
    """The ``edges`` of bands in the output's units, and a colour for each band."""

    edges: list[float]
    colours: list[str]


def palette_of(
    evidence: Evidence,
    levels: Sequence[float] = (),
    failing: Sequence[bool] = (),
    output: str | None = None,
) -> Palette:
    """Each hue is palest at a level. ``failing`` says which stretches between levels are red."""
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    emulator = evidence.emulators[output or evidence.output]
    points = np.vstack(
        [evidence.some_points(), evidence.space.domain.sample(_SAMPLE, evidence.rng())]
    )
    values = emulator.coarse.median(points)
    low, high = min([values.min(), *levels]), max([values.max(), *levels])
    margin = (high - low) / 100 or abs(high) / 10 or 1.0
    is_log = emulator.scale.transform == "log" and low * high > 0
    low, high = (
        low - margin * (low in levels or low == high),
        high + margin * (high in levels or low == high),
    )
    spaced = np.geomspace if is_log and low * high > 0 else np.linspace
    edges, colours, count = [low], [], max(_BANDS // (len(levels) + 1), 2)
    for side, ends in enumerate(pairwise([low, *levels, high])):
        edges += spaced(*ends, count + 1)[1:].tolist()
        hue = ("Reds" if failing[side] else "Blues") if failing else _HUES[side % len(_HUES)]
        depths = np.linspace(_PALEST, _DARKEST, count)[:: -1 if levels and not side else 1]
        colours += [to_hex(colormaps[hue](depth)) for depth in depths]
    return Palette(edges, colours)
