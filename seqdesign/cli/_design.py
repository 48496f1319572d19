"""The work of the ``design`` command."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from seqdesign._errors import InputError
from seqdesign.designs import MAX_MEASURED, design, quality
from seqdesign.registry import with_options
from seqdesign.report import plot_pairs
from seqdesign.study import open_space


def show_design(
    path: Path,
    n: int,
    method: str,
    seed: int | None,
    extend: Path | None,
    plot: Path | None,
    say: Callable[[str], None],
) -> pd.DataFrame:
    """Make the design. Measure and draw it together with the runs that it extends."""
    (space, own_seed), (name, options) = open_space(path), with_options(method)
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
        try:
            figure.savefig(plot, dpi=130)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot write {plot}: {error}") from error
    return points
