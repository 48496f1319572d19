"""From a method's name to distinct, allowed points."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from seqdesign._errors import InputError, PluginError, whole_number
from seqdesign.designs._distance import farthest_first
from seqdesign.models import threads_for
from seqdesign.registry import PluginSpec
from seqdesign.search import untaken
from seqdesign.space import Space
from seqdesign.tables import TableLike

MAX_POINTS = 1_000_000


def design(
    space: Space,
    n: int,
    method: str = "maximin-lhs",
    seed: int | None = None,
    *,
    existing: TableLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """``n`` distinct allowed points, by a registered ``method`` with its ``options``.

    Points move to the nearest whole numbers or candidates. Any that then repeat, or that break a
    constraint, are replaced by the allowed points farthest from the rest.

    Args:
        existing: Runs already made, which the ``n`` new points should complement. Only the
            optimised methods take them.
    """
    rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
    taken = None if existing is None else space.unit_points(existing)
    unit = unit_design(space, whole_number("n", n), method, rng, options, taken)
    return space.table(unit)


def unit_design(
    space: Space,
    n: int,
    method: str,
    rng: np.random.Generator,
    options: Mapping[str, Any] | None = None,
    existing: np.ndarray | None = None,
) -> np.ndarray:
    """`design`, on the unit cube."""
    domain, taken = space.domain, np.empty((0, space.dim)) if existing is None else existing
    room = domain.size if domain.listed is None else len(untaken(domain.listed, taken))
    if n > min(room, MAX_POINTS):
        raise InputError(f"There is room for only {min(room, MAX_POINTS):.0f} points, not {n}.")
    suppliers = design_suppliers(space, n, rng, taken)
    spec = PluginSpec("design", method, options, suppliers)
    if len(taken) and "existing" not in spec.parameters:
        raise InputError(f'The {spec.label} cannot extend existing runs. Try "maximin".')
    with threads_for(n):
        points = np.asarray(spec.build(suppliers), dtype=float)
    if points.shape != (n, space.dim) or not np.isfinite(points).all():
        raise PluginError(f"The {spec.label} must return {n} x {space.dim} finite numbers.")
    points = untaken(domain.snap(points[domain.allows(points.clip(0, 1))]), taken)
    points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
    if len(points) < n:
        others = np.vstack([taken, points])
        pool = untaken(np.unique(domain.sample(2048 + 4 * (len(taken) + n), rng), axis=0), others)
        if len(points) + len(pool) < n and domain.listed is not None:
            pool = untaken(domain.listed, others)
        if len(points) + len(pool) < n:
            raise InputError(f"Only {len(points) + len(pool)} allowed points were found, not {n}.")
        points = np.vstack([points, farthest_first(pool, n - len(points), others, rng)])
    return points


def design_suppliers(
    space: Space, n: int, rng: np.random.Generator, existing: np.ndarray
) -> dict[str, Any]:
    """The arguments that a design may name."""
    return {
        "space": lambda: space,
        "n": lambda: n,
        "rng": lambda: rng,
        "existing": lambda: existing,
    }
