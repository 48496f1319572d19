"""Check a design."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from seqdesign._errors import InputError
from seqdesign.designs import design_suppliers
from seqdesign.registry import PluginSpec
from seqdesign.space import Space
from seqdesign.testing._checks import check, require

# For each number of inputs, sizes to try until the design accepts one.
_SIZES = {1: (4, 7), 2: (9, 16, 17), 3: (8, 9, 7)}


def check_design(design: str | Callable[..., Any], **options: Any) -> None:
    """Raise a `CheckError` unless a function, or a registered name, keeps a design's contract.

    In one, two and three inputs it must give ``n x d`` distinct floating-point points on the unit
    cube, and the same ones from the same ``rng``. It may refuse a size with an `InputError`.
    """
    spec = PluginSpec("design", design, options, supplied=("space", "n", "rng", "existing"))
    for dim, sizes in _SIZES.items():
        space = Space({f"x{k}": (10, 20) for k in range(dim)})
        with check(spec.label, "shapes", "Return a NumPy array with a row for each point."):
            for n in sizes:
                with suppress(InputError):
                    _build(spec, space, n)
                    break
            points = _build(spec, space, n)
            require(points.shape == (n, dim), f"It gave {points.shape}, not {(n, dim)}.")
        with check(spec.label, "values", "Return floats on the unit cube, not the user's units."):
            require(points.dtype.kind == "f", f"It gave {points.dtype}.")
            require(((points >= 0) & (points <= 1)).all(), "A value is NaN, or outside 0 to 1.")
        with check(spec.label, "distinct points", "Give each point once."):
            require(len(np.unique(points, axis=0)) == n, "It repeats a point.")
        with check(spec.label, "repeatability", "Draw random numbers from the argument rng only."):
            require(np.array_equal(_build(spec, space, n), points), "One seed gave two designs.")


def _build(spec: PluginSpec, space: Space, n: int) -> np.ndarray:
    suppliers = design_suppliers(space, n, np.random.default_rng(0), np.empty((0, space.dim)))
    return np.asarray(spec.build(suppliers))
