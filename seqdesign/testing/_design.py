"""Check a design."""

from collections.abc import Callable
from typing import Any

import numpy as np

from seqdesign.registry import Recipe
from seqdesign.space import Space
from seqdesign.testing._checks import check, require

# Sizes that suit grids too.
_SIZES = {1: 4, 2: 16, 3: 64}


def check_design(design: str | Callable[..., Any], **options: Any) -> None:
    """Raise a `CheckError` unless a function, or a registered name, keeps a design's contract.

    In one, two and three inputs it must give ``n x d`` distinct floating-point points on the unit
    cube, and the same ones from the same ``rng``.
    """
    recipe = Recipe("design", design, options, supplied=("space", "n", "rng"))
    for dim, n in _SIZES.items():
        space = Space({f"x{k}": (10, 20) for k in range(dim)})
        with check(recipe.label, "shapes", "Return a NumPy array with a row for each point."):
            points = _build(recipe, space, n)
            require(points.shape == (n, dim), f"It gave {points.shape}, not {(n, dim)}.")
        with check(recipe.label, "values", "Return floats on the unit cube, not the user's units."):
            require(points.dtype.kind == "f", f"It gave {points.dtype}.")
            require(((points >= 0) & (points <= 1)).all(), "A value is NaN, or outside 0 to 1.")
        with check(recipe.label, "distinct points", "Give each point once."):
            require(len(np.unique(points, axis=0)) == n, "It repeats a point.")
        with check(
            recipe.label, "repeatability", "Draw random numbers from the argument rng only."
        ):
            require(np.array_equal(_build(recipe, space, n), points), "One seed gave two designs.")


def _build(recipe: Recipe, space: Space, n: int) -> np.ndarray:
    suppliers = {"space": lambda: space, "n": lambda: n, "rng": lambda: np.random.default_rng(0)}
    return np.asarray(recipe.build(suppliers))
