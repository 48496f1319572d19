"""From a method's name to distinct, allowed points."""

from typing import Any

import numpy as np
import pandas as pd

from seqdesign._errors import InputError, PluginError, whole_number
from seqdesign.registry import Recipe
from seqdesign.search import farthest
from seqdesign.space import Space


def design(
    space: Space, n: int, method: str = "maximin-lhs", seed: int | None = None, **options: Any
) -> pd.DataFrame:
    """``n`` distinct points that fill ``space``, by a registered ``method`` with its ``options``.

    ``"maximin-lhs"`` keeps the points of a Latin hypercube apart. ``"minimax"`` leaves no allowed
    point far from the design, which suits candidates and irregular regions.
    """
    rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
    unit = unit_design(space, whole_number("n", n), method, rng, options)
    return space._frame(space._allowed(unit))


def unit_design(
    space: Space,
    n: int,
    method: str,
    rng: np.random.Generator,
    options: dict[str, Any] | None = None,
) -> np.ndarray:
    """`design`, on the unit cube."""
    domain = space._domain
    if n > domain.size:
        raise InputError(f"The space has only {domain.size:.0f} points, so ask for fewer than {n}.")
    suppliers = {"space": lambda: space, "n": lambda: n, "rng": lambda: rng}
    recipe = Recipe("design", method, options, suppliers)
    points = np.asarray(recipe.build(suppliers), dtype=float)
    if points.shape != (n, space.dim) or not np.isfinite(points).all():
        raise PluginError(f"The {recipe.label} must return {n} x {space.dim} finite numbers.")
    points = domain.snap(points)
    points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
    if len(points) < n:  # Rounding merged some.
        pool = domain.sample(20 * n, rng)
        while len(points) < n:
            points = np.vstack([points, farthest(pool, points)])
    return points
