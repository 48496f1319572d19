"""The work of the ``design`` command."""

import io
import re
from dataclasses import asdict
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from seqdesign._errors import InputError
from seqdesign._files import write_file
from seqdesign.cli._output import say
from seqdesign.designs import MAX_MEASURED, design, quality
from seqdesign.registry import with_options
from seqdesign.report import plot_pairs
from seqdesign.study import open_space

_IS_PLOT = re.compile(rb"Creator(\0| \()seqdesign|<dc:title>seqdesign<").search


def show_design(
    path: Path, n: int, method: str, seed: int | None, extend: Path | None, plot: Path | None
) -> pd.DataFrame:
    """Make the design. Measure and draw it together with the runs that it extends."""
    space, own_seed = open_space(path)
    name, options = with_options(method)
    existing = None if extend is None else space.points_in(extend)
    points = design(
        space, n, name, own_seed if seed is None else seed, existing=existing, **options
    )
    together = pd.concat([existing, points])
    if len(together) <= MAX_MEASURED:
        for measure, value in pd.Series(asdict(quality(space, together))).dropna().items():
            say(f"{measure.replace('_', ' ')}: {value:.4g}")
    if plot is not None:
        figure = Figure(layout="constrained")
        plot_pairs(space, together, figure)
        # Only some formats have a place for the mark by which a later call knows the file.
        kind, image = plot.suffix[1:].lower() or "png", io.BytesIO()
        mark: dict = {"metadata": {"Creator": "seqdesign"}} if kind in ("png", "pdf", "svg") else {}
        try:
            figure.savefig(image, format=kind, dpi=130, **mark)
        except ValueError as error:
            raise InputError(f"Cannot write {plot}: {error}") from error
        write_file(plot, image.getvalue(), _IS_PLOT)
    return points
